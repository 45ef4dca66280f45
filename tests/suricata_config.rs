//! `--suricata-config`: the file's rules, outputs and protocols, and the flags that win over it.

use std::process::{Command, Output};

use serde_json::{Value, json};
use weir_packet::build::Builder;

use crate::harness::{Appliance, Scratch, Wire, eventually, is_root, stdout_of, weir};

const CONFIG: &str = "%YAML 1.1
---
suricata-version: '8.0'
vars: {address-groups: {HOME_NET: 10.0.0.0/8}}
default-log-dir: DIR
default-rule-path: DIR
rule-files: ['*.rules']
classification-file: DIR/classes
af-packet: [interface: eth0]
outputs:
  - fast: {enabled: yes}
  - eve-log: {enabled: yes, types: [alert: {payload-printable: yes}]}
  - eve-log: {enabled: yes, filename: flows.json, types: [flow, stats]}
";
const RULE: &str = r#"alert udp $HOME_NET any -> any any (msg:"hi"; content:"payload"; classtype:own;
    threshold:type limit,track by_src,count 1,seconds 1; sid:1;)"#;
const DNS_QUERY: &[u8] = b"\0\x01\x01\0\0\x01\0\0\0\0\0\0\x01a\0\0\x01\0\x01";

/// Writes the files, with `more` at the end of the configuration, and gives the flag.
fn configure(scratch: &Scratch, more: &str) -> String {
    scratch.write("local.rules", RULE.replace('\n', ""));
    scratch.write("classes", "config classification: own,Our own,2\n");
    let text = CONFIG.replace("DIR", &scratch.path("")) + more;
    format!("--suricata-config {}", scratch.write("s.yaml", text))
}

fn scan(scratch: &Scratch, flags: &str, port: u16, payload: &[u8]) -> Output {
    let frame = Builder::new(([10, 0, 0, 1], 4000), ([192, 0, 2, 1], port)).udp(payload);
    let (capture, state) = (scratch.capture("in.pcap", [frame]), scratch.path("state"));
    let command = format!("scan {capture} {flags} --state-dir {state}");
    weir(&command).output().unwrap()
}

/// The field at `pointer` of each whole line.
fn fields(scratch: &Scratch, file: &str, pointer: &str) -> Value {
    let text = scratch.read(file);
    let events = text.lines().filter_map(|it| it.parse::<Value>().ok());
    events
        .filter_map(|it| it.pointer(pointer).cloned())
        .collect()
}

#[test]
fn each_output_gets_its_own_events_and_what_is_ignored_is_named_once() {
    let scratch = Scratch::new();
    let output = scan(&scratch, &configure(&scratch, ""), 7, b"payload\0");
    let log = String::from_utf8_lossy(&output.stderr);
    assert_eq!(
        log.matches("these settings: af-packet\n").count(),
        1,
        "{log}"
    );
    assert_eq!(
        scratch.read("fast.log"),
        "11/14/2023-22:13:20.000000  [**] [1:1:0] hi [**] [Classification: Our own] [Priority: 2] \
         {UDP} 10.0.0.1:4000 -> 192.0.2.1:7\n"
    );
    let of = |file, pointer| fields(&scratch, file, pointer);
    assert_eq!(of("eve.json", "/event_type"), json!(["alert"]));
    assert_eq!(of("eve.json", "/payload_printable"), json!(["payload."]));
    assert_eq!(of("flows.json", "/event_type"), json!(["flow", "stats"]));
    assert_eq!(of("flows.json", "/ip_v"), json!([4]));
    assert_eq!(of("flows.json", "/stats/detect/alert"), json!([1]));
}

#[test]
fn flags_win_over_the_file() {
    let scratch = Scratch::new();
    let config = configure(&scratch, "vars.address-groups.HOME_NET: 172.16.0.0/12\n");
    let eve = scratch.path("other");
    let flags = format!("{config} --var HOME_NET=10.0.0.1 --eve-format 7 --eve {eve}");
    assert!(scan(&scratch, &flags, 7, b"payload").status.success());
    assert_eq!(fields(&scratch, "other", "/stream"), json!([0]));
    assert_eq!(fields(&scratch, "other", "/ip_v"), json!([]));
    assert_eq!(scratch.read("eve.json"), "");
}

#[test]
fn an_alert_has_its_rule_and_its_references_if_its_output_asks() {
    let scratch = Scratch::new();
    let more = "outputs.1.eve-log.types.0.alert.metadata.rule: {raw: yes, reference: yes}\n";
    let config = configure(&scratch, more);
    let rule = "alert udp any any -> any any (reference:OWN,7; reference:url,a.example/b; sid:1;)";
    scratch.write("local.rules", rule);
    scratch.write(
        "reference.config",
        "config reference: own https://own.example/\n",
    );
    scan(&scratch, &config, 7, b"payload");
    assert_eq!(fields(&scratch, "eve.json", "/alert/rule"), json!([rule]));
    assert_eq!(
        fields(&scratch, "eve.json", "/alert/references"),
        json!([["https://own.example/7", "http://a.example/b"]])
    );
}

#[test]
fn the_file_may_keep_a_set_anywhere_and_forbid_rules_to_save_theirs() {
    let scratch = Scratch::new();
    let state = scratch.path("seen");
    let more =
        format!("datasets: {{seen: {{type: ip, state: {state}}}, rules: {{allow-write: no}}}}");
    let config = configure(&scratch, &more);
    let rules = "alert udp any any -> any any (ip.src; dataset:set,seen; sid:1;)\n\
        alert udp any any -> any any (ip.src; dataset:set,own,type ip,save own; sid:2;)";
    scratch.write("local.rules", rules);
    let log = scan(&scratch, &config, 7, b"payload").stderr;
    assert!(String::from_utf8_lossy(&log).contains("allow-write` lets no rule"));
    assert_eq!(scratch.read("seen"), "10.0.0.1\n");
}

#[test]
fn a_protocol_is_found_on_the_ports_that_are_added_unless_it_is_turned_off() {
    for (dns, port, found) in [
        (
            "{udp: {detection-ports: {dp: '$FTP_PORTS, 8050:8060'}}}",
            8053,
            "dns",
        ),
        ("{tcp: {enabled: no}}", 53, "dns"),
        ("{udp: {enabled: no}}", 53, "failed"),
    ] {
        let scratch = Scratch::new();
        let config = configure(&scratch, &format!("app-layer.protocols.dns: {dns}\n"));
        scan(&scratch, &config, port, DNS_QUERY);
        let protocols = fields(&scratch, "flows.json", "/app_proto");
        assert_eq!(protocols, json!([found]), "{dns}");
    }
}

#[test]
fn a_socket_without_a_reader_holds_up_no_other_output_and_a_reload_reads_the_file_again() {
    let scratch = Scratch::new();
    let socket = "outputs.0.fast.filetype: unix_stream\n";
    let (port, config) = (scratch.endless_port(), configure(&scratch, socket));
    let eve = scratch.path("eve.json");
    let weir = Appliance::start(None, &format!("--port {port} {config} --eve {eve}"));
    let alerts = |sid: u32| {
        let sids = fields(&scratch, "eve.json", "/alert/signature_id");
        sids.as_array()?.contains(&sid.into()).then_some(())
    };
    eventually("the first rule alerts", || alerts(1));
    assert!(fields(&scratch, "eve.json", "/in_iface")[0].is_string());

    configure(&scratch, "rule-files: [");
    assert!(!weir.ctl("reload").output().unwrap().status.success());
    scratch.write("next", RULE.replace('\n', "").replace("sid:1", "sid:2"));
    configure(&scratch, "rule-files: [next]");
    stdout_of(&mut weir.ctl("reload"));
    eventually("the second rule alerts", || alerts(2));
    weir.stop();
}

#[test]
fn a_sensor_between_real_hosts_names_the_proxied_client_stores_a_file_and_logs_its_drop() {
    if !is_root() {
        return;
    }
    let (wire, scratch) = (Wire::new(), Scratch::new());
    let outputs = "outputs:
  - eve-log: {enabled: yes, xff: {enabled: yes}, types: [alert]}
  - eve-log: {enabled: yes, filename: drops.json, types: [drop: {verdict: yes}]}
  - file-store: {enabled: yes, disk-limit: 1 MiB}";
    let config = configure(&scratch, outputs);
    let rules = r#"alert http any any -> any any (file.data; content:"kept"; filestore; sid:1;)
        reject http any any -> any any (http.uri; content:"/bad"; sid:2;)"#;
    scratch.write("local.rules", rules);
    scratch.write("page", "kept");
    let (_server, eve) = (wire.server.serve_files(&scratch), scratch.path("eve.json"));
    let flags = format!("--mode ips --port iface:left --port iface:right {config} --eve {eve}");
    let weir = Appliance::start(Some(&wire.middle), &flags);
    let proxied = "--header X-Forwarded-For:198.51.100.9";
    assert!(wire.client.fetch("http://10.0.0.2/page", proxied).0);
    assert!(!wire.client.fetch("http://10.0.0.2/bad", "").0);
    let run = weir.stop();

    let of = |file, pointer| fields(&scratch, file, pointer);
    assert_eq!(of("eve.json", "/event_type"), json!(["alert", "alert"]));
    assert_eq!(of("eve.json", "/alert/xff"), json!(["198.51.100.9"]));
    assert_eq!(of("drops.json", "/verdict/reject"), json!([["tcp-reset"]]));
    assert!(run.metrics.get("weir_filestore_bytes") > 0);
}

#[test]
fn suricata_update_has_weir_test_its_rules_and_reload_them() {
    let scratch = Scratch::new();
    let config = configure(
        &scratch,
        &format!("default-rule-path: {}", scratch.path("out")),
    );
    let weir = Appliance::start(None, &format!("--port {} {config}", scratch.endless_port()));
    let (program, state) = (env!("CARGO_BIN_EXE_weir"), weir.files.path("state"));
    let settings = format!(
        "dist-rule-directory: {state}
test-command: {program} check {config} --rules $OUTPUT_FILENAME --state-dir {state}
reload-command: {program} ctl reload --state-dir {state}"
    );
    scratch.write("update.yaml", settings);
    let update = || {
        let flags = "-c @update.yaml -D @data -o @out --suricata-conf none --url file://@local.rules \
            --force --suricata /bin/true --suricata-version 8.0.0";
        let flags = flags.replace('@', &scratch.path(""));
        let mut update = Command::new("suricata-update");
        update.args(flags.split_whitespace()).output().unwrap()
    };
    let first = update();
    assert!(first.status.success(), "{first:?}");
    weir.counts("weir_alerts_total", 1);

    scratch.write(
        "local.rules",
        r#"alert ip any any -> any any (msg:"x"; lua:a.lua; sid:2;)"#,
    );
    assert!(!update().status.success());
    assert!(scratch.read("out/suricata.rules").contains("sid:1;"));
    weir.stop();
}
