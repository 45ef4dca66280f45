//! Ports that are added and deleted while traffic flows, and the numbers that ports have.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::Stdio;

use weir_runtime::ctl::{self, Request};

use crate::harness::{
    Appliance, Namespace, Process, Scratch, Wire, eventually, frames_of, is_root, sample,
    stdout_of, weir,
};
use crate::open_vswitch::Ofctl;
use crate::peers::testpmd;
use crate::service::capabilities;

const RULES: &str = r#"drop ip any any -> any any (msg:"Never"; content:"NEVER-SENT"; sid:7;)"#;

/// Sends random bytes until the file `done` is there. Each end prints a digest of the stream.
const TRANSFER: &str = "import hashlib, os, socket, sys, time
role, done = sys.argv[1:]
digest, size = hashlib.sha256(), 0
if role == 'send':
    peer = socket.create_server(('', 80)).accept()[0]
    while not os.path.exists(done):
        block = os.urandom(16384)
        peer.sendall(block)
        digest.update(block)
        size += len(block)
        time.sleep(0.01)
else:
    peer = socket.create_connection(('10.0.0.2', 80))
    while block := peer.recv(65536):
        digest.update(block)
        size += len(block)
print(size, digest.hexdigest())";

impl Appliance<'_> {
    #[track_caller]
    pub fn tell(&self, request: &str) -> String {
        stdout_of(&mut self.ctl(request))
    }

    /// The request must fail with this status, and say these words.
    #[track_caller]
    pub fn refuses(&self, request: &str, status: i32, words: &str) {
        let output = self.ctl(request).output().unwrap();
        let error = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(status), "{request}: {error}");
        assert!(error.contains(words), "{request}: {error}");
    }

    /// Its open files and its threads.
    fn holdings(&self) -> [usize; 2] {
        let entries = |folder| fs::read_dir(format!("/proc/{}/{folder}", self.process.id()));
        ["fd", "task"].map(|folder| entries(folder).unwrap().count())
    }
}

fn ports_come_and_go_beside_a_transfer(flags: &str) {
    const CHANGES: usize = 200;
    /// By then every kind of port has been there a few times.
    const WARM: usize = 40;
    const MEMORY_SLACK: u64 = 8 << 20;
    const BUFFERS: &str = "weir_packet_buffers_used";

    let (wire, third, files) = (Wire::new(), Namespace::new(), Scratch::new());
    wire.middle.connect("spare", &third, 3);
    let (rules, flows) = (
        files.write("rules", RULES),
        files.write("flows", "actions=flood"),
    );
    let flags = format!(
        "--mode ips --rules {rules} --flows {flows} --port iface:left --port iface:right {flags}"
    );
    let weir = Appliance::start(Some(&wire.middle), &flags);
    let transfer = |host: &Namespace, role| {
        let mut python = host.command("python3 -c");
        python.args([TRANSFER, role, &files.path("done")]);
        Process::start(python.stdout(File::create(files.path(role)).unwrap()))
    };
    let mut sender = transfer(&wire.server, "send");
    eventually("the sender listens", || {
        (wire.server.run("ss -Hltn").contains(":80")).then_some(())
    });
    let mut receiver = transfer(&wire.client, "receive");
    weir.counts(r#"weir_port_tx_bytes_total{name="left"}"#, 100_000);

    // DPDK's memif driver never closes a server's socket, so that kind is not among them.
    let kinds = [
        "null".to_owned(),
        "iface:spare".to_owned(),
        "tap:guest".to_owned(),
        files.endless_port(),
        format!("vhost:{}", files.path("vhost")),
        format!("pcap:out={}", files.path("recording")),
    ];
    let cycle = |changes: std::ops::Range<usize>| {
        for (change, kind) in changes
            .clone()
            .zip(kinds.iter().cycle().skip(changes.start))
        {
            let (name, folder) = (format!("port{change}"), PathBuf::new());
            let port = format!("{name}={kind}");
            // As `weir ctl` does, without a process for each.
            for request in [
                Request::AddPort { port, folder },
                Request::DeletePort { name },
            ] {
                ctl::ask(weir.files.path("state").as_ref(), &request).unwrap();
            }
        }
        weir.metrics().get("process_resident_memory_bytes")
    };
    let (warm, holdings) = (cycle(0..WARM), weir.holdings());
    let memory = cycle(WARM..CHANGES);
    assert!(memory < warm + MEMORY_SLACK, "from {warm} to {memory}");
    eventually("no more files or threads are held than before", || {
        (weir
            .holdings()
            .iter()
            .zip(holdings)
            .all(|(&now, then)| now <= then))
        .then_some(())
    });

    assert!(receiver.status().is_none(), "the transfer has ended early");
    files.write("done", "");
    assert!(sender.wait().success() && receiver.wait().success());
    assert_eq!(files.read("receive"), files.read("send"));
    weir.shows(BUFFERS, 0);
    let finished = weir.stop();
    for direction in ["rx", "tx"] {
        let deleted = format!(r#"weir_port_{direction}_packets_total{{port="deleted"}}"#);
        assert!(finished.metrics.get(&deleted) > 0, "{deleted}");
    }
    assert!(finished.log.matches("more packet buffers").count() <= 1);
}

#[test]
fn ports_come_and_go_beside_a_transfer_with_one_worker() {
    if is_root() {
        ports_come_and_go_beside_a_transfer("");
    }
}

#[test]
fn ports_come_and_go_beside_a_transfer_with_two_workers() {
    if is_root() {
        ports_come_and_go_beside_a_transfer("--cores 0,1");
    }
}

#[test]
fn the_next_port_with_an_id_gets_nothing_of_the_last_ones() {
    let files = Scratch::new();
    let flows = "in_port=10 actions=in_port,output:1\nin_port=11 actions=output:2";
    let (rules, flows) = (files.write("rules", RULES), files.write("flows", flows));
    let ports = "--port sink=null --port witness=null --cores 0,1";
    let weir = Appliance::start(
        None,
        &format!("--mode ips --rules {rules} --flows {flows} {ports}"),
    );
    // On two ids in turn, since those have their one queue on different workers.
    for _ in 0..2 {
        weir.tell(&format!(
            "add-port flood={},ofport=10",
            files.endless_port()
        ));
        weir.counts("weir_surge_queue_packets", 1);
        weir.tell("del-port flood");
        let after = weir.metrics();
        assert_eq!(after.get("weir_queued_packets"), 0);
        after.assert_every_packet_is_accounted_for();
        weir.tell("add-port heir=null,ofport=11");
        for name in ["heir", "witness"] {
            let sent = format!(r#"weir_port_tx_packets_total{{name="{name}"}}"#);
            assert_eq!(weir.metrics().get(&sent), 0, "{name}");
        }
        weir.tell("del-port 11");
        weir.tell("add-port null");
    }
    let finished = weir.stop();
    assert!(
        finished
            .metrics
            .get(r#"weir_drops_total{reason="no_such_port"}"#)
            > 0
    );
}

#[test]
fn a_tap_becomes_a_wire_and_then_a_learning_switch() {
    if !is_root() {
        return;
    }
    let (wire, third, files) = (Wire::new(), Namespace::new(), Scratch::new());
    wire.middle.connect("spare", &third, 3);
    wire.middle.run("ip link set spare down");
    let weir = Appliance::start(Some(&wire.middle), "--port iface:left");
    let [_, common] = capabilities(&weir);
    assert!(
        weir.tell("add-port iface:right")
            .ends_with("added port right as number 2\n")
    );
    wire.client.reaches("10.0.0.2");
    assert!(weir.tell("flows").contains("FLOOD"));

    // What the host sends on the first port is on its way out, and is not for weir to forward.
    let _tcpdump = wire
        .server
        .record(&files, "seen", "icmp6 and ip6[40] == 128");
    wire.middle.reaches("ff02::1%left");
    wire.client.reaches("fd00::2");
    let seen = eventually("the client's ping is recorded", || {
        Some(frames_of(&files.path("seen"))).filter(|frames| !frames.is_empty())
    });
    assert!(seen.iter().all(|frame| frame[0] & 1 == 0), "{seen:02x?}");

    weir.tell("add-port iface:spare");
    third.reaches("10.0.0.1");
    assert!(weir.tell("flows").contains("NORMAL") && weir.tell("macs").contains("\n   3 "));
    weir.tell("del-port spare");
    assert!(weir.tell("flows").contains("FLOOD") && !weir.tell("macs").contains("\n   3 "));
    assert!(wire.middle.run("ip link show spare").contains("state DOWN"));

    let socket = files.path("socket");
    let peers = [
        ("vhost", format!("net_virtio_user0,path={socket}")),
        (
            "memif",
            format!("net_memif0,role=client,socket={socket},socket-abstract=no"),
        ),
    ];
    for (kind, device) in peers.iter().chain(&peers) {
        weir.tell(&format!("add-port peer={kind}:{socket}"));
        let _peer = testpmd(device);
        wire.client.reaches("10.0.0.7");
        assert_eq!(capabilities(&weir)[1], common, "a driver's thread has more");
        weir.tell("del-port peer");
    }
    wire.middle.run("ip link set spare up");
    weir.tell("add-port tap:host");
    wire.middle.run("ip link delete host");
    eventually("the tap is made again", || {
        wire.middle.succeeds("ip link show host").then_some(())
    });
    wire.middle.run("ip link set spare down");
    wire.middle.run("ip link add br0 type bridge");
    wire.middle.run("ip link set spare master br0");
    assert!(
        weir.tell("add-port iface:spare")
            .contains("warning: spare: is in the bridge br0")
    );
    weir.stop();
    assert!(wire.middle.run("ip link show spare").contains("state DOWN"));
}

#[test]
fn every_view_shows_the_number_that_flows_use() {
    let files = Scratch::new();
    let (flows, socket) = (
        files.write("flows", "in_port=in actions=40"),
        files.path("of"),
    );
    let ports = format!(
        "--port out=null,ofport=40 --port in={},ofport=7 --port null",
        files.endless_port()
    );
    let appliance = Appliance::start(
        None,
        &format!("{ports} --flows {flows} --openflow unix:{socket}"),
    );
    appliance.counts(r#"weir_port_tx_packets_total{port="40",name="out"}"#, 1);
    let shown = Ofctl(format!("unix:{socket}")).run("show", &[]);
    let trace = appliance.tell("trace in_port=in");
    let offline = stdout_of(&mut weir(&format!(
        "trace --flows {flows} --port out,ofport=40 --port in,ofport=7 in_port=in"
    )));
    let megaflows = appliance.tell("megaflows");
    for (text, parts) in [
        (shown, &["3(p3)", "7(in)", "40(out)"][..]),
        (trace, &["in_port=7", "output:40", "7 is in, 40 is out"]),
        (offline, &["in_port=7", "output:40", "7 is in, 40 is out"]),
        (megaflows, &["in_port=7", "output:40"]),
        (
            appliance.stop().stdout,
            &["  3 p3 ", "  7 in ", "  40 out "],
        ),
    ] {
        assert!(parts.iter().all(|part| text.contains(part)), "{text}");
    }
}

#[test]
fn flows_wait_for_their_port_and_controllers_hear_of_it() {
    let files = Scratch::new();
    let (flows, socket) = (files.write("flows", "arp actions=lan"), files.path("of"));
    let flags = format!(
        "--port lan=null --flows {flows} --openflow unix:{socket} --state-dir {}",
        files.path("state")
    );
    let tell = |request: &str| {
        stdout_of(&mut weir(&format!(
            "ctl {request} --state-dir {}",
            files.path("state")
        )))
    };
    let (appliance, ofctl) = (
        Appliance::start(None, &flags),
        Ofctl(format!("unix:{socket}")),
    );
    let mut monitor = ofctl.command("monitor", &["65535"]);
    monitor
        .env("OVS_RUNDIR", files.path(""))
        .stdout(Stdio::null());
    let _monitor = Process::start(monitor.stderr(File::create(files.path("monitor")).unwrap()));
    appliance.counts("weir_openflow_sessions", 1);

    tell("add-port vm=null,ofport=5");
    ofctl.run("add-flow", &["udp actions=vm"]);
    tell("del-port vm");
    eventually("the monitor has heard of both", || {
        let heard = files.read("monitor");
        (heard.contains("ADD: 5(vm)") && heard.contains("DEL: 5(vm)")).then_some(())
    });
    assert!(tell("trace udp").contains("no_such_port"));
    files.write("flows", "tcp actions=vm");
    tell("reload");
    assert_eq!(
        tell("add-port other=null"),
        "added port other as number 2\n"
    );
    assert_eq!(tell("add-port vm=null"), "added port vm as number 5\n");
    assert_eq!(
        ofctl.flows(),
        ["tcp actions=output:5", "udp actions=output:5"]
    );

    files.write("flows", "");
    drop(appliance);
    let appliance = Appliance::start(None, &flags);
    assert!(!ofctl.run("show", &[]).contains("(vm)"));
    assert_eq!(tell("add-port vm=null"), "added port vm as number 2\n");
    assert_eq!(ofctl.flows(), ["udp actions=output:2"]);
    appliance.stop();
}

#[test]
fn a_change_that_cannot_be_made_is_explained_and_changes_nothing() {
    let files = Scratch::new();
    let (flows, capture) = (files.write("flows", "actions=flood"), sample("sample.pcap"));
    let flags = format!("--port lan=null --port old=pcap:in={capture},speed=0.001 --flows {flows}");
    let weir = Appliance::start(None, &flags);
    for (request, status, words) in [
        ("add-port eth0".to_owned(), 2, "iface:NAME"),
        ("add-port null,ofport=0".to_owned(), 2, "1 to 65279"),
        ("add-port lan=null".to_owned(), 1, "called `lan` already"),
        ("add-port new=null,ofport=2".to_owned(), 1, "number 2"),
        (
            "add-port iface:nowhere0".to_owned(),
            1,
            "no interface nowhere0",
        ),
        ("add-port iface:nowhere0,via=xdp".to_owned(), 1, "CAP_BPF"),
        ("add-port dpdk:net_nothing0".to_owned(), 1, "net_nothing0"),
        ("add-port pci:ffff:ff:1f.7".to_owned(), 1, "ffff:ff:1f.7"),
        (format!("add-port vhost:{flows}"), 1, "not a socket"),
        (
            format!("add-port pcap:in={capture}"),
            1,
            "only at the start",
        ),
        (format!("add-port pcap:out={flows}"), 1, "--flows uses it"),
        ("add-port pcap:out=-".to_owned(), 1, "needs a file"),
        (format!("add-port vhost:{flows}.d/socket"), 1, "flows.d"),
        (
            format!("add-port memif:{flows}.d,role=client"),
            1,
            "nobody listens",
        ),
        ("del-port wan".to_owned(), 1, "no port wan"),
        ("del-port old".to_owned(), 1, "replays a capture"),
    ] {
        weir.refuses(&request, status, words);
    }
    stdout_of(
        weir.ctl("add-port pcap:out=here")
            .current_dir(files.path("")),
    );
    assert!(weir.tell("status").contains("  3 p3 ") && fs::exists(files.path("here")).unwrap());
    weir.stop();

    let weir = Appliance::start(None, "--port null --fixed-ports");
    weir.refuses("add-port null", 1, "--fixed-ports");
    weir.refuses("del-port p1", 1, "--fixed-ports");
    weir.stop();

    let weir = Appliance::start(None, &"--port null ".repeat(8192));
    weir.refuses("add-port null", 1, "at most 8192 ports");
    weir.stop();

    let weir = Appliance::start(None, "--port null --eal=-m200");
    weir.refuses("add-port dpdk:net_null0,no-rx=1", 1, "more packet buffers");
    weir.tell("del-port p1");
    weir.tell("add-port null");
    weir.stop();
}
