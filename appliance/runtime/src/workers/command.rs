//! All that the control side can ask of a worker. Each is short, and is done between bursts.

use std::ops::Range;
use std::sync::Arc;

use crossbeam::channel::Sender;
use weir_detect::{ConnectionSummary, Engine, RuleCost};
use weir_dpdk::Mbuf;
use weir_measure::Stats;
use weir_switch::{Megaflow, PacketOut, PortId, Regulator};

use crate::ports::{PortCount, PortCounts, PortRxQueue, TxPath};

pub enum Command {
    /// Answers, and so shows that the worker is not stuck.
    Ping(Reply<()>),
    Report(Reply<Report>),
    CountPorts(Reply<PortCounts>),
    /// For ports that the tables do not have yet.
    StartSending(Vec<(PortId, TxPath)>, Reply<()>),
    /// For ports that the tables have.
    StartReceiving(Vec<PortRxQueue>, Reply<()>),
    /// Answers with the port's queues, since to close one may take a while.
    StopReceiving(PortId, Reply<Vec<PortRxQueue>>),
    /// Whether a frame that came in by the port waits in the scheduler.
    HoldsFramesFrom(PortId, Reply<bool>),
    /// Answers with the port's queue and its counts, and forgets both.
    StopSending(PortId, Reply<(TxPath, PortCount)>),
    /// Once a tunnel port is closed, has another read the socket that it read for all.
    AdoptOrphans(Reply<()>),
    /// Sends the frames that the control side has left with the ports.
    TendPorts(Reply<()>),
    /// Answers with the old rules, which are best freed on another thread.
    InstallRules(Arc<Engine>, Reply<Option<Arc<Engine>>>),
    PacketOut(Mbuf, PacketOut),
    /// Each frame leaves by the port that it has for an input port.
    SendBfd(Vec<Mbuf>),
    /// Starts to credit the flows' counters with every frame so far, and tells whether that is done.
    Settle(Reply<bool>),
    IsSettled(Reply<bool>),
    /// Whether the microflow cache uses AVX2.
    IsVector(Reply<bool>),
    TakeRegulator(Reply<Regulator>),
    /// Those in some slots of the cache, or none past its end.
    ListMegaflows(Range<usize>, Reply<Option<Vec<Megaflow>>>),
    /// Up to this many. For this and the next, a worker that does not inspect answers `None`.
    ListConnections(usize, Reply<Option<Vec<ConnectionSummary>>>),
    ListCostliestRules(usize, Reply<Option<Vec<RuleCost>>>),
    /// Trades the tables of talkers, costs and packets for empty ones.
    SwapWindowTables(Reply<()>),
    /// The same for the sample that IPFIX exports.
    SwapFlowSample(Reply<()>),
}

/// Where an answer goes. Whoever asked may have stopped waiting for it.
pub struct Reply<T>(pub(super) Sender<T>);

impl<T> Reply<T> {
    pub fn send(self, answer: T) {
        self.0.try_send(answer).ok();
    }
}

/// A worker's counts at one time.
#[derive(Clone, Default)]
pub struct Report {
    pub stats: Stats,
    pub ports: PortCounts,
}
