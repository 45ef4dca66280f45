//! The `dpctl` and `dpif` commands for the datapath: its ports and its megaflows.

use std::fmt::{Display, Write};

use anyhow::{Context, Result, bail};
use weir_openflow::Datapath;
use weir_packet::encap::Protocol;
use weir_switch::metrics::{LOOKUPS, MASKS, MEGAFLOWS};
use weir_switch::{Megaflow, OrFlow, Pattern, PortId, TunnelPort, parse_selector};
use weir_text::Printable;

use super::arguments::{Arguments, DATAPATH_NAMES};
use crate::control::totals::Totals;
use crate::control::{Control, switching};
use crate::flows::argument;
use crate::ports::{Kind, PortSpec, Role, Via};

const NAME: &str = DATAPATH_NAMES[0];

pub fn list(_: &Control, _: &mut Arguments) -> Result<String> {
    Ok(format!("{NAME}\n"))
}

pub fn list_bridges(control: &Control, _: &mut Arguments) -> Result<String> {
    Ok(super::bridges::names(control, "netdev@"))
}

/// Changes to the tables are in force at once, so all there is to wait for is the flows' counters.
pub fn settle(control: &Control, _: &mut Arguments) -> Result<String> {
    control.first_bridge().agent.lock().datapath().settle();
    Ok(String::new())
}

/// As `hit:N missed:N`.
fn lookups(report: &Totals) -> String {
    let missed = report.stats.sum(&LOOKUPS, &[("result", "slow_path")]);
    format!(
        "hit:{} missed:{missed}",
        report.stats.sum(&LOOKUPS, &[]) - missed
    )
}

/// The database's name for a port's type, and its options.
fn description(spec: &PortSpec) -> String {
    let kind = match &spec.kind {
        Kind::Interface {
            via: Some(Via::Xdp),
            ..
        } => "afxdp",
        Kind::Interface { .. } => "system",
        Kind::Tap(_) if spec.is_internal => "internal",
        Kind::Tap(_) => "tap",
        Kind::Vhost {
            role: Role::Server, ..
        } => "dpdkvhostuser",
        Kind::Vhost { .. } => "dpdkvhostuserclient",
        Kind::Pci(_) | Kind::Virtual(_) | Kind::Memif { .. } => "dpdk",
        Kind::Pcap { .. } | Kind::Null => "dummy",
        Kind::Tunnel(tunnel) => return tunnel_description(tunnel),
        Kind::Patch { peer } => return format!("patch: peer={}", Printable(peer)),
        Kind::Bond { members, .. } => {
            let names = Vec::from_iter(members.iter().map(PortSpec::member_name));
            return format!("bond: members={}", Printable(&names.join(",")));
        }
    };
    kind.to_owned()
}

fn tunnel_description(tunnel: &TunnelPort) -> String {
    fn option<T: Display + Copy>(key: &str, value: OrFlow<T>) -> String {
        value
            .fixed()
            .map_or(format!("{key}=flow"), |value| format!("{key}={value}"))
    }
    let keys = match tunnel.in_key == tunnel.out_key {
        true => vec![("key", tunnel.in_key)],
        false => vec![("in_key", tunnel.in_key), ("out_key", tunnel.out_key)],
    };
    let has_own_port = tunnel.dst_port != tunnel.protocol.standard_port();
    let mut options = Vec::from_iter(tunnel.checksum.map(|it| format!("csum={it}")));
    options.extend(has_own_port.then(|| format!("dst_port={}", tunnel.dst_port)));
    options.extend(
        (keys.into_iter().filter(|it| it.1 != OrFlow::Fixed(0))).map(|it| option(it.0, it.1)),
    );
    options.extend(tunnel.local.map(|local| option("local_ip", local)));
    options.push(option("remote_ip", tunnel.remote));
    let protocol = match tunnel.protocol {
        Protocol::Geneve => "geneve",
        Protocol::Vxlan => "vxlan",
        Protocol::Gre => "gre",
    };
    format!("{protocol}: {}", options.join(", "))
}

pub fn show_bridges(control: &Control, _: &mut Arguments) -> Result<String> {
    let mut text = format!("{NAME}: {}\n", lookups(&control.report()));
    let mut ports = control.ports.snapshot();
    ports.sort_unstable_by(|a, b| a.name.cmp(&b.name));
    for bridge in control.bridges_in_use() {
        writeln!(text, "  {}:", Printable(&bridge.name))?;
        for port in ports.iter().filter(|port| port.bridge == bridge.id) {
            let id = match port.spec.is_patch() {
                true => "none".to_owned(),
                false => port.id.0.to_string(),
            };
            let (name, kind) = (Printable(&port.name), description(&port.spec));
            writeln!(text, "    {name} {}/{id}: ({kind})", port.number.0)?;
        }
    }
    Ok(text)
}

pub fn show(control: &Control, arguments: &mut Arguments) -> Result<String> {
    let shows_counts = arguments.datapath().flag(&["-s", "--statistics"]);
    let (mut report, mut ports) = (control.report(), control.ports.snapshot());
    let [flows, masks] = [&MEGAFLOWS, &MASKS].map(|metric| report.stats.sum(metric, &[]));
    let lookups = lookups(&report);
    let mut text =
        format!("{NAME}:\n  lookups: {lookups} lost:0\n  flows: {flows}\n  masks: total:{masks}\n");
    ports.sort_unstable_by_key(|port| port.id);
    report.ports.sort_unstable_by(|a, b| a.name.cmp(&b.name));
    for port in ports.iter().filter(|port| !port.spec.is_patch()) {
        write!(text, "  port {}: {}", port.id.0, Printable(&port.name))?;
        match description(&port.spec).as_str() {
            "system" => writeln!(text)?,
            kind => writeln!(text, " ({kind})")?,
        }
        if shows_counts
            && let Ok(place) = report
                .ports
                .binary_search_by_key(&&port.name, |it| &it.name)
        {
            let status = &report.ports[place];
            let (count, device) = (status.frames, &status.device);
            writeln!(
                text,
                "    RX packets:{} errors:{} dropped:{} overruns:? frame:?\n    \
                 TX packets:{} errors:{} dropped:{} aborted:? carrier:?\n    \
                 collisions:?\n    RX bytes:{}  TX bytes:{}",
                count.rx.packets,
                device.rx_errors,
                count.rx_missed,
                count.tx.packets,
                device.tx_errors,
                count.tx_dropped,
                count.rx.bytes,
                count.tx.bytes
            )?;
        }
    }
    Ok(text)
}

/// How megaflows are written.
#[derive(Clone, Copy)]
struct Format {
    shows_more: bool,
    by_name: bool,
}

impl Format {
    fn take(arguments: &mut Arguments) -> Self {
        let shows_more = arguments.flag(&["-m", "--more"]);
        let by_name =
            (arguments.flag(&["--names"]) | shows_more) & !arguments.flag(&["--no-names"]);
        Self {
            shows_more,
            by_name,
        }
    }

    fn line(self, megaflow: &Megaflow) -> String {
        let more = match (self.shows_more, megaflow.inspect()) {
            (false, _) => "",
            (true, true) => ", dp-extra-info:inspect(yes)",
            (true, false) => ", dp-extra-info:inspect(no)",
        };
        format!("{}{more}\n", megaflow.as_datapath_flow(self.by_name))
    }
}

pub fn dump_flows(control: &Control, arguments: &mut Arguments) -> Result<String> {
    let format = Format::take(arguments.datapath());
    let (port, pattern) = filter(control, arguments.text("filter").unwrap_or_default())?;
    let mut wants_any = false;
    for kind in arguments.text("type").unwrap_or("all").split(',') {
        match kind {
            "all" | "ovs" | "non-offloaded" => wants_any = true,
            "tc" | "dpdk" | "offloaded" | "partially-offloaded" => {}
            _ => bail!("\"{}\" is not a type of flow", Printable(kind)),
        }
    }
    let is_wanted = |it: &&Megaflow| {
        wants_any && it.is_within(&pattern) && port.is_none_or(|port| it.in_port() == Some(port))
    };
    let mut text = String::new();
    for (worker, megaflows) in switching::megaflows(&control.workers).iter().enumerate() {
        let lines = String::from_iter(megaflows.iter().filter(is_wanted).map(|it| format.line(it)));
        if !lines.is_empty() {
            write!(text, "flow-dump from worker {worker}:\n{lines}")?;
        }
    }
    Ok(text)
}

/// A match whose `in_port` is a port of the datapath, and so of any bridge.
fn filter(control: &Control, text: &str) -> Result<(Option<PortId>, Pattern)> {
    let (bridges, mut items) = (
        control.snapshot(),
        Arguments(text.split([',', ' ']).collect()),
    );
    let port = items.text("in_port").map(|name| {
        let port = bridges.find(name).or_else(|| name.parse().ok().map(PortId));
        port.with_context(|| format!("there is no port {}", Printable(name)))
    });
    let selector = parse_selector(&argument(&items.0.join(",")), bridges.first().ports())?;
    Ok((port.transpose()?, selector.pattern))
}

pub fn dump_flows_of_bridge(control: &Control, arguments: &mut Arguments) -> Result<String> {
    let (format, bridge) = (Format::take(arguments), arguments.bridge(control)?);
    let megaflows = switching::megaflows(&control.workers);
    let own = (megaflows.iter().flatten()).filter(|it| it.bridge() == Some(bridge.id));
    Ok(String::from_iter(own.map(|it| format.line(it))))
}
