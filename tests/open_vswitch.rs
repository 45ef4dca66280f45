//! A private Open vSwitch with dummy ports, and `ovs-ofctl` for it and for weir.

use std::process::{Command, Output};

use crate::harness::{Namespace, Process, Scratch, eventually, frames_of, stdout_of};

/// `ovs-ofctl`, speaking to one switch in OpenFlow 1.3, unless a verb has another `-O`.
pub struct Ofctl(pub String);

impl Ofctl {
    /// `verb` may have options before it, split at spaces.
    pub fn command(&self, verb: &str, arguments: &[&str]) -> Command {
        let mut command = Command::new("ovs-ofctl");
        command
            .args(["-O", "OpenFlow13", "--timeout=60"])
            .args(verb.split(' '));
        command.arg(&self.0).args(arguments);
        command
    }

    #[track_caller]
    pub fn run(&self, verb: &str, arguments: &[&str]) -> String {
        stdout_of(&mut self.command(verb, arguments))
    }

    pub fn attempt(&self, verb: &str, arguments: &[&str]) -> Output {
        self.command(verb, arguments).output().unwrap()
    }

    /// The flows without their counts, sorted.
    #[track_caller]
    pub fn flows(&self) -> Vec<String> {
        let dump = self.run("--no-stats dump-flows", &[]);
        let mut flows = Vec::from_iter(dump.lines().map(|line| line.trim().to_owned()));
        flows.sort();
        flows
    }
}

/// One bridge with no flows, whose ports `p1`, `p2` and so on record what they send.
pub struct OpenVswitch {
    processes: Vec<Process>,
    home: Scratch,
}

impl OpenVswitch {
    /// The database, and `ovs-vswitchd` with this prefix and these options.
    fn daemons(prefix: &str, options: &str) -> Self {
        let mut ovs = Self {
            processes: Vec::new(),
            home: Scratch::new(),
        };
        let [database, socket, control] = ["conf.db", "db.sock", "ctl"].map(|n| ovs.home.path(n));
        ovs.run(&format!(
            "ovsdb-tool create {database} /usr/share/openvswitch/vswitch.ovsschema"
        ));
        let server = format!("ovsdb-server {database} --remote=punix:{socket}");
        ovs.processes
            .push(Process::quiet(&mut ovs.command(&server)));
        ovs.run("ovs-vsctl --retry --timeout=60 --no-wait init");
        let switch = format!("{prefix} ovs-vswitchd {options} --unixctl={control}");
        ovs.processes
            .push(Process::quiet(&mut ovs.command(&switch)));
        ovs
    }

    /// One without bridges, whose userspace datapath can use the interfaces of `host`.
    pub fn in_userspace(host: &Namespace) -> Self {
        Self::daemons(
            &format!("ip netns exec {}", host.name()),
            "--disable-system",
        )
    }

    pub fn vsctl(&self, arguments: &str) -> String {
        self.run(&format!("ovs-vsctl --timeout=60 {arguments}"))
    }

    /// Ends `ovs-vswitchd` and the database, which leaves the taps.
    pub fn exit(mut self) {
        self.appctl("exit");
        assert!(self.processes[1].wait().success());
    }

    pub fn appctl(&self, arguments: &str) -> String {
        self.run(&format!(
            "ovs-appctl -t {} {arguments}",
            self.home.path("ctl")
        ))
    }

    pub fn start(ports: u16) -> Self {
        let ovs = Self::daemons("env", "--enable-dummy=override --disable-system");
        let mut bridge = "ovs-vsctl --timeout=60 add-br br0 -- set bridge br0 datapath_type=dummy fail_mode=secure".to_owned();
        for n in 1..=ports {
            let capture = ovs.home.path(&format!("{n}.pcap"));
            bridge += &format!(
                " -- add-port br0 p{n} -- set interface p{n} type=dummy ofport_request={n} options:tx_pcap={capture}"
            );
        }
        ovs.run(&bridge);
        ovs
    }

    fn command(&self, line: &str) -> Command {
        let mut words = line.split(' ');
        let mut command = Command::new(words.next().unwrap());
        let folders = ["OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"];
        let path = format!("{}:/usr/sbin", std::env::var("PATH").unwrap());
        command
            .args(words)
            .envs(folders.map(|name| (name, self.home.path(""))))
            .env("PATH", path);
        command
    }

    fn run(&self, line: &str) -> String {
        stdout_of(&mut self.command(line))
    }

    pub fn ofctl(&self) -> Ofctl {
        Ofctl(format!("unix:{}", self.home.path("br0.mgmt")))
    }

    /// Passes frames in by port 1. Its queue is short, so they go a few at a time.
    pub fn receive(&self, frames: &[Vec<u8>]) {
        let mut count = self.received();
        for batch in frames.chunks(50) {
            let frames = Vec::from_iter(batch.iter().map(|frame| hex(frame))).join(" ");
            self.appctl(&format!("netdev-dummy/receive p1 {frames}"));
            count += batch.len();
            eventually("Open vSwitch has taken the frames", || {
                (self.received() == count).then_some(())
            });
        }
    }

    fn received(&self) -> usize {
        let counts = self.ofctl().run("dump-ports", &["1"]);
        let count = counts
            .split_once("rx pkts=")
            .and_then(|it| it.1.split(',').next());
        count.and_then(|count| count.parse().ok()).expect(&counts)
    }

    pub fn sent(&self, port: u16) -> Vec<Vec<u8>> {
        frames_of(&self.home.path(&format!("{port}.pcap")))
    }
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
