//! OpenFlow 1.3 on the wire. Numbers are big-endian, and most structures are padded to 8 bytes.

pub mod actions;
mod error_code;
pub mod features;
pub mod oxm;
pub mod reply;
pub mod request;

use bytes::{Buf, BufMut};
use weir_switch::OfPort;

pub use self::error_code::ErrorCode;

pub const VERSION: u8 = 4;
pub const HEADER: usize = 8;
pub const MAX_MESSAGE: usize = u16::MAX as usize;

/// In place of a buffer, a group or a port: none, or any.
pub const ANY: u32 = u32::MAX;
pub const ALL_GROUPS: u32 = 0xffff_fffc;
pub const ALL_TABLES: u8 = 0xff;

pub const NICIRA: u32 = 0x0000_2320;
pub const ONF: u32 = 0x4f4e_4600;

/// Message types. The reply to a request has the next number.
pub mod kind {
    pub const HELLO: u8 = 0;
    pub const ERROR: u8 = 1;
    pub const ECHO_REQUEST: u8 = 2;
    pub const ECHO_REPLY: u8 = 3;
    pub const EXPERIMENTER: u8 = 4;
    pub const FEATURES_REQUEST: u8 = 5;
    pub const GET_CONFIG_REQUEST: u8 = 7;
    pub const SET_CONFIG: u8 = 9;
    pub const PACKET_IN: u8 = 10;
    pub const FLOW_REMOVED: u8 = 11;
    pub const PORT_STATUS: u8 = 12;
    pub const PACKET_OUT: u8 = 13;
    pub const FLOW_MOD: u8 = 14;
    pub const GROUP_MOD: u8 = 15;
    pub const PORT_MOD: u8 = 16;
    pub const TABLE_MOD: u8 = 17;
    pub const MULTIPART_REQUEST: u8 = 18;
    pub const MULTIPART_REPLY: u8 = 19;
    pub const BARRIER_REQUEST: u8 = 20;
    pub const QUEUE_CONFIG_REQUEST: u8 = 22;
    pub const ROLE_REQUEST: u8 = 24;
    pub const GET_ASYNC_REQUEST: u8 = 26;
    pub const SET_ASYNC: u8 = 28;
    pub const METER_MOD: u8 = 29;
}

pub type Decoded<T> = Result<T, ErrorCode>;

/// One whole message.
#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    pub version: u8,
    pub kind: u8,
    pub xid: u32,
    pub body: &'a [u8],
    /// With the header.
    pub bytes: &'a [u8],
}

impl<'a> Message<'a> {
    /// The message at the start of `bytes`, if all of it is there.
    pub fn first_of(bytes: &'a [u8]) -> Decoded<Option<Self>> {
        let Some(mut header) = bytes.get(..HEADER) else {
            return Ok(None);
        };
        let (version, kind, length) = (header.get_u8(), header.get_u8(), header.get_u16());
        if usize::from(length) < HEADER {
            return Err(ErrorCode::BAD_LENGTH);
        }
        Ok(bytes.get(..length.into()).map(|bytes| Self {
            version,
            kind,
            xid: header.get_u32(),
            body: &bytes[HEADER..],
            bytes,
        }))
    }
}

/// Reads one structure. Running off its end is the error that OpenFlow has for that structure.
#[derive(Clone, Copy, Debug)]
pub struct Reader<'a> {
    pub rest: &'a [u8],
    pub bad_length: ErrorCode,
}

impl<'a> Reader<'a> {
    pub fn new(rest: &'a [u8], bad_length: ErrorCode) -> Self {
        Self { rest, bad_length }
    }

    pub fn take(&mut self, bytes: usize) -> Decoded<&'a [u8]> {
        self.rest.split_off(..bytes).ok_or(self.bad_length)
    }

    /// A number of up to 16 bytes.
    pub fn number(&mut self, bytes: usize) -> Decoded<u128> {
        let digits = self.take(bytes)?.iter();
        Ok(digits.fold(0, |high, &byte| high << 8 | u128::from(byte)))
    }

    pub fn u8(&mut self) -> Decoded<u8> {
        self.number(1).map(|number| number as u8)
    }

    pub fn u16(&mut self) -> Decoded<u16> {
        self.number(2).map(|number| number as u16)
    }

    pub fn u32(&mut self) -> Decoded<u32> {
        self.number(4).map(|number| number as u32)
    }

    pub fn u64(&mut self) -> Decoded<u64> {
        self.number(8).map(|number| number as u64)
    }

    /// The type and the content of the next item of a list whose items have a type and a length.
    pub fn item(&mut self) -> Decoded<Option<(u16, Self)>> {
        if self.rest.is_empty() {
            return Ok(None);
        }
        let (kind, length) = (self.u16()?, usize::from(self.u16()?));
        if length == 0 || length % 8 != 0 {
            return Err(self.bad_length);
        }
        Ok(Some((
            kind,
            Self::new(self.take(length - 4)?, self.bad_length),
        )))
    }

    /// Checks that at most padding is left.
    pub fn finish(self, padding: usize) -> Decoded<()> {
        (self.rest.len() <= padding)
            .then_some(())
            .ok_or(self.bad_length)
    }
}

/// Appends a message whose body `fill` writes.
pub fn put_message(out: &mut Vec<u8>, kind: u8, xid: u32, fill: impl FnOnce(&mut Vec<u8>)) {
    with_length(out, 2, |out| {
        out.put_slice(&[VERSION, kind, 0, 0]);
        out.put_u32(xid);
        fill(out);
    });
}

/// Appends a type, a length and what `fill` writes. The padding counts in the length.
pub fn put_item(out: &mut Vec<u8>, kind: u16, fill: impl FnOnce(&mut Vec<u8>)) {
    with_length(out, 2, |out| put_unpadded_item(out, kind, fill));
}

/// The same, but the padding follows the item and does not count.
pub fn put_unpadded_item(out: &mut Vec<u8>, kind: u16, fill: impl FnOnce(&mut Vec<u8>)) {
    let length = with_length(out, 2, |out| {
        out.put_u16(kind);
        out.put_u16(0);
        fill(out);
    });
    out.put_bytes(0, length.next_multiple_of(8) - length);
}

/// Lets `fill` write a structure, and stores its length `offset` bytes into it.
pub fn with_length(out: &mut Vec<u8>, offset: usize, fill: impl FnOnce(&mut Vec<u8>)) -> usize {
    let start = out.len();
    fill(out);
    let length = out.len() - start;
    out[start + offset..][..2].copy_from_slice(&(length as u16).to_be_bytes());
    length
}

/// The switch numbers ports in 16 bits, as OpenFlow 1.0 and Open vSwitch do.
pub fn port_from_wire(number: u32) -> Option<OfPort> {
    let port = OfPort(number as u16);
    (port_to_wire(port) == number).then_some(port)
}

pub fn port_to_wire(port: OfPort) -> u32 {
    u32::from(port.0) | if port > OfPort::MAX { 0xffff_0000 } else { 0 }
}
