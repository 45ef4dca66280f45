//! Which megaflows leave a full cache.

use std::time::Duration;

use weir_switch::Field::*;
use weir_switch::{Limits, OwnedFrame, Regulator};

use crate::bench::{Bench, SMALL, tables};
use crate::packet::TestPacket;

/// Each pair of addresses with a new first bit has a mask of its own, and each port a megaflow.
const FLOWS: &str = "priority=3,ip,nw_src=0.0.0.0 actions=drop
    priority=2,ip,nw_dst=0.0.0.0 actions=drop
    priority=1,udp actions=move:udp_dst->reg0[0..15],2";

struct Crowd {
    bench: Bench,
    regulator: Option<Regulator>,
}

impl Crowd {
    fn new(is_regulated: bool) -> Self {
        let limits = Limits {
            microflows: 1 << 18,
            ..SMALL
        };
        let mut bench = Bench::with(tables(FLOWS), limits);
        let regulator = is_regulated.then(|| bench.switch.regulator());
        Self { bench, regulator }
    }

    /// Sends the frames, 32 each `pause`, and tells how many needed an upcall.
    fn upcalls(&mut self, frames: &[OwnedFrame], pause: Duration) -> u64 {
        let before = self.bench.lookups("slow_path");
        for burst in frames.chunks(32) {
            self.bench.decide(burst);
            self.bench.now = self.bench.now + pause;
            self.bench.switch.housekeep(self.bench.now);
            self.regulator.iter_mut().for_each(Regulator::regulate);
        }
        self.bench.lookups("slow_path") - before
    }
}

fn frame(src_bit: u32, dst_bit: u32, port: u32) -> OwnedFrame {
    let packet = TestPacket::ipv4(17).with(UdpDst, port.into());
    let packet = packet.with(Ipv4Src, 1 << src_bit);
    packet.with(Ipv4Dst, 1 << dst_bit).frame()
}

#[test]
fn a_flood_of_new_megaflows_or_masks_pushes_out_no_established_one() {
    let established = Vec::from_iter((0..750).map(|port| frame(31, 31, port)));
    let megaflows = Vec::from_iter((1000..9000).map(|port| frame(31, 31, port)));
    let masks = Vec::from_iter((1000..9000).map(|port| frame(port % 31, port / 31 % 31, port)));
    for flood in [megaflows, masks] {
        // With no pause, no hit of the established ones has been swept up when the flood comes.
        for (is_regulated, millis) in [(true, 0), (true, 20), (false, 0), (false, 20)] {
            let (mut crowd, pause) = (Crowd::new(is_regulated), Duration::from_millis(millis));
            (0..3).for_each(|_| _ = crowd.upcalls(&established, pause));
            assert_eq!(crowd.upcalls(&flood, pause), 8000);
            assert_eq!(crowd.bench.metric("weir_megaflows", &[]), 1024);
            assert_eq!(crowd.upcalls(&established, pause), 0);
        }
    }
}

#[test]
fn a_new_working_set_takes_over_a_full_cache() {
    let [old, new] = [0..1024, 2000..2900].map(|ports| ports.map(|port| frame(31, 31, port)));
    let (old, new, mut crowd) = (Vec::from_iter(old), Vec::from_iter(new), Crowd::new(true));
    (0..2).for_each(|_| _ = crowd.upcalls(&old, Duration::ZERO));
    let thrice = Vec::from_iter(new.chunks(32).flat_map(|burst| [burst; 3].concat()));
    (0..5).for_each(|_| _ = crowd.upcalls(&thrice, Duration::from_millis(5)));
    assert_eq!(crowd.upcalls(&new, Duration::ZERO), 0);
}
