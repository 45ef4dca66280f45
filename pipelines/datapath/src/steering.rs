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
//!
//! The switch's own NAT and tunnels are undone only after that. So a recirculated frame is steered again
//! before it is inspected, by the addresses of its connection's first packet.

mod affinity;
mod owners;
pub mod rss;
mod translated;

use std::sync::Arc;

use weir_packet::header::ip_proto;
use weir_packet::{FlowKey, Link, Offsets};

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
    pub fn keep_ours(&mut self, burst: &mut Vec<F>, hand_off: impl FnMut(usize, &mut Vec<F>)) {
        if self.batches.len() == 1 {
            return;
        }
        for frame in burst.drain(..) {
            let owner = self.owner_of(&frame);
            self.batches[owner].push(frame);
        }
        burst.append(&mut self.batches[self.worker]);
        self.hand_off(hand_off);
    }

    /// Gives back a frame that is this worker's. Any other is kept for [`hand_off`](Self::hand_off).
    #[inline]
    pub fn keep_if_ours(&mut self, frame: F) -> Option<F> {
        let workers = self.batches.len();
        let owner = match frame.translation() {
            _ if workers == 1 => self.worker,
            Some(translation) => self.owner_of_flow(&translation.untranslated),
            None => self.owner_of(&frame),
        };
        if owner == self.worker {
            return Some(frame);
        }
        self.batches[owner].push(frame);
        None
    }

    /// Passes on the frames that have been kept for other workers.
    #[inline]
    pub fn hand_off(&mut self, mut hand_off: impl FnMut(usize, &mut Vec<F>)) {
        for (worker, batch) in self.batches.iter_mut().enumerate() {
            if !batch.is_empty() {
                hand_off(worker, batch);
            }
        }
    }

    /// The worker that receives the flow's own frames.
    fn owner_of_flow(&self, flow: &FlowKey) -> usize {
        let size = if flow.src().is_ipv4() { 4 } else { 16 };
        let mut hosts = [0; 32];
        for (host, address) in hosts.chunks_mut(size).zip(flow.addresses()) {
            host.copy_from_slice(&address.to_be_bytes()[16 - size..]);
        }
        let (hosts, workers) = (&hosts[..2 * size], self.batches.len());
        match &self.affinity {
            Some(affinity) => affinity.worker_of_hosts(hosts, workers),
            None => rss::worker_of(hosts, workers),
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
