//! The decoder's and the stream's events, as rules see them.

use proptest::prelude::*;
use weir_packet::Fragment;
use weir_packet::build::Builder;
use weir_packet::header::tcp_flag::{ACK, FIN, RST, SYN};
use weir_rules::{PacketEvent, RuleSet, Variables};

use crate::rig::{CLIENT, Rig, SERVER, Wire, client};

/// A rule for every event.
fn rig() -> Rig {
    let rule = |event: PacketEvent| format!("alert pkthdr (engine-event:{};)", event.name());
    Rig::ids(&Vec::from_iter(PacketEvent::all_raised().map(rule)))
}

/// The events of a frame, without the first part of their names.
fn events(rig: &mut Rig, frame: &[u8]) -> String {
    let event = |sid: u32| PacketEvent::all_raised().nth(sid as usize - 1).unwrap();
    let names =
        (rig.alerts_for(frame).into_iter()).map(|sid| event(sid).name().split_once('.').unwrap().1);
    Vec::from_iter(names).join(" ")
}

fn ethernet(rest: &[u8]) -> Vec<u8> {
    [&[2; 12], rest].concat()
}

fn ipv4(proto: u8, payload: &[u8]) -> Vec<u8> {
    client(1).ip(proto, None, payload)
}

fn ipv6(proto: u8, payload: &[u8]) -> Vec<u8> {
    let host = |last| ([0xfd00, 0, 0, 0, 0, 0, 0, last], 1);
    Builder::new(host(1), host(2)).ip(proto, None, payload)
}

fn with(mut frame: Vec<u8>, at: usize, byte: u8) -> Vec<u8> {
    frame[at] = byte;
    frame
}

fn ip_options(options: &[u8]) -> Vec<u8> {
    with(ipv4(253, options), 14, 0x45 + options.len() as u8 / 4)
}

fn tcp_options(options: &[u8]) -> Vec<u8> {
    let header = with(vec![0; 20], 12, (5 + options.len() as u8 / 4) << 4);
    ipv4(6, &[&header, options].concat())
}

#[rustfmt::skip]
fn faulty_frames() -> Vec<(&'static str, Vec<u8>)> {
    let fragment = |offset, more| Some(Fragment { id: offset as u32, offset, more });
    vec![
        ("", client(1).udp(b"x")),
        ("", client(1).icmp(8, 0, [0; 4], b"x")),
        ("ethernet.pkt_too_small", vec![0; 13]),
        ("ethernet.unknown_ethertype", ethernet(&[0x88, 0xb5, 0, 0])),
        ("vlan.header_too_small", ethernet(&[0x81, 0, 0])),
        ("ethernet.unknown_ethertype vlan.unknown_type", ethernet(&[0x81, 0, 0, 1, 0x88, 0xb5])),
        ("arp.pkt_too_small", ethernet(&[8, 6, 0, 1])),
        ("pppoe.wrong_code", ethernet(&[0x88, 0x63, 0x11, 1, 0, 0, 0, 0])),
        ("ppp.ip4_pkt_too_small", ethernet(&[0x88, 0x64, 0x11, 0, 0, 1, 0, 3, 0, 0x21, 0x45])),
        ("mpls.bad_label_implicit_null", ethernet(&[0x88, 0x47, 0, 0, 0x31, 9, 0x45, 0, 0, 0])),
        ("nsh.reserved_type", ethernet(&[0x89, 0x4f, 0, 2, 0, 1, 0, 0, 0, 0])),
        ("ipv4.wrong_ip_version", with(ipv4(253, &[]), 14, 0x55)),
        ("ipv4.hlen_too_small", with(ipv4(253, &[]), 14, 0x44)),
        ("ipv4.iplen_smaller_than_hlen", with(ipv4(253, &[]), 17, 19)),
        ("ipv4.trunc_pkt", with(ipv4(253, &[]), 17, 200)),
        ("", ip_options(&[7, 7, 4, 0, 0, 0, 0, 0])),
        ("ipv4.opt_malformed", ip_options(&[7, 7, 5, 0, 0, 0, 0, 0])),
        ("ipv4.opt_duplicate", ip_options(&[148, 4, 0, 0, 148, 4, 0, 0])),
        ("ipv4.opt_invalid_len", ip_options(&[148, 9, 0, 0])),
        ("ipv4.frag_pkt_too_large", client(1).ip(17, fragment(65_528, true), &[0; 16])),
        ("ipv4.pkt_too_small", ipv4(47, &[0, 0, 8, 0, 0x45, 0])),
        ("icmpv4.unknown_code", client(1).icmp(8, 1, [0; 4], &[])),
        ("icmpv4.ipv4_trunc_pkt", client(1).icmp(3, 1, [0; 4], &[0x45])),
        ("udp.hlen_too_small", ipv4(17, &[0; 7])),
        ("udp.pkt_too_small", ipv4(17, &[0, 1, 0, 2, 0, 99, 0, 0])),
        ("tcp.pkt_too_small", ipv4(6, &[0; 19])),
        ("tcp.opt_duplicate", tcp_options(&[4, 2, 4, 2])),
        ("tcp.opt_wscale_over_max", tcp_options(&[1, 3, 3, 15])),
        ("gre.wrong_version", ipv4(47, &[0, 2, 8, 0])),
        ("gre.version1_no_key", ipv4(47, &[0, 1, 0x88, 0x0b, 0xc0, 0x21])),
        ("ipv6.trunc_exthdr", ipv6(60, &[59, 1, 0, 0, 0, 0, 0, 0])),
        ("ipv6.hopopts_only_padding", ipv6(0, &[59, 0, 1, 4, 0, 0, 0, 0])),
        ("ipv6.exthdr_invalid_optlen", ipv6(60, &[59, 0, 1, 5, 0, 0, 0, 0])),
        ("ipv6.rh_type_0", ipv6(43, &[59, 0, 0, 0, 0, 0, 0, 0])),
        ("ipv6.exthdr_useless_fh", ipv6(44, &[59, 0, 0, 0, 0, 0, 0, 1])),
        ("ipv6.data_after_none_header", ipv6(59, b"x")),
        ("icmpv6.mld_message_with_invalid_hl", ipv6(58, &[130, 0, 0, 0, 0, 0, 0, 0])),
        ("", client(1).ip(17, fragment(8, true), &[0; 8])),
        ("ipv4.frag_overlap", client(1).ip(17, fragment(8, true), &[1; 8])),
    ]
}

#[test]
fn each_fault_of_a_packet_has_its_event() {
    let mut rig = rig();
    let (expected, frames): (Vec<_>, Vec<_>) = faulty_frames().into_iter().unzip();
    let found = Vec::from_iter(frames.iter().map(|frame| events(&mut rig, frame)));
    assert_eq!(found, expected);
}

/// A sender, its flags, and its numbers as they count from the first bytes of data.
type Step = (usize, u8, i32, i32, &'static str);

#[rustfmt::skip]
const CONVERSATIONS: &[(usize, &[Step], &str)] = &[
    (3, &[(CLIENT, ACK, 0, 0, "ab"), (SERVER, FIN | ACK, 0, 2, ""), (CLIENT, FIN | ACK, 2, 1, ""), (SERVER, ACK, 1, 3, "")], ""),
    (3, &[(CLIENT, ACK, 0, 0, "ab"), (SERVER, ACK, 0, 2, ""), (CLIENT, ACK, 1, 0, "")], ""),
    (0, &[(CLIENT, FIN | ACK, 0, 0, "")], "fin_but_no_session"),
    (0, &[(CLIENT, SYN | FIN, -1, 0, "")], "fin_syn pkt_broken_ack"),
    (1, &[(SERVER, SYN | ACK, -1, 9, "")], "3whs_synack_with_wrong_ack"),
    (1, &[(CLIENT, ACK, 9, 0, "")], "3whs_async_wrong_seq"),
    (2, &[(CLIENT, ACK, 0, -9, "")], "3whs_right_seq_wrong_ack_evasion"),
    (2, &[(CLIENT, ACK, -9, -9, "")], "3whs_wrong_seq_wrong_ack"),
    (2, &[(CLIENT, SYN | ACK, -1, 0, "")], "3whs_synack_toserver_on_syn_recv"),
    (3, &[(CLIENT, SYN | ACK, -1, 0, "")], "est_synack_toserver"),
    (3, &[(CLIENT, ACK, 0, 1 << 20, "")], "est_invalid_ack pkt_invalid_ack"),
    (3, &[(CLIENT, ACK, 1 << 20, 0, "ab")], "est_packet_out_of_window"),
    (3, &[(CLIENT, FIN | ACK, 1 << 20, 0, "")], "fin_out_of_window"),
    (3, &[(CLIENT, FIN | ACK, 0, 0, ""), (SERVER, ACK, 0, 1 << 20, "")], "closewait_invalid_ack pkt_invalid_ack"),
    (3, &[(CLIENT, ACK, 0, 0, "ab"), (SERVER, ACK, 0, 2, ""), (CLIENT, ACK, 0, 0, "ab")], "pkt_spurious_retransmission"),
    (3, &[(CLIENT, ACK, 4, 0, "ab"), (CLIENT, ACK, 4, 0, "cd")], "reassembly_overlap_different_data"),
    (3, &[(CLIENT, ACK, 4, 0, "ab"), (SERVER, ACK, 0, 6, "")], "reassembly_seq_gap"),
    (3, &[(SERVER, RST | ACK, 0, 0, ""), (SERVER, ACK, 0, 0, "ab")], "suspected_rst_inject"),
];

#[test]
fn each_fault_of_a_connection_has_its_event() {
    let mut rig = rig();
    let found = CONVERSATIONS
        .iter()
        .zip(1..)
        .map(|(&(handshake, steps, _), port)| {
            let wire = Wire::new(port, u32::MAX - 1);
            let segment = |&(end, flags, seq, ack, data): &Step| {
                let [seq, ack] = [(end, seq), (1 - end, ack)]
                    .map(|(end, it)| wire.next[end].wrapping_add_signed(it));
                wire.ends[end].tcp(seq, ack, flags, data.as_bytes())
            };
            let frames =
                (wire.handshake().into_iter().take(handshake)).chain(steps.iter().map(segment));
            String::from_iter(frames.map(|frame| events(&mut rig, &frame)))
        });
    assert_eq!(
        Vec::from_iter(found),
        Vec::from_iter(CONVERSATIONS.iter().map(|it| it.2))
    );
}

#[test]
fn an_event_that_is_never_raised_is_named_and_an_unknown_one_is_refused() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let rules = [
        "alert tcp (stream-event:wrong_thread;)",
        "alert ip (decode-event:wrong;)",
    ];
    std::fs::write(&file, crate::rig::rule_text(&rules)).unwrap();
    let (set, report) = RuleSet::load_with_report(&[&file], &Variables::default()).unwrap();
    assert!(
        report.warnings[0]
            .to_string()
            .ends_with("1 (stream.wrong_thread)")
    );
    assert_eq!(set.skipped[0].sid, Some(2));
}

#[test]
fn damaged_frames_have_their_events_at_most_once_for_each_packet() {
    let (frames, rig) = (faulty_frames(), std::cell::RefCell::new(rig()));
    let damage = prop::collection::vec((12..70_usize, any::<u8>()), 0..4);
    proptest!(ProptestConfig::with_cases(3000), |(at in 0..frames.len(), damage in damage, len in 0..200_usize)| {
        let mut frame = frames[at].1.clone();
        for (at, byte) in damage {
            frame.get_mut(at).into_iter().for_each(|it| *it = byte);
        }
        frame.truncate(len);
        let sids = rig.borrow_mut().alerts_for(&frame);
        prop_assert!(sids.chunk_by(|a, b| a == b).all(|same| same.len() <= 2));
    });
}
