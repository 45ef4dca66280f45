//! The flag that says whether what inspection cannot see all of passes.

use weir_detect::{Mode, OverLimit};

use super::choice::{Choices, one_of};

#[rustfmt::skip]
const ACTIONS: Choices<OverLimit> = &[
    ("forward", OverLimit::Forward, "Lets it go on, inspected as far as that can be done"),
    ("drop", OverLimit::Drop, "Blocks it, so that nothing passes that rules could not see"),
];

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// What IPS mode does with a connection that a limit keeps rules from seeing all of
    ///
    /// Such as one with a body over 100 KB or in Brotli, if rules read bodies, or one that is evicted.
    /// Either way there is an `anomaly` event.
    #[arg(long, value_name = "ACTION", value_parser = one_of(ACTIONS), default_value = "forward", help_heading = "Inspection")]
    over_limit: OverLimit,
}

impl Flags {
    /// It is bad usage to ask for drops that `mode` cannot make.
    pub fn action_or_exit(&self, mode: Mode) -> OverLimit {
        if self.over_limit == OverLimit::Drop && mode != Mode::Ips {
            super::exit_for_conflict(
                "--over-limit drop needs --mode ips, since nothing else blocks traffic",
            );
        }
        self.over_limit
    }
}
