//! For the actions that the model leaves open, a switch with warm caches equals one with none.
//!
//! The end-to-end tests hold their results to Open vSwitch's. This holds their megaflows to be narrow enough.

use fastrand::Rng;
use weir_switch::Field::*;
use weir_switch::Limits;

use super::{packet, value};
use crate::bench::{Bench, SMALL, tables};

const GROUPS: &str = "
    group_id=1,type=select,bucket=2,bucket=3,bucket=4
    group_id=2,type=select,selection_method=hash,bucket=2,bucket=3,bucket=4
    group_id=3,type=select,selection_method=hash,fields(eth_dst,ip_src,udp_dst),bucket=2,bucket=3";

const ACTIONS: [&str; 12] = [
    "actions=group:1",
    "actions=group:2",
    "actions=group:3",
    "actions=bundle(symmetric_l3l4+udp,0,hrw,ofport,members:2,3,4)",
    "actions=multipath(symmetric_l4,0,modulo_n,256,0,eth_dst[0..7]),flood",
    "actions=multipath(symmetric_l3,0,iter_hash,99,0,eth_dst[0..7]),flood",
    "actions=multipath(nw_dst,0,hash_threshold,99,0,eth_dst[0..7]),flood",
    "udp actions=move:udp_src->eth_dst[0..15],load:1->udp_dst[0],push:udp_dst,pop:eth_src[0..15],flood",
    "actions=encap(mpls),encap(ethernet),flood",
    "actions=decap(),encap(mpls),encap(ethernet),flood",
    "actions=decap(),encap(nsh),dec_nsh_ttl,encap(ethernet),flood",
    "actions=encap(nsh),decap(),dec_ttl,flood",
];

#[test]
fn hashes_and_new_headers_depend_on_nothing_outside_their_megaflows() {
    const MORE_FRAGMENTS: u8 = 0x20;
    let least = Limits {
        microflows: 0,
        megaflows: 4,
        masks: 4,
        ..SMALL
    };
    let random = &mut Rng::with_seed(1);
    for flow in ACTIONS {
        let tables = tables(&format!("{GROUPS}\n{flow}"));
        let (mut warm, mut sent) = (Bench::with(tables.clone(), SMALL), 0);
        for _ in 0..40 {
            // Neighbours differ in one field, so a megaflow that lacks it serves both.
            let (mut packet, is_fragment) = (packet(random), random.bool());
            let mut fields = Vec::from_iter(packet.fields.keys().copied());
            fields.retain(|field| !matches!(field, EthType | IpProto));
            fields.sort_by_key(|&field| field as usize);
            for field in fields {
                packet = packet.with(field, value(random, field));
                let mut frame = packet.frame();
                if is_fragment && packet.has(Ipv4Src) {
                    frame.bytes[14 + 4 * packet.tags.len() + 6] |= MORE_FRAGMENTS;
                }
                let cold = Bench::with(tables.clone(), least).run_passes(frame.clone());
                assert_eq!(
                    warm.run_passes(frame).frames,
                    cold.frames,
                    "{flow}: {packet:x?}"
                );
                sent += cold.frames.len();
            }
        }
        assert!(sent > 50, "{flow}");
    }
}
