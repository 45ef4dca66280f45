//! Makes a standalone bridge a learning switch while all its controllers are away.

use std::time::Duration;

use tracing::{info, warn};
use weir_measure::Timestamp;
use weir_openflow::Peer;

use super::controller::Controller;
use crate::control::switching::Agent;

/// The controllers may be away for this many of their longest probe interval.
const MISSED_PROBES: u32 = 3;

#[derive(Default)]
pub struct FailOpen {
    /// When a controller was last heard, or the bridge began to wait for one.
    last_heard: Option<Timestamp>,
    is_open: bool,
}

impl FailOpen {
    /// `controllers` are none for a bridge that is not to fail open.
    pub fn follow(&mut self, controllers: &[Controller], agent: &mut Agent, now: Timestamp) {
        let heard = (controllers.iter()).filter_map(|it| it.heard_in_charge(agent, now));
        let (heard, patience) = (heard.max(), controllers.iter().map(patience).max());
        let name = agent.tables().name().to_owned();
        if patience.is_none() || heard.is_some() {
            self.last_heard = heard;
            if std::mem::take(&mut self.is_open) {
                info!("bridge {name} no longer fails open");
                agent.recover(now);
            }
        } else if self.is_open {
            agent.stay_open(now);
        } else if Some(now.since(*self.last_heard.get_or_insert(now))) >= patience {
            warn!(
                "bridge {name} has no controller, so it deletes its flows and becomes a learning switch"
            );
            self.is_open = true;
            agent.fail_open(now);
        }
    }
}

fn patience(controller: &Controller) -> Duration {
    let interval = controller.timers.inactivity_probe;
    (interval.unwrap_or(Peer::Controller.probe_interval())).saturating_mul(MISSED_PROBES)
}
