//! The flags for mirrors, and for how `normal` learns and forwards.

use weir_runtime::Bridging;
use weir_switch::{Mirror, NormalSettings, VlanSet};

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Switching")]
pub struct BridgingFlags {
    /// Copies packets to a port or a VLAN, as in select_src_port=vm0,select_dst_port=vm0,output_port=span. It also
    /// takes name, select_all, select_vlan, output_vlan and snaplen. Repeat it for more
    #[arg(long = "mirror", value_name = "KEY=VALUE,...", value_parser = Bridging::parse_mirror, conflicts_with = "passive")]
    mirrors: Vec<Mirror>,

    /// VLANs in which `normal` learns nothing, and so floods every frame, such as 10,20-29
    #[arg(long, value_name = "LIST", value_parser = Bridging::parse_vlans)]
    flood_vlans: Option<VlanSet>,

    /// `normal` forgets a station after this many seconds of silence
    #[arg(long, value_name = "SECONDS", value_parser = aging_time, default_value_t = NormalSettings::default().mac_aging_time)]
    mac_aging_time: u32,

    /// Has `normal` forward the frames of link-local protocols, such as STP and LLDP
    #[arg(long)]
    forward_bpdu: bool,
}

fn aging_time(text: &str) -> Result<u32, String> {
    let allowed = NormalSettings::AGING_TIMES;
    (text.parse().ok().filter(|it| allowed.contains(it)))
        .ok_or_else(|| format!("give {} to {} seconds", allowed.start(), allowed.end()))
}

impl BridgingFlags {
    pub fn settings(&self) -> Bridging {
        let mut bridging = Bridging::default();
        bridging.mirrors.clone_from(&self.mirrors);
        bridging.normal.flood_vlans.clone_from(&self.flood_vlans);
        bridging.normal.mac_aging_time = self.mac_aging_time;
        bridging.normal.forwards_bpdus = self.forward_bpdu;
        bridging
    }
}
