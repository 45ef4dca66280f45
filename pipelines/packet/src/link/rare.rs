//! The link types that only captures have, by their `LINKTYPE_` numbers.

use super::Link;
use crate::header::{Ethernet, ether_type, word};
use crate::next_header::{BRIDGED, LLC, MPLS, OPAQUE, PPP, PPPOE_SESSION, UNKNOWN, ip_by_version};
use crate::wireless;

/// Gives the Ethernet type of what follows a link header, and where that starts.
type Read = fn(&[u8]) -> Option<(u16, usize)>;

/// The link types whose header names another link type.
const PPI: u16 = 192;
const PKTAP: [u16; 2] = [149, 258];

pub(super) fn reader(link_type: u16) -> Option<Read> {
    Some(match link_type {
        // Token Ring, where the source address says whether a route follows.
        6 => |frame| match frame.get(8)? & 0x80 {
            0 => llc(frame, 14),
            _ => llc(frame, 14 + usize::from(frame.get(14)? & 0x1f)),
        },
        // FDDI.
        10 => |frame| llc(frame, 13),
        // PPP in HDLC's framing, which may be Cisco's own.
        50 => |frame| match frame.first()? {
            0x0f | 0x8f => typed(frame, 4),
            _ => Some((PPP, 0)),
        },
        51 => |_| Some((PPPOE_SESSION, 0)),
        // ATM, and classical IP over it.
        11 | 100 | 106 => |frame| ip(frame, 0).or_else(|| llc(frame, 0)),
        105 => |frame| wireless(frame, 0),
        107 => frame_relay,
        // OpenBSD's enc, which shows what IPsec has decrypted.
        109 => |frame| ip(frame, 12),
        // pflog.
        117 => |frame| ip(frame, usize::from(*frame.first()?).next_multiple_of(4)),
        // 802.11 behind an AVS, a Prism or a radiotap header.
        119 | 163 => |frame| match frame.first_chunk()? {
            [0x80, 0x21, 0x10, _] => wireless(frame, word(frame, 6)?.into()),
            _ => wireless(frame, 144),
        },
        127 => |frame| wireless(frame, little_word(frame, 2)?.into()),
        // PPP and Cisco's HDLC, behind the direction.
        166 => |_| Some((PPP, 2)),
        204 => |_| Some((PPP, 1)),
        205 => |frame| typed(frame, 5),
        178 => juniper,
        PPI => |frame| nested(frame, little_word(frame, 2)?, little_word(frame, 4)?),
        197 => erf,
        219 => |_| Some((MPLS, 0)),
        // Solaris's ipnet.
        226 => |frame| ip(frame, 24),
        228 | 229 => |frame| ip(frame, 0),
        239 => nflog,
        // Ethernet behind a netANALYZER's header, a Broadcom tag, or a preamble.
        240 | 282 => |frame| ethernet(frame, 4),
        241 => |frame| ethernet(frame, 12),
        274 => |frame| ethernet(frame, 8),
        // IP over InfiniBand.
        242 => |frame| Some((word(frame, 40)?, 44)),
        // Ethernet with the tag of a Broadcom or Marvell switch chip inside it.
        281 | 284 => |frame| typed(frame, Ethernet::LEN + 4),
        285 => |frame| typed(frame, Ethernet::LEN + 8),
        _ if PKTAP.contains(&link_type) => {
            |frame| nested(frame, little_word(frame, 0)?, little_word(frame, 8)?)
        }
        _ => return None,
    })
}

fn little_word(bytes: &[u8], at: usize) -> Option<u16> {
    word(bytes, at).map(u16::swap_bytes)
}

/// A header of `len` bytes that ends in an Ethernet type.
fn typed(frame: &[u8], len: usize) -> Option<(u16, usize)> {
    Some((word(frame, len - 2)?, len))
}

fn ethernet(frame: &[u8], at: usize) -> Option<(u16, usize)> {
    typed(frame, at + Ethernet::LEN)
}

fn ip(frame: &[u8], at: usize) -> Option<(u16, usize)> {
    Some((ip_by_version(frame.get(at..)?)?, at))
}

fn llc(frame: &[u8], at: usize) -> Option<(u16, usize)> {
    match frame.get(at..)? {
        [0xaa, 0xaa, 3, 0, 0, 0, ..] => typed(frame, at + 8),
        _ => Some((LLC, at)),
    }
}

fn wireless(frame: &[u8], at: usize) -> Option<(u16, usize)> {
    let bytes = frame.get(at..)?;
    match wireless::body(*bytes.first_chunk()?, bytes)? {
        (LLC, len) => llc(frame, at + len),
        (other, len) => Some((other, at + len)),
    }
}

/// A frame of `link_type` after `len` bytes.
fn nested(frame: &[u8], len: u16, link_type: u16) -> Option<(u16, usize)> {
    let len = usize::from(len);
    let nests = link_type == PPI || PKTAP.contains(&link_type);
    match Link::from_link_type(link_type.into()).filter(|_| !nests) {
        Some(link) => {
            let (ether_type, at) = link.payload(frame.get(len..)?).ok()?;
            Some((ether_type, len + at))
        }
        None => Some((UNKNOWN, len)),
    }
}

/// Netfilter's attributes, in the byte order of the machine that captured them.
fn nflog(frame: &[u8]) -> Option<(u16, usize)> {
    const PAYLOAD: u8 = 9;
    const MAX_ATTRIBUTES: usize = 32;
    let mut at = 4;
    for _ in 0..MAX_ATTRIBUTES {
        if at >= frame.len() {
            return Some((UNKNOWN, frame.len()));
        }
        // A type is a small number, and its high byte has only flags.
        let (len, kind) = match *frame[at..].first_chunk()? {
            [high, low, 0 | 0x40 | 0x80 | 0xc0, kind] => ([high, low], kind),
            [low, high, kind, _] => ([high, low], kind),
        };
        if kind == PAYLOAD {
            return ip(frame, at + 4).or(Some((OPAQUE, at + 4)));
        }
        at += usize::from(u16::from_be_bytes(len)).next_multiple_of(4);
    }
    None
}

/// RFC 2427, or Cisco's form with an Ethernet type.
fn frame_relay(frame: &[u8]) -> Option<(u16, usize)> {
    Some(match frame.get(2..)? {
        [3, 0xcc, ..] => (ether_type::IPV4, 4),
        [3, 0x8e, ..] => (ether_type::IPV6, 4),
        [3, 0, 0x80, 0, 0, 0, ..] => typed(frame, 10)?,
        [3, 0, 0x80, 0, 0x80, 0xc2, 0, 1 | 7, ..] => (BRIDGED, 10),
        [3, ..] => (OPAQUE, 2),
        _ => typed(frame, 4)?,
    })
}

/// What `monitor traffic` writes for an Ethernet interface.
fn juniper(frame: &[u8]) -> Option<(u16, usize)> {
    const NO_LINK_HEADER: u8 = 0x02;
    const HAS_EXTENSIONS: u8 = 0x80;
    let &[b'M', b'G', b'C', flags] = frame.first_chunk()? else {
        return None;
    };
    let len = match flags & HAS_EXTENSIONS {
        0 => 4,
        _ => 6 + usize::from(word(frame, 4)?),
    };
    match flags & NO_LINK_HEADER {
        0 => ethernet(frame, len),
        _ => ip(frame, len + 4).or(Some((UNKNOWN, len))),
    }
}

/// Endace's records. The top bit of the type, and of each extension, says that an extension follows.
fn erf(frame: &[u8]) -> Option<(u16, usize)> {
    const MAX_EXTENSIONS: usize = 16;
    let mut starts = (8..).step_by(8).take(MAX_EXTENSIONS + 1);
    let len = starts.find(|&at| frame.get(at).is_none_or(|first| first & 0x80 == 0))? + 8;
    match frame.get(8)? & 0x7f {
        2 | 11 | 16 | 20 => ethernet(frame, len + 2),
        22 | 23 => ip(frame, len),
        // Provenance and padding.
        27 | 48 => Some((OPAQUE, 0)),
        _ => Some((UNKNOWN, 0)),
    }
}
