//! `weir doctor` beside `weir run`: they fail together, and both see a path around weir.

use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::symlink;
use std::os::unix::net::UnixListener;
use std::process::{Command, Output};

use serde_json::Value;

use crate::harness::{
    Appliance, Namespace, Process, Scratch, Wire, eventually, is_root, sample, stdout_of, weir,
};

const WEIR: &str = env!("CARGO_BIN_EXE_weir");

/// Both commands must end with `status`. In `flags`, `@` is the scratch folder.
#[track_caller]
fn assert_agree(home: Option<&Namespace>, scratch: &Scratch, status: i32, flags: &str) {
    let mut flags = format!("{flags} --duration 0.01");
    for (flag, value) in [
        ("--port", "null"),
        ("--state-dir", "@state"),
        ("--metrics", "off"),
        ("--mbufs", "8192"),
    ] {
        if !flags.contains(&format!("{flag} ")) {
            flags += &format!(" {flag} {value}");
        }
    }
    let flags = flags.replace('@', &scratch.path(""));
    let execute = |command: &str| {
        let line = format!("{command} {flags}");
        let mut command =
            home.map_or_else(|| weir(&line), |it| it.command(&format!("{WEIR} {line}")));
        command.output().unwrap()
    };
    let files = || {
        Command::new("ls")
            .args(["-RAl", &scratch.path("")])
            .output()
            .unwrap()
            .stdout
    };
    let (before, doctor) = (files(), execute("doctor --json"));
    assert_eq!(files(), before, "{flags}");
    let run = execute("run");
    let said =
        |it: &Output| String::from_utf8_lossy(&[&it.stdout[..], &it.stderr].concat()).into_owned();
    assert_eq!(
        [doctor.status.code(), run.status.code()],
        [Some(status); 2],
        "{flags}\n{}\n{}",
        said(&doctor),
        said(&run)
    );
    assert!(status == 2 || serde_json::from_slice::<Vec<Value>>(&doctor.stdout).is_ok());
}

#[test]
fn doctor_and_run_agree_on_files() {
    let scratch = Scratch::new();
    scratch.write("text", "not what is wanted\n");
    scratch.write("saved-flows", "nor is this\n");
    scratch.write(
        "mixed.rules",
        "alert tcp any any -> any any (sid:1;)\nnonsense\n",
    );
    fs::copy(sample("sample.pcap"), scratch.path("in.pcap")).unwrap();
    symlink("absent/eve", scratch.path("dangling")).unwrap();
    drop((
        scratch.pipe("pipe"),
        UnixListener::bind(scratch.path("stale")),
    ));
    for flags in [
        "--eve @absent/eve",
        "--eve @",
        "--eve @text/eve",
        "--eve @new/",
        "--eve @dangling",
        "--eve /proc/eve",
        "--port pcap:in=@in.pcap --eve @stale",
        "--metrics-file @absent/metrics",
        "--metrics-file @",
        "--pid-file @absent/pid",
        "--pid-file @text",
        "--port pcap:in=@absent",
        "--port pcap:in=@text",
        "--port pcap:in=@,speed=1",
        "--port pcap:out=@absent/out",
        "--rules @absent",
        "--rules @text",
        "--rules @mixed.rules --strict-rules",
        "--var HOME_NET=[",
        "--flows @absent",
        "--flows @text",
        "--state-dir @ --openflow ptcp:0",
        "--state-dir @text --openflow ptcp:0",
    ] {
        assert_agree(None, &scratch, 1, flags);
    }
    for flags in [
        "--eve @text --flows @text",
        "--eve @both --metrics-file @both",
        "--eve @both --pid-file @both",
        "--eve - --port pcap:out=/dev/stdout",
        "--port pcap:out=@mixed.rules --rules @mixed.rules",
    ] {
        assert_agree(None, &scratch, 2, flags);
    }
    for flags in [
        "--eve @eve --metrics-file @metrics --pid-file @pid --rules @mixed.rules --port pcap:in=@in.pcap,out=@out",
        "--eve @pipe",
        "--eve @stale",
        "--eve unix:@later",
        "--port pcap:out=@pipe",
        "--state-dir @text",
    ] {
        assert_agree(None, &scratch, 0, flags);
    }
}

#[test]
fn doctor_and_run_agree_on_sockets_and_on_dpdk() {
    let scratch = Scratch::new();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port();
    let _served = UnixListener::bind(scratch.path("served")).unwrap();
    for flags in [
        &format!("--metrics 127.0.0.1:{port}"),
        &format!("--openflow ptcp:{port}"),
        "--openflow unix:@served",
        "--openflow unix:@absent/socket",
        "--openflow unix:@twice --openflow unix:@twice",
        "--port vhost:@served",
        "--port vhost:@absent/socket",
        "--port memif:@absent,role=client",
        "--port memif:@socket --mtu 60000",
        "--port dpdk:net_absent0",
        "--port dpdk:net_null0 --port dpdk:net_null0",
        "--port dpdk:net_pcap0,rx_pcap=@absent",
        "--port dpdk:net_af_packet0,iface=absent0",
        "--port iface:absent0",
        "--port pci:ffff:ff:1f.7",
        "--port dpdk:net_pcap0,tx_pcap=@absent/out",
        "--queue bbq:iface:absent0",
        "--cores 999",
        "--eal=--absent",
        "--eal=-m999999999",
    ] {
        assert_agree(None, &scratch, 1, flags);
    }
    for flags in [
        "--state-dir @new --openflow unix:@new/socket --eve @new/eve --metrics-file @new/metrics",
        "--state-dir @newer --pid-file @newer/pid",
        "--port vhost:@absent,role=client",
        "--port vhost:@one --port vhost:@two --port memif:@three",
        "--port dpdk:net_null0,no-rx=1",
    ] {
        assert_agree(None, &scratch, 0, flags);
    }
}

#[test]
fn doctor_and_run_agree_on_the_limit_on_open_files() {
    let scratch = Scratch::new();
    let recordings = (0..20).map(|n| format!(" --port pcap:out={}{n}", scratch.path("")));
    let flags = format!(
        "--metrics 127.0.0.1:0 --mbufs 8192 --duration 0.01 --state-dir {}{}",
        scratch.path("state"),
        String::from_iter(recordings)
    );
    for (limit, status) in [(32, 1), (56, 0)] {
        for command in ["doctor", "run"] {
            let output = Command::new("prlimit")
                .args([&format!("--nofile={limit}"), WEIR, command])
                .args(flags.split(' '))
                .output()
                .unwrap();
            assert_eq!(output.status.code(), Some(status), "{output:?}");
        }
    }
}

#[test]
fn doctor_and_run_agree_on_interfaces_and_on_a_second_weir() {
    if !is_root() {
        return;
    }
    let (wire, scratch) = (Wire::new(), Scratch::new());
    let home = Some(&wire.middle);
    wire.middle
        .run("ip link property add dev left altname west");
    wire.middle.run("ip tuntap add tun0 mode tun");
    let first = "--port tap:host0 --state-dir @first --openflow unix:@socket --pid-file @pid --metrics 127.0.0.1:9347";
    let first = Appliance::start(home, &first.replace('@', &scratch.path("")));
    for flags in [
        "--port iface:left --port iface:west",
        "--port iface:left --mode ips",
        "--port iface:lo --port null --mode ips",
        "--port iface:tun0 --port iface:left",
        "--port iface:tun0,via=xdp",
        "--port iface:left,via=xdp --mbufs 1024",
        "--port tap:left",
        "--port tap:tun0",
        "--port tap:host0",
        "--port tap:host1 --mtu 65535",
        "--state-dir @first --openflow ptcp:0",
        "--pid-file @pid",
        "--metrics 127.0.0.1:9 --openflow ptcp:9",
    ] {
        assert_agree(home, &scratch, 1, flags);
    }
    for flags in [
        "--port iface:tun0 --port iface:left --passive",
        "--state-dir @first",
    ] {
        assert_agree(home, &scratch, 0, flags);
    }
    wire.middle.run(&format!("{WEIR} doctor --port null"));
    first.stop();
}

#[test]
fn an_ips_with_both_sides_in_one_bridge_is_refused() {
    if !is_root() {
        return;
    }
    const PORTS: &str = "--port iface:left --port iface:right";
    let (wire, scratch) = (Wire::new(), Scratch::new());
    let (home, ips) = (Some(&wire.middle), format!("--mode ips {PORTS}"));
    for (bridge, port) in [("br0", "left"), ("br1", "right")] {
        wire.middle
            .run(&format!("ip link add {bridge} type bridge"));
        wire.middle
            .run(&format!("ip link set {port} master {bridge}"));
    }
    assert_agree(home, &scratch, 0, &ips);
    wire.middle.run("ip link set right master br0");
    assert_agree(home, &scratch, 1, &ips);
    assert_agree(home, &scratch, 0, PORTS);
}

#[test]
fn each_path_around_an_ips_is_named() {
    if !is_root() {
        return;
    }
    const IPS: &str = "--mode ips --port iface:left --port iface:right";
    let wire = Wire::new();
    let warnings = |flags: &str| {
        let findings = wire.middle.run(&format!(
            "{WEIR} doctor --json --metrics off --mbufs 8192 {flags}"
        ));
        let mut findings: Vec<Value> = serde_json::from_str(&findings).unwrap();
        findings.retain(|it| it["level"] == "warning" && it["subject"] == "left");
        findings
    };
    wire.middle
        .run("sysctl net.ipv4.ip_forward=0 net.ipv6.conf.all.forwarding=0");
    wire.middle.run("ip link add br0 type bridge");
    wire.middle.run("ip address add 10.9.0.1/24 dev br0");
    for (change, named) in [
        ("ip link set left master br0", "bridge br0"),
        ("ip link add child link left type macvlan", "macvlan child"),
        ("ip address add 10.0.0.9/24 dev left", "has an address"),
        ("sysctl net.ipv4.conf.left.forwarding=1", "IP forwarding"),
    ] {
        wire.middle.run(change);
        let [warning] = &warnings(IPS)[..] else {
            panic!("{change}: {:?}", warnings(IPS));
        };
        assert!(
            warning["text"].as_str().unwrap().contains(named),
            "{warning}"
        );
        assert!(warnings("--passive --port iface:left --port iface:right").is_empty());
        assert!(
            Appliance::start(Some(&wire.middle), IPS)
                .stop()
                .log
                .contains(named)
        );
        wire.middle.run(warning["remedy"].as_str().unwrap());
    }
    let other = Appliance::start(Some(&wire.middle), IPS);
    wire.middle.run("ip link set right master br0");
    eventually("the new path is seen", || {
        other
            .log()
            .contains("right: is in the bridge")
            .then_some(())
    });
    other.stop();
    assert!(warnings(IPS).is_empty());
}

#[test]
fn a_port_of_open_vswitch_in_userspace_is_named() {
    if !is_root() {
        return;
    }
    let (wire, scratch) = (Wire::new(), Scratch::new());
    let home = scratch.path("");
    let ovs = |line: &str| {
        wire.middle
            .command(&format!("env OVS_RUNDIR={home} OVS_DBDIR={home} {line}"))
    };
    stdout_of(&mut ovs("ovsdb-tool create"));
    let _database = Process::quiet(&mut ovs(&format!(
        "ovsdb-server --remote=punix:{home}db.sock"
    )));
    stdout_of(&mut ovs("ovs-vsctl --retry --timeout=60 --no-wait init"));
    let _switch = Process::quiet(&mut ovs("ovs-vswitchd --disable-system"));
    stdout_of(&mut ovs(
        "ovs-vsctl --timeout=60 add-br br0 -- set bridge br0 datapath_type=netdev -- add-port br0 left",
    ));
    let findings = wire.middle.run(&format!(
        "{WEIR} doctor --port iface:left --port iface:right"
    ));
    assert!(
        findings.contains("left: is a port of Open vSwitch"),
        "{findings}"
    );
    assert!(findings.contains("right: is fit for use"), "{findings}");
}
