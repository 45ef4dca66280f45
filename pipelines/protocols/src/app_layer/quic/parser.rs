//! Follows a connection's Initial packets until both hellos are whole.

use weir_stream::Direction::{self, ToServer};

use super::frames::CryptoStream;
use super::packet::Packet;
use super::{MAX_COALESCED, google, hello, protection};
use crate::app_layer::tls::hello::Hello;
use crate::cursor::Cursor;
use crate::json::Object;
use crate::messages::transact;
use crate::parser::{Parser, Sink, Stop};
use crate::transaction::Half;
use crate::{Buffer, BufferSet, Event, Limit, Log};

/// The buffers that come from a hello.
const FROM_HELLO: [Buffer; 9] = [
    Buffer::QuicSni,
    Buffer::QuicUserAgent,
    Buffer::QuicCyuHash,
    Buffer::QuicCyuString,
    Buffer::Ja3Hash,
    Buffer::Ja3String,
    Buffer::Ja3sHash,
    Buffer::Ja3sString,
    Buffer::Ja4Hash,
];

#[derive(Debug, Default)]
pub(super) struct Quic {
    /// The connection ID that the client first sent to, from which both ends' keys come.
    original: Option<Box<[u8]>>,
    streams: [CryptoStream; 2],
    /// By direction: its hello has been read, or never will be.
    is_done: [bool; 2],
}

impl Parser for Quic {
    fn read(
        &mut self,
        direction: Direction,
        mut datagram: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        for nth in 0..=MAX_COALESCED {
            let Some(packet) = Packet::next(&mut datagram) else {
                break;
            };
            match nth {
                MAX_COALESCED => transact(direction, sink, |half| half.reach(Limit::Parts)),
                _ => self.packet(direction, &packet, sink),
            }
        }
        Ok(())
    }

    fn heap_bytes(&self) -> usize {
        let streams = self.streams.iter().map(CryptoStream::heap_bytes);
        streams.sum::<usize>() + self.original.as_deref().map_or(0, <[u8]>::len)
    }
}

impl Quic {
    fn packet(&mut self, direction: Direction, packet: &Packet<'_>, sink: &mut Sink<'_>) {
        let is_recorded = sink.is_recorded(Log::Quic);
        let wanted = if is_recorded {
            BufferSet::from_iter(FROM_HELLO)
        } else {
            sink.wanted
        };
        let reads_hello = is_recorded || sink.wants_any(&FROM_HELLO);
        let frames = (packet.is_initial && reads_hello).then(|| self.open(direction, packet));
        if self.is_done[direction.index()] {
            return;
        }
        transact(direction, sink, |half| {
            half.put(Buffer::QuicVersion, &packet.version.0.to_be_bytes());
            let mut extensions = None;
            match (frames, packet.version.google()) {
                (Some(Some(frames)), version) => {
                    if let Some(stream) = self.join(half, direction, packet, &frames) {
                        match version {
                            Some(version) => put_google(half, stream.bytes(), version),
                            None => {
                                extensions =
                                    put_tls(half, direction, stream.bytes(), wanted, is_recorded)
                            }
                        }
                    }
                }
                // Without the client's first packet, a server's cannot be opened.
                (Some(None), _) if direction == ToServer || self.original.is_some() => {
                    half.raise(Event::QuicFailedDecrypt)
                }
                (None, Some(version)) if reads_hello && direction == ToServer => {
                    put_google(half, packet.bytes, version)
                }
                _ => {}
            }
            if is_recorded {
                *half.record() = describe(half, packet, extensions);
            }
        });
    }

    /// The frames of an Initial packet, unless they cannot be had or are of no more use.
    fn open(&mut self, direction: Direction, packet: &Packet<'_>) -> Option<Vec<u8>> {
        let original = self.original.as_deref();
        let known = original.filter(|_| !self.is_done[direction.index()]);
        let frames = known.and_then(|original| protection::open(packet, original, direction));
        if frames.is_some() || direction != ToServer || original == Some(packet.destination) {
            return frames;
        }
        // The client may have begun anew: after a Retry, or to hide one hello behind another.
        let frames = protection::open(packet, packet.destination, direction)?;
        *self = Self {
            original: Some(packet.destination.into()),
            ..Self::default()
        };
        Some(frames)
    }

    /// Adds a packet's frames to their stream, and gives that up once it holds a whole hello.
    fn join(
        &mut self,
        half: &mut Half,
        direction: Direction,
        packet: &Packet<'_>,
        frames: &[u8],
    ) -> Option<CryptoStream> {
        let stream = &mut self.streams[direction.index()];
        if let Err(fault) = stream.read(packet.version, frames) {
            half.raise(fault);
            if fault == Event::QuicCryptoTooLong {
                half.reach(Limit::Header);
            }
        }
        let is_whole = match packet.version.google() {
            Some(_) if direction != ToServer => {
                *stream = CryptoStream::default();
                false
            }
            Some(_) => google::Hello::find(stream.bytes()).is_some_and(|hello| hello.is_whole()),
            None => handshake_message(stream.bytes()).is_some(),
        };
        self.is_done[direction.index()] = is_whole;
        is_whole.then(|| std::mem::take(stream))
    }
}

/// The type and body of the first message of a TLS handshake, if all of it is there.
fn handshake_message(stream: &[u8]) -> Option<(u8, &[u8])> {
    let mut stream = Cursor(stream);
    Some((stream.u8()?, stream.prefixed(3)?.0))
}

fn put_google(half: &mut Half, bytes: &[u8], version: u8) {
    if let Some(hello) = google::Hello::find(bytes) {
        hello.put(half, version);
    }
}

/// Gives the extensions, if they are to be recorded.
fn put_tls(
    half: &mut Half,
    direction: Direction,
    stream: &[u8],
    wanted: BufferSet,
    is_recorded: bool,
) -> Option<Vec<Object>> {
    // A client's hello is of type 1, and a server's of type 2.
    let message =
        handshake_message(stream).filter(|&(kind, _)| usize::from(kind) == 1 + direction.index());
    let Some(parsed) = message.and_then(|(_, body)| Hello::parse(direction, body)) else {
        half.raise(Event::QuicErrorOnData);
        return None;
    };
    hello::put(half, &parsed, direction, wanted);
    is_recorded.then(|| hello::extensions(&parsed, direction))
}

fn describe(half: &Half, packet: &Packet<'_>, extensions: Option<Vec<Object>>) -> Object {
    let mut quic = Object::default().with("version", packet.version.name());
    quic.text("sni", half.get(Buffer::QuicSni));
    quic.text("ua", half.get(Buffer::QuicUserAgent));
    if let Some((hash, string)) = half
        .get(Buffer::QuicCyuHash)
        .zip(half.get(Buffer::QuicCyuString))
    {
        quic.push(
            "cyu",
            Object::default().with("hash", hash).with("string", string),
        );
    }
    quic.group(
        "ja3",
        half,
        [("hash", Buffer::Ja3Hash), ("string", Buffer::Ja3String)],
    );
    quic.group(
        "ja3s",
        half,
        [("hash", Buffer::Ja3sHash), ("string", Buffer::Ja3sString)],
    );
    quic.text("ja4", half.get(Buffer::Ja4Hash));
    quic.put_some("extensions", extensions);
    quic
}
