//! A hypervisor's number of ports, most of which are idle.

use std::fs;
use std::path::PathBuf;

use weir_runtime::ctl::{self, Request};

use crate::harness::{Appliance, Namespace, Scratch, eventually, is_root};

const GUESTS: u64 = 200;

/// Broadcasts one frame on each of so many interfaces.
const BROADCAST: &str = "import socket, sys
sender = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
for n in range(int(sys.argv[1])):
    sender.sendto(b'\\xff' * 6 + bytes([2, 0, 0, 0, 0, n]) + b'\\x88\\xb5' + bytes(46), (f'eth{n}', 0))";

/// weir's `vm0`, `vm1` and so on lead to the guests' `eth0`, `eth1` and so on. Nothing is sent unasked.
struct Hypervisor {
    home: Namespace,
    guests: Namespace,
}

impl Hypervisor {
    fn new() -> Self {
        let ([home, guests], files) = ([(); 2].map(|()| Namespace::new()), Scratch::new());
        let for_each = |host: &Namespace, line: &dyn Fn(u64) -> String| {
            let batch = files.write("batch", String::from_iter((0..GUESTS).map(line)));
            host.run(&format!("ip -batch {batch}"));
        };
        for host in [&home, &guests] {
            host.run("sysctl net.ipv6.conf.default.disable_ipv6=1");
        }
        let far = guests.name();
        for_each(&home, &|n| {
            format!("link add vm{n} up type veth peer eth{n} netns {far}\n")
        });
        for_each(&guests, &|n| format!("link set eth{n} up\n"));
        Self { home, guests }
    }

    fn broadcast_from_each(&self) {
        let mut python = self.guests.command("python3 -c");
        let status = python.args([BROADCAST, &GUESTS.to_string()]).status();
        assert!(status.unwrap().success());
    }
}

impl Appliance<'_> {
    /// As `weir ctl` does, without a process for each.
    fn add_ports(&self, ports: impl Iterator<Item = String>) {
        for port in ports {
            let folder = PathBuf::new();
            let request = Request::AddPort { port, folder };
            ctl::ask(self.files.path("state").as_ref(), &request).unwrap();
        }
    }

    /// What the kernel says of each of its open files.
    fn open_files(&self) -> Vec<String> {
        let files = fs::read_dir(format!("/proc/{}/fdinfo", self.process.id())).unwrap();
        Vec::from_iter(files.filter_map(|file| fs::read_to_string(file.ok()?.path()).ok()))
    }

    /// Waits until its epoll sets watch at least so many descriptors.
    fn parks(&self, queues: u64) {
        eventually("the idle queues are parked", || {
            let watched = self.open_files().concat().matches("tfd:").count();
            (watched as u64 >= queues).then_some(())
        });
    }
}

fn every_idle_port_is_heard(flags: &str, workers: u64) {
    let site = Hypervisor::new();
    let ports = String::from_iter((0..GUESTS).map(|n| format!(" --port iface:vm{n}")));
    let flags = format!("--queue-deadline 600 {flags}{ports}");
    // Its ports need more files than the soft limit allows.
    let prefix = "prlimit --nofile=256:4096";
    let weir = Appliance::start_under(Some(&site.home), prefix, &flags);
    for round in 1..=2 {
        weir.parks(workers * GUESTS);
        site.broadcast_from_each();
        weir.shows("weir_port_rx_packets_total", round * GUESTS);
        weir.shows("weir_port_tx_packets_total", round * GUESTS * (GUESTS - 1));
    }
    assert_eq!(weir.stop().metrics.get("weir_drops_total"), 0);
}

#[test]
fn every_idle_port_is_heard_by_one_worker() {
    if is_root() {
        every_idle_port_is_heard("", 1);
    }
}

#[test]
fn every_idle_port_is_heard_by_two_workers() {
    if is_root() {
        every_idle_port_is_heard("--cores 0-1", 2);
    }
}

#[test]
fn an_added_port_takes_little_memory_and_a_tunnel_no_files() {
    /// Most of this is slack, since the heap grows by hugepages.
    const MOST_BYTES_EACH: u64 = 400 << 10;
    if !is_root() {
        return;
    }
    let site = Hypervisor::new();
    let flags = "--eal=--no-huge --port iface:vm0 --port iface:vm1 --port internal:host --port geneve:remote=192.0.2.1";
    let weir = Appliance::start(Some(&site.home), flags);
    let memory = || weir.metrics().get("process_resident_memory_bytes");
    weir.parks(4);
    let before = memory();
    weir.add_ports((2..GUESTS).map(|n| format!("iface:vm{n}")));
    weir.add_ports((0..GUESTS / 4).map(|n| format!("tap:tap{n}")));
    site.broadcast_from_each();
    weir.counts("weir_port_rx_packets_total", GUESTS);
    let after = memory();
    assert!(
        after < before + GUESTS * MOST_BYTES_EACH,
        "from {before} to {after}"
    );
    assert!(
        !weir.log().contains("more packet buffers"),
        "{}",
        weir.log()
    );

    let files = weir.open_files().len();
    weir.add_ports((0..GUESTS).map(|n| format!("geneve:remote=198.51.100.{n}")));
    eventually("the tunnels share their sockets", || {
        (weir.open_files().len() <= files).then_some(())
    });

    // There are more ports than are looked at unasked in one interval.
    site.guests.run("ip link set eth150 down");
    weir.shows(r#"weir_port_up{name="vm150"}"#, 0);
    weir.tell("del-port vm7");
    assert!(
        site.home
            .run("ip -d link show vm7")
            .contains("promiscuity 0")
    );
    weir.stop();
}
