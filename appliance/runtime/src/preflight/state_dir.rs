//! Whether the state folder can be used.

use super::{Finding, Level, Plan, files};

/// A run can do without it: it then compiles its rules each time, and `weir ctl` cannot reach it.
pub fn examine(plan: &Plan) -> Finding {
    let folder = &plan.state_dir;
    // A run makes the folders that are missing.
    let nearest = (folder.ancestors()).find(|up| up.symlink_metadata().is_ok());
    match files::can_create_in(nearest.unwrap_or(".".as_ref())) {
        Ok(()) => Level::Ok.about(
            "--state-dir",
            format!("{} can be written", folder.display()),
        ),
        fault => files::output("--state-dir", folder, fault).tolerated(),
    }
}
