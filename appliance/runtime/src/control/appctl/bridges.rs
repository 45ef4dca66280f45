//! The commands for bridges: their names, their flows, their peers and the addresses that they have learnt.

use std::fmt::Write;

use anyhow::{Context, Result, ensure};
use weir_packet::header::Mac;
use weir_switch::{OfPort, Selector};
use weir_text::Printable;

use super::arguments::{Arguments, parse};
use crate::control::Control;

pub fn list(control: &Control, _: &mut Arguments) -> Result<String> {
    Ok(names(control, ""))
}

/// A line for each bridge.
pub fn names(control: &Control, prefix: &str) -> String {
    let bridges = control.bridges_in_use().into_iter();
    String::from_iter(bridges.map(|it| format!("{prefix}{}\n", Printable(&it.name))))
}

pub fn dump_flows(control: &Control, arguments: &mut Arguments) -> Result<String> {
    let tables = arguments.bridge(control)?.settled_tables();
    let (now, mut text) = (control.clock.time(), String::new());
    for entry in tables.list(&Selector::ALL) {
        let (packets, bytes) = (entry.counters.packets(), entry.counters.bytes());
        let (seconds, flow) = (now.since(entry.created).as_secs(), &entry.flow);
        if flow.table != 0 {
            write!(text, "table_id={}, ", flow.table)?;
        }
        let rule = flow.rule();
        writeln!(
            text,
            "duration={seconds}s, n_packets={packets}, n_bytes={bytes}, {rule}"
        )?;
    }
    Ok(text)
}

pub fn reconnect(control: &Control, arguments: &mut Arguments) -> Result<String> {
    let bridges = arguments.bridges(control)?;
    arguments.finish()?;
    for bridge in bridges {
        (bridge.openflow.lock()).hang_up(&mut bridge.agent.lock());
    }
    Ok(String::new())
}

pub fn stations(control: &Control, arguments: &mut Arguments) -> Result<String> {
    let mut text = " port  VLAN  MAC                Age\n".to_owned();
    for (port, station) in arguments.bridge(control)?.stations(control.clock.time()) {
        let port = match port {
            OfPort::LOCAL => "LOCAL".to_owned(),
            _ => port.0.to_string(),
        };
        let (vlan, mac, age) = (station.vlan, Mac(station.mac), station.age);
        writeln!(text, "{port:>5}  {vlan:4}  {mac}  {age:3}")?;
    }
    Ok(text)
}

pub fn forget_stations(control: &Control, arguments: &mut Arguments) -> Result<String> {
    let bridges = arguments.bridges(control)?;
    arguments.finish()?;
    (bridges.iter()).for_each(|bridge| bridge.tables().forget_stations(|_, _| true));
    Ok("table successfully flushed\n".to_owned())
}

pub fn forget_station(control: &Control, arguments: &mut Arguments) -> Result<String> {
    let tables = arguments.bridge(control)?.tables();
    let vlan: u16 = parse("VLAN", arguments.word().context("give a VLAN")?)?;
    let Mac(mac) = parse(
        "MAC address",
        arguments.word().context("give a MAC address")?,
    )?;
    arguments.finish()?;
    let mut stations = tables.stations(control.clock.time());
    ensure!(
        stations.any(|it| (it.mac, it.vlan) == (mac, vlan)),
        "the bridge has not learnt that address"
    );
    tables.forget_stations(|found, found_vlan| (found, found_vlan) == (mac, vlan));
    Ok(String::new())
}
