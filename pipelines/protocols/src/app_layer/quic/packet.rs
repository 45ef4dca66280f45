//! The packets in a datagram that name their version (RFC 9000, section 17).

use super::version::Version;
use crate::cursor::Cursor;

const LONG_HEADER: u8 = 0x80;
const FIXED_BIT: u8 = 0x40;
/// Header protection needs a packet of this length.
const MIN_PROTECTED: usize = 21;
const INITIAL: u8 = 0;
const RETRY: u8 = 3;
const MAX_CONNECTION_ID: usize = 20;
/// Google's versions have the IETF's long header from this one.
const FIRST_WITH_LENGTHS: u8 = 49;
/// Before its long header, Google's has flags that announce a version and a connection of 8 bytes.
const GOOGLE_FLAGS: u8 = 0x09;

#[derive(Clone, Copy, Debug)]
pub(super) struct Packet<'d> {
    pub(super) version: Version,
    /// It is an Initial packet, and is protected as one.
    pub(super) is_initial: bool,
    /// The connection ID that it is sent to.
    pub(super) destination: &'d [u8],
    pub(super) bytes: &'d [u8],
    /// Where its packet number starts, if it is an Initial packet.
    pub(super) number_at: usize,
}

impl<'d> Packet<'d> {
    /// Takes a packet off the front of `datagram`, unless it has a short header or is malformed.
    pub(super) fn next(datagram: &mut &'d [u8]) -> Option<Self> {
        let mut rest = Cursor(datagram);
        let first = rest.u8()?;
        let is_long = first & LONG_HEADER != 0;
        if !is_long {
            rest.take(8).filter(|_| first & 0x4b == GOOGLE_FLAGS)?;
        }
        let version = Version(rest.u32()?);
        let mut packet = Self {
            version,
            is_initial: false,
            destination: &[],
            bytes: datagram,
            number_at: 0,
        };
        match version.google() {
            Some(..FIRST_WITH_LENGTHS) => {}
            _ if is_long => packet.read_long_header(first, rest)?,
            _ => return None,
        }
        *datagram = &datagram[packet.bytes.len()..];
        Some(packet)
    }

    fn read_long_header(&mut self, first: u8, mut rest: Cursor<'d>) -> Option<()> {
        let mut id = || Some(rest.prefixed(1)?.0).filter(|id| id.len() <= MAX_CONNECTION_ID);
        (self.destination, _) = (id()?, id()?);
        let kind = self.version.packet_type(first);
        if !self.version.is_known() || kind == RETRY {
            return Some(());
        }
        if kind == INITIAL {
            let _token = counted(&mut rest)?;
        }
        let protected = counted(&mut rest)?;
        self.bytes = &self.bytes[..self.bytes.len() - rest.0.len()];
        self.number_at = self.bytes.len() - protected.len();
        self.is_initial = kind == INITIAL && self.version.salt().is_some();
        Some(())
    }
}

/// Whether `datagram` can be a packet of the kind that follows a handshake.
pub(super) fn has_short_header(datagram: &[u8]) -> bool {
    let &[first, _, high, low, ref rest @ ..] = datagram else {
        return false;
    };
    // TURN's channel data start with the same bits, and then give their length.
    let len = usize::from(u16::from_be_bytes([high, low]));
    let is_turn = (len..=len.next_multiple_of(4)).contains(&rest.len());
    first & (LONG_HEADER | FIXED_BIT) == FIXED_BIT && datagram.len() >= MIN_PROTECTED && !is_turn
}

/// An integer whose first two bits give its size.
pub(super) fn varint(bytes: &mut Cursor<'_>) -> Option<usize> {
    let first = bytes.u8()?;
    let more = (1 << (first >> 6)) - 1;
    Some(usize::from(first & 0x3f) << (8 * more) | bytes.length(more)?)
}

/// Bytes that follow their length, which is a [`varint`].
pub(super) fn counted<'d>(bytes: &mut Cursor<'d>) -> Option<&'d [u8]> {
    let len = varint(bytes)?;
    bytes.take(len)
}
