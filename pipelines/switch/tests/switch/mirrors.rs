//! Mirrors and protected ports, as they change under megaflows.

use weir_packet::build::Builder;
use weir_switch::{
    DropReason, Mirror, MirrorOutput, NormalSettings, OwnedFrame, PortId, PortSettings, Tables,
    TooManyMirrors,
};

use crate::bench::{Bench, START, Sent, tables};

fn between(src: u8, dst: u8) -> OwnedFrame {
    let mut builder = Builder::new(([10, 0, 0, src], 7), ([10, 0, 0, dst], 7));
    (builder.src_mac, builder.dst_mac) = ([2, 0, 0, 0, 0, src], [2, 0, 0, 0, 0, dst]);
    OwnedFrame::new(PortId(src.into()), builder.udp(b"data"))
}

fn way(bench: &mut Bench, src: u8, dst: u8) -> Vec<u16> {
    let mut ports = bench.send(between(src, dst)).ports();
    ports.sort_unstable();
    ports
}

fn name_of(tables: &Tables, port: u16) -> String {
    tables.ports().names()[PortId(port).index()].clone()
}

/// To port 3, of what arrives by these ports and what leaves by those.
fn set_mirror(bench: &mut Bench, src: &[u16], dst: &[u16]) {
    bench.edit(|tables| {
        let mut mirror = Mirror::new("m".to_owned(), MirrorOutput::Port(name_of(tables, 3)));
        mirror
            .src_ports
            .extend(src.iter().map(|&it| name_of(tables, it)));
        mirror
            .dst_ports
            .extend(dst.iter().map(|&it| name_of(tables, it)));
        tables.set_mirrors(vec![mirror]).unwrap();
    });
}

#[test]
fn megaflows_follow_a_mirror_and_its_counts_outlast_its_changes() {
    for actions in ["output:2", "normal"] {
        let mut bench = Bench::new(&format!("actions={actions}"));
        way(&mut bench, 2, 1);
        assert_eq!(way(&mut bench, 1, 2), [2]);
        let cases: [(&[u16], &[u16], &[u16]); 4] = [
            (&[1], &[], &[2, 3]),
            (&[2], &[1], &[2]),
            (&[], &[2], &[2, 3]),
            (&[1], &[2], &[2, 3]),
        ];
        for (src, dst, ports) in cases {
            set_mirror(&mut bench, src, dst);
            assert_eq!(way(&mut bench, 1, 2), ports, "{actions} {src:?} {dst:?}");
        }
        let counts = bench
            .switch
            .tables()
            .ports()
            .mirrors()
            .map(|it| it.1.packets());
        assert_eq!(Vec::from_iter(counts), [3]);
        bench.edit(|it| it.set_mirrors(Vec::new()).unwrap());
        assert_eq!(way(&mut bench, 1, 2), [2]);
    }
}

#[test]
fn a_mirror_keeps_to_the_names_of_its_ports_and_not_to_their_ids() {
    let mut bench = Bench::new("actions=output:2");
    let output = name_of(bench.switch.tables(), 3);
    set_mirror(&mut bench, &[1], &[]);
    for (name, ports) in [("other", &[2][..]), (&output, &[2, 3])] {
        bench.edit(|it| it.remove_port(PortId(3)).unwrap());
        bench.edit(|it| assert_eq!(it.add_port(name, None), Ok(PortId(3))));
        assert_eq!(way(&mut bench, 1, 2), ports);
    }
}

#[test]
fn a_copy_neither_saves_a_dropped_packet_nor_has_it_inspected() {
    let mut bench = Bench::new("actions=drop");
    set_mirror(&mut bench, &[1], &[]);
    let (decision, mut sent) = (bench.switch.upcall(&between(1, 2), START), Sent::default());
    assert!(!decision.inspect());
    bench
        .switch
        .execute(decision, between(1, 2), START, &mut sent);
    assert_eq!(
        (sent.ports(), sent.dropped),
        (vec![3], Some(DropReason::Flow))
    );
}

#[test]
fn normal_leaves_the_output_port_out() {
    let mut bench = Bench::new("actions=normal");
    set_mirror(&mut bench, &[], &[]);
    assert!(!way(&mut bench, 1, 2).contains(&3));
    assert_eq!(
        bench.send(between(3, 1)).dropped,
        Some(DropReason::MirrorPort)
    );
}

#[test]
fn bridges_share_the_limit_and_give_back_what_they_no_longer_use() {
    let many = |count| {
        Vec::from_iter((0..count).map(|it| Mirror::new(format!("m{it}"), MirrorOutput::Vlan(1))))
    };
    let mut first = tables("");
    let mut second = first.another_bridge("second");
    assert_eq!(first.set_mirrors(many(Mirror::MAX - 1)), Ok(()));
    assert_eq!(second.set_mirrors(many(2)), Err(TooManyMirrors));
    assert_eq!(first.set_mirrors(many(Mirror::MAX - 2)), Ok(()));
    assert_eq!(second.set_mirrors(many(2)), Ok(()));
}

#[test]
fn no_action_leads_from_one_protected_port_to_another() {
    for actions in ["output:2,output:3", "flood", "normal"] {
        let mut bench = Bench::new(&format!("actions={actions}"));
        for (port, reaches_second) in [(2, true), (1, false)] {
            let mut settings = PortSettings::default();
            settings.is_protected = true;
            bench.edit(|it| it.change_port(PortId(port), settings).unwrap());
            let ports = way(&mut bench, 1, 9);
            assert_eq!(
                [ports.contains(&2), ports.contains(&3)],
                [reaches_second, true],
                "{actions}"
            );
        }
    }
}

#[test]
fn normal_floods_ages_and_forwards_bpdus_as_it_is_told() {
    let mut bench = Bench::new("actions=normal");
    let mut bpdu = between(1, 2);
    bpdu.bytes[..6].copy_from_slice(&[1, 0x80, 0xc2, 0, 0, 0]);
    let set = |bench: &mut Bench, change: fn(&mut NormalSettings)| {
        let mut settings = NormalSettings::default();
        change(&mut settings);
        bench.edit(|it| it.set_normal(settings));
    };
    way(&mut bench, 2, 1);
    bench.now = START + std::time::Duration::from_secs(20);
    assert_eq!(way(&mut bench, 1, 2), [2]);
    assert_eq!(
        bench.send(bpdu.clone()).dropped,
        Some(DropReason::LinkLocal)
    );
    set(&mut bench, |it| it.mac_aging_time = 15);
    assert!(way(&mut bench, 1, 2).contains(&3));
    set(&mut bench, |it| {
        it.flood_vlans = Some([0].into_iter().collect())
    });
    assert!(way(&mut bench, 1, 2).contains(&3));
    set(&mut bench, |it| it.forwards_bpdus = true);
    assert!(bench.send(bpdu).ports().contains(&2));
}
