//! The table across a restart.

use weir_conntrack::*;
use weir_packet::header::tcp_flag::{ACK, SYN};

use crate::helpers::ftp;
use crate::rig::*;

/// An FTP session under NAT with its numbers skewed, and an unanswered IPv6 datagram.
fn busy() -> Rig {
    let ([client, public, server, _], mut rig) = (FAMILIES[0], Rig::new());
    ftp(
        &mut rig,
        from(client, server),
        from(public, server),
        Nat::Src(range(public)),
    );
    rig.ct(
        &from(client, server).tcp(1, 1, ACK, b"PORT 10,0,0,1,19,136\r\n"),
        &lookup(),
    );
    rig.ct(
        &from("198.51.100.1:20", "203.0.113.200:5000").tcp(0, 0, 2, b""),
        &commit(),
    );
    let ([client, public, server, _], label) = (
        FAMILIES[1],
        Masked {
            value: !5,
            mask: !0,
        },
    );
    rig.ct(
        &from(client, server).udp(b""),
        &Request {
            zone: 9,
            label,
            ..translate(Nat::Dst(range(public)))
        },
    );
    rig
}

fn save(rig: &Rig) -> Vec<u8> {
    let mut bytes = Vec::new();
    assert_eq!(
        rig.table().save(&mut bytes, rig.now(), rig.now()).unwrap(),
        3
    );
    bytes
}

#[test]
fn connections_go_on_with_their_windows_and_translations() {
    let ([client, public, server, _], old, mut new) = (FAMILIES[0], busy(), Rig::new());
    assert_eq!(new.table().restore(&save(&old), new.now()).unwrap().kept, 3);
    assert_eq!(new.connections(), old.connections());
    let quit = |src, seq| from(src, server).tcp(seq, 1, ACK, b"QUIT\r\n");
    new.check(&quit(client, 23), &lookup(), "est|snat", &quit(public, 28));
    assert_eq!(
        new.state(&quit(client, 1 << 30), &Request::default()),
        "inv"
    );
}

/// A change that fails this needs a new version of the format, and a reader for the old.
#[test]
fn format_1_stays_as_it_is() {
    let bytes = save(&busy());
    assert_eq!(
        (bytes.len(), crc32c::crc32c(&bytes[..bytes.len() - 8])),
        (400, 0x8493_44aa)
    );
}

#[test]
fn the_gap_counts_as_idle_time_and_a_smaller_table_keeps_the_established() {
    let (bytes, mut late, small) = (
        save(&busy()),
        Rig::new(),
        Rig::with(|config| config.limit = 1),
    );
    late.seconds += 45;
    let restored = late.table().restore(&bytes, late.now()).unwrap();
    assert_eq!((restored.kept, restored.expired), (2, 1));
    let restored = small.table().restore(&bytes, small.now()).unwrap();
    assert_eq!((restored.kept, restored.without_room), (1, 2));
    assert_eq!(small.connections()[0].phase, Phase::TcpEstablished);
}

#[test]
fn a_file_that_is_cut_damaged_or_newer_restores_nothing() {
    let (bytes, rig) = (save(&busy()), Rig::new());
    for place in 0..bytes.len() {
        let mut damaged = bytes.clone();
        damaged[place] ^= 2;
        let error = rig.table().restore(&damaged, rig.now()).unwrap_err();
        assert_eq!(
            matches!(error, RestoreError::Version(_)),
            (8..16).contains(&place)
        );
        assert!(rig.table().restore(&bytes[..place], rig.now()).is_err());
    }
    assert_eq!(rig.connections(), []);
}

/// A table from a checkpoint that was made after so many steps of a handshake.
fn after_a_crash(steps: usize) -> Rig {
    let ([client, _, server, _], mut old, new) = (FAMILIES[0], Rig::new(), Rig::new());
    let handshake = [
        from(client, server).tcp(0, 0, SYN, b""),
        from(server, client).tcp(0, 1, SYN | ACK, b""),
        from(client, server).tcp(1, 1, ACK, b""),
    ];
    (handshake[..steps].iter()).for_each(|segment| _ = old.ct(segment, &commit()));
    let mut bytes = Vec::new();
    old.table()
        .checkpoint(&mut bytes, old.now(), old.now())
        .unwrap();
    assert_eq!(new.table().restore(&bytes, new.now()).unwrap().kept, 1);
    new
}

#[test]
fn after_a_checkpoint_each_end_says_once_how_far_it_has_come() {
    let [client, _, server, _] = FAMILIES[0];
    for (steps, far) in (1..=3).flat_map(|it| [(it, 1), (it, 1 << 24), (it, 7 << 29)]) {
        // The server repeats a segment that the client has had, with many more after it.
        let data = |at| from(server, client).tcp(far + at, far, ACK, b"data");
        let ack = |to| from(client, server).tcp(far, far + to, ACK, b"");
        for order in [[data(0), ack(200_000)], [ack(0), data(0)]] {
            let (mut rig, next) = (
                after_a_crash(steps),
                if order[0] == data(0) { 200_000 } else { 4 },
            );
            for segment in order.iter().chain(&[data(next), ack(next + 4)]) {
                let state = rig.state(segment, &lookup());
                assert!(
                    state.starts_with("est"),
                    "{state} after {steps} steps, at {far}"
                );
            }
            let stray = from(server, client).tcp(far ^ 1 << 31, far, ACK, b"data");
            assert_eq!(rig.state(&stray, &lookup()), "inv");
        }
    }
}

#[test]
fn a_connection_of_a_checkpoint_gives_way_to_a_new_one_unless_it_has_spoken_since() {
    let [client, _, server, _] = FAMILIES[0];
    let syn = from(client, server).tcp(1 << 30, 0, SYN, b"");
    assert_eq!(after_a_crash(3).state(&syn, &commit()), "new");
    let mut rig = after_a_crash(3);
    rig.ct(&from(client, server).tcp(1, 1, ACK, b""), &lookup());
    assert_eq!(rig.state(&syn, &commit()), "inv");
}
