//! Every column that configures a switch, and how much of it weir honours.
//!
//! These are the columns that weir follows. Whatever is set beyond what is honoured is named once in the log.

use weir_ovsdb::{Atom, Change, Replica, Row, Table};

use self::Honoured::{All, Nothing, Only, Options};
use super::notices::Notices;

pub const SWITCH: &str = "Open_vSwitch";
pub const BRIDGE: &str = "Bridge";
pub const PORT: &str = "Port";
pub const INTERFACE: &str = "Interface";
pub const CONTROLLER: &str = "Controller";
pub const MIRROR: &str = "Mirror";
pub const SSL: &str = "SSL";
pub const DATAPATH: &str = "Datapath";

#[derive(Clone, Copy)]
enum Honoured {
    All,
    Nothing,
    /// These members of a set, or in a map `KEY`, `PREFIX*` or `KEY=VALUE`. A setting counts as
    /// honoured if it asks for what weir does anyway, or if it is meant for another program.
    Only(&'static [&'static str]),
    /// The [options] of an interface's type.
    Options,
}

#[rustfmt::skip]
const COLUMNS: &[(&str, &[(&str, Honoured)])] = &[
    (SWITCH, &[
        ("bridges", All),
        ("next_cfg", All),
        ("ssl", All),
        ("other_config", Only(&[
            "flow-restore-wait", "stats-update-interval", "vhost-sock-dir",
            "dpdk-init", "userspace-tso-enable=true", "vlan-limit=0", "vlan-limit=1", "hw-offload=false",
            "enable-statistics=false", "ovn-*",
        ])),
    ]),
    (BRIDGE, &[
        ("name", All),
        ("ports", All),
        ("datapath_type", All),
        ("controller", All),
        ("fail_mode", All),
        ("protocols", All),
        ("other_config", Only(&[
            "datapath-id", "hwaddr", "forward-bpdu", "mac-aging-time",
            "disable-in-band=true",
        ])),
        ("mirrors", All),
        ("flood_vlans", All),
        ("stp_enable", Nothing),
        ("rstp_enable", Nothing),
        ("mcast_snooping_enable", Nothing),
        ("netflow", Nothing),
        ("sflow", Nothing),
        ("ipfix", Nothing),
        ("flow_tables", Nothing),
        ("auto_attach", Nothing),
    ]),
    (PORT, &[
        ("name", All),
        ("interfaces", All),
        ("mac", All),
        ("fake_bridge", All),
        ("tag", All),
        ("trunks", All),
        ("vlan_mode", All),
        ("cvlans", All),
        ("protected", All),
        ("bond_mode", All),
        ("bond_updelay", All),
        ("bond_downdelay", All),
        ("bond_fake_iface", Nothing),
        ("lacp", All),
        ("other_config", Only(&[
            "bond-primary", "lacp-fallback-ab", "lacp-time", "bond-rebalance-interval", "all-members-active",
            "priority-tags", "qinq-ethtype",
            "bond-detect-mode=carrier", "transient",
        ])),
    ]),
    (INTERFACE, &[
        ("name", All),
        ("type", All),
        ("options", Options),
        ("ofport", All),
        ("ofport_request", All),
        ("mac", All),
        ("mtu_request", All),
        ("external_ids", All),
        ("bfd", Only(&[
            "enable", "min_rx", "min_tx", "mult", "decay_min_rx", "forwarding_if_rx", "cpath_down", "check_tnl_key", "oam",
            "bfd_local_src_mac", "bfd_local_dst_mac", "bfd_remote_dst_mac", "bfd_src_ip", "bfd_dst_ip",
        ])),
        ("other_config", Nothing),
        ("cfm_mpid", Nothing),
        ("lldp", Only(&["enable=false"])),
        ("ingress_policing_rate", Nothing),
        ("ingress_policing_kpkts_rate", Nothing),
    ]),
    (CONTROLLER, &[
        ("target", All),
        ("type", Nothing),
        ("max_backoff", All),
        ("inactivity_probe", All),
        ("connection_mode", Only(&["out-of-band"])),
        ("enable_async_messages", Nothing),
        ("controller_queue_size", Nothing),
        ("controller_rate_limit", Nothing),
        ("controller_burst_limit", Nothing),
        ("local_ip", Nothing),
        ("local_netmask", Nothing),
        ("local_gateway", Nothing),
        ("other_config", Nothing),
    ]),
    (MIRROR, &[
        ("name", All),
        ("select_all", All),
        ("select_src_port", All),
        ("select_dst_port", All),
        ("select_vlan", All),
        ("output_port", All),
        ("output_vlan", All),
        ("snaplen", All),
        ("filter", Nothing),
    ]),
    (SSL, &[
        ("private_key", All),
        ("certificate", All),
        ("ca_cert", All),
        ("bootstrap_ca_cert", Nothing),
    ]),
    (DATAPATH, &[("ct_zones", Nothing)]),
    ("QoS", &[("type", Only(&["linux-noop"]))]),
    ("Flow_Sample_Collector_Set", &[("ipfix", Nothing), ("local_group_id", Nothing)]),
];

/// GRE takes all but the last two, and Geneve all but the last.
#[rustfmt::skip]
const TUNNEL_OPTIONS: [&str; 12] = [
    "remote_ip", "local_ip", "key", "in_key", "out_key", "tos", "ttl", "csum", "df_default", "packet_type",
    "dst_port", "exts",
];

pub fn options(interface_type: &str) -> &'static [&'static str] {
    match interface_type {
        "gre" => &TUNNEL_OPTIONS[..10],
        "geneve" => &TUNNEL_OPTIONS[..11],
        "vxlan" => &TUNNEL_OPTIONS,
        "patch" => &["peer"],
        "dpdk" => &["dpdk-devargs"],
        "dpdkvhostuserclient" => &["vhost-server-path"],
        _ => &[],
    }
}

pub fn tables() -> Vec<Table> {
    let table = |&(name, columns): &(_, &[(&'static str, _)])| Table {
        name,
        columns: columns.iter().map(|column| column.0).collect(),
    };
    COLUMNS.iter().map(table).collect()
}

/// Names what the changed columns ask for in vain.
pub fn unhonoured(replica: &Replica, changes: &[Change], notices: &mut Notices) {
    for Change {
        table,
        row,
        difference,
    } in changes
    {
        let Some(row) = replica.row(table, *row) else {
            continue;
        };
        let columns = COLUMNS
            .iter()
            .filter(|it| it.0 == *table)
            .flat_map(|it| it.1);
        for &(column, honoured) in columns.filter(|it| difference.0.contains_key(it.0)) {
            for setting in settings_beyond(honoured, row, column) {
                let subject = format!("{table} {setting}");
                notices.warn_about(&subject, || match row.text("name") {
                    "" => format!("weir does not honour {subject}"),
                    name => format!("weir does not honour {subject}, which {name} has set"),
                });
            }
        }
    }
}

/// Each as `ovs-vsctl` spells it, without the value, which may be a secret.
fn settings_beyond(honoured: Honoured, row: &Row, column: &str) -> Vec<String> {
    let patterns = match honoured {
        All => return Vec::new(),
        Nothing => &[],
        Only(patterns) => patterns,
        Options => options(row.text("type")),
    };
    let is_honoured = |key: &str, value: &str| {
        patterns
            .iter()
            .any(|pattern| match pattern.strip_suffix('*') {
                Some(prefix) => key.starts_with(prefix),
                None => *pattern == key || pattern.split_once('=') == Some((key, value)),
            })
    };
    if row.values(column).next().is_some() {
        let keys = row.values(column).filter(|it| !is_honoured(it.0, it.1));
        return keys.map(|(key, _)| format!("{column}:{key}")).collect();
    }
    let is_named = |atom: &Atom| atom.as_str().is_some_and(|text| is_honoured(text, ""));
    let is_met = !patterns.is_empty() && row.atoms(column).all(is_named);
    Vec::from_iter((row.is_set(column) && !is_met).then(|| column.to_owned()))
}
