//! The paper's section 4.3: hit rates. Time is counted in requests.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Duration;

use ahash::AHashMap;
use anyhow::{Context, Result};
use weir_capture::Reader;
use weir_measure::Timestamp;
use weir_packet::FlowKey;
use weir_squid::Lrfu;

use crate::streams::Zipf;

const KEYS: u32 = 1_000_000;
const REQUESTS: u32 = 3_000_000;
const SLOTS: usize = 16_384;
/// In multiples of the cache's size: the half-life, and how often the control plane sets the level.
const HALF_LIFE: u64 = 16;
const REGULATION: f64 = 1.0 / 16.0;

/// The product's policy, in front of a plain map.
fn squid(trace: &[u32], slots: usize) -> usize {
    let mut lrfu = Lrfu::new(slots, Duration::from_nanos(HALF_LIFE * slots as u64), 1);
    let (mut regulator, period) = (lrfu.regulator(), (slots as f64 * REGULATION).ceil() as u64);
    let (mut places, mut keys, mut hits) = (AHashMap::new(), Vec::new(), 0);
    for (&key, step) in trace.iter().zip(0..) {
        let now = Timestamp::from_nanos(step);
        if step % period == 0 {
            regulator.regulate();
        }
        if let Some(&slot) = places.get(&key) {
            lrfu.hit(slot, 1, now);
            hits += 1;
            continue;
        }
        let victim = (keys.len() == slots).then(|| lrfu.victim(now, |_| 0));
        let slot = victim.flatten().unwrap_or(keys.len());
        match keys.get_mut(slot) {
            Some(old) => _ = places.remove(&std::mem::replace(old, key)),
            None => keys.push(key),
        }
        places.insert(key, slot);
        lrfu.admit(slot, now);
    }
    hits
}

/// Always evicts the lowest score. `rescore` is given the time in half-lives, and the old score.
fn exact(trace: &[u32], slots: usize, rescore: fn(f64, f64) -> f64) -> usize {
    let (mut scores, mut order, mut hits) = (AHashMap::<u32, f64>::new(), BTreeSet::new(), 0);
    for (step, &key) in trace.iter().enumerate() {
        let now = step as f64 / (HALF_LIFE * slots as u64) as f64;
        let score = match scores.get(&key) {
            Some(&old) => {
                hits += 1;
                order.remove(&(old.to_bits(), key));
                rescore(now, old)
            }
            None => now,
        };
        if order.len() == slots
            && let Some((_, victim)) = order.pop_first()
        {
            scores.remove(&victim);
        }
        scores.insert(key, score);
        order.insert((score.to_bits(), key));
    }
    hits
}

/// Each packet's flow, by number.
fn flows_of(captures: &[PathBuf]) -> Result<Vec<u32>> {
    let (mut numbers, mut trace) = (AHashMap::new(), Vec::new());
    for path in captures {
        let mut reader = Reader::open(path).with_context(|| path.display().to_string())?;
        while let Ok(Some(packet)) = reader.next_packet() {
            let next = numbers.len() as u32;
            let flow = FlowKey::of(packet.frame, packet.link);
            trace.extend(flow.map(|flow| *numbers.entry(flow).or_insert(next)));
        }
    }
    Ok(trace)
}

pub fn compare(captures: &[PathBuf]) -> Result<()> {
    let mut zipf = Zipf::new(KEYS);
    let mut trace = |key: fn(u32, u32) -> u32| (0..REQUESTS).map(|n| key(n, zipf.draw())).collect();
    let mut workloads: Vec<(_, Vec<u32>, _)> = vec![
        ("Zipf 0.99", trace(|_, key| key), SLOTS),
        (
            "Zipf, and half a flood",
            trace(|n, key| [key, KEYS + n][n as usize % 2]),
            SLOTS,
        ),
        (
            "Zipf, new keys 10 times",
            trace(|n, key| key + KEYS * (10 * n / REQUESTS)),
            SLOTS,
        ),
    ];
    if !captures.is_empty() {
        workloads.push(("Captures", flows_of(captures)?, 64));
    }
    println!("Hit rates; the half-life is {HALF_LIFE} requests for each entry");
    println!("{:24} entries  SQUID-LRFU  exact LRFU     LRU", "workload");
    for (name, trace, slots) in workloads {
        let lrfu = exact(&trace, slots, |now, old| {
            now + (1.0 + (old - now).exp2()).log2()
        });
        let hits = [
            squid(&trace, slots),
            lrfu,
            exact(&trace, slots, |now, _| now),
        ];
        let [ours, lrfu, lru] = hits.map(|hits| 100.0 * hits as f64 / trace.len() as f64);
        println!("{name:24} {slots:7} {ours:10.1}% {lrfu:10.1}% {lru:6.1}%");
    }
    println!(
        "The paper has LRFU up to 16% ahead of P4LRU on real traces, and level with it on Zipf."
    );
    Ok(())
}
