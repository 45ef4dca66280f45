//! The table across a restart.

use weir_conntrack::*;
use weir_packet::header::tcp_flag::ACK;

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
