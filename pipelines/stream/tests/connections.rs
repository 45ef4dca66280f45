//! Handshakes, closes, time-outs and limits.

mod wire;

use weir_packet::header::tcp_flag::{ACK, FIN, RST, SYN};
use weir_stream::Direction::{ToClient, ToServer};
use weir_stream::{Ending, Limits, Placement, Table};
use wire::{Ballast, Wire};

#[test]
fn a_connection_is_established_by_the_handshakes_last_packet() {
    let mut wire = Wire::new(false);
    assert!(!wire.send(ToServer, SYN, -1, 0, b"").established);
    assert!(!wire.send(ToClient, SYN | ACK, -1, 0, b"").established);
    assert!(wire.send(ToServer, ACK, 0, 0, b"").established);
}

#[test]
fn a_missed_syn_leaves_the_roles_right() {
    let mut wire = Wire::new(false);
    assert_eq!(
        wire.send(ToClient, SYN | ACK, -1, 0, b"").direction,
        ToClient
    );
    wire.data(2, b"cd");
    wire.data(0, b"ab");
    assert_eq!(wire.text(ToServer), "abcd");
}

#[test]
fn a_connection_is_picked_up_midstream() {
    let mut wire = Wire::new(false);
    assert!(wire.send(ToServer, ACK, 700, 900, b"ask").established);
    wire.send(ToClient, ACK, 903, 703, b"wer");
    wire.send(ToClient, ACK, 900, 703, b"ans");
    assert_eq!(
        [wire.text(ToServer), wire.text(ToClient)],
        ["ask", "answer"]
    );
}

#[test]
fn a_split_handshake_keeps_the_first_sender_as_client() {
    let mut wire = Wire::new(false);
    wire.send(ToServer, SYN, -1, 0, b"");
    wire.send(ToClient, SYN, -1, 0, b"");
    wire.send(ToServer, SYN | ACK, -1, 0, b"");
    let seen = wire.send(ToClient, ACK, 0, 0, b"hi");
    assert_eq!((seen.direction, seen.established), (ToClient, true));
    assert_eq!(wire.text(ToClient), "hi");
}

#[test]
fn of_several_syns_the_one_that_is_answered_counts() {
    let mut wire = Wire::new(false);
    wire.send(ToServer, SYN, -1, 0, b"");
    wire.send(ToServer, SYN, 999, 0, b"");
    wire.send(ToClient, SYN | ACK, -1, 0, b"");
    wire.send(ToClient, SYN | ACK, 7_000_000, 0, b"");
    wire.data(0, b"ask");
    wire.send(ToClient, ACK, 0, 3, b"answer");
    assert_eq!(
        [wire.text(ToServer), wire.text(ToClient)],
        ["ask", "answer"]
    );
}

#[test]
fn inline_fast_open_data_is_delivered_and_other_bytes_in_its_place_are_noticed() {
    let mut wire = Wire::new(true);
    assert_eq!(
        wire.send(ToServer, SYN, -1, 0, b"good").placement,
        Placement::InOrder
    );
    wire.send(ToClient, SYN | ACK, -1, 0, b"");
    assert_eq!(wire.data(0, b"good"), Placement::Repeated);
    assert_eq!(wire.data(0, b"evil"), Placement::Conflict);
    assert_eq!(wire.text(ToServer), "good");
}

#[test]
fn only_a_reset_or_fin_in_sequence_closes_and_data_after_it_is_still_read() {
    let mut wire = Wire::new(false);
    wire.handshake();
    wire.data(0, b"ab");
    assert!(!wire.send(ToServer, RST, 50_000, 0, b"").closed);
    wire.send(ToServer, FIN | ACK, 50_000, 0, b"");
    assert!(!wire.send(ToClient, FIN | ACK, 0, 2, b"").closed);
    let reset = wire.send(ToServer, RST, 2, 0, b"XX");
    assert_eq!(
        (reset.closed, reset.placement),
        (true, Placement::Unassembled)
    );
    assert!(!wire.send(ToServer, ACK, 2, 0, b"cd").closed);
    assert_eq!(wire.text(ToServer), "abcd");
}

#[test]
fn ports_are_reused_after_a_close() {
    let mut wire = Wire::new(false);
    let first = wire.handshake().handle;
    wire.send(ToServer, FIN | ACK, 0, 0, b"one");
    assert!(wire.send(ToClient, FIN | ACK, 0, 4, b"").closed);
    wire.origins = [9_000_000, 7];
    assert_ne!(wire.handshake().handle, first);
    wire.data(0, b"two");
    assert_eq!(wire.text(ToServer), "onetwo");
    assert_eq!(wire.evicted, [(40_000, Ending::Replaced)]);
    assert!(wire.table.get_mut(first).is_none());
}

#[test]
fn a_syn_replaces_an_open_connection_only_if_it_is_answered() {
    let mut wire = Wire::new(false);
    let first = wire.handshake().handle;
    wire.data(0, b"ab");
    assert_eq!(wire.send(ToServer, SYN, 9999, 0, b"").handle, first);
    wire.data(2, b"cd");
    wire.origins = [9_000_000, 7];
    assert_ne!(wire.handshake().handle, first);
    wire.data(0, b"ef");
    assert_eq!(wire.text(ToServer), "abcdef");
}

#[test]
fn datagrams_are_established_once_both_ends_have_sent() {
    let mut wire = Wire::new(false);
    let [ask, answer] = [ToServer, ToClient].map(|way| wire.builder(way).udp(b"x"));
    let established = [&ask, &ask, &answer, &ask].map(|frame| wire.pass(frame).established);
    assert_eq!(established, [false, false, true, true]);
}

#[test]
fn a_quiet_connection_rests_and_then_leaves_with_what_it_held() {
    let mut wire = Wire::new(false);
    let handle = wire.handshake().handle;
    wire.data(2, b"cd");
    wire.table.get_mut(handle).unwrap().state.0 = 1 << 20;
    wire.wait(31);
    assert!(wire.stat("weir_connection_memory_bytes") < 4096);
    wire.wait(569);
    assert_eq!(wire.evicted, []);
    wire.wait(1);
    assert_eq!(wire.evicted, [(40_000, Ending::Timeout)]);
    assert_eq!(wire.text(ToServer), "__cd");
}

#[test]
fn a_syn_flood_evicts_no_established_connection() {
    let mut wire = Wire::new(false);
    for port in 1..=56 {
        wire.client_port = port;
        wire.handshake();
    }
    for port in 1000..3000 {
        wire.client_port = port;
        wire.send(ToServer, SYN, -1, 0, b"");
    }
    assert!(wire.evicted.len() > 1900);
    assert!(
        wire.evicted
            .iter()
            .all(|&(port, ending)| port >= 1000 && ending == Ending::TableFull)
    );
    wire.client_port = 57;
    wire.handshake();
    assert_eq!(wire.evicted.last(), Some(&(1, Ending::TableFull)));
}

#[test]
fn at_the_memory_limit_the_most_wasteful_gives_way() {
    let mut wire = Wire::with(Limits {
        connections: 64,
        memory: 150_000,
        inline: false,
    });
    let busy = wire.handshake().handle;
    for index in 0..100 {
        wire.data(index * 1000, &[0; 1000]);
    }
    wire.table.get_mut(busy).unwrap().state.0 = 100_000;
    for port in 1..20 {
        wire.client_port = port;
        wire.handshake();
        for index in 1..10 {
            wire.data(index * 4000, b"x");
            assert!(wire.stat("weir_connection_memory_bytes") <= 150_000);
        }
    }
    assert!(wire.evicted.len() > 10);
    assert!(
        wire.evicted
            .iter()
            .all(|&(port, ending)| port < 20 && ending == Ending::Memory)
    );
}

#[test]
fn an_idle_connection_leaves_its_user_40_of_276_bytes() {
    let own = Table::<Ballast>::IDLE_BYTES - size_of::<Ballast>();
    assert!(own + 40 <= 276, "{own} bytes");
}
