//! `--suricata-config`: the file's rules, outputs and protocols, and the flags that win over it.

use std::process::Output;

use serde_json::{Value, json};
use weir_packet::build::Builder;

use crate::harness::{Appliance, Scratch, eventually, stdout_of, weir};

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
fn a_protocol_is_found_on_the_ports_that_are_added_unless_it_is_turned_off() {
    for (dns, port, found) in [
        (
            "{udp: {detection-ports: {dp: '53, 8050:8060'}}}",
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
