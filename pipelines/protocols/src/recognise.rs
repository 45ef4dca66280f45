//! Tells a protocol from the first bytes that one end sends. The first probe that matches decides.

use weir_packet::header::ip_proto;
use weir_stream::Tuple;

use crate::descriptor::Descriptor;
use crate::probe::{Probe, ProbeResult};
use crate::{Config, Enabled, PROTOCOLS};

/// Judges the start of a TCP stream, whose sender is the source of `tuple`.
pub(crate) fn stream(bytes: &[u8], tuple: &Tuple, config: &Config) -> ProbeResult {
    let probes = |last| {
        let protocols = PROTOCOLS
            .iter()
            .filter(move |protocol| protocol.probed_last == last);
        protocols.filter_map(|protocol| protocol.tcp_probe)
    };
    first_of(probes(false), bytes, tuple, config)
        .or_else(|| first_of(probes(true), bytes, tuple, config))
        .or_else(|| on_other_ports(|protocol| protocol.tcp_probe, bytes, tuple, config))
}

/// Judges a UDP datagram. No more of it will come, so the answer is never [`ProbeResult::Short`].
pub(crate) fn datagram(bytes: &[u8], tuple: &Tuple, config: &Config) -> ProbeResult {
    let probes = PROTOCOLS.iter().filter_map(|protocol| protocol.udp_probe);
    let result = first_of(probes, bytes, tuple, config)
        .or_else(|| on_other_ports(|protocol| protocol.udp_probe, bytes, tuple, config));
    match result {
        ProbeResult::Short => ProbeResult::None,
        result => result,
    }
}

/// A probe knows its usual port, and is shown that in place of one that the operator has added.
fn on_other_ports(
    probe_of: fn(&Descriptor) -> Option<Probe>,
    bytes: &[u8],
    tuple: &Tuple,
    config: &Config,
) -> ProbeResult {
    (config.other_ports.iter()).fold(ProbeResult::None, |best, other| {
        let mut shown = *tuple;
        if other.ports.contains(&tuple.dst_port) {
            shown.dst_port = other.usual;
        } else if other.ports.contains(&tuple.src_port) {
            shown.src_port = other.usual;
        } else {
            return best;
        }
        let probe = probe_of(other.protocol.descriptor());
        best.or_else(|| first_of(probe.into_iter(), bytes, &shown, config))
    })
}

fn first_of(
    probes: impl Iterator<Item = Probe>,
    bytes: &[u8],
    tuple: &Tuple,
    config: &Config,
) -> ProbeResult {
    let (mut best, is_tcp) = (ProbeResult::None, tuple.protocol == ip_proto::TCP);
    for probe in probes {
        match probe(bytes, tuple) {
            ProbeResult::Short => best = ProbeResult::Short,
            ProbeResult::None => {}
            ProbeResult::Is(protocol, _) if config.enabled(protocol, is_tcp) == Enabled::No => {}
            found => return found,
        }
    }
    best
}
