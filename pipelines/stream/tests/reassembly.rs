//! TCP reassembly, against a plain byte array.

mod wire;

use proptest::collection::vec;
use proptest::prelude::*;
use weir_packet::header::tcp_flag::{ACK, FIN};
use weir_stream::Direction::{ToClient, ToServer};
use weir_stream::{Chunk, Placement, Side, Window};
use wire::{Wire, seeded, with_packet};

/// The stream as an array, in which everything before `next` has been delivered.
struct Model {
    bytes: Vec<Option<u8>>,
    next: usize,
    inline: bool,
}

impl Model {
    /// Returns whether the segment differs from bytes that a reassembler must still have.
    fn insert(&mut self, start: usize, segment: &[u8]) -> bool {
        let kept_from = if self.inline { 0 } else { self.next };
        let placed = || (start..).zip(segment.iter().copied());
        let differs = placed()
            .any(|(at, byte)| at >= kept_from && self.bytes[at].is_some_and(|old| old != byte));
        if !(differs && self.inline) {
            for (at, byte) in placed().filter(|&(at, _)| at >= self.next) {
                if start <= self.next || self.bytes[at].is_none() {
                    self.bytes[at] = Some(byte);
                }
            }
            self.next += self.bytes[self.next..]
                .iter()
                .take_while(|byte| byte.is_some())
                .count();
        }
        differs
    }
}

fn byte_at(offset: usize) -> u8 {
    (offset * 31 % 251) as u8
}

/// Sequence numbers that wrap within the stream half of the time.
fn origins() -> impl Strategy<Value = u32> {
    prop_oneof![any::<u32>(), u32::MAX - 6000..=u32::MAX]
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_segments_give_the_models_stream(
        inline: bool,
        origin in origins(),
        segments in vec((prop_oneof![0..40usize, 0..6000usize], 1..2500usize, prop::bool::weighted(0.1)), 1..30),
    ) {
        let mut wire = Wire::new(inline);
        let mut model = Model { bytes: vec![None; 8500], next: 0, inline };
        wire.origins[0] = origin;
        wire.handshake();
        for (start, len, forged) in segments {
            let segment: Vec<_> = (start..start + len).map(|at| byte_at(at) ^ u8::from(forged)).collect();
            let conflict = wire.data(start, &segment) == Placement::Conflict;
            let differs = model.insert(start, &segment);
            // A tap may also notice a difference from delivered bytes that it happens to have still.
            prop_assert!(conflict == differs || conflict && !inline);
            prop_assert_eq!(&wire.streams[0][..], &model.bytes[..model.next]);
        }
        wire.drain();
        let end = model.bytes.iter().rposition(Option::is_some).map_or(0, |last| last + 1);
        prop_assert_eq!(&wire.streams[0][..], &model.bytes[..end]);
    }

    #[test]
    fn acknowledged_losses_become_gaps_and_nothing_stays_held(
        inline: bool,
        origin in origins(),
        segments in vec((1..1500usize, prop::bool::weighted(0.3)), 1..30),
    ) {
        let mut wire = Wire::new(inline);
        wire.origins[0] = origin;
        wire.handshake();
        let mut model = Vec::new();
        for (len, lost) in segments.into_iter().chain([(1, false)]) {
            let segment: Vec<_> = (model.len()..model.len() + len).map(byte_at).collect();
            if !lost {
                wire.data(model.len(), &segment);
            }
            model.extend(segment.iter().map(|&byte| (!lost).then_some(byte)));
            wire.ack(model.len());
        }
        prop_assert_eq!(&wire.streams[0], &model);
        prop_assert_eq!(wire.stat("weir_connection_memory_bytes"), 0);
    }

    #[test]
    fn a_window_shows_the_end_of_the_stream_since_the_last_gap(
        steps in vec((1..300usize, prop::bool::weighted(0.1), 0..400usize, any::<bool>()), 1..30),
    ) {
        let (mut window, mut end, mut start) = (Window::default(), 0, 0);
        for (len, gap, lookback, shrink) in steps {
            if gap {
                (start, end) = (end + 7, end + 7);
            }
            let bytes: Vec<_> = (end..end + len).map(byte_at).collect();
            window.push(&Chunk { side: Side::Low, gap: 7 * u64::from(gap), offset: end as u64, bytes: &bytes, fin: false });
            end += len;
            prop_assert_eq!(window.bytes(), (start..end).map(byte_at).collect::<Vec<_>>());
            prop_assert_eq!((window.offset(), window.fresh_len()), (start as u64, len));
            window.slide(lookback);
            start = start.max(end.saturating_sub(lookback));
            if shrink {
                window.shrink();
                prop_assert_eq!(window.heap_bytes(), end - start);
            }
        }
    }
}

fn opened(inline: bool) -> Wire {
    let mut wire = Wire::new(inline);
    wire.handshake();
    wire
}

#[test]
fn a_tap_keeps_no_copy_of_segments_in_order() {
    let mut wire = opened(false);
    assert_eq!(wire.data(0, b"abc"), Placement::InOrder);
    assert_eq!(wire.stat("weir_connection_memory_bytes"), 0);
}

#[test]
fn retransmission_with_other_bytes_keeps_the_first() {
    let mut wire = opened(true);
    wire.data(0, b"abcd");
    assert_eq!(wire.data(1, b"bc"), Placement::Repeated);
    assert_eq!(wire.data(2, b"cXef"), Placement::Conflict);
    assert_eq!(wire.data(2, b"cdef"), Placement::InOrder);
    assert_eq!(wire.text(ToServer), "abcdef");
}

#[test]
fn an_acknowledgement_that_overtakes_its_data_makes_no_gap() {
    let mut wire = opened(false);
    wire.ack(3);
    assert_eq!(wire.data(0, b"abc"), Placement::InOrder);
    assert_eq!(wire.text(ToServer), "abc");
}

#[test]
fn a_shed_segment_leaves_a_gap_and_its_retransmission_is_not_vouched_for() {
    let mut wire = opened(true);
    wire.data(0, b"ab");
    with_packet(&wire.frame(ToServer, ACK, 2, 0, b"cd"), |packet| {
        wire.table.skip(packet)
    });
    wire.data(4, b"ef");
    assert_eq!(wire.text(ToServer), "ab__ef");
    assert_eq!(wire.data(2, b"cd"), Placement::Unassembled);
}

#[test]
fn the_end_is_reported_once_and_after_the_last_byte() {
    let mut wire = opened(false);
    wire.send(ToServer, FIN | ACK, 2, 0, b"cd");
    assert_eq!(wire.fins, [0, 0]);
    wire.data(0, b"ab");
    wire.send(ToServer, FIN | ACK, 2, 0, b"cd");
    assert_eq!((wire.text(ToServer), wire.fins), ("abcd".into(), [1, 0]));
}

#[test]
fn one_sided_traffic_gives_up_a_hole_once_enough_waits_behind_it() {
    let mut wire = Wire::new(false);
    wire.data(0, b"a");
    for index in 0..70 {
        wire.data(2 + index * 1000, &[b'b'; 1000]);
    }
    assert_eq!(wire.text(ToServer), format!("a_{}", "b".repeat(70_000)));
}

#[test]
fn junk_far_ahead_is_bounded_and_does_not_crowd_out_real_segments() {
    for (inline, overflow) in [(false, Placement::Unassembled), (true, Placement::Refused)] {
        let mut wire = opened(inline);
        let last = (1..2000)
            .map(|index| wire.data(index * 10_000, b"x"))
            .last();
        assert_eq!(last, Some(overflow));
        assert!(wire.stat("weir_connection_memory_bytes") < 2_200_000);
        if wire.data(2, b"cd") == Placement::Refused {
            wire.data(0, b"ab");
            wire.data(2, b"cd");
        }
        wire.data(0, b"ab");
        assert_eq!(wire.text(ToServer), "abcd");
    }
}

#[test]
fn one_acknowledgement_gives_up_only_a_few_holes() {
    let mut wire = opened(false);
    for index in 0..1000 {
        wire.data(1 + 2 * index, b"x");
    }
    wire.ack(2000);
    assert_eq!(wire.text(ToServer), "_x".repeat(8));
}

#[test]
fn the_estimate_grows_with_a_connections_own_disorder_only() {
    let mut wire = opened(false);
    let estimate = |wire: &Wire, direction, offset| {
        with_packet(&wire.frame(direction, ACK, offset, 0, b"x"), |packet| {
            wire.table
                .forecast(packet, &wire.table.locate(&packet.tuple))
                .0
                .own
        })
    };
    let (in_order, first_hole) = (estimate(&wire, ToServer, 0), estimate(&wire, ToServer, 9));
    for index in 0..500 {
        wire.data(1 + 2 * index, b"x");
    }
    assert!(in_order < first_hole);
    assert!(estimate(&wire, ToServer, 5000).0 > 10 * first_hole.0);
    assert_eq!(estimate(&wire, ToClient, 0), in_order);
}
