//! The paper's section 4.2: weighted heavy hitters, for speed and for error.

use anyhow::Result;
use fastrand::Rng;
use weir_packet::FlowKey;
use weir_squid::HeavyHitters;

use crate::space_saving::SpaceSaving;
use crate::streams::{Zipf, flow};
use crate::timing::{FEW_ROUNDS, race};

const FLOWS: u32 = 1_000_000;
const PACKETS: usize = 5_000_000;

type Table = HeavyHitters<FlowKey, 1>;
/// Gives what it has counted for a flow. It is made after the clock has stopped.
type Counts = Box<dyn FnOnce() -> Box<dyn Fn(FlowKey) -> u64>>;

fn squid(mut table: Table, stream: &[(FlowKey, u32)]) -> Counts {
    stream
        .iter()
        .for_each(|&(key, bytes)| table.add(key, [bytes]));
    Box::new(move || {
        let summary = table.summary();
        Box::new(move |key| summary.get(key).counts[0])
    })
}

fn space_saving(counters: usize, stream: &[(FlowKey, u32)]) -> Counts {
    let mut table = SpaceSaving::new(counters);
    stream
        .iter()
        .for_each(|&(key, bytes)| table.add(key, bytes));
    Box::new(move || Box::new(move |key| table.count(key)))
}

/// The root mean square of the error of a packet's flow at the end, in millionths of all bytes.
fn error(counts: Counts, truth: &[(u64, u64)]) -> f64 {
    let (count, mut squares, mut total) = (counts(), 0.0, 0.0);
    for (&(bytes, packets), number) in truth.iter().zip(0..) {
        squares += packets as f64 * (bytes.abs_diff(count(flow(number))) as f64).powi(2);
        total += bytes as f64;
    }
    1e6 * (squares / PACKETS as f64).sqrt() / total
}

pub fn compare() -> Result<()> {
    let (mut zipf, mut rng) = (Zipf::new(FLOWS), Rng::with_seed(2));
    let mut truth = vec![(0, 0); FLOWS as usize];
    let stream = Vec::from_iter((0..PACKETS).map(|_| {
        let (number, bytes) = (zipf.draw(), rng.u32(64..=1518));
        let sums = &mut truth[number as usize];
        *sums = (sums.0 + u64::from(bytes), sums.1 + 1);
        (flow(number), bytes)
    }));
    println!("Millions of packets a second, and error in millionths; Zipf 0.99 over {FLOWS} flows");
    println!(
        "    KiB  SQUID-HH  portable  Space-Saving  x Space-Saving  x portable  error  its error"
    );
    for kibibytes in [64, 256, 1024, 4096] {
        let slots = (kibibytes << 10) / Table::SLOT_BYTES;
        let counters = (kibibytes << 10) / SpaceSaving::COUNTER_BYTES;
        let [ours, portable, theirs] = race(
            PACKETS,
            FEW_ROUNDS,
            [
                &|| squid(Table::new(slots, 1), &stream),
                &|| squid(Table::new(slots, 1).portable(), &stream),
                &|| space_saving(counters, &stream),
            ],
        );
        println!(
            "{kibibytes:7} {:9.1} {:9.1} {:13.1} {:15.2} {:11.2} {:6.1} {:10.1}",
            ours.0,
            portable.0,
            theirs.0,
            ours.0 / theirs.0,
            ours.0 / portable.0,
            error(ours.1, &truth),
            error(theirs.1, &truth)
        );
    }
    println!(
        "The paper has AVX2 at 1.3 to 1.4 times its scalar code. It does not time Space-Saving."
    );
    Ok(())
}
