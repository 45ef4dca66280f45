//! What the flags say of the first bridge, beside its ports and flows: its mirrors, and how `normal` works.

use std::collections::BTreeSet;

use anyhow::{Result, bail, ensure};
use weir_switch::{Mirror, MirrorOutput, NormalSettings, Tables, VlanSet};

use crate::ports::{boolean, vlan, vlans};

const KEYS: &str = "name, select_all, select_src_port, select_dst_port, select_vlan, output_port, output_vlan and snaplen";
/// An Ethernet header.
const MIN_SNAPLEN: u16 = 14;

/// A bridge's mirrors, and the settings of its `normal`.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Bridging {
    /// No two have the same name.
    pub mirrors: Vec<Mirror>,
    /// How it learns and forwards.
    pub normal: NormalSettings,
}

impl Bridging {
    /// Refuses a mirror with a port that the tables lack, which is more likely a slip than one to be added later.
    pub(crate) fn apply(&self, tables: &mut Tables) -> Result<()> {
        let mut names = BTreeSet::new();
        for mirror in &self.mirrors {
            let name = &mirror.name;
            ensure!(
                names.insert(name),
                "two mirrors are called {name}; give each a name="
            );
            let output = match &mirror.output {
                MirrorOutput::Port(port) => Some(port),
                MirrorOutput::Vlan(_) => None,
            };
            let mut ports = (mirror.src_ports.iter().chain(&mirror.dst_ports)).chain(output);
            if let Some(port) = ports.find(|port| tables.ports().find(port).is_none()) {
                bail!("--mirror names {port}, and no --port has that name");
            }
        }
        tables.set_normal(self.normal.clone());
        Ok(tables.set_mirrors(self.mirrors.clone())?)
    }

    /// Reads a list of VLANs and their ranges.
    pub fn parse_vlans(list: &str) -> Result<VlanSet, String> {
        vlans(list)
    }

    /// Reads `KEY=VALUE,...`, whose keys are the columns of the Mirror table. Those of sets may come again.
    pub fn parse_mirror(text: &str) -> Result<Mirror, String> {
        let mut mirror = Mirror::new(String::new(), MirrorOutput::Vlan(0));
        let (mut outputs, mut selected_vlans) = (Vec::new(), Vec::new());
        for word in text.split(',') {
            match word.split_once('=').unwrap_or((word, "")) {
                ("select_all", "") => mirror.selects_all = true,
                (_, "") => return Err(format!("a mirror takes {KEYS}, each as KEY=VALUE")),
                ("name", name) => name.clone_into(&mut mirror.name),
                (key @ "select_all", value) => mirror.selects_all = boolean(key, value)?,
                ("select_src_port", port) => _ = mirror.src_ports.insert(port.to_owned()),
                ("select_dst_port", port) => _ = mirror.dst_ports.insert(port.to_owned()),
                ("select_vlan", range) => selected_vlans.push(range),
                ("output_port", port) => outputs.push(MirrorOutput::Port(port.to_owned())),
                ("output_vlan", "0") => return Err("output_vlan cannot be 0".to_owned()),
                ("output_vlan", id) => outputs.push(MirrorOutput::Vlan(vlan(id)?)),
                ("snaplen", bytes) => {
                    let bytes = bytes.parse().ok().filter(|&it| it >= MIN_SNAPLEN);
                    mirror.snaplen = Some(bytes.ok_or("snaplen is a number from 14 to 65535")?);
                }
                (key, _) => return Err(format!("a mirror has no {key}; it takes {KEYS}")),
            }
        }
        let Ok([output]) = <[_; 1]>::try_from(outputs) else {
            return Err("a mirror has one output_port or one output_vlan".to_owned());
        };
        if !mirror.selects_all && mirror.src_ports.is_empty() && mirror.dst_ports.is_empty() {
            return Err("a mirror needs select_all, select_src_port or select_dst_port".to_owned());
        }
        if mirror.name.is_empty() {
            mirror.name = match &output {
                MirrorOutput::Port(port) => port.clone(),
                MirrorOutput::Vlan(id) => format!("vlan{id}"),
            };
        }
        mirror.vlans = (!selected_vlans.is_empty())
            .then(|| vlans(&selected_vlans.join(",")))
            .transpose()?;
        mirror.output = output;
        Ok(mirror)
    }
}
