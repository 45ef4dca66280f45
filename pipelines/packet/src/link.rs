//! The framings in which packets arrive.

mod rare;

use crate::Malformed;
use crate::header::{Ethernet, ether_type};
use crate::next_header::PPP;

/// What a frame starts with. Ports give Ethernet; captures may hold any of these.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Link {
    /// An Ethernet header.
    Ethernet,
    /// An IPv4 or IPv6 header.
    RawIp,
    /// Four bytes of address family, as on BSD loopback.
    Loopback,
    /// Linux's cooked header, as from `tcpdump -i any`.
    LinuxCooked,
    /// The second version of that.
    LinuxCooked2,
    /// Cisco's HDLC, as on serial lines.
    CiscoHdlc,
    /// No link header, but whatever this Ethernet type stands for, as inside a tunnel.
    Bare(u16),
    /// Another header that [`Link::from_link_type`] knows by this number.
    Rare(u16),
}

impl Link {
    /// Raw IP, in a capture that says that it has only IPv4.
    pub const IPV4: Self = Self::Rare(228);
    /// The same for IPv6.
    pub const IPV6: Self = Self::Rare(229);

    /// The link of a capture file's `LINKTYPE_` number, if weir can decode it.
    #[inline]
    pub fn from_link_type(number: u32) -> Option<Self> {
        match number {
            1 => Some(Self::Ethernet),
            12 | 14 | 101 => Some(Self::RawIp),
            0 | 108 => Some(Self::Loopback),
            113 => Some(Self::LinuxCooked),
            276 => Some(Self::LinuxCooked2),
            104 => Some(Self::CiscoHdlc),
            9 => Some(Self::Bare(PPP)),
            _ => {
                let number = number.try_into().ok()?;
                rare::reader(number).map(|_| Self::Rare(number))
            }
        }
    }

    /// The Ethernet type of what follows the link header, and the offset at which that starts.
    #[inline]
    pub fn payload(self, frame: &[u8]) -> Result<(u16, usize), Malformed> {
        let typed = |at: usize, len: usize| match frame.get(..len) {
            Some(header) => Ok((u16::from_be_bytes([header[at], header[at + 1]]), len)),
            None => Err(Malformed::Link),
        };
        // Address families differ between systems, so the packet's own version is the better guide.
        let by_version = |len: usize| match frame.get(len).map(|first| first >> 4) {
            Some(4) => Ok((ether_type::IPV4, len)),
            Some(6) => Ok((ether_type::IPV6, len)),
            _ => Err(Malformed::Link),
        };
        match self {
            Self::Ethernet => typed(Ethernet::ETHER_TYPE, Ethernet::LEN),
            Self::RawIp => by_version(0),
            Self::Loopback => by_version(4),
            Self::LinuxCooked => typed(14, 16),
            Self::LinuxCooked2 => typed(0, 20),
            Self::CiscoHdlc => typed(2, 4),
            Self::Bare(kind) => Ok((kind, 0)),
            Self::Rare(number) => Self::rare_payload(number, frame).ok_or(Malformed::Link),
        }
    }

    #[inline(never)]
    fn rare_payload(number: u16, frame: &[u8]) -> Option<(u16, usize)> {
        rare::reader(number)?(frame).filter(|&(_, at)| at <= frame.len())
    }
}
