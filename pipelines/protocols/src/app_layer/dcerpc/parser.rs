//! Reads the PDUs of a connection, of a pipe or of a datagram.

use std::collections::VecDeque;

use weir_stream::{Direction, Tuple};

use crate::carry::Carry;
use crate::messages::Message;
use crate::parser::{Parser, Sink, Stop};
use crate::probe::ProbeResult;
use crate::recent::remember;
use crate::transaction::{Half, TransactionId};
use crate::{AppProto, Buffer, BufferSet, Progress};

const HEADER_LEN: usize = 16;
const DATAGRAM_HEADER_LEN: usize = 80;
const REQUEST: u8 = 0;
const RESPONSE: u8 = 2;
const FAULT: u8 = 3;
const BIND: u8 = 11;
const BIND_ACK: u8 = 12;
const ALTER_CONTEXT: u8 = 14;
const LAST_FRAGMENT: u8 = 0x02;
const HAS_OBJECT: u8 = 0x80;
const LITTLE_ENDIAN: u8 = 0x10;
/// The most interfaces and calls that are remembered, of each. The oldest make way.
const MAX_REMEMBERED: usize = 64;

/// A UUID in the order in which it is written, and the major version, big-endian.
type Interface = [u8; 18];

/// Bytes whose numbers are in their sender's order.
#[derive(Clone, Copy)]
struct Fields<'p> {
    bytes: &'p [u8],
    little_endian: bool,
}

impl<'p> Fields<'p> {
    /// Both kinds of header give the order in their fifth byte.
    fn new(header: &'p [u8]) -> Self {
        let little_endian = header
            .get(4)
            .is_some_and(|order| order & LITTLE_ENDIAN != 0);
        Self {
            bytes: header,
            little_endian,
        }
    }

    fn big_endian<const N: usize>(self, at: usize) -> Option<[u8; N]> {
        let mut field: [u8; N] = *self.bytes.get(at..)?.first_chunk()?;
        if self.little_endian {
            field.reverse();
        }
        Some(field)
    }

    fn u16(self, at: usize) -> Option<u16> {
        self.big_endian(at).map(u16::from_be_bytes)
    }

    fn interface(self, uuid: usize, version: usize) -> Option<Interface> {
        let parts: [&[u8]; 5] = [
            &self.big_endian::<4>(uuid)?,
            &self.big_endian::<2>(uuid + 4)?,
            &self.big_endian::<2>(uuid + 6)?,
            self.bytes.get(uuid + 8..uuid + 16)?,
            &self.big_endian::<4>(version)?[2..],
        ];
        parts.concat().try_into().ok()
    }
}

/// Judges the start of a stream or of a pipe.
pub(super) fn probe_stream(bytes: &[u8]) -> ProbeResult {
    let direction = match bytes {
        [
            5,
            0 | 1,
            REQUEST | BIND | ALTER_CONTEXT,
            _,
            0 | LITTLE_ENDIAN,
            0,
            0,
            0,
            ..,
        ] => Direction::ToServer,
        [
            5,
            0 | 1,
            RESPONSE | FAULT | BIND_ACK,
            _,
            0 | LITTLE_ENDIAN,
            0,
            0,
            0,
            ..,
        ] => Direction::ToClient,
        [5, ..] if bytes.len() < 8 => return ProbeResult::Short,
        _ => return ProbeResult::None,
    };
    ProbeResult::Is(AppProto::Dcerpc, Some(direction))
}

pub(crate) fn starts_pdu(bytes: &[u8]) -> bool {
    matches!(probe_stream(bytes), ProbeResult::Is(..))
}

pub(super) fn probe_datagram(message: &[u8], _: &Tuple) -> ProbeResult {
    let stub_len = || Fields::new(message).u16(74).map(usize::from);
    match message {
        [4, 0..=10, _, _, 0 | LITTLE_ENDIAN, 0, 0, ..]
            if stub_len().is_some_and(|len| DATAGRAM_HEADER_LEN + len <= message.len()) =>
        {
            ProbeResult::Is(AppProto::Dcerpc, None)
        }
        _ => ProbeResult::None,
    }
}

/// A datagram. Each fragment of a call is inspected alone.
#[derive(Debug, Default)]
pub(super) struct Connectionless;

impl Message for Connectionless {
    fn read(half: &mut Half, _: Direction, message: &[u8]) -> Option<()> {
        let fields = Fields::new(message);
        let stub = message
            .get(DATAGRAM_HEADER_LEN..)
            .filter(|_| matches!(message, [4, REQUEST | RESPONSE, ..]))?;
        half.put(Buffer::DceInterface, &fields.interface(24, 60)?);
        half.put_number(Buffer::DceOpnum, fields.u16(68)?.into());
        half.put(Buffer::DceStubData, stub);
        Some(())
    }
}

#[derive(Clone, Copy, Debug)]
struct Call {
    id: [u8; 4],
    context: u16,
    opnum: Option<u16>,
    transaction: TransactionId,
}

/// A connection or a pipe.
#[derive(Debug, Default)]
pub(crate) struct Dcerpc {
    carries: [Carry; 2],
    /// By direction: its place was lost in a gap.
    lost: [bool; 2],
    contexts: VecDeque<(u16, Interface)>,
    calls: VecDeque<Call>,
}

impl Parser for Dcerpc {
    fn read(
        &mut self,
        direction: Direction,
        mut input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        self.lost[direction.index()] &= !starts_pdu(input);
        while !self.lost[direction.index()] {
            let carry = &mut self.carries[direction.index()];
            let Some(header) = carry.peek::<HEADER_LEN>(&mut input) else {
                break;
            };
            let len = Fields::new(&header).u16(8).map_or(0, usize::from);
            if header[0] != 5 || len < HEADER_LEN {
                return self.gap(direction, 0, sink);
            }
            let Some(pdu) = carry.take(&mut input, len) else {
                break;
            };
            match pdu[2] {
                BIND | ALTER_CONTEXT => self.bind(Fields::new(&pdu)),
                REQUEST | RESPONSE | FAULT => self.fragment(direction, Fields::new(&pdu), sink),
                _ => None,
            };
        }
        Ok(())
    }

    fn gap(&mut self, direction: Direction, _: u64, _: &mut Sink<'_>) -> Result<(), Stop> {
        self.carries[direction.index()].clear();
        self.lost[direction.index()] = true;
        Ok(())
    }

    fn heap_bytes(&self) -> usize {
        self.carries.iter().map(Carry::heap_bytes).sum::<usize>()
            + self.contexts.capacity() * size_of::<(u16, Interface)>()
            + self.calls.capacity() * size_of::<Call>()
    }
}

impl Dcerpc {
    fn bind(&mut self, pdu: Fields<'_>) -> Option<()> {
        let mut at = 28;
        for _ in 0..*pdu.bytes.get(24)? {
            let context = (pdu.u16(at)?, pdu.interface(at + 4, at + 20)?);
            remember(&mut self.contexts, context, MAX_REMEMBERED);
            at += 24 + 20 * usize::from(*pdu.bytes.get(at + 2)?);
        }
        Some(())
    }

    fn fragment(
        &mut self,
        direction: Direction,
        pdu: Fields<'_>,
        sink: &mut Sink<'_>,
    ) -> Option<()> {
        let (id, context, flags) = (pdu.big_endian(12)?, pdu.u16(20)?, pdu.bytes[3]);
        let is_request = pdu.bytes[2] == REQUEST;
        let stub = pdu.bytes.get(
            if is_request && flags & HAS_OBJECT != 0 {
                40
            } else {
                24
            }..,
        )?;
        let index = self.calls.iter().rposition(|call| call.id == id);
        let mut call = match index.and_then(|index| self.calls.remove(index)) {
            Some(call)
                if !is_request || sink.transactions.get(call.transaction, direction).is_some() =>
            {
                call
            }
            _ if is_request => Call {
                id,
                context,
                opnum: pdu.u16(22),
                transaction: sink.transactions.begin().key(),
            },
            _ => Call {
                id,
                context,
                opnum: None,
                transaction: TransactionId::default(),
            },
        };
        let transaction = sink
            .transactions
            .get_or_begin(&mut call.transaction, direction);
        let half = transaction.update(direction);
        if half.progress() == Progress::Started {
            if let Some((_, interface)) = self
                .contexts
                .iter()
                .rfind(|(number, _)| *number == call.context)
            {
                half.put(Buffer::DceInterface, interface);
            }
            if let Some(opnum) = call.opnum {
                half.put_number(Buffer::DceOpnum, opnum.into());
            }
            half.expect_body(BufferSet::from_iter([Buffer::DceStubData]));
            half.advance(Progress::Described);
        }
        half.append(stub);
        if flags & LAST_FRAGMENT != 0 {
            half.complete();
        }
        if !transaction.is_complete() {
            remember(&mut self.calls, call, MAX_REMEMBERED);
        }
        Some(())
    }
}
