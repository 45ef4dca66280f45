//! Captures that are read as fast as weir can take them.
//!
//! One rx queue merges all of them by time, so two files that hold the two directions of a link are
//! inspected as that link was, and the order is the same on every run.

use std::path::Path;
use std::task::Poll;

use anyhow::{Result, anyhow};
use weir_dpdk::{Mbuf, Pool};
use weir_switch::PortId;

use super::capture::Capture;
use super::piped::Piped;
use super::queue::{PortCounts, RxQueue};
use crate::pipe::is_pipe;
use crate::stop;

pub enum Unpaced {
    File(Box<Capture>),
    Pipe(Piped),
}

impl Unpaced {
    pub fn open(path: &Path) -> Result<Self> {
        let path = path.to_owned();
        stop::load(move || match is_pipe(&path) {
            true => Piped::open(&path).map(Self::Pipe),
            false => Ok(Self::File(Capture::open(&path)?.into())),
        })
    }
}

pub struct Replay {
    pool: Pool,
    /// The captures that have not ended.
    inputs: Vec<Input>,
    outcome: Result<()>,
}

struct Input {
    port: PortId,
    capture: Unpaced,
    next: Option<Mbuf>,
}

impl Replay {
    pub fn new(captures: Vec<(PortId, Unpaced)>, pool: Pool) -> Self {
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

    /// `None` also while a pipe has nothing, since its next frame may be the earliest.
    fn earliest(&mut self) -> Option<Mbuf> {
        let mut is_pending = false;
        self.inputs.retain_mut(|input| {
            if input.next.is_none() {
                match input.read(self.pool) {
                    Poll::Ready(Ok(Some(frame))) => input.next = Some(frame),
                    Poll::Ready(Ok(None)) => return false,
                    Poll::Ready(Err(error)) => {
                        self.outcome = Err(error);
                        return false;
                    }
                    Poll::Pending => is_pending = true,
                }
            }
            true
        });
        if is_pending {
            return None;
        }
        self.inputs
            .iter_mut()
            .map(|input| &mut input.next)
            .min_by_key(|next| next.as_ref().map(Mbuf::time))?
            .take()
    }
}

impl Input {
    fn read(&mut self, pool: Pool) -> Poll<Result<Option<Mbuf>>> {
        let port = self.port.0;
        let take = |time, parts: &[&[u8]]| {
            let mut frame = (pool.frame(parts)).ok_or_else(|| {
                anyhow!("port {port} has run out of packet buffers; raise --mbufs")
            })?;
            frame.set_port(port);
            frame.set_time(time);
            Ok(frame)
        };
        let frame = match &mut self.capture {
            Unpaced::File(capture) => Poll::Ready(capture.next(take)),
            Unpaced::Pipe(pipe) => pipe.next(take),
        };
        frame.map(|frame| frame?.transpose())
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
