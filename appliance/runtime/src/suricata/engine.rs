//! Checksums, memory, time-outs, and what tells connections apart.

use weir_detect::Checksums;
use weir_rules::Rate;
use weir_stream::{ProtocolTimeouts, Timeouts};

use super::SuricataConfig;
use super::node::{Node, Read};

/// About what a flow takes of Suricata's `flow.memcap`, so that weir tracks as many.
const FLOW_BYTES: u64 = 320;
/// The parts of inspection's memory, each with Suricata's default.
const MEMCAPS: [(&str, u64); 3] = [
    ("stream.memcap", 64 << 20),
    ("stream.reassembly.memcap", 256 << 20),
    ("defrag.memcap", 32 << 20),
];
/// Those of Suricata for any protocol, unless its file has others.
const TIMEOUTS: ProtocolTimeouts = ProtocolTimeouts {
    new: 30,
    one_sided: 300,
    established: 300,
    closed: 10,
};
/// The settings that weir honours with this value, and with no other.
const FIXED: [(&str, &str); 4] = [
    ("stream.async-oneside", "yes"),
    ("stream.inline", "auto"),
    ("defrag.timeout", "60"),
    ("legacy.uricontent", "enabled"),
];

pub(super) fn read(root: &Node, config: &mut SuricataConfig) -> Read {
    if !root.flag_or("stream.checksum-validation", true)? {
        config.checksums = Some(Checksums::Ignore);
    }
    let verifies = root.flag_or_auto("pcap-file.checksum-checks")?;
    config.capture_checksums = verifies.map(|verifies| match verifies {
        true => Checksums::Verify,
        false => Checksums::Ignore,
    });
    config.tracks_vlans = root.flag_or_auto("vlan.use-for-tracking")?;
    config.tracks_tunnels = root.flag_or_auto("decoder.recursion-level.use-for-tracking")?;
    for tunnel in ["vxlan", "geneve", "teredo"] {
        if !root.flag_or(&format!("decoder.{tunnel}.enabled"), true)? {
            config.closed_tunnels.push(tunnel);
        }
    }
    for (path, value) in FIXED {
        root.accept_if(path, value);
    }
    config.inspection.skips_midstream = !root.flag_or("stream.midstream", true)?;
    config.inspection.timeouts = Timeouts {
        tcp: timeouts(root, "tcp")?,
        udp: timeouts(root, "udp")?,
        icmp: timeouts(root, "icmp")?,
        other: timeouts(root, "default")?,
    };
    let rate = ["flow.rate-tracking.bytes", "flow.rate-tracking.interval"].map(|it| root.get(it));
    if let [Some(bytes), Some(interval)] = rate {
        let (bytes, seconds) = (bytes.size()?, interval.number()?);
        config.loading.elephant_rate = Some(Rate { bytes, seconds });
    }
    config.inspection.guesses_transactions = root.flag_or("detect.guess-applayer-tx", false)?;
    memory(root, config)
}

fn timeouts(root: &Node, protocol: &str) -> Read<ProtocolTimeouts> {
    let seconds = |state, default| {
        let node = root.get(&format!("flow-timeouts.{protocol}.{state}"));
        node.map_or(Ok(default), Node::number)
    };
    Ok(ProtocolTimeouts {
        new: seconds("new", TIMEOUTS.new)?,
        one_sided: seconds("established", TIMEOUTS.one_sided)?,
        established: seconds("established", TIMEOUTS.established)?,
        closed: seconds("closed", TIMEOUTS.closed)?,
    })
}

fn memory(root: &Node, config: &mut SuricataConfig) -> Read {
    if MEMCAPS.iter().any(|(path, _)| root.get(path).is_some()) {
        let sizes = MEMCAPS.map(|(path, default)| root.get(path).map_or(Ok(default), Node::size));
        let sizes = sizes.into_iter().collect::<Read<Vec<_>>>()?;
        // Zero lifts Suricata's limit. weir always has one, and keeps its own.
        let total = sizes.iter().copied().fold(0, u64::saturating_add);
        config.memory = Some(total).filter(|_| !sizes.contains(&0));
    }
    let flows = root.get("flow.memcap").map(Node::size).transpose()?;
    config.max_connections = flows.filter(|&it| it > 0).map(|it| it / FLOW_BYTES);
    Ok(())
}
