//! The handshake, whose messages have no type: each is known by its turn.

use weir_stream::Direction::{self, ToClient, ToServer};

use crate::cursor::Cursor;
use crate::framing::{Frame, Framing, Length};
use crate::json::Object;
use crate::parser::{Sink, Stop};
use crate::text::hex;
use crate::transaction::{Half, TransactionId};
use crate::{Buffer, Event, FrameType, Limit, Log};

const MAX_STRING: usize = 4 << 10;
const NO_AUTHENTICATION: u32 = 1;
const VNC_AUTHENTICATION: u32 = 2;

/// The message that comes next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Turn {
    #[default]
    ServerVersion,
    ClientVersion,
    /// In version 3.3 the server decides.
    ImposedSecurity,
    OfferedSecurity,
    ChosenSecurity,
    Challenge,
    Response,
    SecurityResult,
    FailureReason,
    ClientInit,
    ServerInit,
    Done,
}

impl Turn {
    fn direction(self) -> Direction {
        match self {
            Self::ClientVersion | Self::ChosenSecurity | Self::Response | Self::ClientInit => {
                ToServer
            }
            _ => ToClient,
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Rfb {
    turn: Turn,
    transaction: Option<TransactionId>,
    /// From version 3.8, there is a result even without authentication, and a reason for a failure.
    always_has_result: bool,
    authentication: Object,
    vnc: Object,
}

impl Rfb {
    /// Reads the message whose turn it is, and says which is next. Gives `None` at a fault.
    fn step(
        &mut self,
        mut message: Cursor<'_>,
        half: &mut Half,
        record: &mut Object,
    ) -> Option<Turn> {
        Some(match self.turn {
            Turn::ServerVersion => {
                record.put("server_protocol_version", version(message.0)?);
                Turn::ClientVersion
            }
            Turn::ClientVersion => {
                record.put("client_protocol_version", version(message.0)?);
                self.always_has_result = message.0 >= &b"RFB 003.008"[..];
                match message.0 < &b"RFB 003.007"[..] {
                    true => Turn::ImposedSecurity,
                    false => Turn::OfferedSecurity,
                }
            }
            Turn::OfferedSecurity if message.0 == [0] => Turn::FailureReason,
            Turn::OfferedSecurity => Turn::ChosenSecurity,
            Turn::ImposedSecurity => self.secure(message.u32()?, half),
            Turn::ChosenSecurity => self.secure(message.u8()?.into(), half),
            Turn::Challenge => {
                self.vnc.put("challenge", hex(message.0, None));
                Turn::Response
            }
            Turn::Response => {
                self.vnc.put("response", hex(message.0, None));
                Turn::SecurityResult
            }
            Turn::SecurityResult => self.conclude(message.u32()?, half),
            Turn::FailureReason => {
                record.put("server_security_failure_reason", string(message, half)?);
                Turn::Done
            }
            Turn::ClientInit => {
                record.put("screen_shared", message.u8()? != 0);
                Turn::ServerInit
            }
            Turn::ServerInit => {
                record.put("framebuffer", framebuffer(message, half)?);
                Turn::Done
            }
            Turn::Done => Turn::Done,
        })
    }

    fn secure(&mut self, security_type: u32, half: &mut Half) -> Turn {
        half.put_number(Buffer::RfbSecurityType, security_type);
        self.authentication.put("security_type", security_type);
        match security_type {
            0 => Turn::FailureReason,
            NO_AUTHENTICATION if self.always_has_result => Turn::SecurityResult,
            NO_AUTHENTICATION => Turn::ClientInit,
            VNC_AUTHENTICATION => Turn::Challenge,
            _ => {
                half.raise(Event::RfbUnimplementedSecurity);
                Turn::Done
            }
        }
    }

    fn conclude(&mut self, result: u32, half: &mut Half) -> Turn {
        half.put_number(Buffer::RfbSecurityResult, result.min(3));
        let name = ["OK", "FAIL", "TOOMANY"].get(result as usize);
        let name = name.map_or_else(|| format!("UNKNOWN ({result})"), |&name| name.into());
        self.authentication.put("security_result", name);
        match result {
            0 => Turn::ClientInit,
            1 | 2 if self.always_has_result => Turn::FailureReason,
            1 | 2 => Turn::Done,
            _ => {
                half.raise(Event::RfbUnknownResult);
                Turn::Done
            }
        }
    }
}

fn version(line: &[u8]) -> Option<Object> {
    let numbers = line.strip_prefix(b"RFB ")?.strip_suffix(b"\n")?;
    let (major, minor) = crate::text::split_once(numbers, b'.')?;
    Some(Object::default().with("major", major).with("minor", minor))
}

/// The string that ends a message, as far as it is kept.
fn string<'m>(mut message: Cursor<'m>, half: &mut Half) -> Option<&'m [u8]> {
    if message.length(4)? > MAX_STRING {
        half.raise(Event::RfbLongString);
        half.reach(Limit::Header);
    }
    Some(message.0)
}

fn framebuffer(mut message: Cursor<'_>, half: &mut Half) -> Option<Object> {
    let size = Object::default()
        .with("width", message.u16()?)
        .with("height", message.u16()?);
    let mut format = Object::default()
        .with("bits_per_pixel", message.u8()?)
        .with("depth", message.u8()?)
        .with("big_endian", message.u8()? != 0)
        .with("true_color", message.u8()? != 0);
    for name in ["red_max", "green_max", "blue_max"] {
        format.put(name, message.u16()?);
    }
    for name in ["red_shift", "green_shift", "blue_shift"] {
        format.put(name, message.u8()?);
    }
    let _padding = message.take(3)?;
    let name = string(message, half)?;
    half.put(Buffer::RfbName, name);
    Some(size.with("name", name).with("pixel_format", format))
}

impl Framing for Rfb {
    fn length(&self, direction: Direction, start: &[u8]) -> Length {
        let string_at = |at: usize| match start.get(at..).and_then(|rest| Cursor(rest).length(4)) {
            Some(len) => Length::Is(at + 4 + len.min(MAX_STRING)),
            None => Length::Short,
        };
        match self.turn {
            turn if turn.direction() != direction => Length::Invalid,
            Turn::ServerVersion | Turn::ClientVersion => Length::Is(12),
            Turn::ImposedSecurity | Turn::SecurityResult => Length::Is(4),
            Turn::OfferedSecurity => Length::Is(1 + usize::from(start[0])),
            Turn::ChosenSecurity | Turn::ClientInit | Turn::Done => Length::Is(1),
            Turn::Challenge | Turn::Response => Length::Is(16),
            Turn::FailureReason => string_at(0),
            Turn::ServerInit => string_at(20),
        }
    }

    fn read(
        &mut self,
        direction: Direction,
        frame: Frame<'_>,
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        sink.frames.mark(
            FrameType::RfbPdu,
            frame.bytes,
            ..frame.bytes.len() + frame.missing,
        );
        let is_recorded = sink.is_recorded(Log::Rfb);
        let id = *self
            .transaction
            .get_or_insert_with(|| sink.transactions.begin().key());
        let transaction = sink
            .transactions
            .get(id, direction)
            .filter(|_| frame.missing == 0);
        let (transaction, mut fields) = (transaction.ok_or(Stop::Lost)?, Object::default());
        let half = transaction.update(direction);
        let Some(next) = self.step(Cursor(frame.bytes), half, &mut fields) else {
            half.raise(Event::RfbMalformed);
            return Err(Stop::Lost);
        };
        if is_recorded {
            let mut authentication = self.authentication.clone();
            authentication.put_some("vnc", (!self.vnc.is_empty()).then(|| self.vnc.clone()));
            let record = transaction.halves_mut()[ToClient.index()].record();
            record.extend(fields);
            record.set("authentication", authentication);
        }
        self.turn = next;
        if next == Turn::Done {
            Err(Stop::Opaque)
        } else {
            Ok(())
        }
    }

    fn reject(&mut self, direction: Direction, sink: &mut Sink<'_>) -> Stop {
        let mut id = self.transaction.unwrap_or_default();
        let transaction = sink.transactions.get_or_begin(&mut id, direction);
        transaction.update(direction).raise(Event::RfbConfused);
        Stop::Lost
    }

    fn lose(&mut self, _: Direction) -> Result<(), Stop> {
        Err(Stop::Lost)
    }

    fn heap_bytes(&self) -> usize {
        self.authentication.heap_bytes() + self.vnc.heap_bytes()
    }
}
