//! The server comes and goes, and so do switches.

use std::io::Write;
use std::os::unix::net::UnixListener;

use nix::sys::signal::Signal;

use super::two_hosts;
use crate::harness::{Appliance, Ovsdb, Scratch, eventually, is_root, weir};
use crate::openflow::tls::Pki;

fn launch<'a>(database: &'a Ovsdb, remote: &str) -> Appliance<'a> {
    let (host, flags) = (&database.host, format!("--ovsdb {remote}"));
    Appliance::launch_under(Some(&host.network), &host.variables(), &flags)
}

#[track_caller]
fn await_log(weir: &Appliance, text: &str) {
    eventually(text, || weir.log().contains(text).then_some(()));
}

#[test]
fn weir_waits_for_the_server_and_changes_only_what_differs_when_it_returns() {
    if !is_root() {
        return;
    }
    let database = Ovsdb::start();
    let ([a, _b], host) = (two_hosts(&database), &database.host);
    database.vsctl("--no-wait add-port br0 goes \n set Interface goes type=internal");
    database.kill_server();
    let weir = launch(&database, "unix:db.sock");
    await_log(&weir, "weir keeps trying");
    let answers = |path| {
        host.network
            .fetch(&format!("http://{}/{path}", weir.address().unwrap()), "")
            .0
    };
    assert!(answers("healthz") && !answers("readyz"));
    database.start_server();
    eventually("weir is ready", || answers("readyz").then_some(()));
    host.run("ovs-ofctl add-flow br0 udp,actions=drop");

    database.kill_server();
    weir.shows("weir_ovsdb_connected", 0);
    a.floods("10.0.0.2", 20);
    assert!(answers("healthz") && answers("readyz"));
    let deletion = r#"["Open_vSwitch", {"op": "update", "table": "Interface", "where": [["name", "==", "goes"]], "row": {"type": "none"}}]"#;
    host.run(&format!(
        "ovsdb-tool transact {} '{deletion}'",
        host.files.path("db.db")
    ));
    database.start_server();
    // The server has lost this column, which is not kept on disk.
    database.shows("Interface a link_state", "up");
    assert_eq!(database.get("Interface goes ofport"), "-1");
    assert!(host.run("ovs-ofctl dump-flows br0").contains("udp"));
    assert_eq!(weir.metrics().get("weir_ovsdb_sessions_total"), 2);
    assert_eq!(weir.stop().log.matches("deleted port").count(), 1);
}

#[test]
fn one_switch_serves_a_database_at_a_time() {
    if !is_root() {
        return;
    }
    let database = Ovsdb::start();
    let ([a, _b], host) = (two_hosts(&database), &database.host);
    let first = database.weir("");
    let control = host.files.path("db.ctl");
    host.run(&format!(
        "ovs-appctl -t {control} ovsdb-server/add-remote ptcp:6640:127.0.0.1"
    ));
    let elsewhere = format!("OVS_RUNDIR={}", host.files.path("second"));
    let second = Appliance::launch_under(Some(&host.network), &elsewhere, "--ovsdb tcp:127.0.0.1");
    await_log(&second, "another switch serves the database");
    database.vsctl("add-br br1");
    assert!(!second.log().contains("added bridge"));

    // The first is the later to return to a server that has restarted.
    first.process.signal(Signal::SIGSTOP);
    database.kill_server();
    database.start_server();
    host.run(&format!(
        "ovs-appctl -t {control} ovsdb-server/add-remote ptcp:6640:127.0.0.1"
    ));
    await_log(&second, "following the database");
    first.process.signal(Signal::SIGCONT);
    await_log(&first, "deleted bridge br1");
    database.vsctl("del-br br1");
    second.shows("weir_ovsdb_failed_interfaces", 0);
    a.reaches("10.0.0.2");

    second.stop();
    database.vsctl("add-br br2");
    a.reaches("10.0.0.2");
    first.stop();
}

#[test]
fn database_and_bridges_are_reached_over_tls() {
    if !is_root() {
        return;
    }
    let (database, pki) = (Ovsdb::start(), Pki::new());
    let [switch, controller] = [
        pki.flags("switch", "controller"),
        pki.flags("controller", "switch"),
    ];
    let files = switch
        .split(' ')
        .map(|flag| flag.split_once('=').unwrap().1);
    database.vsctl(&format!(
        "--no-wait add-br br0 \n set-controller br0 pssl:6634:127.0.0.1 \n set-ssl {}",
        Vec::from_iter(files).join(" ")
    ));
    let (host, show) = (
        &database.host,
        format!("ovs-ofctl {controller} show ssl:127.0.0.1:6634"),
    );
    let weir = database.weir("");
    assert!(host.run(&show).contains("LOCAL(br0)"));
    weir.stop();

    database.vsctl("--no-wait del-ssl");
    database.kill_server();
    let (file, remotes) = (
        host.files.path("db.db"),
        "--remote=punix:db.sock --remote=pssl:6640:127.0.0.1",
    );
    let _server = host.start("db", &format!("ovsdb-server {file} {remotes} {controller}"));
    let weir = launch(&database, &format!("ssl:127.0.0.1 {switch}"));
    await_log(&weir, "following the database");
    database.vsctl("add-br br1");
    assert!(host.run(&show).contains("LOCAL(br0)"));
    weir.stop();
}

#[test]
fn server_that_sends_nonsense_is_named_and_tried_again() {
    let files = Scratch::new();
    let server = UnixListener::bind(files.path("db.sock")).unwrap();
    let weir = Appliance::launch_under(
        None,
        &format!("OVS_RUNDIR={}", files.path("")),
        "--ovsdb unix:db.sock",
    );
    for (answer, cause) in [
        ("HTTP/1.1 400", "is not JSON-RPC"),
        (
            r#"{"id":"get_schema","error":"\u001b[2J"}"#,
            r#"refused get_schema: "\u001b[2J""#,
        ),
    ] {
        let (mut client, _) = server.accept().unwrap();
        client.write_all(answer.as_bytes()).unwrap();
        await_log(&weir, cause);
    }
    weir.process.signal(Signal::SIGINT);
    assert!(weir.wait().status.success());
}

#[test]
fn doctor_says_whether_the_server_listens() {
    let files = Scratch::new();
    let examine = || {
        let mut doctor = weir(&format!(
            "doctor --ovsdb unix:db.sock --metrics off --state-dir {}",
            files.path("state")
        ));
        String::from_utf8(
            doctor
                .env("OVS_RUNDIR", files.path(""))
                .output()
                .unwrap()
                .stdout,
        )
        .unwrap()
    };
    assert!(examine().contains("--ovsdb: weir would wait for"));
    let _server = UnixListener::bind(files.path("db.sock")).unwrap();
    assert!(examine().contains("db.sock listens"));
}

#[test]
fn rows_that_come_and_go_faster_than_they_are_followed_fail_no_write() {
    if !is_root() {
        return;
    }
    let database = Ovsdb::start();
    let weir = database.weir("");
    database.vsctl("add-br br0");
    for round in 0..10 {
        let ports = (0..20).map(|n| {
            format!("add-port br1 p{n} \n set Interface p{n} type=patch options:peer=q{round}\n")
        });
        database.vsctl(&format!(
            "--no-wait --if-exists del-br br1 \n add-br br1 \n {}",
            String::from_iter(ports)
        ));
        database.vsctl("--no-wait del-port p7");
    }
    database.vsctl("del-port p8");
    let ports = database.host.run("ovs-ofctl dump-ports-desc br1");
    assert_eq!(ports.matches("(p").count(), 18, "{ports}");
    assert_eq!(weir.stop().metrics.get("weir_ovsdb_failed_writes_total"), 0);
}

#[test]
fn flags_that_would_do_nothing_beside_a_database_are_bad_usage() {
    for (flags, cause) in [
        ("--ovsdb db.sock", "unix:PATH"),
        ("--ovsdb ssl:127.0.0.1", "needs --private-key"),
        ("--ovsdb unix:/none --fixed-ports", "cannot be used with"),
        (
            "--ovsdb unix:/none --flows f",
            "--flows is for the bridge of --port",
        ),
    ] {
        let output = weir(&format!("run {flags}")).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(2) && message.contains(cause),
            "{message}"
        );
    }
}
