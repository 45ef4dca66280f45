//! A flow file. What loads must read back from its own printing, and must cope with traffic.

#![no_main]

#[allow(dead_code)]
#[path = "../../../pipelines/switch/tests/switch/bench.rs"]
mod bench;
#[allow(dead_code)]
#[path = "../../../pipelines/switch/tests/switch/live.rs"]
mod live;

use bench::{Bench, SMALL, START, ports};
use weir_packet::build::Builder;
use weir_switch::{OwnedFrame, PortId, Tables};
use weir_text::Source;

fn printed(tables: &Tables) -> String {
    let mode = format!("set-frags {}\n", tables.fragment_mode());
    let meters = tables.meters().map(|entry| format!("{}\n", entry.meter));
    let groups = tables.groups().map(|entry| {
        let selection = tables.group_selection(entry.group.id);
        format!("{}\n", entry.group.display_with(selection))
    });
    let flows = tables
        .flows_by_age()
        .map(|entry| format!("{}\n", entry.flow));
    meters.chain(groups).chain(flows).chain([mode]).collect()
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    match Tables::parse(&Source::decode("a.flows", input), ports(), START) {
        Err(mistakes) => assert!(mistakes[0].to_string().starts_with("a.flows:")),
        Ok(tables) => {
            let text = printed(&tables);
            assert_eq!(printed(&bench::tables(&text)), text);
            let mut bench = Bench::with(tables, SMALL);
            let client = Builder::new(([10, 0, 0, 1], 40_000), ([10, 0, 0, 2], 80));
            let udp = client.udp(b"x");
            let labelled = [&udp[..12], &[0x88, 0x47, 0, 1, 1, 9], &udp[14..]].concat();
            for frame in [client.tcp(1, 0, 2, b""), udp, labelled, input.to_vec()] {
                bench.run_passes(OwnedFrame::new(PortId(1), frame));
            }
        }
    }
});
