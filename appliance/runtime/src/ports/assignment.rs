//! Which worker has which of a port's queues.

use weir_switch::PortId;

use super::gso::Finishing;
use super::queue::{RxQueue, TxQueue};

/// An rx queue, with the port whose deletion ends it.
pub type PortRxQueue = (PortId, Box<dyn RxQueue>);

/// The queues that one worker polls and sends on.
#[derive(Default)]
pub struct WorkerQueues {
    pub rx_queues: Vec<PortRxQueue>,
    pub tx_paths: Vec<(PortId, TxPath)>,
}

/// How a worker sends on a port.
pub enum TxPath {
    Own(Box<dyn TxQueue>),
    /// The port has too few queues, so this other worker sends for it.
    Through(usize),
}

/// Queue `n` goes to worker `n`, which is where RSS steers. Ports with one queue take turns.
pub fn assign(
    port: PortId,
    rx_queues: Vec<Box<dyn RxQueue>>,
    tx_queues: Vec<Box<dyn TxQueue>>,
    by_worker: &mut [WorkerQueues],
) {
    let workers = by_worker.len();
    let first = if rx_queues.len() == 1 {
        port.index()
    } else {
        0
    };
    for (queue, rx_queue) in rx_queues.into_iter().enumerate() {
        by_worker[(first + queue) % workers]
            .rx_queues
            .push((port, rx_queue));
    }
    let queues = tx_queues.len().max(1);
    let mut tx_queues = tx_queues.into_iter().map(Finishing::around);
    for turn in 0..workers {
        let path = tx_queues.next().map_or(
            TxPath::Through((first + turn % queues) % workers),
            TxPath::Own,
        );
        by_worker[(first + turn) % workers]
            .tx_paths
            .push((port, path));
    }
}
