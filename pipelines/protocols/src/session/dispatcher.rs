//! Takes a connection from recognition to its parser, and from one protocol to the next.
//!
//! Either side's first bytes can settle the protocol. Until one does, what both have sent is held, so
//! that the parser still starts at the beginning.

use weir_measure::Timestamp;
use weir_packet::Tenant;
use weir_stream::{Chunk, Direction, Side, Tuple};

use super::origin::Origin;
use super::status::{ParsingState, Status};
use crate::frames::{FrameList, Frames};
use crate::parser::{Parser, Sink, Stop};
use crate::probe::ProbeResult;
use crate::recognise;
use crate::transaction::{List, Transactions};
use crate::{AppProto, Parsers, Recognition};

/// How much of one side's stream is held while the protocol is unknown.
const MAX_UNREAD: usize = 16 << 10;

/// One side's bytes from before the protocol was known.
#[derive(Debug, Default)]
struct Unread {
    missing_before: u64,
    bytes: Vec<u8>,
    missing_after: u64,
}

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
}

impl Dispatcher {
    /// Whether dropping it loses nothing.
    pub(super) fn is_empty(&self) -> bool {
        self.parser.is_none() && self.transactions.is_empty() && self.first.is_none()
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
        parser + unread + frames + transactions + self.transactions.capacity() * size_of::<usize>()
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
            recorded: &parsers.recorded,
            watched: parsers.watched,
            config: &parsers.config,
            scratch: &mut parsers.scratch,
            transfers: &mut parsers.transfers,
            tuple,
            tenant: Tenant::NONE,
            now: Timestamp::default(),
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
        if status.protocol == Recognition::Pending
            && !self.recognise(status, parsers, origin, chunk)
        {
            return None;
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
        let Err(stop) = result.and_then(|()| parse(chunk.side, chunk.gap, chunk.bytes)) else {
            if chunk.fin {
                let direction = origin.flow.direction(chunk.side);
                sink.frames.expect(direction, 0);
                parser.close(direction, &mut sink);
                self.end_frames(&[direction]);
            }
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
        match stop {
            Stop::Lost => status.parsing = ParsingState::Failed,
            Stop::Opaque => status.parsing = ParsingState::Stopped,
            Stop::Encrypted => status.parsing = ParsingState::Encrypted,
            Stop::Switch { to, unread } => {
                let protocol;
                (protocol, self.parser) = to.unzip();
                status.protocol = protocol.map_or(Recognition::Pending, Recognition::Known);
                status.unrecognised = [false; 2];
                return Some(unread);
            }
        }
        None
    }

    /// Returns whether `chunk` has settled the protocol. If not, it is held.
    fn recognise(
        &mut self,
        status: &mut Status,
        parsers: &mut Parsers,
        origin: &mut Origin<'_>,
        chunk: &Chunk<'_>,
    ) -> bool {
        let (side, unread) = (chunk.side, &mut self.unread[chunk.side.index()]);
        if chunk.gap > 0 && !status.unrecognised[side.index()] {
            unread.missing_before += unread.bytes.len() as u64;
            unread.bytes.clear();
        }
        let held = unread.bytes.len();
        let fits = unread.missing_after == 0 && held < MAX_UNREAD && (chunk.gap == 0 || held == 0);
        let kept = &chunk.bytes[..chunk.bytes.len().min(MAX_UNREAD - held)];
        if !status.unrecognised[side.index()] && !chunk.fin {
            let tuple = origin.tuple_from(side);
            let probed =
                if let Some(protocol) = parsers.transfers.expected(origin.flow.tenant(), &tuple) {
                    ProbeResult::Is(protocol, None)
                } else if held == 0 {
                    recognise::stream(chunk.bytes, &tuple, &parsers.config)
                } else {
                    let joined =
                        recognise::stream(&[&unread.bytes, kept].concat(), &tuple, &parsers.config);
                    // A stream that is picked up at a lone byte may have been picked up at a keep-alive's garbage.
                    let may_be_garbage = held == 1 && origin.flow.roles_are_guessed();
                    joined.or_else(|| {
                        match may_be_garbage
                            .then(|| recognise::stream(chunk.bytes, &tuple, &parsers.config))
                        {
                            Some(found @ ProbeResult::Is(..)) => {
                                unread.bytes.clear();
                                found
                            }
                            _ => ProbeResult::None,
                        }
                    })
                };
            if status.settle(probed, side, origin, parsers)
                && status.parsing == ParsingState::Parsing
            {
                return true;
            }
        }
        if status.parsing == ParsingState::Stopped {
            (self.unread, self.first) = Default::default();
        } else if fits {
            self.first.get_or_insert(side);
            unread.missing_before += chunk.gap;
            unread.bytes.extend_from_slice(kept);
            unread.missing_after = (chunk.bytes.len() - kept.len()) as u64;
        } else {
            unread.missing_after += chunk.gap + chunk.bytes.len() as u64;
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
