//! A bridge's `Mirror` rows, and the columns that say how its `normal` works.

use std::collections::BTreeSet;

use weir_ovsdb::{Row, Uuid};
use weir_switch::{Mirror, MirrorOutput, NormalSettings};

use super::{Context, bond, vlan_set};
use crate::Bridging;
use crate::control::ovsdb::columns::{INTERFACE, MIRROR, PORT};

/// Gives the row of each mirror too, in their order.
pub(super) fn read(bridge: &Row, context: &mut Context) -> (Bridging, Vec<Uuid>) {
    let (mut mirrors, mut rows, replica) = (Vec::<Mirror>::new(), Vec::new(), context.replica);
    let with_row = |uuid| Some((uuid, replica.row(MIRROR, uuid)?));
    for (uuid, row) in bridge.uuids("mirrors").filter_map(with_row) {
        // The column may be empty, or the same as another's.
        let name = match row.text("name") {
            name if name.is_empty() || mirrors.iter().any(|it| it.name == name) => uuid.to_string(),
            name => name.to_owned(),
        };
        match mirror(name.clone(), row, bridge, context) {
            Ok(mirror) => {
                mirrors.push(mirror);
                rows.push(uuid);
            }
            Err(why) => context
                .notices
                .warn(&format!("mirror {name} does nothing, since {why}")),
        }
    }
    let normal = normal(bridge, context);
    (Bridging { mirrors, normal }, rows)
}

fn mirror(
    name: String,
    row: &Row,
    bridge: &Row,
    context: &mut Context,
) -> Result<Mirror, &'static str> {
    let number = |column| u16::try_from(row.integer(column)?).ok();
    let mut ports = |column| {
        let (own, foreign): (Vec<_>, Vec<_>) = row
            .uuids(column)
            .partition(|&it| bridge.contains("ports", it));
        if !foreign.is_empty() {
            (context.notices).warn(&format!(
                "the {column} of mirror {name} has a port of another bridge"
            ));
        }
        BTreeSet::from_iter(own.into_iter().filter_map(|it| port_name(it, context)))
    };
    let [src_ports, dst_ports, mut output] =
        ["select_src_port", "select_dst_port", "output_port"].map(&mut ports);
    let output = match (output.pop_first(), number("output_vlan")) {
        (Some(port), None) => MirrorOutput::Port(port),
        (Some(port), Some(_)) => {
            (context.notices).warn(&format!(
                "mirror {name} has an output_port, so it does without its output_vlan"
            ));
            MirrorOutput::Port(port)
        }
        (None, Some(vlan)) if !row.is_set("output_port") => MirrorOutput::Vlan(vlan),
        (None, _) => return Err("it has no output on its bridge"),
    };
    let mut mirror = Mirror::new(name, output);
    (mirror.src_ports, mirror.dst_ports) = (src_ports, dst_ports);
    mirror.selects_all = row.is_set("select_all");
    mirror.vlans = vlan_set(row, "select_vlan");
    mirror.snaplen = number("snaplen");
    Ok(mirror)
}

/// The switch knows a bond by the name of its `Port` row, and any other port by that of its interface.
fn port_name(port: Uuid, context: &Context) -> Option<String> {
    let port = context.replica.row(PORT, port)?;
    let named = match bond::is_bond(port, port.uuids("interfaces").count()) {
        true => port,
        false => context
            .replica
            .row(INTERFACE, port.uuids("interfaces").next()?)?,
    };
    Some(named.text("name").to_owned())
}

fn normal(bridge: &Row, context: &mut Context) -> NormalSettings {
    let mut settings = NormalSettings::default();
    settings.flood_vlans = vlan_set(bridge, "flood_vlans");
    settings.forwards_bpdus = bridge.value("other_config", "forward-bpdu") == Some("true");
    let allowed = NormalSettings::AGING_TIMES;
    match bridge
        .value("other_config", "mac-aging-time")
        .map(str::parse::<u32>)
    {
        Some(Ok(seconds)) => {
            settings.mac_aging_time = seconds.clamp(*allowed.start(), *allowed.end())
        }
        Some(Err(_)) => {
            (context.notices).warn("other_config:mac-aging-time is not a number of seconds")
        }
        None => {}
    }
    settings
}
