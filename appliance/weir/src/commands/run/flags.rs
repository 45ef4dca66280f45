//! The flags of `weir run`.

use std::net::ToSocketAddrs;
use std::path::PathBuf;
use std::time::Duration;

use weir_datapath::Overload;
use weir_detect::Mode;
use weir_reputation::OnFailure;
use weir_runtime::openflow::Address;
use weir_runtime::{
    CoreList, EalOverrides, LinkPair, MetricsAddress, PortSpec, Queue, Settings, ovsdb,
};
use weir_surge::Discipline;
use weir_switch::FragmentMode;

use crate::flags::choice::{Choices, one_of};
use crate::flags::seconds::{seconds, wait};
use crate::flags::{
    conntrack, dns, exit_for_conflict, openflow, over_limit, ruleset, state_dir, telemetry,
};

#[rustfmt::skip]
const FRAGMENT_MODES: Choices<FragmentMode> = &[
    ("normal", FragmentMode::Normal, "Every fragment has ports of zero"),
    ("nx-match", FragmentMode::NxMatch, "The first fragment has its ports"),
    ("drop", FragmentMode::Drop, "Fragments are dropped"),
];

#[rustfmt::skip]
const MODES: Choices<Mode> = &[
    ("ids", Mode::Ids, "Detection: packets are forwarded at once, and rules only raise alerts"),
    ("ips", Mode::Ips, "Prevention: packets wait for their verdict, and `drop` rules block"),
];
const LOOKUP_FAILURES: Choices<OnFailure> = &[
    ("pass", OnFailure::Pass, "Treats the address as not listed"),
    ("drop", OnFailure::Drop, "Drops the packet"),
];
#[rustfmt::skip]
const OVERLOADS: Choices<Overload> = &[
    ("drop", Overload::Drop, "Drops it, so that nothing passes uninspected"),
    ("forward", Overload::Forward, "Forwards it uninspected"),
];
#[rustfmt::skip]
const SCHEDULERS: Choices<Discipline> = &[
    ("wsjf", Discipline::Wsjf, "Weighted shortest job first: the connection with the fewest cycles for each byte. Only this bounds what costly traffic displaces"),
    ("sjf", Discipline::Sjf, "Shortest job first: the connection with the fewest cycles for each packet"),
    ("fq", Discipline::Fq, "Fair queueing: an equal share of cycles for each connection"),
    ("fcfs", Discipline::Fcfs, "First come, first served"),
];

#[derive(clap::Args)]
pub struct Flags {
    /// A port of the switch; repeat it for more. Ports are numbered from 1, or by ofport=N
    ///
    /// SPEC is one of:
    ///   iface:eth0[,via=xdp|packet]    a kernel interface, by AF_XDP or AF_PACKET
    ///   pci:0000:3b:00.0               a NIC that DPDK drives, bound to vfio-pci
    ///   vhost:PATH[,role=client]       a virtual machine, by a vhost-user socket
    ///   memif:PATH[,role=client]       another DPDK or VPP process
    ///   tap:NAME                       a new interface of the host
    ///   internal:NAME[,ofport=LOCAL]   the same, and tunnels end at its addresses
    ///   vxlan:remote=IP[,key=N]        a tunnel, as are geneve: and gre:; IP and N may be `flow`
    ///   bond:eth0,eth1[,lacp=active]   several interfaces or NICs as one port
    ///   pcap:in=FILE,out=FILE,speed=X  capture files; in or out is enough
    ///   null                           discards what it is sent
    ///   dpdk:DEVARGS                   any DPDK device
    ///
    /// weir listens on PATH, or with role=client connects to it. A capture is read as fast as
    /// weir takes it, or with speed=X at X times its own pace. Flows and metrics know a port
    /// by NAME, which is by default that of its interface, or else p1, p2 and so on.
    /// Any port takes tag=VLAN, trunks=VLAN,... and vlan_mode=, for the action `normal`.
    /// A guest's takes iface_id=NAME, tenant=NAME and inspect=off|ids|ips.
    /// mtu=N sets one port's MTU. With persist=true a tap outlives weir, and no link is brought up;
    /// exclusive=true then keeps the host's own stack off an interface
    #[arg(
        long = "port",
        required_unless_present = "ovsdb",
        value_name = "[NAME=]SPEC[,ofport=N]",
        verbatim_doc_comment,
        help_heading = "Switching"
    )]
    ports: Vec<PortSpec>,

    /// Takes bridges and ports from this ovsdb-server, in the place of ovs-vswitchd
    ///
    /// Each bridge listens on BRIDGE.mgmt in $OVS_RUNDIR, or else in /var/run/openvswitch, and a relative
    /// PATH starts there. PORT is 6640 unless given. Any --port is on a bridge of its own
    #[arg(long, value_name = "unix:PATH|tcp:IP[:PORT]|ssl:IP[:PORT]", value_parser = ovsdb::Settings::new, conflicts_with_all = ["fixed_ports", "passive"], help_heading = "Switching")]
    ovsdb: Option<ovsdb::Settings>,

    /// Refuses `weir ctl add-port` and `del-port`, so that no thread keeps the privileges for them
    #[arg(long, help_heading = "Switching")]
    fixed_ports: bool,

    /// While either of these ports has no link, takes the other's down too, so that the neighbours on
    /// both sides of a wire fail over. Repeat it for more wires
    #[arg(long, value_name = "NAME,NAME", help_heading = "Switching")]
    propagate_link: Vec<LinkPair>,

    /// Takes every port for a mirror: all is inspected, and nothing is sent, whatever the flows
    /// say. Only their action `bypass` still has an effect
    #[arg(long, help_heading = "Switching")]
    passive: bool,

    /// Flow table in the syntax of `ovs-ofctl add-flows`. Without it, one port is a passive tap,
    /// two are a wire, and more are a learning switch
    #[arg(long, value_name = "FILE", help_heading = "Switching")]
    flows: Option<PathBuf>,

    /// What the flows see of IP fragments [default: as the flow file's `set-frags` says, or normal]
    #[arg(long, value_name = "MODE", value_parser = one_of(FRAGMENT_MODES), help_heading = "Switching")]
    pub fragments: Option<FragmentMode>,

    #[command(flatten)]
    pub bridging: crate::flags::bridging::BridgingFlags,

    #[command(flatten)]
    pub bypass_mark: crate::flags::bypass_mark::Flags,

    /// Has a tun_metadata field stand for a Geneve option, as in
    /// '{class=0x102,type=0x80,len=4}->tun_metadata0'. Repeat it for more
    #[arg(long, value_name = "MAPPING", help_heading = "Switching")]
    tlv_map: Vec<weir_switch::TlvMapping>,

    #[command(flatten, next_help_heading = "OpenFlow")]
    pub openflow: openflow::Flags,

    /// The entries of each worker's microflow cache, at four bytes each; 0 turns it off
    ///
    /// That cache spares a packet the search of the megaflows when one like it came recently.
    #[arg(long, value_name = "N", default_value_t = weir_switch::Limits::default().microflows as u32, value_parser = clap::value_parser!(u32).range(..=1 << 26), help_heading = "Switching")]
    microflows: u32,

    /// The largest IP packet on DPDK devices and taps. Kernel interfaces keep their own [default:
    /// the device's, usually 1500]
    #[arg(long, value_name = "BYTES", value_parser = clap::value_parser!(u16).range(68..), help_heading = "Switching")]
    mtu: Option<u16>,

    #[command(flatten, next_help_heading = "Connection tracking")]
    pub conntrack: conntrack::Flags,

    #[command(flatten, next_help_heading = "Inspection")]
    pub rules: ruleset::Flags,

    /// Whether rules can block traffic
    #[arg(long, value_parser = one_of(MODES), default_value = "ids", help_heading = "Inspection")]
    mode: Mode,

    #[command(flatten)]
    over_limit: over_limit::Flags,

    #[command(flatten)]
    dns: dns::Flags,

    /// What IPS mode does with a packet whose address could not be checked in the blocklists
    #[arg(
        long,
        value_parser = one_of(LOOKUP_FAILURES),
        default_value = "pass",
        value_name = "ACTION",
        help_heading = "Blocklists and host names"
    )]
    lookup_failure: OnFailure,

    /// What IPS mode does with a packet that there was no time to inspect
    ///
    /// Packets wait for inspection in the surge queue. When that is full, weir gives up (sheds)
    /// those that cost the most cycles for each byte.
    #[arg(long, value_name = "ACTION", value_parser = one_of(OVERLOADS), default_value = "drop", help_heading = "Overload")]
    overload: Overload,

    /// The order in which the surge queue is served. Keep wsjf; the others are for comparison
    #[arg(long, default_value = "wsjf", value_parser = one_of(SCHEDULERS), help_heading = "Overload")]
    scheduler: Discipline,

    /// Where the surge queue is sorted: in software (hffs), or in an FPGA (bbq)
    ///
    /// Possible values:
    /// - hffs:     A hierarchical find-first-set queue in each worker
    /// - bbq:SPEC: A Bitmapped Bucket Queue in an FPGA, reached through a port of its own,
    ///   such as bbq:iface:eth3. Over gigabit Ethernet it is slower than hffs
    #[arg(
        long,
        default_value = "hffs",
        value_name = "hffs|bbq:SPEC",
        verbatim_doc_comment,
        help_heading = "Overload"
    )]
    queue: Queue,

    /// The packets that may wait in each worker's surge queue
    #[arg(long, value_name = "N", default_value = "8192", value_parser = clap::value_parser!(u32).range(16..=1 << 20), help_heading = "Overload")]
    queue_packets: u32,

    /// Sheds a packet that has waited for this long in the surge queue
    #[arg(long, value_name = "SECONDS", default_value = "1", value_parser = wait, help_heading = "Overload")]
    queue_deadline: Duration,

    /// In IPS mode, tells a connection whose packets keep waiting for longer than this to slow down,
    /// by ECN or by a drop; 0 never does
    #[arg(long, value_name = "SECONDS", default_value = "0.005", value_parser = seconds, help_heading = "Overload")]
    queue_target: Duration,

    /// Appends events to FILE as Suricata's EVE JSON. It may be a named pipe or a listening Unix
    /// socket, and - is standard output. Without it, events are printed as text
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    eve: Option<PathBuf>,

    /// Serves Prometheus /metrics, /healthz and /readyz there [default: 127.0.0.1:9347]
    #[arg(long, value_name = "ADDR|off", value_parser = listen_address, help_heading = "Output")]
    metrics: Option<MetricsAddress>,

    /// Also writes the metrics to FILE, every five seconds and at exit
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    metrics_file: Option<PathBuf>,

    #[command(flatten, next_help_heading = "Flow telemetry")]
    telemetry: telemetry::Flags,

    /// Pins one worker, a thread that forwards and inspects, to each of these CPUs, such as 2,4-6
    /// [default: one worker, not pinned]
    #[arg(long, value_name = "LIST", help_heading = "Process")]
    cores: Option<CoreList>,

    /// Keeps idle workers polling, for the lowest latency at the price of their cores
    #[arg(long, help_heading = "Process")]
    busy_poll: bool,

    /// Aborts when a worker has been stuck for this long, so that weir is restarted; 0 never does
    #[arg(
        long,
        value_name = "SECONDS",
        default_value = "30",
        help_heading = "Process"
    )]
    stall_limit: u32,

    /// The number of packet buffers [default: what the ports and queues can hold]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1024..=1 << 26), help_heading = "Process")]
    mbufs: Option<u32>,

    /// Arguments for DPDK's environment abstraction layer, such as '--no-huge'. They win over those
    /// that weir works out
    #[arg(
        long,
        value_name = "'ARGS'",
        allow_hyphen_values = true,
        default_value = "",
        hide_default_value = true,
        help_heading = "Process"
    )]
    eal: EalOverrides,

    /// Stops by itself after this long [default: at SIGINT or SIGTERM, or when the captures end]
    #[arg(long, value_name = "SECONDS", value_parser = seconds, help_heading = "Process")]
    duration: Option<Duration>,

    /// Holds weir's process id while it runs, for scripts that send it signals
    #[arg(long, alias = "pidfile", value_name = "FILE", help_heading = "Process")]
    pid_file: Option<PathBuf>,

    /// Replaces the weir that runs with this --state-dir, which goes on until the flows and rules are loaded
    #[arg(long, help_heading = "Process")]
    takeover: bool,

    #[command(flatten)]
    state_dir: state_dir::Flags,
}

impl Flags {
    pub fn ovsdb(&self) -> Option<ovsdb::Settings> {
        let mut database = self.ovsdb.clone()?;
        database.tls = self.openflow.settings().tls;
        Some(database)
    }

    /// The peers of the bridge that has the ports of the command line.
    fn openflow_or_exit(&self) -> weir_runtime::openflow::Settings {
        let mut peers = self.openflow.settings();
        let Some(database) = self.ovsdb() else {
            return peers;
        };
        if matches!(database.address, Address::Tls(_)) && database.tls.is_none() {
            exit_for_conflict("--ovsdb ssl: needs --private-key, --certificate and --ca-cert");
        }
        let given = [
            ("--flows", self.flows.is_some()),
            ("--fragments", self.fragments.is_some()),
            ("--tlv-map", !self.tlv_map.is_empty()),
            ("--openflow", !peers.listen.is_empty()),
            ("--controller", !peers.controllers.is_empty()),
            (
                "--protocols",
                self.openflow.policy().protocols != Default::default(),
            ),
            ("--datapath-id", peers.datapath_id.is_some()),
        ];
        if let Some((flag, _)) = given.iter().find(|it| it.1 && self.ports.is_empty()) {
            exit_for_conflict(&format!(
                "{flag} is for the bridge of --port, and there is none; \
                 ovs-vsctl and ovs-ofctl set up the bridges of --ovsdb"
            ));
        }
        // The files may be meant for the database and its bridges alone.
        if !(peers.listen.iter().chain(&peers.controllers)).any(|it| matches!(it, Address::Tls(_)))
        {
            peers.tls = None;
        }
        peers
    }

    /// Treats the errors that no single flag shows as bad usage.
    pub fn settings_or_exit(self) -> Settings {
        let openflow = self.openflow_or_exit();
        let outputs = self.rules.outputs(self.eve.as_deref());
        let workers = self.cores.as_ref().map_or(1, CoreList::count);
        let settings = Settings {
            ports: Vec::from_iter(self.ports.into_iter().map(|port| port.mirror(self.passive))),
            fixed_ports: self.fixed_ports,
            link_pairs: self.propagate_link,
            flows: self.flows,
            tlv_map: self.tlv_map,
            openflow,
            microflows: self.microflows as usize,
            mtu: self.mtu,
            rules: self.rules.settings(&outputs, workers),
            mode: self.mode,
            over_limit: self.over_limit.action_or_exit(self.mode),
            dns: self.dns.settings(),
            lookup_failure: self.lookup_failure,
            overload: self.overload,
            scheduler: self.scheduler,
            queue: self.queue,
            queue_packets: self.queue_packets as usize,
            queue_deadline: self.queue_deadline,
            queue_target: Some(self.queue_target).filter(|target| !target.is_zero()),
            outputs,
            stats_interval: self.rules.stats_interval(),
            metrics: self.metrics.unwrap_or(MetricsAddress::Default),
            metrics_file: self.metrics_file,
            telemetry: self.telemetry.settings(),
            cores: self.cores,
            busy_poll: self.busy_poll,
            stall_limit: self.stall_limit,
            mbufs: self.mbufs,
            eal: self.eal,
            duration: self.duration,
            pid_file: self.pid_file,
            takes_over: self.takeover,
            state_dir: self.state_dir.path(),
        };
        settings
            .check()
            .unwrap_or_else(|error| exit_for_conflict(&error));
        settings
    }
}

fn listen_address(text: &str) -> Result<MetricsAddress, &'static str> {
    if text == "off" {
        return Ok(MetricsAddress::Off);
    }
    let address = text
        .to_socket_addrs()
        .ok()
        .and_then(|mut addresses| addresses.next());
    address
        .map(MetricsAddress::Given)
        .ok_or("give an address and a port, such as 127.0.0.1:9347 or [::]:9347, or `off`")
}
