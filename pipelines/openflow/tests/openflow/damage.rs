//! No message, however it is cut or changed, does worse than to get an error.

use crate::peer::*;
use crate::round_trips::{every_flow, flow_mods_of_dump, switch};

/// A good message of each kind that has a body to read: the version, the type and the body.
const MESSAGES: &[(u8, u8, &str)] = &[
    // A flow mod and a request for flows with a fixed match, a packet-out, a port mod, a monitor.
    (V10, 14, "003820cf 0000 000000000000 000000000000 0000 00 00 0800 00 06 0000 00000000 00000000 0000 0050
               0000000000000001 0001 0000 0000 0005 ffffffff ffff 0000 0001 0008 0005 0000 0000 0008 0002 0000"),
    (V10, 16, "0001 0000 003fffff 0000 000000000000 000000000000 0000 00 00 0000 00 00 0000 00000000 00000000 0000 0000 ff 00 ffff"),
    (V10, 13, "ffffffff 0001 0008 0000 0008 0002 0000 0200000000020200000000010800"),
    (V10, 15, "0001 000000000000 00000001 00000001 00000000 00000000"),
    (V10, 16, "ffff 0000 00002320 00000002 00000000 00000001 003f ffff 0006 ff 0000000000 00000602 0800 0000"),
    (V10, 4, "00002320 0000000c 00000002"),
    (V10, 4, "00002320 0000000f 01 00000000000000"),
    (V10, 4, "00002320 00000010 00000002"),
    (V10, 4, "00002320 0000000a 00000001"),
    (V10, 9, "0007 0080"),
    // A monitor, a meter, a group, subscriptions, a mapping, two flushes.
    (V13, 18, "ffff 0000 00000000 4f4e4600 0000074e 00000001 003f 0000 ffffffff ff 000000 0001 0004 00000000"),
    (V13, 29, "0000 000d 00000002 0001 0010 00000064 0000000a 00000000"),
    (V13, 15, "0000 03 00 00000002 0020 0000 00000001 00000001 00000000 0000 0010 00000001 0000 000000000000"),
    (V13, 28, "00000007 00000000 00000007 00000007 0000000f 00000000"),
    (V13, 4, "00002320 00000018 0001 000000000000 0102 03 10 0003 0000"),
    (V13, 4, "00002320 0000001d 000000000000 0005"),
    (V13, 4, "00002320 00000020 06 00000000000000 0002 0006 0005 0000
              0000 0028 00000000 0000 0014 00000000000000000000ffff0a000001 00000000 0002 0006 0050 0000"),
    // A monitor, subscriptions, a port mod, a bundle.
    (V14, 18, "0010 0000 00000000 00000001 ffffffff ffffffff 003f ff 00 0001 000a 80000a02 0800 000000000000"),
    (V14, 28, "0001 0008 0000003f 0006 0008 00000001"),
    (V14, 16, "00000001 00000000 000000000000 0000 00000020 00000020 0000 0008 00000000"),
    (V14, 34, "00000001 0000 0003 05 0f 0010 00000007 0002 00 00 00000009"),
    (V14, 33, "00000001 0004 0003"),
    // A group with a selection method, a bucket to insert, and a packet-out with fields.
    (V15, 15, "0000 01 00 00000003 0028 0000 ffffffff
               0028 0010 00000005 0000 0010 00000001 0000 000000000000 0000 0008 0002 0000 0001 0008 00000001
               ffff 0030 0000154d 00000001 00000000 68617368000000000000000000000000 0000000000000007 80001604 ffffff00"),
    (V15, 15, "0003 00 00 00000001 0010 0000 fffffffe 0010 0008 00000009 0018 0008 00000000"),
    (V15, 13, "ffffffff 0010 0000 0001 0014 80000004 00000001 00010004 00000005 00000000
               0000 0010 fffffff9 0000 000000000000 0200000000020200000000010800"),
];

/// What has been accepted can be listed in any version, and saved.
fn assert_sound(bench: &mut Bench) {
    let flows = bench.agent.tables().flow_count();
    for version in VERSIONS {
        bench.connect_in(version);
        assert_eq!(flow_mods_of_dump(bench, version).len(), flows);
    }
    let contents = bench.contents();
    assert_eq!(Bench::new(&contents.join("\n")).contents(), contents);
}

/// The message cut off after each byte, and with each byte changed to two other values.
fn damaged(good: &[u8], dice: &mut fastrand::Rng) -> Vec<Vec<u8>> {
    let cut = |end| in_version(good[0], message(good[1], &good[8..end]));
    let mut all = Vec::from_iter((8..good.len()).map(cut));
    for at in 8..good.len() {
        for byte in [good[at] ^ 1 << dice.u8(..8), dice.u8(..)] {
            all.push([&good[..at], &[byte], &good[at + 1..]].concat());
        }
    }
    all
}

#[test]
fn a_damaged_flow_is_refused_or_can_be_dumped_and_saved() {
    let mut dice = fastrand::Rng::with_seed(1);
    for version in [V10, V13, V15] {
        for good in flow_mods_of_dump(&mut switch(every_flow(), version), version) {
            for bad in damaged(&good, &mut dice).chunks(64) {
                let mut bench = switch("", version);
                for (flow_mod, priority) in bad.iter().zip(0..) {
                    // With one priority, each flow would hide the last.
                    let mut flow_mod = flow_mod.clone();
                    flow_mod
                        .get_mut(31)
                        .into_iter()
                        .for_each(|it| *it = priority);
                    assert!(bench.ask(&flow_mod).iter().all(|reply| reply.0 == ERROR));
                }
                assert_sound(&mut bench);
            }
        }
    }
}

#[test]
fn the_session_outlives_any_other_damaged_message() {
    let mut dice = fastrand::Rng::with_seed(1);
    let mut bench = switch("", V13);
    for &(version, kind, body) in MESSAGES {
        let good = in_version(version, message(kind, &hex(body)));
        if kind != 33 {
            bench.connect_in(version);
        }
        assert!(bench.ask(&good).iter().all(|it| it.0 != ERROR), "{body}");
        for bad in damaged(&good, &mut dice) {
            let mut bench = switch("actions=group:1", version);
            bench.ask(&bad);
            let echo = bench.ask(&in_version(version, message(2, b"?")));
            assert_eq!(echo, [(3, b"?".to_vec())], "{bad:02x?}");
            assert_sound(&mut bench);
        }
    }
}
