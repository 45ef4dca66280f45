use proptest::prelude::*;
use weir_ovsdb::Datum;
use weir_switch::{OfPort, VlanMode};

use super::*;
use crate::control::openflow::Address;
use crate::control::ovsdb::columns::{self, CONTROLLER};
use crate::ports::{Kind, PortSpec};

const BR0: u128 = 1000;

struct Bench {
    replica: Replica,
    model: Model,
    notices: Notices,
    changes: Vec<Change>,
}

fn uuids(numbers: impl IntoIterator<Item = u128>) -> Datum {
    Datum::set(numbers.into_iter().map(Uuid::from_u128))
}

/// `COLUMN=VALUE` or `COLUMN:KEY=VALUE`, with spaces between them.
fn row(name: &str, settings: &'static str) -> Row {
    let mut row = Row::from([("name", Datum::one(name))]);
    for (column, value) in settings
        .split_whitespace()
        .filter_map(|it| it.split_once('='))
    {
        let Some((column, key)) = column.split_once(':') else {
            let datum = value.parse::<i64>().map_or(Datum::one(value), Datum::one);
            row.0.insert(column, datum);
            continue;
        };
        let pairs = Datum::map(row.values(column).chain([(key, value)]));
        row.0.insert(column, pairs);
    }
    row
}

impl Bench {
    fn new() -> Self {
        let mut settings = Settings::new("unix:db.sock").unwrap();
        settings.run_dir = "/ovs".into();
        Self {
            replica: Replica::default(),
            model: Model::new(settings),
            notices: Notices::default(),
            changes: Vec::new(),
        }
    }

    fn put(&mut self, table: &'static str, uuid: u128, row: impl Into<Option<Row>>) {
        (self.changes).extend(self.replica.put(table, Uuid::from_u128(uuid), row.into()));
    }

    fn put_parent(&mut self, table: &'static str, uuid: u128, mut row: Row, children: &[u128]) {
        let column = if table == PORT { "interfaces" } else { "ports" };
        row.0.insert(column, uuids(children.iter().copied()));
        self.put(table, uuid, row);
    }

    fn commit(&mut self) -> Vec<String> {
        let changes = std::mem::take(&mut self.changes);
        columns::unhonoured(&self.replica, &changes, &mut self.notices);
        Vec::from_iter(
            self.model
                .update(&self.replica, &changes, &mut self.notices),
        )
    }

    /// The port `p` of `br0`, whose interfaces are `i0`, `i1` and so on.
    fn with_port(port: &'static str, interfaces: &[&'static str]) -> Self {
        let mut bench = Self::new();
        let rows = Vec::from_iter(10..10 + interfaces.len() as u128);
        for (place, settings) in interfaces.iter().enumerate() {
            bench.put(INTERFACE, rows[place], row(&format!("i{place}"), settings));
        }
        bench.put_parent(PORT, 1, row("p", port), &rows);
        bench.put_parent(BRIDGE, BR0, row("br0", ""), &[1]);
        bench.commit();
        bench
    }

    fn spec(&self) -> Result<PortSpec, String> {
        let port = &self.model.ports["p"];
        port.spec(|_| true)
            .ok_or_else(|| port.interfaces[0].spec.clone().unwrap_err())
    }
}

#[test]
fn each_type_of_interface_is_the_port_that_its_spec_would_be() {
    for (settings, expected) in [
        ("", "iface:i0,via=packet"),
        ("type=afxdp", "iface:i0,via=packet"),
        ("type=internal", "internal:i0"),
        ("type=patch options:peer=far", "patch:far"),
        ("type=dpdk options:dpdk-devargs=3B:00.0", "pci:0000:3b:00.0"),
        ("type=dpdkvhostuser", "vhost:/ovs/i0"),
        (
            "type=dpdkvhostuserclient options:vhost-server-path=/vm",
            "vhost:/vm,role=client",
        ),
        ("type=dpdkvhostuserclient", "null"),
        (
            "type=gre options:remote_ip=flow options:csum=True options:dst_port=5",
            "gre:remote=flow,csum=true",
        ),
        (
            "type=geneve options:remote_ip=192.0.2.1 options:key=flow options:csum=true options:odd=1",
            "geneve:remote=192.0.2.1,key=flow,csum=true",
        ),
    ] {
        let (spec, expected) = (
            Bench::with_port("", &[settings]).spec().unwrap(),
            expected.parse::<PortSpec>().unwrap(),
        );
        assert_eq!(
            (spec.kind, spec.is_internal),
            (expected.kind, expected.is_internal),
            "{settings}"
        );
    }
}

#[test]
fn external_ids_make_a_port_a_guests_and_a_bad_one_is_named() {
    let settings = "external_ids:iface-id=vm,1 external_ids:weir-tenant=red external_ids:weir-inspect=IPS external_ids:attached-mac=x";
    let mut expected = "null,tenant=red,inspect=ips"
        .parse::<PortSpec>()
        .unwrap()
        .guest;
    expected.iface_id = Some("vm,1".to_owned());
    for interfaces in [&[settings][..], &["", settings]] {
        let bench = Bench::with_port("", interfaces);
        assert_eq!(bench.spec().unwrap().guest, expected);
        assert!(bench.notices.texts.is_empty());
    }
    for (settings, words) in [
        (
            "external_ids:weir-inspect=yes",
            "weir-inspect=yes: a port is inspected as off, ids or ips",
        ),
        ("external_ids:weir-mode=ips", "weir reads weir-inspect"),
        (
            "type=patch options:peer=q external_ids:weir-inspect=off",
            "no guest",
        ),
    ] {
        let bench = Bench::with_port("", &[settings]);
        assert!(!bench.spec().unwrap().guest.is_guest());
        assert!(bench.notices.texts[0].contains(words), "{settings}");
    }
}

#[test]
fn what_cannot_be_a_port_says_why() {
    for (port, interfaces, cause) in [
        ("", &["type=lisp"][..], "no type lisp"),
        ("", &["type=patch"], "needs options:peer"),
        ("", &["type=patch options:peer=i0"], "its own peer"),
        (
            "",
            &["type=gre options:remote_ip=192.0.2.1,tag=5"],
            "has a comma",
        ),
        (
            "",
            &["type=gre options:remote_ip=192.0.2.1 options:psk=x"],
            "IPsec",
        ),
        (
            "",
            &["type=gre options:remote_ip=192.0.2.1 options:packet_type=ptap"],
            "legacy_l2",
        ),
        ("bond_mode=balance-tcp", &["", ""], "needs lacp"),
        ("", &["type=internal", "type=tap"], "of type system or dpdk"),
    ] {
        let error = Bench::with_port(port, interfaces).spec().unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn vlan_columns_that_contradict_each_other_still_mean_something() {
    for (settings, expected) in [
        ("", VlanMode::Trunk(None)),
        ("tag=5 trunks=6", VlanMode::Access(5)),
        ("vlan_mode=access", VlanMode::Access(0)),
        (
            "vlan_mode=trunk tag=5 trunks=6",
            VlanMode::Trunk(Some([6].into_iter().collect())),
        ),
    ] {
        assert_eq!(
            Bench::with_port(settings, &[""]).spec().unwrap().vlans,
            expected
        );
    }
}

#[test]
fn bond_is_made_of_the_usable_members_and_finds_its_primary_among_them() {
    let members = ["", "ofport=4", "ofport_request=9"];
    let bench = Bench::with_port("lacp=passive other_config:bond-primary=i2", &members);
    let port = &bench.model.ports["p"];
    let Kind::Bond { members, config } = port.spec(|it| it.name != "i0").unwrap().kind else {
        panic!("it is no bond");
    };
    assert_eq!((members.len(), config.primary), (2, Some(1)));
    assert!(config.lacp.is_some_and(|lacp| !lacp.is_active));
    assert_eq!(
        (port.last_ofport(), port.ofport_request()),
        (Some(OfPort(4)), Some(OfPort(9)))
    );
}

#[test]
fn bridge_has_the_address_that_open_vswitch_gives_it() {
    let row = "35d5d9a4-3177-473e-8d3b-7ecf01939e41".parse().unwrap();
    assert_eq!(mac::of_bridge(row), [0xa6, 0xd9, 0xd5, 0x35, 0x3e, 0x47]);
}

#[test]
fn controllers_stay_inside_the_run_folder() {
    let targets = [
        "unix:c",
        "punix:br0.x",
        "unix:../c",
        "unix:/other/c",
        "punix:db.sock",
        "ssl:192.0.2.1",
    ];
    let (mut bench, mut bridge) = (Bench::new(), row("br0", ""));
    for (uuid, target) in (0..).zip(targets) {
        bench.put(
            CONTROLLER,
            uuid,
            Row::from([("target", Datum::one(target))]),
        );
    }
    bridge
        .0
        .insert("controller", uuids(0..targets.len() as u128));
    bench.put(BRIDGE, BR0, bridge);
    bench.commit();
    let (peers, unix) = (
        &bench.model.bridges["br0"].settings.openflow,
        |path: &str| Address::Unix(path.into()),
    );
    assert_eq!(peers.controllers, [unix("/ovs/c")]);
    assert_eq!(peers.listen, [unix("/ovs/br0.mgmt"), unix("/ovs/br0.x")]);
    assert_eq!(bench.notices.texts.len(), 4);
}

#[test]
fn flow_restore_wait_counts_only_from_the_start() {
    let mut bench = Bench::new();
    let waits = "other_config:flow-restore-wait=true";
    for (settings, expected) in [(waits, true), (waits, true), ("", false), (waits, false)] {
        bench.put(SWITCH, 1, row("", settings));
        bench.commit();
        assert_eq!(bench.model.switch.awaits_flows, expected);
    }
}

#[test]
fn only_what_goes_beyond_weir_is_named() {
    let port = "other_config:transient=true other_config:bond-detect-mode=miimon";
    let bench = Bench::with_port(
        port,
        &["ingress_policing_rate=0 lldp:enable=false options:peer=x cfm_mpid=3"],
    );
    let named = bench
        .notices
        .texts
        .iter()
        .map(|it| it.strip_prefix("weir does not honour ").unwrap());
    assert_eq!(
        Vec::from_iter(named),
        [
            "Interface options:peer, which i0 has set",
            "Interface cfm_mpid, which i0 has set",
            "Port other_config:bond-detect-mode, which p has set"
        ]
    );
}

#[test]
fn change_of_an_interface_touches_only_its_port() {
    let mut bench = Bench::with_port("", &[""]);
    bench.put(INTERFACE, 20, row("q", ""));
    bench.put_parent(PORT, 2, row("q", ""), &[20]);
    bench.put_parent(BRIDGE, BR0 + 1, row("br1", ""), &[2]);
    assert_eq!(bench.commit(), ["q"]);
    bench.put(INTERFACE, 10, row("i0", "type=tap"));
    assert_eq!(bench.commit(), ["p"]);
}

proptest! {
    /// Each step puts a port, with one of two rows, on one of two bridges or on none.
    #[test]
    fn model_that_follows_changes_equals_one_that_reads_everything(
        steps in prop::collection::vec((0..4u128, 0..2u128, 0..3u128, any::<bool>(), any::<bool>()), 1..40),
    ) {
        let (mut bench, mut places) = (Bench::new(), BTreeMap::new());
        for (port, version, bridge, is_tap, commits) in steps {
            let (name, uuid) = (format!("p{port}"), 2 * port + version);
            for old in [2 * port, 2 * port + 1] {
                bench.put(PORT, old, None);
                bench.put(INTERFACE, 100 + old, None);
                places.remove(&old);
            }
            if bridge < 2 {
                bench.put(INTERFACE, 100 + uuid, row(&name, if is_tap { "type=tap" } else { "" }));
                bench.put_parent(PORT, uuid, row(&name, ""), &[100 + uuid]);
                places.insert(uuid, bridge);
            }
            for bridge in 0..2 {
                let ports = Vec::from_iter(places.iter().filter(|it| *it.1 == bridge).map(|it| *it.0));
                bench.put_parent(BRIDGE, BR0 + bridge, row(&format!("br{bridge}"), ""), &ports);
            }
            if commits {
                bench.commit();
            }
        }
        bench.commit();
        let mut fresh = Bench::new();
        for table in [BRIDGE, PORT, INTERFACE] {
            bench.replica.rows(table).for_each(|(uuid, row)| fresh.put(table, uuid.as_u128(), row.clone()));
        }
        fresh.commit();
        prop_assert_eq!(bench.model.ports.len(), places.len());
        prop_assert_eq!(bench.model.ports, fresh.model.ports);
    }
}
