//! The columns that weir writes.

use std::time::Duration;

use weir_bond::Reception;
use weir_openflow::{Role, Traffic};
use weir_ovsdb::{Datum, Row};
use weir_packet::header::Mac;
use weir_switch::{Counters, OfPort};

use super::model::{DATAPATH_TYPES, INTERFACE_TYPES, InterfaceConfig, SwitchConfig};
use super::reconcile::{BridgeState, PortView};
use crate::control::bfd::Sessions;
use crate::control::openflow::ControllerStatus;
use crate::ports::{BondLink, Kind, LinkStatus, Port};

/// `ovn-controller` reads `ct_zero_snat`, `ct_flush`, `max_hash_alg` and `psample`. A select group hashes both
/// directions alike, by addresses and ports, and that is the algorithm with number 1.
#[rustfmt::skip]
const CAPABILITIES: &[(&str, &str)] = &[
    ("ct_state", "true"), ("ct_state_nat", "true"), ("ct_zone", "true"), ("ct_mark", "true"), ("ct_label", "true"),
    ("ct_orig_tuple", "true"), ("ct_orig_tuple6", "true"), ("ct_clear", "true"), ("ct_flush", "true"),
    ("ct_zero_snat", "true"), ("ct_eventmask", "false"), ("ct_timeout", "false"),
    ("add_mpls", "true"), ("check_pkt_len", "true"), ("clone", "true"), ("explicit_drop_action", "true"),
    ("masked_set_action", "true"), ("nd_ext", "true"), ("recirc", "true"), ("tnl_push_pop", "true"), ("trunc", "true"),
    ("lb_output_action", "false"), ("psample", "false"), ("ufid", "false"),
    ("max_hash_alg", "1"), ("max_mpls_depth", "1"), ("max_vlan_headers", "1"),
];
const VERSION: &str = concat!("weir ", env!("CARGO_PKG_VERSION"));

pub fn switch(config: &SwitchConfig) -> Row {
    Row::from([
        ("cur_cfg", Datum::one(config.next_cfg)),
        ("datapath_types", Datum::set(DATAPATH_TYPES)),
        ("iface_types", Datum::set(INTERFACE_TYPES)),
        ("dpdk_initialized", Datum::one(true)),
        ("dpdk_version", Datum::set(None::<&str>)),
    ])
}

pub fn datapath() -> Row {
    Row::from([
        ("capabilities", Datum::map(CAPABILITIES.iter().copied())),
        ("datapath_version", Datum::one(VERSION)),
    ])
}

pub fn bridge(state: &BridgeState) -> Row {
    let id = state.datapath_id().map(|id| format!("{id:016x}"));
    Row::from([
        ("datapath_id", Datum::set(id)),
        ("datapath_version", Datum::one(VERSION)),
    ])
}

pub fn mirror(counters: &Counters) -> Row {
    let counts = [
        ("tx_packets", counters.packets()),
        ("tx_bytes", counters.bytes()),
    ];
    Row::from([(
        "statistics",
        Datum::map(counts.map(|(key, count)| (key, integer(count)))),
    )])
}

pub fn bond(bond: &BondLink) -> Row {
    let active = bond.state().active().map(|place| bond.members[place].mac());
    Row::from([(
        "bond_active_slave",
        Datum::set(active.map(|mac| Mac(mac).to_string())),
    )])
}

/// `None` for one whose target makes no sense, or has no socket.
pub fn controller(status: Option<&ControllerStatus>) -> Row {
    let role = status.and_then(|it| it.role).map(|role| match role {
        Role::Equal => "other",
        Role::Master => "master",
        Role::Slave => "slave",
    });
    let seconds = |since: Option<Duration>| since.map(|it| it.as_secs().to_string());
    let details = status.into_iter().flat_map(|it| {
        let state = match it.role {
            Some(_) => "ACTIVE",
            None if it.is_connecting => "CONNECTING",
            None => "BACKOFF",
        };
        [
            ("state", Some(state.to_owned())),
            ("last_error", it.last_error.clone()),
            ("sec_since_connect", seconds(it.since_connect)),
            ("sec_since_disconnect", seconds(it.since_disconnect)),
        ]
    });
    Row::from([
        ("is_connected", Datum::one(role.is_some())),
        ("role", Datum::set(role)),
        (
            "status",
            Datum::map(details.filter_map(|(key, value)| Some((key, value?)))),
        ),
    ])
}

/// An interface's columns but for its statistics, in a form that is cheap to make and to compare.
#[derive(Clone, PartialEq)]
pub struct InterfaceStatus {
    /// Both are absent unless it is open.
    number: Option<OfPort>,
    link: Option<LinkStatus>,
    error: Option<String>,
    lacp_current: Option<bool>,
    bfd: Option<weir_bfd::Status>,
}

impl InterfaceStatus {
    /// `part` is the interface's own port, or its member of the bond.
    pub fn of(
        view: PortView,
        config: &InterfaceConfig,
        part: Option<&Port>,
        bfd: &Sessions,
    ) -> Self {
        let link = |part: &Port| {
            let mut status = part.status();
            status.is_up &= part.spec.kind != Kind::Null;
            status
        };
        let lacp_current = view.bond().zip(part).and_then(|(bond, part)| {
            let place = place_in(bond, part)?;
            let (reception, _) = bond.state().members().nth(place)?.lacp?;
            Some(reception == Reception::Current)
        });
        Self {
            number: part.map(|part| part.number),
            link: part.map(link),
            error: view.state.errors.get(&config.name).cloned(),
            lacp_current,
            bfd: part.and_then(|part| bfd.status(part.id)),
        }
    }

    pub fn ofport(&self) -> i64 {
        self.number.map_or(-1, |number| number.0.into())
    }

    pub fn row(&self) -> Row {
        let link = self.link.as_ref();
        let state = |is_up| if is_up { "up" } else { "down" };
        let speed = link.and_then(|it| it.speed);
        let duplex = speed.map(|it| if it.is_full_duplex { "full" } else { "half" });
        let mac = link.and_then(|it| it.mac).map(|mac| Mac(mac).to_string());
        let driver = link.and_then(|it| it.driver.as_deref()).map(|it| {
            [
                ("driver_name", it.name.as_str()),
                ("driver_version", &it.version),
                ("firmware_version", &it.firmware),
            ]
        });
        Row::from([
            ("ofport", Datum::one(self.ofport())),
            ("error", Datum::set(self.error.as_deref())),
            (
                "ifindex",
                Datum::set(link.map(|it| i64::from(it.ifindex.unwrap_or(0)))),
            ),
            (
                "admin_state",
                Datum::set(link.map(|it| state(it.is_admin_up))),
            ),
            ("link_state", Datum::set(link.map(|it| state(it.is_up)))),
            ("link_resets", Datum::set(link.map(|it| integer(it.resets)))),
            ("link_speed", Datum::set(speed.map(|it| integer(it.bits)))),
            ("duplex", Datum::set(duplex)),
            ("mtu", Datum::set(link.and_then(|it| it.mtu).map(i64::from))),
            ("mac_in_use", Datum::set(mac)),
            ("status", Datum::map(driver.into_iter().flatten())),
            ("lacp_current", Datum::set(self.lacp_current)),
            (
                "bfd_status",
                Datum::map(self.bfd.into_iter().flat_map(bfd_status)),
            ),
        ])
    }
}

fn bfd_status(status: weir_bfd::Status) -> [(&'static str, String); 6] {
    [
        ("forwarding", status.is_forwarding.to_string()),
        ("flap_count", status.flaps.to_string()),
        ("state", status.state.to_string()),
        ("diagnostic", status.diagnostic.to_string()),
        ("remote_state", status.remote_state.to_string()),
        ("remote_diagnostic", status.remote_diagnostic.to_string()),
    ]
}

/// An interface's counts. Of a bond's member, only the packets are known.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Statistics([Option<u64>; 8]);

impl Statistics {
    #[rustfmt::skip]
    const KEYS: [&str; 8] = [
        "rx_packets", "tx_packets", "rx_bytes", "tx_bytes", "rx_dropped", "tx_dropped", "rx_errors", "tx_errors",
    ];

    /// `traffic` is what the whole port has received and sent.
    pub fn of(view: PortView, part: &Port, [rx, tx]: [Traffic; 2]) -> Self {
        let device = (part.link.as_ref())
            .map(|link| link.device_stats())
            .unwrap_or_default();
        let mut counts = [
            rx.packets,
            tx.packets,
            rx.bytes,
            tx.bytes,
            rx.dropped,
            tx.dropped,
            device.rx_errors,
            device.tx_errors,
        ]
        .map(Some);
        if let Some((bond, place)) = view.bond().and_then(|it| Some((it, place_in(it, part)?))) {
            let [received, sent] = bond.packets(place).map(Some);
            counts[..6].copy_from_slice(&[received, sent, None, None, Some(part.missed()), None]);
        }
        Self(counts)
    }

    pub fn datum(self) -> Datum {
        let counts = Self::KEYS.into_iter().zip(self.0);
        Datum::map(counts.filter_map(|(key, count)| Some((key, integer(count?)))))
    }
}

fn place_in(bond: &BondLink, part: &Port) -> Option<usize> {
    bond.members.iter().position(|it| std::ptr::eq(it, part))
}

fn integer(count: u64) -> i64 {
    count.try_into().unwrap_or(i64::MAX)
}
