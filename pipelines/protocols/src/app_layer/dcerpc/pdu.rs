//! The fields of a PDU, whose numbers are in their sender's byte order.

use crate::AppProto;
use crate::names::Table;
use crate::probe::{CLIENT, ProbeResult, SERVER};
use crate::text::hex;

pub(super) const REQUEST: u8 = 0;
pub(super) const RESPONSE: u8 = 2;
pub(super) const FAULT: u8 = 3;
pub(super) const REJECT: u8 = 6;
pub(super) const BIND: u8 = 11;
pub(super) const BIND_ACK: u8 = 12;
pub(super) const BIND_NAK: u8 = 13;
pub(super) const ALTER_CONTEXT: u8 = 14;
pub(super) const ALTER_CONTEXT_RESPONSE: u8 = 15;
pub(super) const LITTLE_ENDIAN: u8 = 0x10;

#[rustfmt::skip]
pub(super) const TYPES: Table = &[
    ("REQUEST", 0), ("PING", 1), ("RESPONSE", 2), ("FAULT", 3), ("WORKING", 4), ("NOCALL", 5), ("REJECT", 6),
    ("ACK", 7), ("CL_CANCEL", 8), ("FACK", 9), ("CANCEL_ACK", 10), ("BIND", 11), ("BINDACK", 12),
    ("BINDNAK", 13), ("ALTER_CONTEXT", 14), ("ALTER_CONTEXT_RESP", 15), ("AUTH3", 16), ("SHUTDOWN", 17),
    ("CO_CANCEL", 18), ("ORPHANED", 19), ("RTS", 20),
];

/// In the order in which it is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Uuid([u8; 16]);

impl Uuid {
    pub(super) fn text(self) -> String {
        let mut text = hex(&self.0, None);
        for at in [20, 16, 12, 8] {
            text.insert(at, '-');
        }
        text
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Interface {
    pub(super) uuid: Uuid,
    pub(super) major: u16,
    pub(super) minor: u16,
}

impl Interface {
    /// What `dcerpc.iface` compares.
    pub(super) fn write(self, buffer: &mut Vec<u8>) {
        buffer.extend(self.uuid.0);
        buffer.extend(self.major.to_be_bytes());
    }
}

#[derive(Clone, Copy)]
pub(super) struct Pdu<'p>(pub(super) &'p [u8]);

impl Pdu<'_> {
    /// Both kinds of header give the order in their fifth byte.
    pub(super) fn is_big_endian(self) -> bool {
        self.u8(4).is_some_and(|order| order & LITTLE_ENDIAN == 0)
    }

    fn big_endian<const N: usize>(self, at: usize) -> Option<[u8; N]> {
        let mut field: [u8; N] = *self.0.get(at..)?.first_chunk()?;
        if !self.is_big_endian() {
            field.reverse();
        }
        Some(field)
    }

    pub(super) fn u8(self, at: usize) -> Option<u8> {
        self.0.get(at).copied()
    }

    pub(super) fn u16(self, at: usize) -> Option<u16> {
        self.big_endian(at).map(u16::from_be_bytes)
    }

    pub(super) fn u32(self, at: usize) -> Option<u32> {
        self.big_endian(at).map(u32::from_be_bytes)
    }

    pub(super) fn uuid(self, at: usize) -> Option<Uuid> {
        let mut uuid: [u8; 16] = *self.0.get(at..)?.first_chunk()?;
        if !self.is_big_endian() {
            for number in [0..4, 4..6, 6..8] {
                uuid[number].reverse();
            }
        }
        Some(Uuid(uuid))
    }

    pub(super) fn interface(self, uuid_at: usize, version_at: usize) -> Option<Interface> {
        let version = self.u32(version_at)?;
        Some(Interface {
            uuid: self.uuid(uuid_at)?,
            major: version as u16,
            minor: (version >> 16) as u16,
        })
    }
}

/// Judges the start of a stream or of a pipe.
pub(super) fn probe_stream(bytes: &[u8]) -> ProbeResult {
    let kind = match *bytes {
        [5, 0 | 1, kind, _, 0 | LITTLE_ENDIAN, 0, 0, 0, ..] => kind,
        [5, ..] if bytes.len() < 8 => return ProbeResult::Short,
        _ => return ProbeResult::None,
    };
    match kind {
        REQUEST | BIND | ALTER_CONTEXT => ProbeResult::Is(AppProto::Dcerpc, CLIENT),
        RESPONSE | FAULT | BIND_ACK | BIND_NAK | ALTER_CONTEXT_RESPONSE => {
            ProbeResult::Is(AppProto::Dcerpc, SERVER)
        }
        _ => ProbeResult::None,
    }
}

pub(crate) fn starts_pdu(bytes: &[u8]) -> bool {
    matches!(probe_stream(bytes), ProbeResult::Is(..))
}
