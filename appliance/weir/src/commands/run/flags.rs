//! The flags of `weir run`.

use std::collections::HashSet;
use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use weir_dpdk::Pool;
use weir_reputation::OnFailure;
use weir_surge::{Limits, Scheduler};

use super::cores::CoreList;
use super::eal::{self, Overrides};
use crate::bbq_port::Queue;
use crate::commands::seconds;
use crate::control::openflow;
use crate::ports::{Kind, PortSpec};
use crate::preflight::Plan;
use crate::worker::Overload;
use crate::{dns, ruleset, state_dir, telemetry};

pub const DEFAULT_METRICS: SocketAddr =
    SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 9347);
const MAX_PORTS: usize = 256;

#[derive(clap::Args)]
pub struct Flags {
    /// A port; repeat it for more. They are numbered from 1
    ///
    /// SPEC is one of:
    ///   pci:0000:3b:00.0                 a NIC driven by DPDK
    ///   iface:eth0[,via=xdp|packet]      a kernel interface
    ///   vhost:PATH[,role=client]         a virtual machine
    ///   memif:PATH[,role=client]         another DPDK or VPP process
    ///   tap:NAME                         the host
    ///   pcap:in=FILE,out=FILE,speed=X    capture files; in or out is enough
    ///   null                             discards what it is sent
    ///   dpdk:DEVARGS                     any DPDK device
    #[arg(
        long = "port",
        required = true,
        value_name = "[NAME=]SPEC",
        verbatim_doc_comment,
        help_heading = "Switching"
    )]
    pub ports: Vec<PortSpec>,

    /// Flow table in the syntax of `ovs-ofctl add-flows`. Without it, one port is a passive tap,
    /// two are a wire, and more are a learning switch
    #[arg(long, value_name = "FILE", help_heading = "Switching")]
    pub flows: Option<PathBuf>,

    #[command(flatten, next_help_heading = "Switching")]
    pub openflow: openflow::Flags,

    /// The entries of each worker's microflow cache, at four bytes each; 0 turns it off
    #[arg(long, value_name = "N", default_value_t = weir_switch::Limits::default().microflows as u32, value_parser = clap::value_parser!(u32).range(..=1 << 26), help_heading = "Switching")]
    pub microflows: u32,

    /// The largest IP packet on DPDK devices and taps. Kernel interfaces keep their own
    #[arg(long, value_name = "BYTES", value_parser = clap::value_parser!(u16).range(68..), help_heading = "Switching")]
    pub mtu: Option<u16>,

    #[command(flatten, next_help_heading = "Inspection")]
    pub rules: ruleset::Flags,

    /// Whether packets are forwarded at once (ids) or wait for their verdict (ips)
    #[arg(long, value_enum, default_value = "ids", help_heading = "Inspection")]
    pub mode: Mode,

    #[command(flatten)]
    pub dns: dns::Flags,

    /// What IPS mode does with a packet whose address could not be checked in the lists
    #[arg(
        long,
        value_enum,
        default_value = "pass",
        value_name = "ACTION",
        help_heading = "Lookups"
    )]
    lookup_failure: LookupFailure,

    /// What IPS mode does with a packet that it had to shed
    #[arg(long, value_enum, default_value = "drop", help_heading = "Overload")]
    pub overload: Overload,

    /// The order in which jobs are served. All but wsjf are for comparison
    #[arg(long, default_value = "wsjf", value_parser = scheduler(), help_heading = "Overload")]
    pub scheduler: Scheduler,

    /// Where the surge queue lives: in software, or in a BBQ device behind a port of its own
    #[arg(
        long,
        default_value = "hffs",
        value_name = "hffs|bbq:SPEC",
        help_heading = "Overload"
    )]
    pub queue: Queue,

    /// The packets that may wait in each worker's surge queue
    #[arg(long, value_name = "N", default_value = "8192", value_parser = clap::value_parser!(u32).range(16..=1 << 20), help_heading = "Overload")]
    pub queue_packets: u32,

    /// Appends EVE JSON events to FILE; - is standard output. Without it, alerts are printed as text
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub eve: Option<PathBuf>,

    /// Serves /metrics, /healthz and /readyz there [default: 127.0.0.1:9347]
    #[arg(long, value_name = "ADDR|off", value_parser = listen_address, help_heading = "Output")]
    pub metrics: Option<Listen>,

    /// Also writes the metrics page to FILE, every few seconds and at exit
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub metrics_file: Option<PathBuf>,

    #[command(flatten, next_help_heading = "Talkers")]
    pub telemetry: telemetry::Flags,

    /// One worker on each of these CPUs, such as 2,4-6 [default: one worker]
    #[arg(long, value_name = "LIST", help_heading = "Process")]
    pub cores: Option<CoreList>,

    /// Keeps idle workers polling, for the lowest latency at the price of their cores
    #[arg(long, help_heading = "Process")]
    pub busy_poll: bool,

    /// Aborts when a worker has been stuck for this long, so that weir is restarted; 0 never does
    #[arg(
        long,
        value_name = "SECONDS",
        default_value = "30",
        help_heading = "Process"
    )]
    pub stall_limit: u32,

    /// The number of packet buffers [default: what the ports and queues can hold]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1024..=1 << 26), help_heading = "Process")]
    pub mbufs: Option<u32>,

    /// Arguments for DPDK, which win over those that weir works out
    #[arg(
        long,
        value_name = "'ARGS'",
        allow_hyphen_values = true,
        default_value = "",
        hide_default_value = true,
        help_heading = "Process"
    )]
    pub eal: Overrides,

    /// Stops by itself after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds, help_heading = "Process")]
    pub duration: Option<Duration>,

    #[command(flatten, next_help_heading = "Process")]
    pub state_dir: state_dir::Flags,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Mode {
    Ids,
    Ips,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LookupFailure {
    Pass,
    Drop,
}

#[derive(Clone, Copy)]
pub enum Listen {
    Off,
    On(SocketAddr),
}

impl Flags {
    /// The switch's ports, and that of a BBQ.
    pub fn every_port(&self) -> Vec<PortSpec> {
        self.ports
            .iter()
            .chain(self.queue.port())
            .cloned()
            .collect()
    }

    /// The CPUs of `--cores`.
    pub fn cpus(&self) -> &[usize] {
        self.cores.as_ref().map_or(&[], |list| &list.0)
    }

    pub fn queue_limits(&self) -> Limits {
        let jobs = self.queue_packets as usize;
        Limits {
            jobs,
            bytes: (jobs * Pool::SEGMENT_BYTES) as u64,
        }
    }

    /// What a run with these flags asks of the machine.
    pub fn plan(&self) -> Plan {
        let metrics = match self.metrics {
            Some(Listen::Off) => None,
            Some(Listen::On(address)) => Some(address),
            None => Some(DEFAULT_METRICS),
        };
        Plan {
            ports: self.every_port(),
            cpus: self.cpus().to_vec(),
            mtu: self.mtu,
            hugepage_mib: (!self.eal.choose_pages())
                .then(|| eal::hugepage_mib(super::buffers::needed(self))),
            metrics,
            openflow: self.openflow.listen.clone(),
            state_dir: self.state_dir.path(),
        }
    }

    /// What becomes of a packet whose lookup fails, if packets wait for lookups at all.
    pub fn on_lookup_failure(&self) -> Option<OnFailure> {
        match (self.mode, self.lookup_failure) {
            (Mode::Ids, _) => None,
            (Mode::Ips, LookupFailure::Pass) => Some(OnFailure::Pass),
            (Mode::Ips, LookupFailure::Drop) => Some(OnFailure::Drop),
        }
    }

    /// Treats the errors that no single flag shows as bad usage.
    pub fn check_or_exit(&self) {
        if let Err(error) = self.check() {
            clap::Error::raw(clap::error::ErrorKind::ArgumentConflict, error + "\n").exit();
        }
    }

    fn check(&self) -> Result<(), String> {
        if self.ports.len() > MAX_PORTS {
            return Err(format!("weir takes at most {MAX_PORTS} ports"));
        }
        let (mut names, mut interfaces) = (HashSet::new(), HashSet::new());
        for (index, port) in self.every_port().iter().enumerate() {
            if let Kind::Interface { name, .. } | Kind::Tap(name) = &port.kind
                && !interfaces.insert(name)
            {
                return Err(format!("two ports use the interface {name}"));
            }
            if !names.insert(port.name(index)) {
                return Err(format!(
                    "two ports are called {}; name one with --port NAME=SPEC",
                    port.name(index)
                ));
            }
        }
        self.check_captures()
    }

    /// An output is truncated when it is opened, so it must be no other port's file.
    fn check_captures(&self) -> Result<(), String> {
        let resolve = |path: &PathBuf| {
            path.canonicalize()
                .or_else(|_| std::path::absolute(path))
                .ok()
        };
        let captures = || {
            self.ports.iter().filter_map(|port| {
                if let Kind::Pcap { input, output, .. } = &port.kind {
                    Some((input, output))
                } else {
                    None
                }
            })
        };
        let mut taken: HashSet<_> = captures()
            .filter_map(|(input, _)| resolve(input.as_ref()?))
            .collect();
        let outputs = captures().filter_map(|(_, output)| resolve(output.as_ref()?));
        match outputs
            .filter(|path| !path.starts_with("/dev"))
            .find(|path| !taken.insert(path.clone()))
        {
            Some(path) => Err(format!(
                "{} would be overwritten while it is in use; give out= a file of its own",
                path.display()
            )),
            None => Ok(()),
        }
    }
}

fn scheduler() -> impl TypedValueParser<Value = Scheduler> {
    PossibleValuesParser::new(Scheduler::ALL.map(Scheduler::name))
        .try_map(|name| name.parse::<Scheduler>())
}

fn listen_address(text: &str) -> Result<Listen, &'static str> {
    if text == "off" {
        return Ok(Listen::Off);
    }
    let address = text
        .to_socket_addrs()
        .ok()
        .and_then(|mut addresses| addresses.next());
    address
        .map(Listen::On)
        .ok_or("give an address and a port, such as 127.0.0.1:9347 or [::]:9347, or `off`")
}
