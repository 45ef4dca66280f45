//! The `dpctl` commands for the connection tracker. They read the shared table, and ask no worker.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::net::IpAddr;

use anyhow::{Context, Result, bail, ensure};
use weir_conntrack::{Connection, ConnectionMatch, Masked, Phase, TupleMatch};
use weir_packet::header::ip_proto;
use weir_text::Printable;

use super::arguments::{Arguments, parse};
use crate::control::Control;

fn connections(control: &Control, zone: Option<u16>) -> impl Iterator<Item = Connection> {
    let all = control.conntrack.connections(control.clock.time());
    all.filter(move |it| zone.is_none_or(|zone| zone == it.original.zone()))
}

fn protocol(connection: &Connection) -> String {
    match connection.original.proto() {
        ip_proto::ICMPV6 => "icmpv6".to_owned(),
        number @ (ip_proto::TCP | ip_proto::UDP | ip_proto::SCTP | ip_proto::ICMP) => {
            ip_proto::name(number).to_lowercase()
        }
        number => number.to_string(),
    }
}

fn tcp_state(phase: Phase) -> Option<&'static str> {
    Some(match phase {
        Phase::TcpSynSent => "SYN_SENT",
        Phase::TcpSynRecv => "SYN_RECV",
        Phase::TcpEstablished => "ESTABLISHED",
        Phase::TcpFinWait => "FIN_WAIT_1",
        Phase::TcpTimeWait => "CLOSING",
        Phase::TcpClose => "TIME_WAIT",
        _ => return None,
    })
}

pub fn dump(control: &Control, arguments: &mut Arguments) -> Result<String> {
    let shows_more = arguments.flag(&["-m", "--more"]);
    let shows_timeouts = arguments.flag(&["-s", "--statistics"]);
    let mut text = String::new();
    for it in connections(control, arguments.datapath().value("zone")?) {
        let (original, reply, zone) = (it.original, it.reply, it.original.zone());
        write!(text, "{},orig=({original}),reply=({reply})", protocol(&it))?;
        let parts = [
            (zone != 0).then(|| format!("zone={zone}")),
            shows_timeouts.then(|| format!("timeout={}", it.expires_in)),
            (it.mark != 0).then(|| format!("mark={}", it.mark)),
            (it.label != 0).then(|| format!("labels={:#x}", it.label)),
            tcp_state(it.phase).map(|state| format!("protoinfo=(state={state})")),
            it.alg.map(|alg| format!("helper={}", alg.name())),
            (it.master.filter(|_| shows_more)).map(|master| format!("master=({master})")),
        ];
        (parts.iter().flatten()).try_for_each(|part| write!(text, ",{part}"))?;
        text.push('\n');
    }
    Ok(text)
}

pub fn statistics(control: &Control, arguments: &mut Arguments) -> Result<String> {
    let shows_states = arguments.flag(&["-m", "--more", "verbose"]);
    let (mut by_protocol, mut by_state) = (BTreeMap::new(), BTreeMap::new());
    for it in connections(control, arguments.datapath().value("zone")?) {
        *by_protocol.entry(protocol(&it)).or_insert(0) += 1;
        if let Some(state) = tcp_state(it.phase).filter(|_| shows_states) {
            *by_state.entry(state).or_insert(0) += 1;
        }
    }
    let total: u64 = by_protocol.values().sum();
    let mut text = format!("Connections Stats:\n    Total: {total}\n");
    for (protocol, count) in by_protocol {
        writeln!(text, "  {}: {count}", protocol.to_uppercase())?;
        for (state, count) in by_state.iter().filter(|_| protocol == "tcp") {
            writeln!(text, "    [{state}]={count}")?;
        }
    }
    Ok(text)
}

pub fn count(control: &Control, arguments: &mut Arguments) -> Result<String> {
    arguments.datapath();
    Ok(format!("{}\n", connections(control, None).count()))
}

pub fn capacity(control: &Control, arguments: &mut Arguments) -> Result<String> {
    arguments.datapath();
    Ok(format!("{}\n", control.conntrack.config().limit))
}

pub fn flush(control: &Control, arguments: &mut Arguments) -> Result<String> {
    let mut wanted = ConnectionMatch {
        zone: arguments.datapath().value("zone")?,
        mark: masked(arguments, "mark")?,
        label: masked(arguments, "labels")?,
        ..ConnectionMatch::default()
    };
    for tuple in [&mut wanted.original, &mut wanted.reply] {
        *tuple = read_tuple(arguments.word().unwrap_or_default(), &mut wanted.protocol)?;
    }
    arguments.finish()?;
    control.conntrack.flush_if(|it| wanted.picks(it));
    Ok(String::new())
}

fn masked(arguments: &mut Arguments, key: &str) -> Result<Masked<u128>> {
    let number = |text: &str| match text.strip_prefix("0x") {
        Some(digits) => u128::from_str_radix(digits, 16).with_context(|| format!("invalid {key}")),
        None => parse(key, text),
    };
    let (value, mask) = match arguments.text(key).map(|it| (it, it.split_once('/'))) {
        None => (0, 0),
        Some((value, None)) => (number(value)?, u128::MAX),
        Some((_, Some((value, mask)))) => (number(value)?, number(mask)?),
    };
    Ok(Masked { value, mask })
}

fn read_tuple(text: &str, protocol: &mut Option<u8>) -> Result<TupleMatch> {
    let mut tuple = TupleMatch::default();
    for item in text.split([',', ' ']).filter(|item| !item.is_empty()) {
        let (key, value) = item.split_once('=').unwrap_or((item, ""));
        let end = usize::from(key.ends_with("dst") || key == "icmp_code");
        match key {
            "ct_nw_src" | "ct_nw_dst" => {
                tuple.addresses[end] = Some(IpAddr::V4(parse(key, value)?))
            }
            "ct_ipv6_src" | "ct_ipv6_dst" => {
                tuple.addresses[end] = Some(IpAddr::V6(parse(key, value)?));
            }
            "ct_tp_src" | "ct_tp_dst" | "icmp_type" | "icmp_code" => {
                tuple.ports[end] = Some(parse(key, value)?);
            }
            "icmp_id" => tuple.icmp_id = Some(parse(key, value)?),
            "ct_nw_proto" => *protocol = Some(parse(key, value)?),
            _ => bail!("invalid conntrack tuple field: {}", Printable(key)),
        }
    }
    Ok(tuple)
}

fn zones(arguments: &mut Arguments) -> Result<Vec<u16>> {
    let list = arguments.datapath().text("zone");
    Result::from_iter((list.iter().flat_map(|it| it.split(','))).map(|it| parse("zone", it)))
}

/// Open vSwitch writes no limit as 0.
pub fn get_limits(control: &Control, arguments: &mut Arguments) -> Result<String> {
    let (limits, mut zones) = (control.conntrack.zone_limits(), zones(arguments)?);
    if zones.is_empty() {
        zones.extend(limits.own.keys());
    }
    let mut counts = BTreeMap::from_iter(zones.into_iter().map(|zone| (zone, 0)));
    for it in connections(control, None) {
        counts
            .entry(it.original.zone())
            .and_modify(|count| *count += 1);
    }
    let shown = |limit: Option<u32>| limit.filter(|&it| it != u32::MAX).unwrap_or(0);
    let mut text = format!("default limit={}\n", shown(limits.default));
    for (zone, count) in counts {
        writeln!(
            text,
            "zone={zone},limit={},count={count}",
            shown(limits.of(zone))
        )?;
    }
    Ok(text)
}

pub fn set_limits(control: &Control, arguments: &mut Arguments) -> Result<String> {
    let meant = |limit| if limit == 0 { u32::MAX } else { limit };
    let (default, mut own) = (arguments.datapath().value("default")?, Vec::new());
    while let Some(word) = arguments.word() {
        let mut parts = Arguments(word.split(',').collect());
        let pair = parts
            .value::<u16>("zone")?
            .zip(parts.value("limit")?.map(meant));
        parts.finish()?;
        own.push(pair.context("give both a zone and its limit")?);
    }
    ensure!(default.is_some() || !own.is_empty(), "give a limit");
    control.conntrack.change_zone_limits(|limits| {
        limits.default = default.map(meant).or(limits.default);
        limits.own.extend(own);
    });
    Ok(String::new())
}

pub fn delete_limits(control: &Control, arguments: &mut Arguments) -> Result<String> {
    let (is_default, zones) = (arguments.flag(&["default"]), zones(arguments)?);
    arguments.finish()?;
    ensure!(is_default || !zones.is_empty(), "name a zone");
    control.conntrack.change_zone_limits(|limits| {
        limits.default.take_if(|_| is_default);
        for zone in &zones {
            limits.own.remove(zone);
        }
    });
    Ok(String::new())
}
