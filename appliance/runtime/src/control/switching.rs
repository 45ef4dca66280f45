//! The master copy of the flow tables, and its way to the workers.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use weir_dpdk::Pool;
use weir_openflow::{Datapath, PortState, Traffic};
use weir_switch::{Action, Megaflow, PacketOut, Pattern, PortId, Tables};

use crate::flows::Caveats;
use crate::ports::{Port, PortCounts, PortList};
use crate::workers::{Command, Workers};

/// A worker that takes longer than this is left out of an answer.
const TIMEOUT: Duration = Duration::from_secs(1);
const SETTLING_POLL: Duration = Duration::from_micros(200);
/// A dump takes this many megaflows from a worker between two bursts.
const MEGAFLOWS_AT_ONCE: usize = 256;

pub type Agent = weir_openflow::Agent<WorkerDatapaths>;

/// The workers and the ports, as the agent sees them.
pub struct WorkerDatapaths {
    workers: Arc<Workers>,
    ports: Arc<PortList>,
    pool: Pool,
    /// The tables that the workers started with, so that none of them is the one to free those.
    first: Option<Arc<Tables>>,
    caveats: Caveats,
}

fn deadline() -> Option<Instant> {
    Some(Instant::now() + TIMEOUT)
}

impl WorkerDatapaths {
    /// `tables` are the ones that the workers start with.
    pub fn new(
        workers: Arc<Workers>,
        ports: Arc<PortList>,
        pool: Pool,
        tables: Arc<Tables>,
        mut caveats: Caveats,
    ) -> Self {
        (caveats.of(&tables)).for_each(|caveat| tracing::warn!("{caveat}"));
        Self {
            workers,
            ports,
            pool,
            first: Some(tables),
            caveats,
        }
    }

    /// A value for each port, at the index of its id.
    fn by_id<T: Clone + Default>(&self, value: impl Fn(&Port) -> T) -> Vec<T> {
        let mut values = Vec::new();
        for port in self.ports.snapshot() {
            values.resize(values.len().max(port.id.index() + 1), T::default());
            values[port.id.index()] = value(&port);
        }
        values
    }

    pub fn free_old_tables(&mut self) {
        self.first.take_if(|tables| Arc::strong_count(tables) == 1);
    }
}

impl Datapath for WorkerDatapaths {
    fn publish(&mut self, tables: Arc<Tables>) {
        (self.caveats.of(&tables)).for_each(|caveat| tracing::warn!("{caveat}"));
        for mailbox in &self.workers.mailboxes {
            mailbox.tables.force_push(tables.clone());
        }
    }

    fn settle(&mut self) {
        let deadline = deadline();
        let mut settled = self.workers.ask(deadline, Command::Settle);
        while settled.contains(&Some(false)) && Some(Instant::now()) < deadline {
            thread::sleep(SETTLING_POLL);
            settled = (self.workers).ask(deadline, Command::IsSettled);
        }
    }

    fn inject(&mut self, in_port: PortId, actions: Vec<Action>, frame: &[u8]) {
        self.inject_with(in_port, PacketOut::new(Pattern::ANY, actions), frame);
    }

    fn inject_with(&mut self, in_port: PortId, request: PacketOut, frame: &[u8]) -> bool {
        match self.pool.frame(&[frame]) {
            Some(mut frame) => {
                frame.set_port(in_port.0);
                self.workers.mailboxes[0].send(deadline(), Command::PacketOut(frame, request));
            }
            None => tracing::debug!("no buffer for a packet-out"),
        }
        true
    }

    fn ports(&mut self) -> Vec<PortState> {
        let state = |port: &Port| {
            let [high, low] = port.number.0.to_be_bytes();
            let mac = port.link.as_ref().and_then(|link| link.mac());
            PortState {
                mac: mac.unwrap_or([2, 0, 0, 0, high, low]),
                is_up: port.is_up(),
            }
        };
        self.by_id(state)
    }

    fn shut(&mut self, id: PortId, is_shut: bool) {
        if let Some(port) = self.ports.snapshot().into_iter().find(|port| port.id == id) {
            port.is_shut.store(is_shut, Relaxed);
            self.ports.thread.run(move || port.update_link()).ok();
        }
    }

    fn traffic(&mut self) -> Vec<[Traffic; 2]> {
        let mut counts = PortCounts::default();
        let reports = self.workers.ask(deadline(), Command::CountPorts);
        reports.iter().flatten().for_each(|part| counts.merge(part));
        let traffic = |port: &Port| {
            let count = match port.spec.is_tunnel() {
                true => counts[port.id].as_tunnel(),
                false => counts[port.id],
            };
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
