//! Everything that configures a run, as plain values.

use std::collections::HashSet;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use weir_datapath::{Overload, QueueConfig};
use weir_detect::{Mode, OverLimit};
use weir_dpdk::{Offloads, Pool};
use weir_reputation::OnFailure;
use weir_surge::{Discipline, Limits};
use weir_switch::{Policy, Ports, TlvMap, TlvMapping};

use super::cores::CoreList;
use super::eal::EalOverrides;
use super::input::Input;
use crate::bbq_port::Queue;
use crate::control::links::LinkPair;
use crate::control::openflow;
use crate::output::Output;
use crate::ports::{self, Kind, MAX_PORTS, PortSpec};
use crate::{dns, ruleset, telemetry};

pub const DEFAULT_METRICS: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 9347);

/// Everything that configures a run.
pub struct Settings {
    /// The ports that the switch starts with.
    pub ports: Vec<PortSpec>,
    /// Whether it keeps those and no others, and so needs no privileges to open more.
    pub fixed_ports: bool,
    /// The ports whose links follow each other.
    pub link_pairs: Vec<LinkPair>,
    /// The flow file. Without one, the tables follow from the number of ports.
    pub flows: Option<PathBuf>,
    /// The Geneve options that the `tun_metadata` fields stand for at the start.
    pub tlv_map: Vec<TlvMapping>,
    /// The OpenFlow peers.
    pub openflow: openflow::Settings,
    /// The entries of each worker's microflow cache.
    pub microflows: usize,
    /// The largest IP packet on DPDK devices and taps.
    pub mtu: Option<u16>,
    /// The rules, and how to inspect with them.
    pub rules: ruleset::Settings,
    /// Whether packets wait for their verdict.
    pub mode: Mode,
    /// What IPS mode does with a connection that a limit keeps rules from seeing all of.
    pub over_limit: OverLimit,
    /// Blocklists and host names, if anything is to be queried.
    pub dns: Option<dns::Settings>,
    /// What IPS mode does with a packet whose address could not be checked.
    pub lookup_failure: OnFailure,
    /// What IPS mode does with a packet that it had to shed.
    pub overload: Overload,
    /// The order in which jobs are served.
    pub scheduler: Discipline,
    /// Where the surge queue lives.
    pub queue: Queue,
    /// The packets that may wait in each worker's surge queue.
    pub queue_packets: usize,
    /// How long a packet may wait there.
    pub queue_deadline: Duration,
    /// The wait above which IPS mode tells a sender to slow down, if it ever does.
    pub queue_target: Option<Duration>,
    /// Where events go. Without any, they are printed as text.
    pub outputs: Vec<Output>,
    /// The time between `stats` events, if they are asked for.
    pub stats_interval: Duration,
    /// Where the metrics are served.
    pub metrics: MetricsAddress,
    /// A file that is kept up to date with the metrics.
    pub metrics_file: Option<PathBuf>,
    /// Talkers, IPFIX and the packet sample.
    pub telemetry: telemetry::Settings,
    /// A worker on each. Without them there is one, which the kernel places.
    pub cores: Option<CoreList>,
    /// Whether idle workers keep polling.
    pub busy_poll: bool,
    /// The seconds for which a worker may be stuck before the process aborts; 0 is no limit.
    pub stall_limit: u32,
    /// The number of packet buffers, if not what the ports and queues can hold.
    pub mbufs: Option<u32>,
    /// Arguments for DPDK.
    pub eal: EalOverrides,
    /// When to stop unasked.
    pub duration: Option<Duration>,
    /// Holds the process's id while it runs.
    pub pid_file: Option<PathBuf>,
    /// Whether to stop the weir that runs in the state folder, once the flows and rules are loaded.
    pub takes_over: bool,
    /// Holds compiled rules, the control socket and saved flows.
    pub state_dir: PathBuf,
}

/// Where the metrics are served.
#[derive(Clone, Copy)]
pub enum MetricsAddress {
    /// Nowhere.
    Off,
    /// On 127.0.0.1:9347, if that is free.
    Default,
    /// There, or the run fails.
    Given(SocketAddr),
}

impl Settings {
    /// The port table that the switch starts with.
    pub(super) fn port_table(&self) -> Result<Ports, String> {
        let (mut ports, mut map) = (ports::port_table(&self.ports)?, TlvMap::default());
        for &mapping in &self.tlv_map {
            (map.add(mapping)).map_err(|error| format!("--tlv-map {mapping}: {error}"))?;
        }
        ports.set_tlv_map(map);
        Ok(ports)
    }

    /// The switch's ports, each bond as its members, and the port of a BBQ.
    pub(super) fn every_port(&self) -> Vec<PortSpec> {
        self.ports
            .iter()
            .flat_map(PortSpec::parts)
            .chain(self.queue.port())
            .cloned()
            .collect()
    }

    /// Why no port can be added or deleted, if so.
    pub(super) fn why_ports_are_fixed(&self) -> Option<&'static str> {
        match Input::of(&self.ports) {
            _ if self.fixed_ports => Some("weir runs with --fixed-ports"),
            Input::Captures => Some("a run on captures alone keeps its ports"),
            Input::Live => None,
        }
    }

    /// The CPUs that workers are pinned to.
    pub(super) fn cpus(&self) -> &[usize] {
        self.cores.as_ref().map_or(&[], |list| &list.0)
    }

    /// Most drivers have faster paths for a NIC without offloads, so it gets only those that could be used.
    /// Unfinished frames come from hosts and guests, and a switch of several NICs alone has none.
    pub(super) fn nic_offloads(&self) -> Offloads {
        let is_nic = |port: &PortSpec| {
            port.parts()
                .iter()
                .all(|it| matches!(it.kind, Kind::Pci(_)))
        };
        let joins_nics = self.ports.len() > 1 && self.ports.iter().all(is_nic);
        let sends = !joins_nics && !PortSpec::are_mirrors(&self.ports);
        Offloads {
            rx_checksum: !self.rules.is_empty(),
            // Steering has to read a frame's addresses anyway, and then the hash is a few instructions.
            rss_hash: false,
            tx_checksum: sends,
            tso: sends,
        }
    }

    pub(super) fn queue_limits(&self) -> Limits {
        Limits {
            jobs: self.queue_packets,
            bytes: (self.queue_packets * Pool::SEGMENT_BYTES) as u64,
        }
    }

    pub(super) fn queue_config(&self) -> QueueConfig {
        // A capture does not slow down, and nor does the sender whom a tap overhears.
        let replays = self.ports.iter().any(PortSpec::replays);
        let may_forward = self.ports.len() > 1 || !self.fixed_ports;
        // In IDS mode too, since a port may have another. Only packets that wait for a verdict are signalled.
        let is_inline = may_forward && !self.rules.is_empty();
        QueueConfig {
            discipline: self.scheduler,
            limits: self.queue_limits(),
            overload: self.overload,
            deadline: self.queue_deadline,
            target: (self.queue_target).filter(|_| is_inline && !replays),
        }
    }

    /// Whether the packets of any port that it starts with wait for their verdicts.
    pub(super) fn blocks(&self) -> bool {
        self.mode == Mode::Ips || (self.ports.iter()).any(|it| it.guest.policy == Some(Policy::Ips))
    }

    /// What becomes of a packet whose lookup fails, if packets wait for lookups at all.
    pub(super) fn on_lookup_failure(&self) -> Option<OnFailure> {
        matches!(self.mode, Mode::Ips).then_some(self.lookup_failure)
    }

    /// Finds the settings that contradict each other.
    pub fn check(&self) -> Result<(), String> {
        if self.ports.len() > MAX_PORTS {
            return Err(format!("weir takes at most {MAX_PORTS} ports"));
        }
        if PortSpec::are_mirrors(&self.ports) && matches!(self.mode, Mode::Ips) {
            return Err(
                "--passive forwards nothing, so --mode ips could block nothing; leave one of them out"
                    .to_owned(),
            );
        }
        if PortSpec::are_mirrors(&self.ports) && self.blocks() {
            return Err(
                "--passive forwards nothing, so inspect=ips could block nothing".to_owned(),
            );
        }
        let (every_port, mut interfaces) = (self.every_port(), HashSet::new());
        let mut names = every_port.iter().filter_map(PortSpec::interface);
        if let Some(name) = names.find(|&name| !interfaces.insert(name)) {
            return Err(format!("two ports use the interface {name}"));
        }
        self.check_link_pairs(&self.port_table()?)?;
        self.openflow.check()?;
        self.check_outputs()
    }

    fn check_link_pairs(&self, table: &Ports) -> Result<(), String> {
        let mut paired = HashSet::new();
        for name in self.link_pairs.iter().flat_map(|pair| &pair.0) {
            let fault = match table.find(name).map(|id| &self.ports[id.index()]) {
                None => "is the name of no --port",
                Some(port) if !port.is_live() => "has no link",
                Some(port) if port.is_mirror => "is a mirror, and no side of a wire",
                // Each pair would take the other's doing for a fault.
                Some(_) if !paired.insert(name) => "is in two pairs",
                Some(_) => continue,
            };
            return Err(format!("--propagate-link: {name} {fault}"));
        }
        Ok(())
    }
}
