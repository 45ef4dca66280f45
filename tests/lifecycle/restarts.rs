//! An inline weir is restarted or replaced under real TCP.

use std::thread;

use crate::harness::{Appliance, Scratch, Wire, is_root};
use crate::inline::noise;

const ALLOW_LIST: &str = r#"pass http any any -> any any (http.host; content:"10.0.0.2"; sid:1;)
drop tcp any any -> any any (flow:to_server,established; sid:2;)
"#;
const RESTORED: &str = "weir_connections_restored_total";
const SENT: &str = "weir_port_tx_bytes_total";

/// A slow link keeps a download going for as long as a test needs.
const SLOWLY: &str = "tc qdisc add dev eth0 root tbf rate 2mbit burst 16k limit 64k";

fn flags(site: &Scratch, rules: &str) -> String {
    let (rules, state) = (site.write("rules", rules), site.path("state"));
    format!("--mode ips --port iface:left --port iface:right --rules {rules} --state-dir {state}")
}

#[test]
fn a_download_that_an_allow_list_passed_goes_on_through_a_restart_and_a_takeover() {
    if !is_root() {
        return;
    }
    let (wire, site, file) = (Wire::new(), Scratch::new(), noise(16 << 20));
    site.write("file", &file);
    let _server = wire.server.serve_files(&site);
    wire.server.run(SLOWLY);
    let start = |more| {
        Appliance::start(
            Some(&wire.middle),
            &format!("{} {more}", flags(&site, ALLOW_LIST)),
        )
    };
    let first = start("--takeover");

    thread::scope(|scope| {
        let download = scope.spawn(|| wire.client.fetch("http://10.0.0.2/file", "--max-time 120"));
        first.counts(SENT, 50_000);
        first.stop();
        let second = start("");
        second.counts(SENT, 50_000);
        assert_eq!(second.metrics().get(RESTORED), 1);

        let third = start("--takeover --cores 0-1");
        assert!(second.wait().successfully().alerts.is_empty());
        third.counts(SENT, 50_000);
        wire.server.run("tc qdisc del dev eth0 root");
        assert!(download.join().unwrap() == (true, file));
        let finished = third.stop();
        assert_eq!(
            (finished.metrics.get(RESTORED), finished.sids()),
            (1, vec![])
        );
    });
}

#[test]
fn a_download_that_was_blocked_stays_blocked_through_a_restart() {
    if !is_root() {
        return;
    }
    const DROPS: &str = r#"weir_drops_total{reason="rule"}"#;
    let (wire, site) = (Wire::new(), Scratch::new());
    // The segment that is sent again matches nothing by itself.
    let file = [
        &noise(20_000)[..],
        b"FIRST",
        &noise(5000),
        b"SECOND",
        &noise(9000),
    ]
    .concat();
    site.write("file", &file);
    let _server = wire.server.serve_files(&site);
    let block =
        r#"drop http any any -> any any (file.data; content:"FIRST"; content:"SECOND"; sid:1;)"#;
    let start = |rules| Appliance::start(Some(&wire.middle), &flags(&site, rules));
    let first = start(block);

    thread::scope(|scope| {
        let download = scope.spawn(|| wire.client.fetch("http://10.0.0.2/file", "--max-time 120"));
        first.counts(DROPS, 1);
        first.stop();
        let second = start(block);
        second.counts(DROPS, 1);
        assert!(!download.is_finished());
        second.stop();
        let third = start("alert udp any any -> any 9 (sid:9;)");
        assert!(download.join().unwrap() == (true, file));
        third.stop();
    });
}

#[test]
fn a_successor_that_cannot_load_its_files_leaves_the_running_weir_alone() {
    let site = Scratch::new();
    let flags = format!(
        "--port null --port dpdk:net_null0,no-rx=1 --state-dir {}",
        site.path("state")
    );
    let running = Appliance::start(None, &flags);
    for (flag, name) in [("--rules", "bad.rules"), ("--flows", "bad.flows")] {
        let path = site.write(name, "alert nonsense\n");
        let failed = Appliance::launch(None, &format!("{flags} --takeover {flag} {path}")).wait();
        assert!(
            failed.status.code() == Some(1) && failed.log.contains(name),
            "{}",
            failed.log
        );
    }
    running.metrics();
    running.stop();
}

#[test]
fn a_damaged_file_of_connections_is_put_aside_and_keeps_no_run_from_starting() {
    let site = Scratch::new();
    let (rules, state) = (site.write("rules", ALLOW_LIST), site.path(""));
    site.write("saved-connections", "weir connections 1\nshort");
    let flags = format!(
        "--mode ips --port null --port dpdk:net_null0,no-rx=1 --rules {rules} --state-dir {state}"
    );
    let log = Appliance::start(None, &flags).stop().log;
    assert!(log.contains("saved-connections: it is damaged"), "{log}");
    let names = std::fs::read_dir(state)
        .unwrap()
        .map(|it| it.unwrap().file_name().into_string().unwrap());
    let kept = Vec::from_iter(names.filter(|name| name.starts_with("saved-connections")));
    assert!(
        kept.len() == 1 && site.read(&kept[0]).ends_with("short") && kept[0].contains("unread")
    );
}
