//! Cuts and sums the frames that a tx queue cannot take as they are.

use weir_datapath::Now;
use weir_dpdk::Mbuf;
use weir_switch::MAX_BURST;

use crate::ports::queue::{TxError, TxQueue};

/// A tx queue that can be given any frame. What it leaves of one that it has cut is that frame's segments.
pub struct Finishing {
    queue: Box<dyn TxQueue>,
    /// The frames that the queue can take. It is empty between calls.
    ready: Vec<Mbuf>,
}

impl Finishing {
    pub fn around(queue: Box<dyn TxQueue>) -> Box<dyn TxQueue> {
        let ready = Vec::new();
        Box::new(Self { queue, ready })
    }

    /// Sends a burst at a time, so that segments take few buffers and leave while they are in the cache.
    #[inline(never)]
    fn send_unfinished(&mut self, frames: &mut Vec<Mbuf>, now: Now) -> Result<(), TxError> {
        // Taken from the back, so that what is refused can be put back in front.
        frames.reverse();
        let (mut outcome, mut is_refused) = (Ok(()), false);
        while outcome.is_ok() && !frames.is_empty() {
            let has_buffers = self.gather(frames, is_refused);
            outcome = self.queue.send(&mut self.ready, now);
            // A driver may know of limits to its offloads that it does not report.
            is_refused = outcome == Err(TxError::BadLength)
                && self
                    .ready
                    .first()
                    .is_some_and(|it| it.tx_offload().is_some());
            outcome = match outcome {
                _ if is_refused => Ok(()),
                Ok(()) if !has_buffers => Err(TxError::NoBuffer),
                other => other,
            };
            frames.extend(self.ready.drain(..).rev());
        }
        frames.reverse();
        outcome
    }

    /// Readies a burst from the back of `frames`, of which the first may have been refused as it is. It
    /// stops short at a frame for whose segments there are no buffers, and then gives false.
    fn gather(&mut self, frames: &mut Vec<Mbuf>, mut is_refused: bool) -> bool {
        while self.ready.len() < MAX_BURST
            && let Some(frame) = frames.pop()
        {
            let may_offload = !std::mem::take(&mut is_refused);
            if !frame.is_gso() || may_offload && self.queue.takes(&frame) {
                self.add(frame, may_offload);
                continue;
            }
            let before = self.ready.len();
            for number in 0..frame.packets() {
                let Some(segment) = frame.cut(number..number + 1) else {
                    self.ready.truncate(before);
                    frames.push(frame);
                    return false;
                };
                self.add(segment, may_offload);
            }
        }
        true
    }

    fn add(&mut self, mut frame: Mbuf, may_offload: bool) {
        let is_unfinished = frame.tx_offload().is_some();
        match frame.is_gso() || is_unfinished && may_offload && self.queue.takes(&frame) {
            true => frame.prepare_checksum(),
            false => frame.finish_checksum(),
        }
        self.ready.push(frame);
    }
}

impl TxQueue for Finishing {
    #[inline]
    fn send(&mut self, frames: &mut Vec<Mbuf>, now: Now) -> Result<(), TxError> {
        match Mbuf::any_is_unfinished(frames) {
            false => self.queue.send(frames, now),
            true => self.send_unfinished(frames, now),
        }
    }

    fn tend(&mut self, now: Now) {
        self.queue.tend(now);
    }
}
