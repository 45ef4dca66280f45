//! Peers see OpenFlow port numbers, and the datapath its own ids.

use weir_switch::{OfPort, PortId, Ports};

use crate::peer::{Bench, MULTIPART, hex, message};

/// Ids 1 and 2 have the numbers 9 and 1.
fn renumbered() -> Bench {
    let mut ports = Ports::default();
    for (name, number) in [("a", 9), ("b", 1)] {
        ports.add(name, Some(OfPort(number))).unwrap();
    }
    Bench::with("", ports)
}

#[test]
fn descriptions_and_status_carry_the_number() {
    let mut bench = renumbered();
    let reply = bench.ask(&message(MULTIPART, &hex("000d 0000 00000000")));
    let ports = reply[0].1[8..].chunks(64).map(|port| (port[3], port[16]));
    assert_eq!(Vec::from_iter(ports), [(1, b'b'), (9, b'a')]);

    bench.agent.datapath().ports[0].is_up = true;
    bench.wait(1);
    let changed = bench.listen().into_iter().map(|(_, s)| (s[11], s[24]));
    assert_eq!(Vec::from_iter(changed), [(9, b'a')]);
}

#[test]
fn statistics_are_asked_for_by_number() {
    let mut bench = renumbered();
    let request = |number: u32| {
        let body = format!("0004 0000 00000000 {number:08x} 00000000");
        message(MULTIPART, &hex(&body))
    };
    for (number, expected) in [(9, &[(9, 10)][..]), (u32::MAX, &[(1, 20), (9, 10)])] {
        let reply = bench.ask(&request(number));
        let received = reply[0].1[8..].chunks(112).map(|port| (port[3], port[15]));
        assert_eq!(Vec::from_iter(received), expected);
    }
    assert_eq!(bench.refusal(&request(2)), (1, 11));
}

#[test]
fn a_packet_out_reaches_the_datapath_with_an_id() {
    let mut bench = renumbered();
    let packet_out = format!("ffffffff 00000009 0000 000000000000 {:028x}", 9);
    bench.tell(&message(13, &hex(&packet_out)));
    assert_eq!(bench.agent.datapath().injected[0].0, PortId(1));
}

fn port_mod(number: u32, mac: u64, config: u32, mask: u32, advertise: u32) -> Vec<u8> {
    let body = format!(
        "{number:08x} 00000000 {mac:012x} 0000 {config:08x} {mask:08x} {advertise:08x} 00000000"
    );
    message(16, &hex(&body))
}

#[test]
fn a_port_mod_changes_the_flags_of_its_mask_and_is_announced_once() {
    let mut bench = renumbered();
    let mut announced = |config, mask| {
        let statuses = bench.ask(&port_mod(9, 0, config, mask, 0));
        Vec::from_iter(statuses.iter().map(|(_, status)| (status[11], status[43])))
    };
    assert_eq!(announced(0xff, 0x24), [(9, 0x24)]);
    assert_eq!(announced(0x24, 0x24), []);
    assert_eq!(announced(0x01, 0x05), [(9, 0x21)]);
    let published = bench.agent.datapath().published.pop().unwrap();
    assert_eq!(published.ports().config(PortId(1)).bits(), 0x21);

    for (request, code) in [
        (port_mod(2, 0, 1, 1, 0), 0),
        (port_mod(9, 5, 1, 1, 0), 1),
        (port_mod(9, 0, 0x10, 0x10, 0), 2),
        (port_mod(9, 0, 1, 1, 1), 3),
    ] {
        assert_eq!(bench.refusal(&request), (7, code));
    }
}
