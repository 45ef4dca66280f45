//! What the guest of a vhost device has enabled. DPDK's vhost thread writes it, and workers read it.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use dpdk_sys as sys;
use parking_lot::Mutex;
use weir_packet::offload::TxOffload;

/// The far end of a vhost device.
#[derive(Debug)]
pub struct Guest {
    rx: SharedSet,
    tx: SharedSet,
    features: AtomicU64,
    /// DPDK frees a connection only after it has reported the link down, and that waits for this.
    reading_features: Mutex<()>,
}

impl Guest {
    /// The pairs of queues that DPDK offers to every guest, however many the device has.
    pub const MAX_QUEUES: u16 = u128::BITS as u16;

    pub(super) const fn new() -> Self {
        Self {
            rx: SharedSet::new(),
            tx: SharedSet::new(),
            features: AtomicU64::new(0),
            reading_features: Mutex::new(()),
        }
    }

    /// The device's receive queues on which the guest may send, with a bit for each.
    #[inline]
    pub fn rx_queues(&self) -> u128 {
        self.rx.get()
    }

    /// The device's send queues that the guest reads, with a bit for each.
    #[inline]
    pub fn tx_queues(&self) -> u128 {
        self.tx.get()
    }

    /// The virtio features that it has negotiated, or none while there is no guest.
    #[inline]
    pub fn features(&self) -> u64 {
        self.features.load(Relaxed)
    }

    /// Whether it has agreed to receive a frame with this work left undone.
    pub fn takes(&self, offload: TxOffload) -> bool {
        // Feature bits of virtio-net.
        const GUEST_CSUM: u64 = 1 << 1;
        const GUEST_TSO4: u64 = 1 << 7;
        const GUEST_TSO6: u64 = 1 << 8;
        let needed = match offload.segment_size {
            None => GUEST_CSUM,
            Some(_) if offload.is_ipv6 => GUEST_CSUM | GUEST_TSO6,
            Some(_) => GUEST_CSUM | GUEST_TSO4,
        };
        self.features() & needed == needed
    }

    pub(super) fn clear(&self) {
        self.rx.clear();
        self.tx.clear();
        self.features.store(0, Relaxed);
    }

    pub(super) fn follow_queues(&self, id: u16) {
        let mut event = sys::rte_eth_vhost_queue_event::default();
        // SAFETY: the port is a vhost device that has been configured, since it has raised an event.
        while unsafe { sys::rte_eth_vhost_get_queue_event(id, &mut event) } == 0 {
            let set = if event.rx { &self.rx } else { &self.tx };
            set.put(event.queue_id, event.enable);
        }
    }

    /// The driver disables every queue of a guest that has gone, with no event for each.
    pub(super) fn follow_link(&self, id: u16) {
        if !self.read_features(id) {
            self.clear();
        }
    }

    /// Tells whether there is a guest. The driver names its connection only once the port has started.
    pub(super) fn read_features(&self, id: u16) -> bool {
        let _reading = self.reading_features.lock();
        let mut features = 0;
        // SAFETY: the port is a configured vhost device, and the lock keeps its connection alive.
        let is_up = unsafe {
            let is_up = sys::weir_link_is_up(id) == 1;
            if is_up && let connection @ 0.. = sys::rte_eth_vhost_get_vid_from_port_id(id) {
                sys::rte_vhost_get_negotiated_features(connection, &mut features);
            }
            is_up
        };
        self.features.store(features, Relaxed);
        is_up
    }
}

/// A set of queues. The driver ignores a call for a queue that is disabled, so it may be stale.
#[derive(Debug)]
struct SharedSet([AtomicU64; 2]);

impl SharedSet {
    const fn new() -> Self {
        Self([const { AtomicU64::new(0) }; 2])
    }

    #[inline]
    fn get(&self) -> u128 {
        let [low, high] = &self.0;
        u128::from(high.load(Relaxed)) << u64::BITS | u128::from(low.load(Relaxed))
    }

    fn put(&self, queue: u16, is_member: bool) {
        let (word, bit) = (usize::from(queue / 64), 1 << (queue % 64));
        match self.0.get(word) {
            Some(word) if is_member => word.fetch_or(bit, Relaxed),
            Some(word) => word.fetch_and(!bit, Relaxed),
            None => return,
        };
    }

    fn clear(&self) {
        self.0.iter().for_each(|word| word.store(0, Relaxed));
    }
}
