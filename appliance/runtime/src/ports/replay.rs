//! Captures that are read as fast as weir can take them.
//!
//! One rx queue merges all of them by time, so two files that hold the two directions of a link are
//! inspected as that link was, and the order is the same on every run.

use anyhow::{Result, anyhow};
use weir_dpdk::{Mbuf, Pool};
use weir_switch::PortId;

use super::capture::Capture;
use super::queue::{PortCounts, RxQueue};

pub struct Replay {
    pool: Pool,
    /// The captures that have not ended.
    inputs: Vec<Input>,
    outcome: Result<()>,
}

struct Input {
    port: PortId,
    capture: Capture,
    next: Option<Mbuf>,
}

impl Replay {
    pub fn new(captures: Vec<(PortId, Capture)>, pool: Pool) -> Self {
        let inputs = captures
            .into_iter()
            .map(|(port, capture)| Input {
                port,
                capture,
                next: None,
            })
            .collect();
        Self {
            pool,
            inputs,
            outcome: Ok(()),
        }
    }

    fn earliest(&mut self) -> Option<Mbuf> {
        self.inputs.retain_mut(|input| {
            if input.next.is_none() {
                input.next = input.read(self.pool).unwrap_or_else(|error| {
                    self.outcome = Err(error);
                    None
                });
            }
            input.next.is_some()
        });
        self.inputs
            .iter_mut()
            .map(|input| &mut input.next)
            .min_by_key(|next| next.as_ref().map(Mbuf::time))?
            .take()
    }
}

impl Input {
    fn read(&mut self, pool: Pool) -> Result<Option<Mbuf>> {
        let frame = self.capture.next(|time, parts| {
            let mut frame = pool.frame(parts).ok_or_else(|| {
                anyhow!(
                    "port {} has run out of packet buffers; raise --mbufs",
                    self.port.0
                )
            })?;
            frame.set_port(self.port.0);
            frame.set_time(time);
            Ok(frame)
        });
        frame?.transpose()
    }
}

impl RxQueue for Replay {
    fn receive(&mut self, burst: &mut Vec<Mbuf>, counts: &mut PortCounts) {
        while burst.len() < burst.capacity()
            && let Some(frame) = self.earliest()
        {
            counts[PortId(frame.port())].rx.add(&frame);
            burst.push(frame);
        }
    }

    fn end(&mut self) -> Option<Result<()>> {
        self.inputs
            .is_empty()
            .then(|| std::mem::replace(&mut self.outcome, Ok(())))
    }
}
