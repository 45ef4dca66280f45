//! The commands for bonds and LACP.

use std::fmt::Write;

use anyhow::{Result, ensure};
use weir_bond::{Bond, Config, Negotiation, Participant, Reception};
use weir_packet::header::Mac;
use weir_text::Printable;

use super::arguments::Arguments;
use crate::control::Control;
use crate::control::bonds::bond_of;
use crate::ports::Port;

/// From the lowest bit on.
const LACP_STATES: [&str; 8] = [
    "activity",
    "timeout",
    "aggregation",
    "synchronized",
    "collecting",
    "distributing",
    "defaulted",
    "expired",
];

/// What `show` writes of each bond, or of the one that is named.
fn each(
    control: &Control,
    name: Option<&str>,
    show: impl Fn(&mut String, &str, &[Port], &Bond) -> std::fmt::Result,
) -> Result<String> {
    let (mut text, mut is_found) = (String::new(), name.is_none());
    for port in control.ports.snapshot() {
        if let Some(bond) = bond_of(&port).filter(|_| name.is_none_or(|name| name == port.name)) {
            is_found = true;
            show(
                &mut text,
                &Printable(&port.name).to_string(),
                &bond.members,
                &bond.state(),
            )?;
        }
    }
    ensure!(is_found, "no such bond");
    Ok(text)
}

pub fn list(control: &Control, _: &mut Arguments) -> Result<String> {
    let rows = each(control, None, |text, name, members, bond| {
        let members = Vec::from_iter(members.iter().map(|it| it.name.as_str())).join(", ");
        writeln!(
            text,
            "{name}\t{}\t0\t{}",
            bond.config().mode.name(),
            Printable(&members)
        )
    });
    Ok("bond\ttype\trecircID\tmembers\n".to_owned() + &rows?)
}

pub fn show(control: &Control, arguments: &mut Arguments) -> Result<String> {
    each(control, arguments.word(), |text, name, members, bond| {
        let config: &Config = bond.config();
        let lacp = match bond.negotiation() {
            Negotiation::Off => "off",
            Negotiation::NoPartner | Negotiation::FallenBack => "configured",
            Negotiation::Negotiated => "negotiated",
        };
        let primary = config.primary.and_then(|place| members.get(place));
        let active = bond.active().and_then(|place| members.get(place));
        let mac = active.and_then(|member| member.link.as_ref()?.mac());
        writeln!(text, "---- {name} ----\nbond_mode: {}", config.mode.name())?;
        writeln!(text, "updelay: {} ms", config.up_delay.as_millis())?;
        writeln!(text, "downdelay: {} ms", config.down_delay.as_millis())?;
        writeln!(text, "lacp_status: {lacp}")?;
        writeln!(
            text,
            "lacp_fallback_ab: {}",
            config.lacp.is_some_and(|it| it.falls_back)
        )?;
        writeln!(
            text,
            "active-backup primary: {}",
            Printable(primary.map_or("<none>", |it| &it.name))
        )?;
        let (mac, active) = (
            Mac(mac.unwrap_or_default()),
            active.map_or("none", |it| &it.name),
        );
        writeln!(text, "active member mac: {mac}({})\n", Printable(active))?;
        for (place, member) in members.iter().enumerate() {
            let is_usable = bond.usable().contains(place);
            let state = if is_usable { "enabled" } else { "disabled" };
            writeln!(text, "member {}: {state}", Printable(&member.name))?;
            if bond.active() == Some(place) {
                writeln!(text, "  active member")?;
            }
            writeln!(text, "  may_enable: {is_usable}\n")?;
        }
        Ok(())
    })
}

pub fn show_lacp(control: &Control, arguments: &mut Arguments) -> Result<String> {
    let wanted = arguments.word();
    let text = each(control, wanted, |text, name, members, bond| {
        let (Some(lacp), Some(first)) = (bond.config().lacp, bond.actor(0)) else {
            return Ok(());
        };
        let is_negotiated = bond.negotiation() == Negotiation::Negotiated;
        let activity = if lacp.is_active { "active" } else { "passive" };
        let negotiated = if is_negotiated { " negotiated" } else { "" };
        writeln!(text, "---- {name} ----\n  status: {activity}{negotiated}")?;
        writeln!(
            text,
            "  sys_id: {}\n  sys_priority: {}",
            Mac(first.system),
            first.system_priority
        )?;
        writeln!(text, "  aggregation key: {}", first.key)?;
        writeln!(
            text,
            "  lacp_time: {}",
            if lacp.is_fast { "fast" } else { "slow" }
        )?;
        for (place, (member, status)) in members.iter().zip(bond.members()).enumerate() {
            let Some(((reception, partner), actor)) = status.lacp.zip(bond.actor(place)) else {
                continue;
            };
            let reception = match reception {
                Reception::Current => "current",
                Reception::Expired => "expired",
                Reception::Defaulted | Reception::Disabled => "defaulted",
            };
            let attachment = if states(actor).contains("synchronized") {
                "attached"
            } else {
                "detached"
            };
            writeln!(
                text,
                "\nmember: {}: {reception} {attachment}",
                Printable(&member.name)
            )?;
            writeln!(
                text,
                "  port_id: {}\n  port_priority: {}",
                actor.port, actor.port_priority
            )?;
            writeln!(text, "  may_enable: {}", bond.usable().contains(place))?;
            write_end(text, "actor", actor)?;
            write_end(text, "partner", partner)?;
        }
        Ok(())
    })?;
    ensure!(
        wanted.is_none() || !text.is_empty(),
        "the bond does not speak LACP"
    );
    Ok(text)
}

fn states(end: Participant) -> String {
    let set = (LACP_STATES.iter().zip(0..)).filter(|(_, bit)| end.state >> bit & 1 != 0);
    String::from_iter(set.map(|(name, _)| format!(" {name}")))
}

fn write_end(text: &mut String, who: &str, end: Participant) -> std::fmt::Result {
    writeln!(text, "\n  {who} sys_id: {}", Mac(end.system))?;
    let numbers = [
        ("sys_priority", end.system_priority),
        ("port_id", end.port),
        ("port_priority", end.port_priority),
        ("key", end.key),
    ];
    (numbers.iter()).try_for_each(|(name, number)| writeln!(text, "  {who} {name}: {number}"))?;
    writeln!(text, "  {who} state:{}", states(end))
}
