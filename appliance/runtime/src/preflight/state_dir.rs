//! Whether the state folder can be used.

use super::{Finding, Level, Plan, files};
use crate::disk::can_make_and_fill;

/// A run can do without it: it then compiles its rules each time, and `weir ctl` cannot reach it.
pub fn examine(plan: &Plan) -> Finding {
    let folder = &plan.state_dir;
    match can_make_and_fill(folder) {
        Ok(()) => Level::Ok.about(
            "--state-dir",
            format!("{} can be written", folder.display()),
        ),
        fault => files::output("--state-dir", folder, fault).tolerated(),
    }
}
