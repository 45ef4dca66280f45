//! What cannot be done to a packet's first headers is dropped for a reason that says so.

use weir_switch::DropReason;

use crate::bench::Bench;
use crate::packet::TestPacket;

#[test]
fn a_packet_of_the_wrong_type_goes_nowhere() {
    for actions in [
        "decap(),2",
        "encap(nsh),2",
        "encap(ethernet),2",
        "decap(),decap(),encap(ethernet),2",
        "push_vlan:0x8100,decap(),encap(ethernet),2",
    ] {
        let mut bench = Bench::new(&format!("actions={actions}"));
        let passes = bench.run_passes(TestPacket::ipv4(17).frame());
        assert_eq!(passes.drops, [DropReason::PacketType], "{actions}");
    }
}

#[test]
fn a_frame_that_ends_anywhere_is_accounted_for() {
    let mut packet = TestPacket::ipv4(17);
    packet.labels.push((0x8847, 0x1140));
    let wrapped = Bench::new("actions=encap(nsh),encap(ethernet),2").send(packet.frame());
    for actions in [
        "pop_mpls:0x0800,dec_ttl,2",
        "push_mpls:0x8847,dec_mpls_ttl,2",
        "decap(),encap(mpls),encap(ethernet),2",
        "decap(),decap(),2",
        "decap(),decap(packet_type(ns=0,type=0)),push_vlan:0x8100,2",
        "dec_nsh_ttl,2",
    ] {
        let mut bench = Bench::new(&format!("actions={actions}"));
        for whole in [&packet.frame().bytes, &wrapped.frames[0].1] {
            for len in 0..=whole.len() {
                let mut frame = packet.frame();
                frame.bytes = whole[..len].to_vec();
                let passes = bench.run_passes(frame);
                let fates = passes.frames.len() + passes.drops.len();
                assert_eq!(fates, 1, "{actions} on {len} bytes");
            }
        }
    }
}

#[test]
fn a_loop_of_labels_ends_in_a_counted_drop() {
    let mut bench = Bench::new("actions=push_mpls:0x8847,pop_mpls:0x0800,resubmit(,0)");
    let passes = bench.run_passes(TestPacket::ipv4(17).frame());
    assert_eq!(passes.drops, [DropReason::RecirculationLoop]);
}
