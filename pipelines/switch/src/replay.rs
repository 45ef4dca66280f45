//! Times flows out by a capture's clock.
//!
//! On live ports the control side does this, by the machine's clock. A capture's time can leap
//! by hours between two frames, so the worker that reads it keeps the timeouts itself, and every
//! run gives the same result.

use std::time::Duration;

use weir_measure::Timestamp;

use crate::Switch;

/// A flow goes at most this much of the capture's time late.
const PRECISION: Duration = Duration::from_millis(100);

/// The timeouts of one worker's flows, counted from its first frame.
#[derive(Debug, Default)]
pub struct ReplayTimeouts {
    /// The times of the last check and of the last frame.
    latest: Option<(Timestamp, Timestamp)>,
}

impl ReplayTimeouts {
    /// Call it with each frame's time before the frame is classified, if any flow
    /// [has a timeout](crate::Tables::has_timeouts) or [learns](crate::Tables::learns).
    pub fn advance(&mut self, switch: &mut Switch, now: Timestamp) {
        let mut checked = now;
        match self.latest {
            None => switch.edit(|tables| tables.restart_timeouts(now)),
            Some((last_check, _)) if now.since(last_check) < PRECISION => checked = last_check,
            Some(_) if !switch.tables().has_timeouts() => {}
            Some((_, last_frame)) => {
                switch.settle();
                while !switch.is_settled() {
                    switch.housekeep(last_frame);
                }
                if switch.tables().has_expired_flows(now) {
                    switch.edit(|tables| drop(tables.expire(now)));
                }
            }
        }
        self.latest = Some((checked, now));
    }
}
