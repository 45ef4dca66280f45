//! Gives each frame to the worker that owns its connection.
//!
//! Inspection finds a frame's IP packet with [`Offsets`], under every shim. Steering takes the same
//! offsets, and hashes that packet's two addresses. They are part of the key of its connection and of
//! its datagram, so the packets of either meet on one worker, whatever shims each has. Ports are left
//! out because fragments have none.
//!
//! For the same reason a tunnel is steered by its own addresses. Only its first fragment would show
//! those inside, and fragments that parted ways would never be joined or inspected. An [`Affinity`]
//! makes the exceptions: for hosts that talk through two tunnels, and for translated addresses.

mod affinity;
mod owners;
pub mod rss;
mod translated;

use std::sync::Arc;

use weir_packet::header::ip_proto;
use weir_packet::{Link, Offsets};

pub use self::affinity::Affinity;
use crate::frame::PacketBuffer;

/// Sorts the frames that one worker receives from its ports.
pub struct Steering<F> {
    worker: usize,
    /// By worker. This one's own is empty between bursts.
    batches: Vec<Vec<F>>,
    /// Where a chained frame is gathered.
    scratch: Vec<u8>,
    affinity: Option<Arc<Affinity>>,
}

impl<F: PacketBuffer> Steering<F> {
    /// For `worker`, out of `workers`.
    pub fn new(worker: usize, workers: usize) -> Self {
        Self {
            worker,
            batches: (0..workers).map(|_| Vec::new()).collect(),
            scratch: Vec::new(),
            affinity: None,
        }
    }

    /// The same, for workers that inspect. All of them must be given the same.
    #[must_use]
    pub fn with_affinity(self, affinity: Option<Arc<Affinity>>) -> Self {
        Self { affinity, ..self }
    }

    /// Leaves in `burst` the frames of this worker's connections. `hand_off` is given the others,
    /// a worker at a time, and takes them all.
    #[inline]
    pub fn keep_ours(&mut self, burst: &mut Vec<F>, mut hand_off: impl FnMut(usize, &mut Vec<F>)) {
        if self.batches.len() == 1 {
            return;
        }
        for frame in burst.drain(..) {
            let owner = self.owner_of(&frame);
            self.batches[owner].push(frame);
        }
        burst.append(&mut self.batches[self.worker]);
        for (worker, batch) in self.batches.iter_mut().enumerate() {
            if !batch.is_empty() {
                hand_off(worker, batch);
            }
        }
    }

    /// A frame that cannot be parsed has no connection, and stays where it is.
    #[inline]
    fn owner_of(&mut self, frame: &F) -> usize {
        let workers = self.batches.len();
        let owner = |bytes: &[u8]| {
            Offsets::with(bytes, frame.link(), |offsets| {
                Some(match (&self.affinity, offsets.ok()?) {
                    (Some(affinity), offsets) => affinity.worker_of(bytes, &offsets, workers),
                    (None, offsets) => rss::worker_of(offsets.hosts(bytes), workers),
                })
            })
        };
        let head = frame.head();
        // Its shims and tunnels may reach past its first segment.
        let is_enough = head.len() == frame.len() || is_tcp(head, frame.link());
        let bytes = if is_enough {
            head
        } else {
            frame.contiguous(&mut self.scratch)
        };
        owner(bytes).unwrap_or(self.worker)
    }
}

/// Most chained frames are, and need not be gathered.
fn is_tcp(head: &[u8], link: Link) -> bool {
    Offsets::parse(head, link).is_ok_and(|it| it.ip.is_some_and(|ip| ip.proto == ip_proto::TCP))
}
