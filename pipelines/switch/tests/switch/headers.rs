//! Frames that are unusual, cut short or damaged.

use proptest::prelude::*;
use weir_switch::Field::*;
use weir_switch::OwnedFrame;

use crate::bench::Bench;
use crate::packet::TestPacket;

fn matches(pattern: &str, frame: &OwnedFrame) -> bool {
    let sent = Bench::new(&format!("{pattern} actions=2")).send(frame.clone());
    sent.dropped.is_none()
}

fn tcp() -> TestPacket {
    TestPacket::ipv4(6)
        .with(Ipv4Dst, 0x0a00_0001)
        .with(TcpDst, 80)
        .with(TcpFlags, 2)
}

fn edited(packet: &TestPacket, edit: impl FnOnce(&mut Vec<u8>)) -> OwnedFrame {
    let mut frame = packet.frame();
    edit(&mut frame.bytes);
    frame
}

/// TCP in IPv6, behind one extension header of eight bytes.
fn extended(kind: u8, third: u8, fourth: u8) -> OwnedFrame {
    edited(&tcp().with(EthType, 0x86dd), |bytes| {
        bytes.splice(54..54, [6, 0, third, fourth, 0, 0, 0, 0]);
        (bytes[19], bytes[20]) = (bytes[19] + 8, kind);
    })
}

#[test]
fn fragments_have_no_ports_and_later_ones_are_not_rewritten_as_if_they_had() {
    let (first, later) = (
        edited(&tcp(), |b| b[20] = 0x20),
        edited(&tcp(), |b| b[21] = 1),
    );
    assert!(matches("tcp,ip_frag=first,tp_dst=0,tcp_flags=+syn", &first));
    assert!(matches("tcp,ip_frag=later", &later));
    assert!(matches("tcp6,ip_frag=first,tp_dst=0", &extended(44, 0, 1)));
    assert!(matches(
        "ipv6,ip_frag=later,nw_proto=44",
        &extended(44, 0, 8)
    ));
    assert!(matches("tcp6,ip_frag=no,tp_dst=80", &extended(44, 0, 0)));

    let mut bench = Bench::new("tcp actions=mod_nw_src:1.1.1.1,mod_tp_dst:81,2");
    let expected = tcp().with(Ipv4Src, 0x0101_0101).with(TcpDst, 81).frame();
    assert_eq!(bench.send(first).frames[0].1[34..], expected.bytes[34..]);
    assert_eq!(
        bench.send(later.clone()).frames[0].1[34..],
        later.bytes[34..]
    );
}

#[test]
fn a_bad_header_leaves_its_fields_zero() {
    let too_long = edited(&tcp(), |bytes| bytes[17] += 1);
    assert!(matches("ip,nw_proto=0,nw_dst=0.0.0.0", &too_long));
    let padding_is_no_header = edited(&tcp(), |bytes| bytes[17] = 39);
    assert!(matches(
        "tcp,nw_dst=10.0.0.1,tp_dst=0",
        &padding_is_no_header
    ));
}

#[test]
fn options_extensions_and_snap_are_passed_over() {
    let options = edited(&tcp(), |bytes| {
        bytes.splice(34..34, [1; 4]);
        (bytes[14], bytes[17]) = (0x46, bytes[17] + 4);
    });
    let snap = edited(&tcp(), |b| {
        drop(b.splice(12..12, [0, 52, 0xaa, 0xaa, 3, 0, 0, 0]))
    });
    assert!(matches("tcp,tp_dst=80", &options) && matches("tcp,tp_dst=80", &snap));
    assert!(matches("tcp6,tp_dst=80", &extended(0, 0, 0)));
    assert!(matches(
        "dl_type=0x5ff",
        &edited(&tcp(), |bytes| bytes[12] = 0)
    ));
}

#[test]
fn only_the_outer_tag_is_read() {
    let mut packet = tcp();
    packet.tags = vec![(0x8100, 5), (0x88a8, 6)];
    assert!(matches("dl_vlan=6,dl_type=0x8100", &packet.frame()));
}

#[test]
fn checksums_that_do_not_cover_a_change_stay() {
    let unchecked = edited(&TestPacket::ipv4(17), |bytes| bytes[40..42].fill(0));
    let sent = Bench::new("udp actions=mod_nw_dst:1.1.1.1,mod_tp_src:9,2").send(unchecked);
    assert_eq!(sent.frames[0].1[40..42], [0, 0]);

    let routed = extended(43, 0, 1);
    let sent = Bench::new("ipv6 actions=set_field:::9->ipv6_dst,2").send(routed.clone());
    assert_eq!(
        (sent.frames[0].1[53], &sent.frames[0].1[54..]),
        (9, &routed.bytes[54..])
    );
}

proptest! {
    #![proptest_config(crate::seeded(40))]

    #[test]
    fn no_damage_keeps_a_frame_from_being_switched(
        damage in prop::collection::vec((12..70usize, any::<u8>()), 0..4),
        protocol in prop::sample::select(&[0, 1, 6, 17, 43, 44, 51, 58, 132][..]),
    ) {
        let mut bench = Bench::new(
            "actions=pop_vlan,mod_vlan_vid:3,push_vlan:0x8100,pop_vlan,mod_nw_dst:1.1.1.1,\
             mod_nw_tos:4,mod_tp_dst:9,2,pop_vlan,normal",
        );
        for eth_type in [0x0800, 0x86dd, 0x0806, 0x8100, 0x0040] {
            let mut frame = TestPacket::ipv4(protocol).with(EthType, eth_type).frame();
            frame.bytes.resize(frame.bytes.len().max(70), 0);
            damage.iter().for_each(|&(at, byte)| frame.bytes[at] = byte);
            while frame.bytes.len() >= 14 {
                prop_assert_eq!(bench.send(frame.clone()).ports()[0], 2);
                frame.bytes.pop();
            }
        }
    }
}
