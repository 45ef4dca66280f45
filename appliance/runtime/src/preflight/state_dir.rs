//! Whether the state folder can be used.

use std::io;
use std::path::{self, Path};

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

/// Whether files can be made in `folder`, if it is missing now and a run makes it first of all.
pub fn once_created(folder: &Path, plan: &Plan) -> Option<io::Result<()>> {
    let (wanted, made) = (
        path::absolute(folder).ok()?,
        path::absolute(&plan.state_dir).ok()?,
    );
    (made.starts_with(wanted) && !folder.exists()).then(|| can_make_and_fill(folder))
}
