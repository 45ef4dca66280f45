//! Meters and `sample`: the actions that count.

use std::time::Duration;

use weir_measure::Timestamp;
use weir_switch::{DropReason, MeterId, Tables};

use crate::bench::{Bench, SMALL};
use crate::packet::TestPacket;

/// How many of so many frames of 58 bytes leave by port 2.
fn passed(bench: &mut Bench, frames: usize) -> usize {
    let sent = (0..frames).map(|_| bench.send(TestPacket::ipv4(17).frame()));
    sent.filter(|sent| sent.ports().contains(&2)).count()
}

#[test]
fn a_meter_passes_its_burst_and_then_its_rate() {
    for (meter, burst, in_100_ms) in [
        ("pktps bands=type=drop rate=50", 50, 5),
        ("pktps burst bands=type=drop rate=50 burst_size=8", 8, 5),
        ("kbps burst bands=type=drop rate=14 burst_size=7", 15, 3),
        ("pktps bands=type=drop rate=90 type=drop rate=20", 20, 2),
    ] {
        let mut bench = Bench::new(&format!("actions=meter:1,2\nmeter=1 {meter}"));
        assert_eq!(passed(&mut bench, 80), burst, "{meter}");
        bench.now = bench.now + Duration::from_millis(100);
        assert_eq!(passed(&mut bench, 80), in_100_ms, "{meter}");
        bench.now = bench.now + Duration::from_secs(1_000_000);
        assert_eq!(passed(&mut bench, 80), burst, "{meter}");

        let sent = bench.send(TestPacket::ipv4(17).frame());
        assert_eq!(sent.dropped, Some(DropReason::Meter));
        let entry = bench.switch.tables().meter(MeterId(1)).unwrap();
        let dropped: u64 = entry.band_counters.iter().map(|it| it.packets()).sum();
        assert_eq!(entry.counters.packets(), 241);
        assert_eq!(dropped as usize, 241 - 2 * burst - in_100_ms);
    }
}

#[test]
fn workers_share_a_meter_and_it_drops_only_the_copy_that_it_is_for() {
    let mut first = Bench::new("meter=1 pktps bands=type=drop rate=5\nactions=clone(meter:1,2),3");
    let mut second = Bench::with(Tables::clone(first.switch.tables()), SMALL);
    assert_eq!([passed(&mut first, 3), passed(&mut second, 9)], [3, 2]);
    assert_eq!(first.send(TestPacket::ipv4(17).frame()).ports(), [3]);
}

#[test]
fn a_meter_works_on_a_capture_that_is_older_than_the_tables() {
    let mut bench = Bench::new("meter=1 pktps bands=type=drop rate=5\nactions=meter:1,2");
    bench.now = Timestamp::from_secs(1_000_000_000);
    assert_eq!(passed(&mut bench, 9), 5);
}

#[test]
fn a_meter_is_read_as_it_is_dumped() {
    let bench = Bench::new(
        "OFPST_METER_CONFIG reply (OF1.3) (xid=0x2):
        meter=1 kbps burst stats bands=
        type=drop rate=10 burst_size=20
        type=drop rate=30 burst_size=40

        meter=2 pktps bands=
        type=drop rate=7
        type=all,group_id=1",
    );
    let meters = bench
        .switch
        .tables()
        .meters()
        .map(|it| it.meter.to_string());
    assert_eq!(
        Vec::from_iter(meters),
        [
            "meter=1 kbps burst stats bands=type=drop rate=10 burst_size=20 type=drop rate=30 burst_size=40",
            "meter=2 pktps bands=type=drop rate=7"
        ]
    );
}

#[test]
fn samples_are_kept_as_far_as_there_is_room_and_the_rest_are_counted() {
    let mut bench = Bench::new("actions=sample(probability=65535,obs_point_id=7),2");
    let room = Vec::with_capacity(4);
    let capacity = room.capacity();
    bench.switch.swap_samples(room);
    assert_eq!(passed(&mut bench, 100), 100);
    let kept = bench.switch.swap_samples(Vec::new());
    assert_eq!(
        (kept.len(), kept[0].sample.obs_point, kept[0].bytes),
        (capacity, 7, 44)
    );
    let counted = bench.metric("weir_flow_samples_total", &[("result", "counted")]);
    assert_eq!(counted as usize, 100 - capacity);
}
