//! Runs the bonds, and shows their state.

use std::fmt::Write;
use std::time::{Duration, Instant};

use weir_bond::{MemberStatus, Members, Negotiation, Reception, Selection};
use weir_measure::Metric;
use weir_packet::header::{Mac, ether_type};
use weir_switch::Station;

use super::Control;
use crate::ports::{BondLink, Kind, Port};
use crate::telemetry::Series;
use crate::workers::Command;

/// A lost link is noticed within this time.
pub const INTERVAL: Duration = Duration::from_millis(50);
/// A failover announces this many stations at most, the most recently heard first.
const MAX_ANNOUNCEMENTS: usize = 8000;
const MIN_FRAME: usize = 60;

static MEMBER_METRICS: [Metric; 4] = [
    Metric::gauge("weir_bond_member_up", "Whether the member has a link."),
    Metric::gauge(
        "weir_bond_member_active",
        "Whether the bond sends on the member.",
    ),
    Metric::counter(
        "weir_bond_member_rx_packets_total",
        "Packets that the member has received.",
    ),
    Metric::counter(
        "weir_bond_member_tx_packets_total",
        "Packets that the member has sent for the switch.",
    ),
];

pub(super) fn bond_of(port: &Port) -> Option<&BondLink> {
    port.link.as_ref()?.bond()
}

pub fn poll(control: &Control) {
    let ports = control.ports.snapshot();
    let bonds = || ports.iter().filter_map(|port| Some((port, bond_of(port)?)));
    for (port, bond) in bonds() {
        let before = bond.state().selection().distributing;
        bond.advance(Instant::now());
        let (after, negotiation) = {
            let state = bond.state();
            (state.selection().distributing, state.negotiation())
        };
        if after == before {
            continue;
        }
        let members = (bond.members.iter().enumerate()).filter(|it| after.contains(it.0));
        match Vec::from_iter(members.map(|it| it.1.name.as_str())).join(", ") {
            none if none.is_empty() => {
                tracing::warn!("bond {} has no member to send on", port.name)
            }
            names => tracing::info!("bond {} sends on {names}", port.name),
        }
        if after != Members::default() && negotiation != Negotiation::Negotiated {
            for frame in announcements(control, port) {
                bond.member_for(&frame)
                    .inspect(|&member| bond.send(member, &frame));
            }
        }
    }
    let deadline = Instant::now() + INTERVAL;
    while bonds().any(|it| it.1.has_frames_to_send())
        && Instant::now() < deadline
        && !control.workers.is_stopping()
    {
        control.workers.ask(Some(deadline), Command::TendPorts);
    }
}

/// Without LACP, the switches beyond learn where the stations behind a bond have gone only from their frames.
fn announcements(control: &Control, bond: &Port) -> impl Iterator<Item = Vec<u8>> {
    let bridges = control.snapshot();
    let learnt = bridges.of_port(bond.id).stations(control.clock.time());
    let mut stations = Vec::from_iter(learnt.filter(|station| station.port != bond.id));
    stations.sort_unstable_by_key(|station| station.age);
    let vlans = bridges.ports_of(bond.id).settings(bond.id).vlans.clone();
    let frame = move |Station { mac, vlan, .. }| Some(reverse_arp(mac, vlans.id_for(vlan)?));
    stations
        .into_iter()
        .filter_map(frame)
        .take(MAX_ANNOUNCEMENTS)
}

/// A broadcast from `mac` that no host acts on.
fn reverse_arp(mac: [u8; 6], vlan: u16) -> Vec<u8> {
    const REQUEST: [u8; 8] = [0, 1, 8, 0, 6, 4, 0, 3];
    let tag = [ether_type::VLAN, vlan].map(u16::to_be_bytes);
    let tag = if vlan == 0 { &[] } else { tag.as_flattened() };
    let kind = ether_type::RARP.to_be_bytes();
    let mut frame = [&[0xff; 6], &mac, tag, &kind, &REQUEST, &mac, &[0; 4], &mac].concat();
    frame.resize(MIN_FRAME, 0);
    frame
}

pub fn series(control: &Control) -> Vec<Series> {
    let mut all = Vec::new();
    for port in control.ports.snapshot() {
        let Some(bond) = bond_of(&port) else { continue };
        let state = bond.state();
        for (place, (member, status)) in bond.members.iter().zip(state.members()).enumerate() {
            let is_active = state.selection().distributing.contains(place);
            let [received, sent] = bond.packets(place);
            let values = [status.has_link.into(), is_active.into(), received, sent];
            all.extend(
                MEMBER_METRICS
                    .iter()
                    .zip(values)
                    .map(|(metric, value)| Series {
                        metric,
                        labels: vec![("name", port.name.clone()), ("member", member.name.clone())],
                        value,
                    }),
            );
        }
    }
    all
}

/// The answer to `weir ctl bonds`.
pub fn show(control: &Control) -> Result<String, std::fmt::Error> {
    let mut text = String::new();
    for port in control.ports.snapshot() {
        let (Some(bond), Kind::Bond { config, .. }) = (bond_of(&port), &port.spec.kind) else {
            continue;
        };
        let state = bond.state();
        let mode = config.mode.name();
        let lacp = match state.negotiation() {
            Negotiation::Off => "off",
            Negotiation::NoPartner => "has no partner",
            Negotiation::FallenBack => "has no partner, so it works as active-backup",
            Negotiation::Negotiated => "negotiated",
        };
        writeln!(text, "{} {}: {mode}, LACP {lacp}", port.number, port.name)?;
        for (place, (member, status)) in bond.members.iter().zip(state.members()).enumerate() {
            let ([received, sent], role) =
                (bond.packets(place), role(place, status, state.selection()));
            let (name, partner) = (&member.name, partner(status));
            writeln!(
                text,
                "  {name:15} {role:9} received {received}, sent {sent}{partner}"
            )?;
        }
    }
    Ok(text)
}

fn role(place: usize, status: MemberStatus, selection: Selection) -> &'static str {
    match status.has_link {
        false => "no link",
        true if selection.distributing.contains(place) => "active",
        true if selection.collecting.contains(place) => "receiving",
        true => "standby",
    }
}

fn partner(status: MemberStatus) -> String {
    match status.lacp {
        None | Some((Reception::Disabled, _)) => String::new(),
        Some((Reception::Defaulted, _)) => ", no partner".to_owned(),
        Some((Reception::Expired, _)) => ", partner overdue".to_owned(),
        Some((Reception::Current, partner)) => {
            let system = Mac(partner.system);
            format!(
                ", partner {system} key {} port {}",
                partner.key, partner.port
            )
        }
    }
}
