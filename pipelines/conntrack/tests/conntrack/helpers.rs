//! FTP and TFTP.

use weir_conntrack::*;
use weir_packet::build::Builder;
use weir_packet::header::tcp_flag::{ACK, SYN};

use crate::rig::*;

/// Opens a control connection with mark 5. Both ends' data begin at 1.
pub fn ftp(rig: &mut Rig, arriving: Builder, leaving: Builder, nat: Nat) {
    let mark = Masked { value: 5, mask: !0 };
    rig.ct(
        &arriving.tcp(0, 0, SYN, b""),
        &Request {
            alg: Some(Alg::Ftp),
            mark,
            ..translate(nat)
        },
    );
    assert!(
        rig.state(&leaving.reversed().tcp(0, 1, SYN | ACK, b""), &lookup())
            .starts_with("est")
    );
}

fn syn(src: &str, src_port: u16, dst: &str, dst_port: u16) -> Vec<u8> {
    Builder::new((at(src).ip(), src_port), (at(dst).ip(), dst_port)).tcp(0, 0, SYN, b"")
}

#[test]
fn active_ftp_is_rewritten_and_its_sequence_numbers_stay_in_step() {
    for (family, said, heard) in [
        (
            0,
            "PORT 10,0,0,1,19,136\r\n",
            "PORT 203,0,113,200,19,136\r\n",
        ),
        (
            0,
            "eprt |1|10.0.0.1|5000|\r\n",
            "eprt |1|203.0.113.200|5000|\r\n",
        ),
        (
            1,
            "NOOP\r\nEPRT !2!fd00::1!5000!\r\n",
            "NOOP\r\nEPRT !2!2001:db8:1::200!5000!\r\n",
        ),
    ] {
        let ([client, public, server, _], mut rig) = (FAMILIES[family], Rig::new());
        let (inside, outside) = (from(client, server), from(public, server));
        ftp(&mut rig, inside, outside, Nat::Src(range(public)));
        for round in 0..3 {
            let [inner, outer] = [said, heard].map(|line| 1 + round * line.len() as u32);
            for _retransmission in 0..2 {
                let expected = outside.tcp(outer, 1, ACK, heard.as_bytes());
                rig.check(
                    &inside.tcp(inner, 1, ACK, said.as_bytes()),
                    &lookup(),
                    "est|snat",
                    &expected,
                );
            }
            let ack = |ends: Builder, start, line: &str| {
                ends.reversed().tcp(1, start + line.len() as u32, ACK, b"")
            };
            rig.check(
                &ack(outside, outer, heard),
                &lookup(),
                "est|rpl|dnat",
                &ack(inside, inner, said),
            );
        }
        let data = syn(server, 20, public, 5000);
        let seen = rig.ct(&data, &lookup());
        assert_eq!(
            (
                &*seen.state(),
                seen.tracked.mark,
                seen.tracked.original.tp_dst()
            ),
            ("new|rel", 5, 21)
        );
        rig.check(
            &data,
            &commit(),
            "new|rel|dnat",
            &syn(server, 20, client, 5000),
        );
        assert_eq!(rig.state(&syn(server, 19, public, 5000), &lookup()), "new");
    }
}

#[test]
fn passive_ftp_reaches_a_server_behind_a_service_address() {
    let [server, service, client] = ["10.9.0.100:21", "1.1.1.1:21", "10.0.0.1:4000"];
    for (said, heard) in [
        (
            "227 Passive (10,9,0,100,19,136).\r\n",
            "227 Passive (1,1,1,1,19,136).\r\n",
        ),
        ("227 =1,1,1,1,19,136\r\n", "227 =1,1,1,1,19,136\r\n"),
        ("229 Passive (|||5000|)\r\n", "229 Passive (|||5000|)\r\n"),
    ] {
        let mut rig = Rig::new();
        ftp(
            &mut rig,
            from(client, service),
            from(client, server),
            Nat::Dst(range(server)),
        );
        let line = |src, seq, text: &str| from(src, client).tcp(seq, 1, ACK, text.as_bytes());
        rig.check(
            &line(server, 1, said),
            &lookup(),
            "est|rpl|snat",
            &line(service, 1, heard),
        );
        let [inner, outer] = [said, heard].map(|it| 1 + it.len() as u32);
        rig.check(
            &line(server, inner, "150\r\n"),
            &lookup(),
            "est|rpl|snat",
            &line(service, outer, "150\r\n"),
        );
        rig.check(
            &syn(client, 9, service, 5000),
            &commit(),
            "new|rel|dnat",
            &syn(client, 9, server, 5000),
        );
    }
}

#[test]
fn two_clients_that_announce_one_port_get_their_own_data() {
    let ([_, public, server, _], mut rig) = (FAMILIES[0], Rig::new());
    let ports = [1, 2].map(|host| {
        let inside = Builder::new(([10, 0, 0, host], u16::from(host)), at(server));
        let outside = Builder::new((at(public).ip(), u16::from(host)), at(server));
        ftp(&mut rig, inside, outside, Nat::Src(range(public)));
        let line = format!("EPRT |1|10.0.0.{host}|5000|\r\n");
        let sent = rig
            .ct(&inside.tcp(1, 1, ACK, line.as_bytes()), &lookup())
            .frame;
        str::from_utf8(&sent[54..])
            .unwrap()
            .split('|')
            .nth(3)
            .unwrap()
            .parse()
            .unwrap()
    });
    for (port, client) in ports.into_iter().zip(["10.0.0.1:0", "10.0.0.2:0"]) {
        rig.check(
            &syn(server, 20, public, port),
            &commit(),
            "new|rel|dnat",
            &syn(server, 20, client, 5000),
        );
    }
}

#[test]
fn nothing_is_expected_for_a_third_host_or_from_the_middle_of_a_line() {
    let [client, _, server, _] = FAMILIES[0];
    for (segments, expectations) in [
        (["NOOP\r\n", "PORT 10,0,0,1,19,136\r\n"], 1),
        (["NOOP\r\n", "PORT 10,0,0,9,19,136\r\n"], 0),
        (["RETR x", "PORT 10,0,0,1,19,136\r\n"], 0),
        (["NOOP\r\n", "PORT 10,0,0,1,19,13"], 0),
        (["NOOP\r\n", "227 (10,0,0,1,19,136)\r\n"], 0),
    ] {
        let (mut rig, ends, mut seq) = (Rig::new(), from(client, server), 1);
        ftp(&mut rig, ends, ends, Nat::Bare);
        for segment in segments {
            assert_eq!(
                rig.state(&ends.tcp(seq, 1, ACK, segment.as_bytes()), &lookup()),
                "est"
            );
            seq += segment.len() as u32;
        }
        assert_eq!(rig.metric("expectations_total", &[]), expectations);
        rig.table().flush_zone(0);
        assert_eq!(rig.state(&syn(server, 20, client, 5000), &lookup()), "new");
    }
}

#[test]
fn a_tftp_server_may_answer_from_another_port() {
    for [client, public, server, _] in FAMILIES {
        let (mut rig, snat) = (Rig::new(), translate(Nat::Src(range(public))));
        rig.ct(
            &from(client, server).udp(b"\0\x01file\0octet\0"),
            &Request {
                alg: Some(Alg::Tftp),
                ..snat
            },
        );
        let data = |dst| Builder::new((at(server).ip(), 7000), at(dst));
        rig.check(
            &data(public).udp(b"d"),
            &commit(),
            "new|rel|dnat",
            &data(client).udp(b"d"),
        );
        rig.check(
            &data(client).reversed().udp(b"a"),
            &lookup(),
            "est|rel|rpl|snat",
            &data(public).reversed().udp(b"a"),
        );
    }
}
