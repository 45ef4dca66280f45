//! Reads the banners, and follows the packets until both ends have new keys.

use weir_stream::Direction;

use crate::carry::Carry;
use crate::cursor::Cursor;
use crate::frames::Frames;
use crate::parser::{Parser, Sink, Stop};
use crate::text::{chomp, split_once, starts_with_caseless};
use crate::transaction::{Half, TransactionId};
use crate::{Buffer, EveFormat, Event, FrameType, Limit, Log, Progress};

const MAX_BANNER: usize = 256;
/// A packet's length, its padding's length and its message's type.
const PACKET_HEADER: usize = 6;
/// RFC 4253 has every implementation take 35,000 bytes, and OpenSSH takes this many.
const MAX_PACKET: usize = 256 << 10;
const MAX_KEY_EXCHANGE: usize = 35_000;
const KEY_EXCHANGE: u8 = 20;
const NEW_KEYS: u8 = 21;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum State {
    #[default]
    Banner,
    RestOfBanner,
    Header,
    KeyExchange(usize),
    Skip(usize),
    /// So much is left of the last packet in the clear.
    NewKeys(usize),
    Encrypted,
}

#[derive(Debug, Default)]
pub(super) struct Ssh {
    states: [State; 2],
    carries: [Carry; 2],
    transaction: Option<TransactionId>,
}

impl Parser for Ssh {
    fn read(
        &mut self,
        direction: Direction,
        mut input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        let (state, carry) = (
            &mut self.states[direction.index()],
            &mut self.carries[direction.index()],
        );
        let hassh = [
            Buffer::Hassh,
            Buffer::HasshString,
            Buffer::HasshServer,
            Buffer::HasshServerString,
        ];
        let is_recorded = sink.config.format == EveFormat::V8
            && !sink.config.without_hassh
            && sink.is_recorded(Log::Ssh);
        let hassh = is_recorded || hassh.iter().any(|&buffer| sink.wanted.contains(buffer));
        while *state != State::Encrypted {
            let piece = match *state {
                State::Banner | State::RestOfBanner => carry.line(&mut input, MAX_BANNER),
                State::KeyExchange(len) => carry.take(&mut input, len),
                State::Skip(len) if len > input.len() => {
                    *state = State::Skip(len - input.len());
                    None
                }
                State::NewKeys(len) => {
                    *state = match len.saturating_sub(input.len()) {
                        0 => State::Encrypted,
                        left => State::NewKeys(left),
                    };
                    None
                }
                State::Skip(len) => carry.take(&mut input, len),
                _ => carry.take(&mut input, PACKET_HEADER),
            };
            let Some(piece) = piece else { break };
            let id = self
                .transaction
                .get_or_insert_with(|| sink.transactions.begin().key());
            let half = sink
                .transactions
                .get_or_begin(id, direction)
                .update(direction);
            *state = match *state {
                State::Banner => banner(half, direction, &piece)?,
                State::RestOfBanner if !piece.ends_with(b"\n") => State::RestOfBanner,
                State::Header => {
                    sink.frames.seek(input);
                    let next = packet(half, &piece, hassh, &mut sink.frames)?;
                    sink.frames.assign(*id);
                    next
                }
                State::KeyExchange(_) => {
                    key_exchange(half, direction, &piece);
                    half.advance(Progress::Described);
                    State::Header
                }
                _ => State::Header,
            };
        }
        if self.states == [State::Encrypted; 2] {
            Err(Stop::Encrypted)
        } else {
            Ok(())
        }
    }

    fn gap(&mut self, direction: Direction, _: u64, _: &mut Sink<'_>) -> Result<(), Stop> {
        if self.states[direction.index()] == State::Encrypted {
            Ok(())
        } else {
            Err(Stop::Lost)
        }
    }

    fn heap_bytes(&self) -> usize {
        self.carries.iter().map(Carry::heap_bytes).sum()
    }
}

fn banner(half: &mut Half, direction: Direction, line: &[u8]) -> Result<State, Stop> {
    let identifies = starts_with_caseless(line, b"SSH-");
    // A server may say other things first.
    if !identifies && direction == Direction::ToClient {
        return Ok(State::Banner);
    }
    let Some((protocol, software)) = identifies
        .then(|| split_once(chomp(&line[4..]), b'-'))
        .flatten()
    else {
        half.raise(Event::InvalidBanner);
        return Err(Stop::Lost);
    };
    half.put(Buffer::SshProto, protocol);
    half.put(Buffer::SshSoftware, software);
    half.advance(Progress::Opened);
    if line.ends_with(b"\n") {
        return Ok(State::Header);
    }
    half.raise(Event::LongBanner);
    Ok(State::RestOfBanner)
}

fn packet(
    half: &mut Half,
    header: &[u8],
    hassh: bool,
    frames: &mut Frames<'_>,
) -> Result<State, Stop> {
    let Some(len @ 2..=MAX_PACKET) = Cursor(header).length(4) else {
        half.raise(Event::InvalidSshRecord);
        return Err(Stop::Lost);
    };
    let rest = len - 2;
    frames.mark(FrameType::SshRecordHdr, header, ..);
    frames.mark(
        FrameType::SshRecordData,
        header,
        PACKET_HEADER..PACKET_HEADER + rest,
    );
    frames.mark(FrameType::SshRecordPdu, header, ..PACKET_HEADER + rest);
    Ok(match (header[PACKET_HEADER - 1], rest) {
        (NEW_KEYS, rest) if frames.are_wanted() => State::NewKeys(rest),
        (NEW_KEYS, _) => State::Encrypted,
        (KEY_EXCHANGE, rest @ ..=MAX_KEY_EXCHANGE)
            if hassh && half.progress() < Progress::Described =>
        {
            State::KeyExchange(rest)
        }
        (KEY_EXCHANGE, rest) if rest > MAX_KEY_EXCHANGE => {
            half.raise(Event::LongKeyExchange);
            if hassh {
                half.reach(Limit::Header);
            }
            State::Skip(rest)
        }
        (_, rest) => State::Skip(rest),
    })
}

/// The HASSH fingerprint: the sender's own lists of key exchanges, ciphers, MACs and compressions.
fn key_exchange(half: &mut Half, direction: Direction, message: &[u8]) -> Option<()> {
    let mut message = Cursor(message);
    let _cookie = message.take(16)?;
    let mut lists = [&[][..]; 8];
    for list in &mut lists {
        *list = message.prefixed(4)?.0;
    }
    let own = direction.index();
    let (string, hash) = [
        (Buffer::HasshString, Buffer::Hassh),
        (Buffer::HasshServerString, Buffer::HasshServer),
    ][own];
    let text = half.store(&[lists[0], lists[2 + own], lists[4 + own], lists[6 + own]].join(&b';'));
    half.mark(string, text.clone());
    half.put_md5(hash, text);
    Some(())
}
