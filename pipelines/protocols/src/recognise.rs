//! Tells a protocol from the first bytes that one end sends. The first probe that matches decides.

use weir_stream::Tuple;

use crate::PROTOCOLS;
use crate::probe::{Probe, ProbeResult};

/// Judges the start of a TCP stream, whose sender is the source of `tuple`.
pub(crate) fn stream(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    let probes = |last| {
        let protocols = PROTOCOLS
            .iter()
            .filter(move |protocol| protocol.probed_last == last);
        protocols.filter_map(|protocol| protocol.tcp_probe)
    };
    first_of(probes(false), bytes, tuple).or_else(|| first_of(probes(true), bytes, tuple))
}

/// Judges a UDP datagram. No more of it will come, so the answer is never [`ProbeResult::Short`].
pub(crate) fn datagram(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    let probes = PROTOCOLS.iter().filter_map(|protocol| protocol.udp_probe);
    match first_of(probes, bytes, tuple) {
        ProbeResult::Short => ProbeResult::None,
        result => result,
    }
}

fn first_of(probes: impl Iterator<Item = Probe>, bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    let mut best = ProbeResult::None;
    for probe in probes {
        match probe(bytes, tuple) {
            ProbeResult::Short => best = ProbeResult::Short,
            ProbeResult::None => {}
            found => return found,
        }
    }
    best
}
