//! A capture file, or a list of frames, through the switch and through inspection.

#![no_main]

#[allow(dead_code)]
#[path = "../../../pipelines/switch/tests/switch/bench.rs"]
mod bench;
#[allow(dead_code)]
#[path = "../../../pipelines/detect/tests/inspection/rig.rs"]
mod rig;

use std::io::Cursor;
use std::sync::{Arc, LazyLock};

use bench::Bench;
use rig::Rig;
use weir_capture::Reader;
use weir_detect::{
    Checksums, Engine, EveFormat, EveOptions, Log, Mode, Options, Provenance, Settings,
};
use weir_packet::{FlowKey, Link};
use weir_switch::{OwnedFrame, PortId, Tables};

/// One for each way of rewriting a header.
const FLOWS: &str = "
    tcp actions=mod_nw_src:10.9.9.9,mod_tp_dst:81,dec_ttl,2
    udp actions=mod_nw_tos:16,mod_tp_src:53,push_vlan:0x8100,2,3
    sctp actions=mod_tp_dst:9,2
    icmp actions=mod_nw_dst:10.9.9.9,mod_nw_ttl:3,2
    ipv6 actions=set_field:2001:db8::1->ipv6_src,dec_ttl,2
    arp actions=set_field:10.9.9.9->arp_spa,2
    priority=1,vlan_tci=0x1000/0x1000 actions=pop_vlan,resubmit(,0)
    priority=0 actions=normal";

/// One for each layer, and each way that a rule looks at it.
const RULES: &[&str] = &[
    r#"alert ip (content:"a"; content:"b"; distance:1; ttl:<200;)"#,
    r#"alert tcp (flow:established; content:"needle"; flowbits:set,seen;)"#,
    r#"alert tcp (flowbits:isset,seen; byte_jump:1,0; isdataat:1,relative;)"#,
    r#"drop tcp (content:"evil"; pcre:"/e[a-z]+l/";)"#,
    r#"reject udp (content:"stop";)"#,
    r#"alert icmp (itype:8; threshold:type limit,track by_src,count 1,seconds 5;)"#,
    r#"alert http (http.uri; url_decode; content:"/";)"#,
    r#"alert http (file.data; content:"e";)"#,
    r#"alert dns (dns.query; content:".";)"#,
    r#"alert tls (tls.sni; content:".";)"#,
    r#"alert tls (frame:pdu; content:"|16 03|";)"#,
    r#"alert smb (file.data; content:"e";)"#,
    r#"alert ip (decode-event:ipv4.opt_invalid;)"#,
    r#"alert tcp (stream-event:pkt_invalid_ack;)"#,
];

static TABLES: LazyLock<Tables> = LazyLock::new(|| bench::tables(FLOWS));
static ENGINE: LazyLock<Arc<Engine>> = LazyLock::new(|| rig::engine(RULES));

fn frames(input: &[u8]) -> Vec<(Link, Vec<u8>)> {
    let Ok(mut reader) = Reader::new(Cursor::new(input.to_vec())) else {
        let pieces = weir_seeds::pieces(input);
        return pieces
            .map(|frame| (Link::Ethernet, frame.to_vec()))
            .collect();
    };
    let mut frames = Vec::new();
    while let Ok(Some(packet)) = reader.next_packet() {
        frames.push((packet.link, packet.frame.to_vec()));
    }
    frames
}

/// Has the inspector gather all that Suricata 8's format can say, and gives the output that writes it.
fn in_format_8(rig: &mut Rig) -> EveOptions {
    let (mut options, mut eve) = (Options::default(), EveOptions::new(EveFormat::V8));
    (eve.payload_printable, eve.packet, eve.ethernet, eve.verdict) = (true, true, true, true);
    (options.decode_anomalies, options.stream_anomalies) = (true, true);
    options.parsing.format = EveFormat::V8;
    options.provide_for(&eve);
    rig.inspector.set_options(options);
    eve
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let settings = Settings {
        mode: [Mode::Ids, Mode::Ips][input.len() % 2],
        checksums: Checksums::Ignore,
        logs: Log::ALL.to_vec(),
        ..Settings::default()
    };
    let mut rig = Rig::with(ENGINE.clone(), settings);
    let eve = match input.len() % 4 {
        0 | 1 => EveOptions::default(),
        _ => in_format_8(&mut rig),
    };
    let mut bench = Bench::with(TABLES.clone(), bench::SMALL);
    for (link, frame) in frames(input) {
        std::hint::black_box(FlowKey::of(&frame, link));
        match link {
            _ if frame.is_empty() => rig.wait(40),
            Link::Ethernet => _ = rig.feed_in_steps(&frame),
            _ => {
                _ = rig
                    .inspector
                    .inspect(&frame, link, rig.now, &mut rig.events)
            }
        }
        bench.send(OwnedFrame::new(PortId(1), frame));
    }
    for event in &rig.finish().events {
        let mut line = Vec::new();
        (event.append_eve(&mut line, Provenance::default(), &eve)).unwrap();
        assert_eq!(line.iter().filter(|&&byte| byte == b'\n').count(), 1);
        serde_json::from_slice::<serde_json::Value>(&line).unwrap();
    }
});
