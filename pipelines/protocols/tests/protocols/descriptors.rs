//! What holds for every protocol's descriptor, so that a new one is checked without being named here.

use std::collections::BTreeSet;

use weir_protocols::{
    AppProto, Buffer, BufferSet, Event, EventSet, Keyword, Log, ProtocolSet, Syntax,
};

use crate::talk::Step::{Client, Server};
use crate::talk::Talk;

#[test]
fn every_name_leads_back_to_what_it_names() {
    for protocol in AppProto::ALL {
        assert_eq!(AppProto::named(protocol.name()).unwrap()[0], *protocol);
    }
    for &buffer in Buffer::ALL {
        assert_eq!(Buffer::named(buffer.name()), Some(buffer));
    }
    for &event in Event::ALL {
        assert_eq!(Event::named(event.name()), Some(event));
        assert!(event.name().starts_with(event.protocol().name()));
    }
    let logs = BTreeSet::from_iter(Log::ALL.iter().map(|log| log.name()));
    assert_eq!(logs.len(), Log::ALL.len());
}

#[test]
fn no_keyword_or_flag_of_pcre_has_two_meanings_and_every_value_has_a_keyword() {
    let (values, sticky): (Vec<Buffer>, Vec<_>) =
        Buffer::ALL.iter().partition(|buffer| buffer.is_value());
    let mut names = BTreeSet::from_iter(sticky.into_iter().map(Buffer::name));
    let mut flags = BTreeSet::new();
    for keyword in Keyword::all() {
        assert!(names.insert(keyword.name), "{keyword:?}");
        if let Syntax::Modifier(flag) = keyword.syntax {
            assert!(flags.insert(flag), "{keyword:?}");
        }
    }
    for value in values {
        assert!(names.contains(value.name()), "{value:?}");
    }
}

#[test]
fn the_sets_tell_every_member_of_their_tables_apart() {
    assert!(BufferSet::ALL.iter().eq(Buffer::ALL.iter().copied()));
    for &buffer in Buffer::ALL {
        assert!(BufferSet::from_iter([buffer]).iter().eq([buffer]));
    }
    for &event in Event::ALL {
        let mut set = EventSet::default();
        set.insert(event);
        assert!(
            Event::ALL
                .iter()
                .all(|&other| set.contains(other) == (other == event))
        );
    }
    for &protocol in AppProto::ALL {
        let set = ProtocolSet::from_iter([protocol]);
        assert!(
            AppProto::ALL
                .iter()
                .all(|&other| set.contains(other) == (other == protocol))
        );
    }
}

#[test]
fn files_belong_to_the_protocols_that_say_that_they_carry_them() {
    let carriers = Buffer::FileData.protocols();
    assert!(carriers.contains(&AppProto::Http2) && carriers.contains(&AppProto::Smb));
    assert!(!carriers.contains(&AppProto::Ftp));
}

#[test]
fn a_record_needs_only_buffers_of_the_protocols_that_it_logs() {
    for &log in Log::ALL {
        for buffer in log.needs() {
            let is_logged = |protocol: &AppProto| protocol.log() == Some(log) || log == Log::Files;
            assert!(buffer.protocols().iter().any(is_logged), "{buffer:?}");
        }
    }
}

#[test]
fn where_two_probes_would_match_the_port_or_the_signature_decides() {
    // Behind its length, this is also a plausible DNS message.
    let ssh = [
        &b"SSH-\0\0\0\x01\0\0\0\0\0\0\x01a\0\0\x01\0\x01"[..],
        b"\r\n",
    ]
    .concat();
    let not_ssh = [b"T", &ssh[1..]].concat();
    for (port, bytes, protocol) in [
        (25, &b"QUIT\r\n"[..], "smtp"),
        (21, b"QUIT\r\n", "ftp"),
        (2121, b"USER anonymous\r\n", "ftp"),
        (110, b"USER anonymous\r\n", "pending"),
        (53, &ssh, "ssh"),
        (53, &not_ssh, "dns"),
    ] {
        assert_eq!(Talk::new(port).play(&[Client(bytes)]).protocol(), protocol);
    }
}

#[test]
fn a_complete_transaction_is_logged_under_its_protocols_name() {
    let mut talk = Talk::recording(80);
    talk.play(&[
        Client(b"GET / HTTP/1.1\r\n\r\n"),
        Server(b"HTTP/1.1 204 No Content\r\n\r\n"),
    ]);
    assert!(talk.seen[0].logged[0].starts_with(r#"{"http":{"#));
}
