//! The master copies of the bridges' tables, and their way to the workers.

use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use weir_dpdk::{Mbuf, Pool};
use weir_openflow::{Datapath, PortState, Traffic};
use weir_switch::{Action, BridgeId, Bridges, Megaflow, PacketOut, Pattern, PortId, Tables};

use crate::flows::Caveats;
use crate::ports::{Port, PortCounts, PortList};
use crate::workers::{Command, Workers};

/// A worker that takes longer than this is left out of an answer.
const TIMEOUT: Duration = Duration::from_secs(1);
const SETTLING_POLL: Duration = Duration::from_micros(200);
/// A dump takes this many megaflows from a worker between two bursts.
const MEGAFLOWS_AT_ONCE: usize = 256;

pub type Agent = weir_openflow::Agent<WorkerDatapaths>;

/// Puts the tables of all bridges together for the workers.
pub struct Publisher {
    pub workers: Arc<Workers>,
    pub ports: Arc<PortList>,
    /// For packet-outs.
    pool: Pool,
    published: Mutex<(Bridges, Caveats)>,
}

impl Publisher {
    /// The `first` tables are the ones that the workers start with.
    pub fn new(
        workers: Arc<Workers>,
        ports: Arc<PortList>,
        pool: Pool,
        first: Arc<Tables>,
        caveats: Caveats,
    ) -> Self {
        Self {
            workers,
            ports,
            pool,
            published: Mutex::new((first.into(), caveats)),
        }
    }

    pub fn snapshot(&self) -> Bridges {
        self.published.lock().0.clone()
    }

    /// A frame that counts as having come in by `port`, if there is a buffer for it.
    pub fn frame(&self, port: PortId, bytes: &[u8]) -> Option<Mbuf> {
        let mut frame = self.pool.frame(&[bytes])?;
        frame.set_port(port.0);
        Some(frame)
    }

    pub fn withdraw(&self, bridge: BridgeId) {
        self.publish(|bridges, _| bridges.remove(bridge));
    }

    fn publish(&self, change: impl FnOnce(&mut Bridges, &mut Caveats)) {
        let (bridges, caveats) = &mut *self.published.lock();
        change(bridges, caveats);
        for mailbox in &self.workers.mailboxes {
            mailbox.bridges.force_push(bridges.clone());
        }
    }
}

/// The workers and the ports, as one bridge's agent sees them.
pub struct WorkerDatapaths {
    publisher: Arc<Publisher>,
    bridge: BridgeId,
    /// The tables that the workers were first given, so that none of them is the one to free those.
    first: Option<Arc<Tables>>,
}

fn deadline() -> Option<Instant> {
    Some(Instant::now() + TIMEOUT)
}

impl WorkerDatapaths {
    /// Publishes a bridge, which starts with these `tables`.
    pub fn new(publisher: Arc<Publisher>, tables: Arc<Tables>) -> Self {
        publisher.publish(|bridges, caveats| {
            (caveats.of(&tables)).for_each(|caveat| tracing::warn!("{caveat}"));
            bridges.insert(tables.clone());
        });
        Self {
            publisher,
            bridge: tables.bridge(),
            first: Some(tables),
        }
    }

    /// A value for each port of the bridge, at the index of its id.
    fn by_id<T: Clone + Default>(&self, value: impl Fn(&Port) -> T) -> Vec<T> {
        let mut values = Vec::new();
        let ports = self.publisher.ports.snapshot();
        for port in ports.iter().filter(|port| port.bridge == self.bridge) {
            values.resize(values.len().max(port.id.index() + 1), T::default());
            values[port.id.index()] = value(port);
        }
        values
    }

    pub fn free_old_tables(&mut self) {
        self.first.take_if(|tables| Arc::strong_count(tables) == 1);
    }
}

impl Datapath for WorkerDatapaths {
    fn publish(&mut self, tables: Arc<Tables>) {
        self.publisher.publish(|bridges, caveats| {
            (caveats.of(&tables)).for_each(|caveat| tracing::warn!("{caveat}"));
            // A bridge that has been withdrawn stays so.
            if bridges.get(self.bridge).is_some() {
                bridges.insert(tables);
            }
        });
    }

    fn settle(&mut self) {
        let (workers, deadline) = (&self.publisher.workers, deadline());
        let mut settled = workers.ask(deadline, Command::Settle);
        while settled.contains(&Some(false)) && Some(Instant::now()) < deadline {
            thread::sleep(SETTLING_POLL);
            settled = workers.ask(deadline, Command::IsSettled);
        }
    }

    fn inject(&mut self, in_port: PortId, actions: Vec<Action>, frame: &[u8]) {
        self.inject_with(in_port, PacketOut::new(Pattern::ANY, actions), frame);
    }

    fn inject_with(&mut self, in_port: PortId, mut request: PacketOut, frame: &[u8]) -> bool {
        request.bridge = Some(self.bridge);
        match self.publisher.frame(in_port, frame) {
            Some(frame) => {
                self.publisher.workers.mailboxes[0]
                    .send(deadline(), Command::PacketOut(frame, request));
            }
            None => tracing::debug!("no buffer for a packet-out"),
        }
        true
    }

    fn ports(&mut self) -> Vec<PortState> {
        let state = |port: &Port| PortState {
            mac: port.mac(),
            is_up: port.is_up(),
        };
        self.by_id(state)
    }

    fn shut(&mut self, id: PortId, is_shut: bool) {
        if let Some(port) = self
            .publisher
            .ports
            .snapshot()
            .into_iter()
            .find(|port| port.id == id)
        {
            (self.publisher.ports.thread.run(move || port.shut(is_shut))).ok();
        }
    }

    fn traffic(&mut self) -> Vec<[Traffic; 2]> {
        let mut counts = PortCounts::default();
        let reports = self.publisher.workers.ask(deadline(), Command::CountPorts);
        reports.iter().flatten().for_each(|part| counts.merge(part));
        let bridges = self.publisher.snapshot();
        let traffic = |port: &Port| {
            let count = port.frames(counts[port.id], &bridges);
            let missed = count.rx_missed + port.missed();
            [(count.rx, missed), (count.tx, count.tx_dropped)].map(|(volume, dropped)| Traffic {
                packets: volume.packets,
                bytes: volume.bytes,
                dropped,
            })
        };
        self.by_id(traffic)
    }
}

/// Each worker's megaflows.
pub fn megaflows(workers: &Workers) -> Vec<Vec<Megaflow>> {
    let mut all = vec![Vec::new(); workers.count()];
    for first in (0..).step_by(MEGAFLOWS_AT_ONCE) {
        let slots = first..first + MEGAFLOWS_AT_ONCE;
        let parts = workers.ask(deadline(), |reply| {
            Command::ListMegaflows(slots.clone(), reply)
        });
        if parts.iter().all(|part| !matches!(part, Some(Some(_)))) {
            break;
        }
        for (so_far, part) in all.iter_mut().zip(parts) {
            so_far.extend(part.flatten().unwrap_or_default());
        }
    }
    all
}

/// An identifier that stays the same from one run to the next, and differs between the instances
/// on a host, since each has a state folder of its own.
pub fn default_datapath_id(state_dir: &Path) -> u64 {
    let host = nix::unistd::gethostname().unwrap_or_default();
    let half = |bytes: &[u8]| u64::from(crc32c::crc32c(bytes));
    half(host.as_encoded_bytes()) << 32 | half(state_dir.as_os_str().as_encoded_bytes())
}
