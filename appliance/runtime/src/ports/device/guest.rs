//! Shares out the queues of a vhost device, which its guest enables and disables as it likes.
//!
//! Each worker has one rx queue and one tx queue that stand for its share. An rx queue of the device
//! belongs to one worker for good. A tx queue is locked, since a guest can have fewer than there
//! are workers.

use std::sync::Arc;

use parking_lot::Mutex;
use weir_datapath::Now;
use weir_dpdk::{Device, Guest, Mbuf};

use crate::ports::opened::PortEnv;
use crate::ports::queue::{PortCounts, RxQueue, TxError, TxQueue};

type RxQueues = Vec<Box<dyn RxQueue>>;
type TxQueues = Vec<Box<dyn TxQueue>>;

/// Makes a pair for each worker of all the device's queues. The first queues of several guests go to
/// different workers, since most guests have no other.
pub fn share(
    device: &Arc<Device>,
    rx_queues: RxQueues,
    tx_queues: TxQueues,
    env: &PortEnv,
) -> (RxQueues, TxQueues) {
    let (workers, first) = (env.workers, env.port.index() % env.workers);
    let rx_share = |_| RxShare {
        device: device.clone(),
        queues: Vec::new(),
        owned: 0,
        next: 0,
    };
    let mut rx_shares = Vec::from_iter((0..workers).map(rx_share));
    for (index, queue) in (rx_queues.into_iter().enumerate()).take(Guest::MAX_QUEUES.into()) {
        let share = &mut rx_shares[(first + index) % workers];
        share.queues.push(queue);
        share.owned |= 1 << index;
    }
    let queues = Arc::from_iter(tx_queues.into_iter().map(Mutex::new));
    let tx_share = |worker| {
        Box::new(TxShare {
            device: device.clone(),
            queues: Arc::clone(&queues),
            place: ((worker + workers - first) % workers) as u32,
        }) as _
    };
    (
        rx_shares.into_iter().map(|it| Box::new(it) as _).collect(),
        (0..workers).map(tx_share).collect(),
    )
}

struct RxShare {
    device: Arc<Device>,
    /// One for each bit of `owned`.
    queues: RxQueues,
    owned: u128,
    /// The queue after the last that had frames, so that a busy one starves no other.
    next: u32,
}

impl RxQueue for RxShare {
    fn receive(&mut self, burst: &mut Vec<Mbuf>, counts: &mut PortCounts) {
        let enabled = self.device.guest().map_or(0, Guest::rx_queues) & self.owned;
        for step in members(enabled.rotate_right(self.next)) {
            let index = (self.next + step) % u128::BITS;
            let below = self.owned & ((1 << index) - 1);
            self.queues[below.count_ones() as usize].receive(burst, counts);
            if !burst.is_empty() {
                self.next = (index + 1) % u128::BITS;
                return;
            }
        }
    }
}

struct TxShare {
    device: Arc<Device>,
    queues: Arc<[Mutex<Box<dyn TxQueue>>]>,
    /// Which of the enabled queues is this worker's.
    place: u32,
}

impl TxShare {
    fn queue(&self) -> Option<&Mutex<Box<dyn TxQueue>>> {
        let opened = u128::MAX >> (u128::BITS as usize).saturating_sub(self.queues.len());
        let enabled = self.device.guest()?.tx_queues() & opened;
        let place = self.place.checked_rem(enabled.count_ones())?;
        (self.queues).get(members(enabled).nth(place as usize)? as usize)
    }
}

impl TxQueue for TxShare {
    fn send(&mut self, frames: &mut Vec<Mbuf>, now: Now) -> Result<(), TxError> {
        self.queue().ok_or(TxError::Full)?.lock().send(frames, now)
    }

    fn takes(&mut self, frame: &Mbuf) -> bool {
        let has_agreed = |(offload, guest): (_, &Guest)| guest.takes(offload);
        frame
            .tx_offload()
            .zip(self.device.guest())
            .is_some_and(has_agreed)
    }
}

/// The bits that are set, from the lowest.
fn members(mut set: u128) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then(|| set.trailing_zeros())?;
        set &= set - 1;
        Some(lowest)
    })
}
