//! What `deploy/` and the manual's scale-out rely on.

use std::process::Command;

use serde_json::Value;
use weir_packet::build::Builder;
use weir_packet::header::tcp_flag::{ACK, SYN};

use crate::harness::{
    Appliance, Finished, Namespace, Process, Scratch, eventually, frames_of, is_root, run_to_end,
    sample, stdout_of,
};

const DEPLOY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../deploy");

#[test]
fn the_alert_rules_pass_their_own_tests() {
    stdout_of(Command::new("promtool").args([
        "test",
        "rules",
        &format!("{DEPLOY}/prometheus/alerts.test.yml"),
    ]));
}

/// With Grafana's variables filled in.
fn dashboard_queries() -> Vec<String> {
    let dashboard: Value =
        serde_json::from_str(include_str!("../deploy/grafana/weir.json")).unwrap();
    let panels = dashboard["panels"].as_array().unwrap();
    let targets = panels
        .iter()
        .flat_map(|panel| panel["targets"].as_array().unwrap());
    let fill = |query: &str| {
        query
            .replace("$__rate_interval", "1m")
            .replace("$instance", ".*")
    };
    targets
        .map(|target| fill(target["expr"].as_str().unwrap()))
        .collect()
}

#[test]
fn every_query_of_the_dashboard_has_data_in_a_real_prometheus() {
    if !is_root() {
        return;
    }
    let (host, scratch) = (Namespace::new(), Scratch::new());
    let (port, rules) = (scratch.endless_port(), sample("sample.rules"));
    let weir = Appliance::start(
        Some(&host),
        &format!("--port {port} --port null --rules {rules} --talkers 10"),
    );
    let job = format!(
        "{{job_name: weir, scrape_interval: 1s, static_configs: [targets: ['{}']]}}",
        weir.address().unwrap()
    );
    let config = scratch.write("prometheus.yml", format!("scrape_configs: [{job}]"));
    let _prometheus = Process::quiet(&mut host.command(&format!(
        "prometheus --config.file={config} --storage.tsdb.path={} --web.listen-address=127.0.0.1:9090",
        scratch.path("data")
    )));

    let queries = dashboard_queries();
    assert!(queries.len() > 10);
    for query in queries {
        eventually(&format!("{query} has data"), || {
            let mut promtool =
                host.command("promtool query instant --format=json http://127.0.0.1:9090");
            let series: Vec<Value> =
                serde_json::from_slice(&promtool.arg(&query).output().ok()?.stdout).ok()?;
            series
                .iter()
                .any(|series| series["value"][1] != "NaN")
                .then_some(())
        });
    }
    weir.stop();
}

/// Its alert takes a request and an answer, so both directions must reach one instance.
const TWO_WAY_RULES: &str = r#"
alert tcp any any -> any 7 (content:"question"; flowbits:set,asked; flowbits:noalert; sid:1;)
alert tcp any 7 -> any any (content:"answer"; flowbits:isset,asked; sid:2;)"#;

fn conversation(host: u8) -> [Vec<u8>; 5] {
    let client = Builder::new(([10, 1, 0, host], 40_000), ([10, 2, 0, 1], 7));
    let server = client.reversed();
    [
        client.tcp(0, 0, SYN, &[]),
        server.tcp(0, 1, SYN | ACK, &[]),
        client.tcp(1, 1, ACK, b"question"),
        server.tcp(1, 9, ACK, b"answer"),
        client.tcp(9, 7, ACK, &[]),
    ]
}

fn alerts_of(runs: &[Finished]) -> Vec<String> {
    let identify = |alert: &Value| {
        let parts = [
            &alert["alert"]["signature_id"],
            &alert["src_ip"],
            &alert["dest_ip"],
        ];
        parts.map(Value::to_string).join(" ")
    };
    let mut alerts = Vec::from_iter(runs.iter().flat_map(|run| &run.alerts).map(identify));
    alerts.sort();
    alerts
}

#[test]
fn two_instances_behind_a_symmetric_hash_raise_the_alerts_of_one() {
    if !is_root() {
        return;
    }
    let (scratch, [mirror, balancer, first, second]) =
        (Scratch::new(), [(); 4].map(|()| Namespace::new()));
    for (number, (port, host)) in
        (1..).zip([("mirror", &mirror), ("first", &first), ("second", &second)])
    {
        balancer.connect(port, host, number);
    }
    balancer.run(&format!("nft --file {DEPLOY}/scale-out.nft"));

    let frames = [
        frames_of(&sample("sample.pcap")),
        (1..=40).flat_map(conversation).collect(),
    ]
    .concat();
    let capture = scratch.capture("traffic", &frames);
    let rules = format!(
        "--rules {} --rules {}",
        sample("sample.rules"),
        scratch.write("rules", TWO_WAY_RULES)
    );
    let alone =
        alerts_of(&[run_to_end(&format!("--port pcap:in={capture} {rules}")).successfully()]);
    assert!(alone.len() > 40);

    let instances = [&first, &second]
        .map(|host| Appliance::start(Some(host), &format!("--port iface:eth0 {rules}")));
    mirror.run(&format!("tcpreplay --intf1 eth0 --pps 1000 {capture}"));
    eventually("the alerts are raised", || {
        let raised = instances
            .iter()
            .map(|weir| weir.metrics().get("weir_alerts_total"));
        (raised.sum::<u64>() >= alone.len() as u64).then_some(())
    });
    let runs = instances.map(Appliance::stop);
    assert!(runs.iter().all(|run| !run.alerts.is_empty()));
    assert_eq!(alerts_of(&runs), alone);
}
