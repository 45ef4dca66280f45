//! Takes a connection from recognition to its parser, and from one protocol to the next.
//!
//! Either side's first bytes can settle the protocol. Until one does, what both have sent is held, so
//! that the parser still starts at the beginning.

use weir_measure::Timestamp;
use weir_packet::Tenant;
use weir_stream::{Chunk, Direction, Side, Tuple};

use super::detection::{Detector, OtherEnd};
use super::origin::Origin;
use super::status::{ParsingState, Status};
use super::unread::Unread;
use crate::frames::{FrameList, Frames};
use crate::parser::{Parser, Sink, Stop, Successor};
use crate::transaction::{List, Transactions};
use crate::{AppProto, Parsers, Recognition};

/// Hands a connection's bytes to its parser, once the protocol is known.
#[derive(Debug, Default)]
pub(super) struct Dispatcher {
    pub(super) transactions: List,
    pub(super) frames: Option<Box<FrameList>>,
    parser: Option<Box<dyn Parser>>,
    /// By side.
    unread: [Unread; 2],
    /// The side whose unread bytes came first.
    first: Option<Side>,
    pub(super) detector: Detector,
}

impl Dispatcher {
    /// Whether dropping it loses nothing.
    pub(super) fn is_empty(&self) -> bool {
        self.parser.is_none()
            && self.transactions.is_empty()
            && self.first.is_none()
            && self.detector.change.is_none()
    }

    pub(super) fn is_between_messages(&self) -> bool {
        self.transactions.is_empty()
            && self
                .parser
                .as_ref()
                .is_some_and(|parser| parser.is_replaceable())
    }

    /// Frees the frames that have ended. Once the parser has gone, that is all of them.
    #[inline]
    pub(super) fn release_frames(&mut self) {
        match &mut self.frames {
            Some(frames) if self.parser.is_some() => frames.release(),
            Some(_) => self.frames = None,
            None => {}
        }
    }

    fn end_frames(&mut self, directions: &[Direction]) {
        if let Some(frames) = &mut self.frames {
            directions.iter().for_each(|&way| frames.end(way));
        }
    }

    /// Has its parser take both streams to start after missing bytes.
    pub(super) fn begin_with_gap(&mut self) {
        self.first = Some(Side::Low);
        (self.unread.iter_mut()).for_each(|unread| unread.missing_before = 1);
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let parser = self
            .parser
            .as_deref()
            .map_or(0, |p| size_of_val(p) + p.heap_bytes());
        let unread: usize = self
            .unread
            .iter()
            .map(|unread| unread.bytes.capacity())
            .sum();
        let transactions: usize = self.transactions.iter().map(|t| t.heap_bytes()).sum();
        let frames = self.frames.as_deref().map_or(0, FrameList::heap_bytes);
        let list = transactions + self.transactions.capacity() * size_of::<usize>();
        parser + unread + frames + list + self.detector.heap_bytes()
    }

    fn sink<'a>(
        transactions: &'a mut List,
        frames: &'a mut Option<Box<FrameList>>,
        protocol: AppProto,
        tuple: Option<Tuple>,
        status: &'a mut Status,
        parsers: &'a mut Parsers,
    ) -> Sink<'a> {
        Sink {
            transactions: Transactions {
                list: transactions,
                next_id: &mut status.next_id,
                pool: &mut parsers.pool,
                protocol,
                format: parsers.config.format,
                files: &parsers.config.files,
            },
            frames: Frames(FrameList::prepare(frames, &parsers.frames, protocol)),
            wanted: parsers.wanted,
            wanted_frames: &parsers.frames,
            recorded: parsers.recorded,
            watched: parsers.watched,
            watched_events: &parsers.watched_events,
            config: &parsers.config,
            scratch: &mut parsers.scratch,
            transfers: &mut parsers.transfers,
            ranges: &mut parsers.ranges,
            tuple,
            tenant: Tenant::NONE,
            now: Timestamp::default(),
            original: None,
        }
    }

    pub(super) fn datagram(
        &mut self,
        status: &mut Status,
        parsers: &mut Parsers,
        tuple: Tuple,
        direction: Direction,
        payload: &[u8],
    ) {
        let Recognition::Known(protocol) = status.protocol else {
            return;
        };
        let Some(mut parser) = self
            .parser
            .take()
            .or_else(|| protocol.descriptor().udp_parser.map(|new| new()))
        else {
            return;
        };
        let mut sink = Self::sink(
            &mut self.transactions,
            &mut self.frames,
            protocol,
            Some(tuple),
            status,
            parsers,
        );
        sink.frames.expect(direction, payload.len() as u64);
        let result = parser.read(direction, payload, &mut sink);
        sink.frames.collect(payload);
        self.end_frames(&[direction]);
        match result {
            Ok(()) if parser.is_replaceable() => {}
            Ok(()) => self.parser = Some(parser),
            Err(stop) => _ = self.stop(stop, status, &mut parsers.counts[protocol as usize].lost),
        }
    }

    pub(super) fn stream(
        &mut self,
        status: &mut Status,
        parsers: &mut Parsers,
        origin: &mut Origin<'_>,
        chunk: &Chunk<'_>,
    ) {
        let mut switch = self.read(status, parsers, origin, chunk);
        // One switch a chunk: what a second leaves unread would let a sender have it copied over and over.
        if let Some(unread) = switch.take() {
            for (direction, bytes) in Direction::BOTH.into_iter().zip(&unread) {
                let side = origin.flow.sender(direction);
                let chunk = Chunk {
                    side,
                    gap: 0,
                    bytes,
                    fin: false,
                    ..*chunk
                };
                if !bytes.is_empty() && self.read(status, parsers, origin, &chunk).is_some() {
                    status.parsing = ParsingState::Failed;
                }
            }
        }
    }

    /// Returns the unread bytes of each direction if the protocol has changed.
    fn read(
        &mut self,
        status: &mut Status,
        parsers: &mut Parsers,
        origin: &mut Origin<'_>,
        chunk: &Chunk<'_>,
    ) -> Option<[Vec<u8>; 2]> {
        let mut chunk = *chunk;
        if status.protocol == Recognition::Pending {
            chunk.bytes = self.without_late_line_ends(&chunk);
            if !self.recognise(status, parsers, origin, &chunk) {
                return None;
            }
        } else if status.senders[chunk.side.index()] == Recognition::Pending {
            self.detector.compare(status, parsers, origin, &chunk);
        }
        let (Recognition::Known(protocol), true) = (status.protocol, status.is_parsing()) else {
            return None;
        };
        if self.parser.is_none() {
            self.parser = protocol.descriptor().tcp_parser.map(|new| new());
        }
        let parser = self.parser.as_mut()?;
        let mut sink = Self::sink(
            &mut self.transactions,
            &mut self.frames,
            protocol,
            Some(origin.client_tuple()),
            status,
            parsers,
        );
        (sink.tenant, sink.now) = (origin.flow.tenant(), origin.flow.last_seen());
        sink.original = self.detector.change.map(|change| change.original);
        let mut parse = |side, gap, bytes: &[u8]| {
            feed(
                &mut **parser,
                origin.flow.direction(side),
                gap,
                bytes,
                &mut sink,
            )
        };
        let mut result = Ok(());
        if let Some(first) = self.first.take() {
            let held = std::mem::take(&mut self.unread);
            result = [first, first.peer()].into_iter().try_for_each(|side| {
                let unread = &held[side.index()];
                parse(side, unread.missing_before, &unread.bytes)?;
                parse(side, unread.missing_after, &[])
            });
        }
        let result = result.and_then(|()| parse(chunk.side, chunk.gap, chunk.bytes));
        let refined = sink.transactions.protocol;
        if result.is_ok() && chunk.fin {
            let direction = origin.flow.direction(chunk.side);
            sink.frames.expect(direction, 0);
            parser.close(direction, &mut sink);
            self.end_frames(&[direction]);
        }
        if refined != protocol {
            self.detector.note_change(protocol, None);
            status.assume(Recognition::Known(refined));
        }
        let Err(stop) = result else {
            if self.frames.as_ref().is_some_and(|it| it.is_encrypted) {
                status.parsing = ParsingState::Framing;
                self.transactions.iter_mut().for_each(|it| it.finish());
            }
            return None;
        };
        self.stop(stop, status, &mut parsers.counts[protocol as usize].lost)
    }

    fn stop(&mut self, stop: Stop, status: &mut Status, lost: &mut u64) -> Option<[Vec<u8>; 2]> {
        self.parser = None;
        self.end_frames(&Direction::BOTH);
        self.transactions
            .iter_mut()
            .for_each(|transaction| transaction.finish());
        *lost += u64::from(matches!(stop, Stop::Lost));
        self.detector.forget();
        match stop {
            Stop::Lost => status.parsing = ParsingState::Failed,
            Stop::Opaque => status.parsing = ParsingState::Stopped,
            Stop::Encrypted => status.parsing = ParsingState::Encrypted,
            Stop::Switch { to, unread } => {
                let (protocol, expected) = match to {
                    Successor::Known(protocol, parser) => {
                        self.parser = Some(parser);
                        (Recognition::Known(protocol), Some(protocol))
                    }
                    Successor::Tls => (Recognition::Pending, Some(AppProto::Tls)),
                    Successor::Any => (Recognition::Pending, None),
                };
                if let Recognition::Known(original) = status.protocol {
                    self.detector.note_change(original, expected);
                }
                if protocol == Recognition::Pending {
                    self.detector.change = self.detector.found.change();
                }
                status.assume(protocol);
                return Some(unread);
            }
        }
        None
    }

    /// Some clients and proxies end a head with a line too many, which is no part of their tunnel.
    fn without_late_line_ends<'c>(&self, chunk: &Chunk<'c>) -> &'c [u8] {
        let is_tunnel = (self.detector.change).is_some_and(|it| it.original == AppProto::Http1);
        let is_start = is_tunnel && self.unread[chunk.side.index()].bytes.is_empty();
        let late = (chunk.bytes.iter()).take_while(|byte| is_start && b"\r\n".contains(byte));
        &chunk.bytes[late.count()..]
    }

    /// Returns whether `chunk` has settled the protocol. If not, it is held.
    fn recognise(
        &mut self,
        status: &mut Status,
        parsers: &mut Parsers,
        origin: &mut Origin<'_>,
        chunk: &Chunk<'_>,
    ) -> bool {
        let (side, peer) = (chunk.side, chunk.side.peer());
        let unread = &mut self.unread[side.index()];
        if status.is_unrecognised(side) {
            let len = chunk.gap + chunk.bytes.len() as u64;
            self.detector.note_unrecognised(unread.len(), len);
        } else if let Some(probed) = unread.probe(parsers, origin, chunk) {
            let recognition = status.senders[peer.index()];
            let is_known = status.settle(probed, side, origin, parsers);
            if status.protocol != Recognition::Pending {
                let other = OtherEnd {
                    side: peer,
                    recognition,
                    sent: &self.unread[peer.index()].bytes,
                    has_gap: self.unread[peer.index()].missing_before > 0,
                };
                let first = self.first.unwrap_or(side);
                (self.detector).conclude(status, parsers, origin, first, other);
            }
            if is_known && status.parsing == ParsingState::Parsing {
                return true;
            }
        }
        if status.parsing == ParsingState::Stopped {
            (self.unread, self.first) = Default::default();
            self.detector.forget();
        } else if self.unread[side.index()].hold(chunk) {
            self.first.get_or_insert(side);
        }
        false
    }

    pub(super) fn finish(&mut self, status: &mut Status, parsers: &mut Parsers) {
        if let (Recognition::Known(protocol), Some(mut parser)) =
            (status.protocol, self.parser.take())
        {
            let mut sink = Self::sink(
                &mut self.transactions,
                &mut self.frames,
                protocol,
                None,
                status,
                parsers,
            );
            for direction in Direction::BOTH {
                sink.frames.expect(direction, 0);
                parser.close(direction, &mut sink);
            }
        }
        self.transactions
            .iter_mut()
            .for_each(|transaction| transaction.finish());
        self.end_frames(&Direction::BOTH);
        status.stop_framing();
        (self.unread, self.first) = Default::default();
        self.detector.forget();
    }
}

/// Gives a parser the next `bytes` of a stream, after a `gap` of so many.
#[inline]
fn feed(
    parser: &mut dyn Parser,
    direction: Direction,
    gap: u64,
    bytes: &[u8],
    sink: &mut Sink<'_>,
) -> Result<(), Stop> {
    if gap > 0 {
        sink.frames.begin_stream(direction);
        sink.frames.expect(direction, 0);
        parser.gap(direction, gap, sink)?;
        sink.frames.expect(direction, gap);
        sink.frames.collect(&[]);
    }
    if bytes.is_empty() {
        return Ok(());
    }
    sink.frames.begin_stream(direction);
    sink.frames.expect(direction, bytes.len() as u64);
    let result = parser.read(direction, bytes, sink);
    sink.frames.collect(bytes);
    result
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Buffer, BufferSet};

    /// Joins datagrams into a message, up to one that ends in a full stop.
    #[derive(Debug, Default)]
    struct Joiner(Vec<u8>);

    impl Parser for Joiner {
        fn read(
            &mut self,
            direction: Direction,
            input: &[u8],
            sink: &mut Sink<'_>,
        ) -> Result<(), Stop> {
            self.0.extend(input);
            match input.last() {
                Some(b'.') => self.close(direction, sink),
                Some(b'!') => return Err(Stop::Lost),
                _ => {}
            }
            Ok(())
        }

        fn close(&mut self, direction: Direction, sink: &mut Sink<'_>) {
            if !self.0.is_empty() {
                let half = sink.transactions.begin_one_way(direction).update(direction);
                half.put(Buffer::FileData, &std::mem::take(&mut self.0));
                half.complete();
            }
        }

        fn is_replaceable(&self) -> bool {
            self.0.is_empty()
        }

        fn heap_bytes(&self) -> usize {
            self.0.capacity()
        }
    }

    fn join(datagrams: &[&str]) -> (Dispatcher, Status, Parsers) {
        let mut dispatcher = Dispatcher {
            parser: Some(Box::<Joiner>::default()),
            ..Dispatcher::default()
        };
        let mut status = Status {
            protocol: Recognition::Known(AppProto::ALL[0]),
            ..Status::default()
        };
        let mut parsers = Parsers::new(BufferSet::ALL);
        let tuple = Tuple {
            src: [10, 0, 0, 1].into(),
            dst: [10, 0, 0, 2].into(),
            src_port: 1,
            dst_port: 2,
            protocol: 17,
            vlans: [0; 2],
        };
        for datagram in datagrams {
            dispatcher.datagram(
                &mut status,
                &mut parsers,
                tuple,
                Direction::ToServer,
                datagram.as_bytes(),
            );
        }
        (dispatcher, status, parsers)
    }

    fn message(dispatcher: &Dispatcher) -> Option<&[u8]> {
        dispatcher
            .transactions
            .first()?
            .buffer(Buffer::FileData, Direction::ToServer, 0)
    }

    #[test]
    fn a_udp_parser_keeps_its_state_between_datagrams_and_goes_once_it_has_none() {
        let (dispatcher, ..) = join(&["one ", "two ", "three."]);
        assert_eq!(message(&dispatcher), Some(&b"one two three."[..]));
        assert!(dispatcher.parser.is_none());
    }

    #[test]
    fn what_a_udp_parser_holds_is_counted_outlasts_a_rest_and_is_inspected_at_the_end() {
        let (mut dispatcher, mut status, mut parsers) = join(&["one ", &"x".repeat(1000)]);
        assert!(dispatcher.heap_bytes() > 1000);
        assert!(!dispatcher.is_empty() && !dispatcher.is_between_messages());
        dispatcher.finish(&mut status, &mut parsers);
        assert_eq!(message(&dispatcher).map(<[u8]>::len), Some(1004));
    }

    #[test]
    fn a_udp_parser_that_loses_its_place_is_counted_and_freed() {
        let (dispatcher, status, parsers) = join(&["one ", "two!"]);
        assert_eq!(
            (status.parsing, parsers.counts[0].lost),
            (ParsingState::Failed, 1)
        );
        assert!(dispatcher.is_empty());
    }
}
