//! The members and options of `bond:`.

use std::time::Duration;

use weir_bond::{Config, LacpConfig, Members, Mode};

use super::options::{boolean, pairs};
use super::{Kind, PortSpec};

const OPTIONS: &str = "mode, lacp, lacp_time, fallback, primary, updelay, downdelay, rebalance_interval and all_members_active";

pub fn parse(text: &str) -> Result<Kind, String> {
    let (options, members): (Vec<_>, Vec<_>) = text.split(',').partition(|word| word.contains('='));
    if text.is_empty() || !(1..=Members::MAX).contains(&members.len()) {
        return Err(format!(
            "a bond has 1 to {} members, as in bond:eth0,eth1",
            Members::MAX
        ));
    }
    let members = members
        .into_iter()
        .map(member)
        .collect::<Result<Vec<_>, _>>()?;
    let place_of = |wanted: &PortSpec| members.iter().position(|it| it.kind == wanted.kind);
    if let Some((_, twice)) =
        (members.iter().enumerate()).find(|&(at, it)| place_of(it) != Some(at))
    {
        return Err(format!("{} is a member twice", twice.member_name()));
    }
    let (mut config, mut lacp) = (Config::default(), LacpConfig::default());
    let (mut mode, mut speaks_lacp) = (None, false);
    let is_slb = options.contains(&"mode=balance-slb");
    for (key, value) in pairs(options.into_iter())? {
        match (key, value) {
            ("mode", _) => {
                let modes = "mode is active-backup, balance-slb or balance-tcp";
                mode = Some(Mode::named(value).ok_or(modes)?);
            }
            ("lacp", "active" | "passive" | "off") => {
                (speaks_lacp, lacp.is_active) = (value != "off", value == "active")
            }
            ("lacp", _) => return Err("lacp is active, passive or off".to_owned()),
            ("lacp_time", "fast" | "slow") => lacp.is_fast = value == "fast",
            ("lacp_time", _) => return Err("lacp_time is fast or slow".to_owned()),
            ("fallback", _) => lacp.falls_back = boolean(key, value)?,
            ("primary", _) => {
                config.primary =
                    Some(place_of(&member(value)?).ok_or("primary is one of the members")?);
            }
            ("updelay", _) => config.up_delay = delay(key, value)?,
            ("downdelay", _) => config.down_delay = delay(key, value)?,
            ("rebalance_interval" | "all_members_active", _) if !is_slb => {
                return Err(format!("{key} needs mode=balance-slb"));
            }
            ("rebalance_interval", _) => config.rebalance_interval = delay(key, value)?,
            ("all_members_active", _) => config.all_members_active = boolean(key, value)?,
            _ => return Err(format!("a bond has no option {key}; it takes {OPTIONS}")),
        }
    }
    if !speaks_lacp && (lacp != LacpConfig::default() || mode == Some(Mode::BalanceTcp)) {
        return Err(
            "mode=balance-tcp, lacp_time and fallback need lacp=active or lacp=passive".to_owned(),
        );
    }
    config.lacp = speaks_lacp.then_some(lacp);
    config.mode = mode
        .or(speaks_lacp.then_some(Mode::BalanceTcp))
        .unwrap_or_default();
    if config.primary.is_some() && config.mode == Mode::BalanceTcp && !lacp.falls_back {
        return Err("primary needs mode=active-backup or fallback=true".to_owned());
    }
    Ok(Kind::Bond { members, config })
}

/// A member's device is named after the bond's id, so no two could use AF_XDP.
fn member(word: &str) -> Result<PortSpec, String> {
    match word.split_once(':').unwrap_or(("iface", word)) {
        ("iface", name) => {
            let text = format!("iface:{name}");
            let spec = format!("{text},via=packet").parse()?;
            Ok(PortSpec { text, ..spec })
        }
        ("pci", _) => word.parse(),
        _ => Err("a member of a bond is an interface's name, or pci:ADDRESS".to_owned()),
    }
}

fn delay(key: &str, value: &str) -> Result<Duration, String> {
    let millis = value
        .parse::<u32>()
        .map_err(|_| format!("{key} is a number of milliseconds"))?;
    Ok(Duration::from_millis(millis.into()))
}
