//! Checksums, memory, and what tells connections apart.

use weir_detect::Checksums;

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
/// weir always does as these ask if they are on.
const ALWAYS_ON: [&str; 2] = ["stream.midstream", "stream.async-oneside"];

pub(super) fn read(root: &Node, config: &mut SuricataConfig) -> Read {
    if !root.flag_or("stream.checksum-validation", true)? {
        config.checksums = Some(Checksums::Ignore);
    }
    if let Some(node) = root.get("pcap-file.checksum-checks")
        && node.text()? != "auto"
    {
        config.capture_checksums = Some(match node.flag()? {
            true => Checksums::Verify,
            false => Checksums::Ignore,
        });
    }
    let tracking = root.get("vlan.use-for-tracking");
    config.tracks_vlans = tracking.map(Node::flag).transpose()?;
    for tunnel in ["vxlan", "geneve", "teredo"] {
        if !root.flag_or(&format!("decoder.{tunnel}.enabled"), true)? {
            config.closed_tunnels.push(tunnel);
        }
    }
    for node in ALWAYS_ON.iter().filter_map(|path| root.get(path)) {
        if !node.flag()? {
            node.ignore();
        }
    }

    if MEMCAPS.iter().any(|(path, _)| root.get(path).is_some()) {
        let sizes = MEMCAPS.map(|(path, default)| root.get(path).map_or(Ok(default), Node::size));
        let sizes = sizes.into_iter().collect::<Read<Vec<_>>>()?;
        // Zero lifts Suricata's limit. weir always has one, and keeps its own.
        let total = sizes.iter().copied().fold(0, u64::saturating_add);
        config.memory = Some(total).filter(|_| !sizes.contains(&0));
    }
    let flows = root.get("flow.memcap").map(Node::size).transpose()?;
    config.max_connections = flows.filter(|&it| it > 0).map(|it| it / FLOW_BYTES);
    config.inspection.guesses_transactions = root.flag_or("detect.guess-applayer-tx", false)?;
    Ok(())
}
