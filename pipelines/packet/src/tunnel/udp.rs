//! The tunnels that run over UDP.

use std::borrow::Cow;
use std::net::Ipv6Addr;
use std::ops::RangeInclusive;

use super::{Header, gre, l2tp_session, long};
use crate::header::{Ipv6, Udp, ether_type, word};
use crate::next_header::PPP;
use crate::next_header::{BRIDGED, ENCRYPTED, MPLS, WIRELESS, WIRELESS_SWAPPED, ip_by_version};
use crate::shim::{looks_like_ethernet, next_protocol};
use crate::tenant::Layer;
use crate::{Offsets, checksum};

/// Of the header before a frame that HP's and Aruba's switches mirror.
const REMOTE_MIRROR_LEN: usize = 12;

/// The UDP ports of the tunnels that are often moved from their standard ones.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TunnelPorts {
    /// Of VXLAN.
    pub vxlan: Cow<'static, [RangeInclusive<u16>]>,
    /// Of Geneve.
    pub geneve: Cow<'static, [RangeInclusive<u16>]>,
    /// Of Teredo's servers. Its relays use any port.
    pub teredo: Cow<'static, [RangeInclusive<u16>]>,
}

impl TunnelPorts {
    /// Those that IANA has assigned.
    pub const STANDARD: Self = Self {
        vxlan: Cow::Borrowed(&[4789..=4789]),
        geneve: Cow::Borrowed(&[6081..=6081]),
        teredo: Cow::Borrowed(&[3544..=3544]),
    };
}

/// Reads the header of one kind of tunnel.
type Read = fn(&[u8]) -> Option<Header>;

impl TunnelPorts {
    #[inline]
    fn chosen(&self, port: u16) -> Option<Read> {
        let has = |ranges: &[RangeInclusive<u16>]| ranges.iter().any(|it| it.contains(&port));
        match () {
            () if has(&self.vxlan) => Some(vxlan),
            () if has(&self.geneve) => Some(geneve),
            () if has(&self.teredo) => Some(|bytes| Some(teredo(bytes)?.0)),
            () => None,
        }
    }
}

#[inline]
fn assigned(port: u16) -> Option<Read> {
    Some(match port {
        1701 => l2tp,
        2152 => gtp,
        4341 => lisp,
        4754 => gre::header,
        4790 => vxlan,
        5072 => ayiya,
        5247 => capwap,
        6635 => |_| Some(Header::new(Layer::Mpls, MPLS, 0)),
        7932 => |_| Some(Header::new(Layer::Mirror, BRIDGED, REMOTE_MIRROR_LEN)),
        37008 => tzsp,
        _ => return None,
    })
}

/// The tunnel in a datagram's payload.
#[inline]
pub(super) fn header(udp: &Udp<'_>, bytes: &[u8], ports: &TunnelPorts) -> Option<Header> {
    let (src, dst) = (udp.src_port(), udp.dst_port());
    // A client may have been given any of these ports, so there the payload has to bear the tunnel out.
    let likely = |read: Option<Read>| read?(bytes).filter(|header| holds_packet(bytes, header));
    (ports.chosen(dst).and_then(|read| read(bytes)))
        .or_else(|| likely(assigned(dst)))
        .or_else(|| likely(ports.chosen(src)))
        .or_else(|| likely(assigned(src)))
        .or_else(|| teredo_at_relay(bytes))
}

#[inline(never)]
fn holds_packet(bytes: &[u8], header: &Header) -> bool {
    let frame = bytes.get(header.len..).unwrap_or_default();
    Offsets::parse(frame, header.link()).is_ok_and(|inner| match inner.ip {
        Some(ip) if ip.is_ipv6 => ip.end as usize <= frame.len(),
        Some(ip) => ip.end as usize == frame.len() || checksum::of(ip.header.of(frame)) == 0,
        None => inner.ether_type == ENCRYPTED,
    })
}

/// RFC 7348, and its generic protocol extension.
fn vxlan(bytes: &[u8]) -> Option<Header> {
    const HAS_VNI: u8 = 0x08;
    const HAS_PROTOCOL: u8 = 0x04;
    let &[flags, _, _, protocol] = bytes.first_chunk()?;
    let kind = match flags & HAS_PROTOCOL {
        0 => BRIDGED,
        // A receiver without the extension ignores that flag.
        _ if protocol == 0 => BRIDGED,
        _ => next_protocol(protocol),
    };
    let vni = long(bytes, 4)? >> 8;
    (flags & HAS_VNI != 0).then(|| Header::new(Layer::Vxlan, kind, 8).with_id(vni))
}

/// RFC 8926.
fn geneve(bytes: &[u8]) -> Option<Header> {
    let first = bytes.first().filter(|&first| first >> 6 == 0)?;
    let len = 8 + 4 * usize::from(first & 0x3f);
    Some(Header::new(Layer::Geneve, word(bytes, 2)?, len).with_id(long(bytes, 4)? >> 8))
}

/// A user's packet in version 1 of GTP (3GPP TS 29.281). Each direction has a TEID of its own.
fn gtp(bytes: &[u8]) -> Option<Header> {
    const HAS_EXTENSION: u8 = 0x04;
    const HAS_OPTIONS: u8 = 0x07;
    const MAX_EXTENSIONS: usize = 16;
    let &[flags @ 0x30..=0x3f, 0xff] = bytes.first_chunk()? else {
        return None;
    };
    let mut len = if flags & HAS_OPTIONS == 0 { 8 } else { 12 };
    // Each header's last byte names the next one.
    for _ in 0..MAX_EXTENSIONS {
        if flags & HAS_EXTENSION == 0 || *bytes.get(len - 1)? == 0 {
            let inner = bytes.get(len..)?;
            let kind = ip_by_version(inner).or(looks_like_ethernet(inner).then_some(BRIDGED))?;
            return Some(Header::new(Layer::Gtp, kind, len));
        }
        len += 4 * usize::from(*bytes.get(len)?);
    }
    None
}

/// A data message of RFC 2661 or RFC 3931. Each end chooses its own ids.
fn l2tp(bytes: &[u8]) -> Option<Header> {
    const CONTROL: u16 = 0x8000;
    const HAS_LENGTH: u16 = 0x4000;
    const HAS_SEQUENCE: u16 = 0x0800;
    const HAS_OFFSET: u16 = 0x0200;
    let flags = word(bytes, 0)?;
    let has = |flag: u16| usize::from(flags & flag != 0);
    match flags & (CONTROL | 0x000f) {
        2 => {
            let mut len = 6 + 2 * has(HAS_LENGTH) + 4 * has(HAS_SEQUENCE);
            if flags & HAS_OFFSET != 0 {
                len += 2 + usize::from(word(bytes, len)?);
            }
            Some(Header::new(Layer::L2tp, PPP, len))
        }
        3 => l2tp_session(bytes, 4),
        _ => None,
    }
}

/// RFC 9300.
fn lisp(bytes: &[u8]) -> Option<Header> {
    const HAS_INSTANCE: u8 = 0x08;
    let header = Header::new(Layer::Lisp, ip_by_version(bytes.get(8..)?)?, 8);
    Some(match bytes[0] & HAS_INSTANCE {
        0 => header,
        _ => header.with_id(long(bytes, 4)? >> 8),
    })
}

/// A whole frame on the data channel of RFC 5415, without DTLS.
fn capwap(bytes: &[u8]) -> Option<Header> {
    const IS_NATIVE: u32 = 0x100;
    const IS_FRAGMENT: u32 = 0x80;
    const IS_KEEP_ALIVE: u32 = 0x08;
    let first = long(bytes, 0).filter(|first| first >> 24 == 0)?;
    let len = 4 * (first >> 19 & 0x1f) as usize;
    let kind = match first & IS_NATIVE {
        0 => BRIDGED,
        // Cisco swaps the two bytes of the frame control. The first of a data frame ends in 0x08.
        _ if bytes.get(len)? & 0x0f != 0x08 && bytes.get(len + 1)? & 0x0f == 0x08 => {
            WIRELESS_SWAPPED
        }
        _ => WIRELESS,
    };
    let is_frame = len >= 8 && first & (IS_FRAGMENT | IS_KEEP_ALIVE) == 0;
    is_frame.then(|| Header::new(Layer::Capwap, kind, len))
}

/// "Anything in anything", with an identity and a signature of the lengths that it states.
fn ayiya(bytes: &[u8]) -> Option<Header> {
    let &[identity, signature, _, _] = bytes.first_chunk()?;
    let len = 8 + (1 << (identity >> 4)) + 4 * usize::from(signature >> 4);
    Some(Header::new(
        Layer::IpInIp,
        ip_by_version(bytes.get(len..)?)?,
        len,
    ))
}

/// The TaZmen Sniffer Protocol, in which MikroTik's routers mirror: a header, and then tagged fields.
fn tzsp(bytes: &[u8]) -> Option<Header> {
    const PADDING: u8 = 0;
    const END: u8 = 1;
    const MAX_FIELDS: usize = 32;
    let kind = match *bytes.first_chunk()? {
        [1, 0 | 1, 0, 1] => BRIDGED,
        [1, 0 | 1, 0, 18] => WIRELESS,
        _ => return None,
    };
    let mut len = 4;
    for _ in 0..MAX_FIELDS {
        len += match *bytes.get(len)? {
            END => return Some(Header::new(Layer::Mirror, kind, len + 1)),
            PADDING => 1,
            _ => 2 + usize::from(*bytes.get(len + 1)?),
        };
    }
    None
}

/// RFC 4380: optional authentication and origin indications, then one IPv6 packet.
#[inline]
fn teredo(bytes: &[u8]) -> Option<(Header, Ipv6<'_>)> {
    let mut len = 0;
    if let [0, 1, id, secret, ..] = *bytes {
        len += 13 + usize::from(id) + usize::from(secret);
    }
    if word(bytes, len)? == 0 {
        len += 8;
    }
    let inner = Ipv6::new(bytes.get(len..)?).ok()?;
    let fits = len + Ipv6::LEN + inner.payload_len() <= bytes.len();
    fits.then_some((Header::new(Layer::Teredo, ether_type::IPV6, len), inner))
}

/// Away from its servers' ports, it takes an address with Teredo's prefix to tell.
#[inline]
fn teredo_at_relay(bytes: &[u8]) -> Option<Header> {
    let (header, inner) = teredo(bytes)?;
    let mapped = |address: Ipv6Addr| matches!(address.segments(), [0x2001, 0, ..]);
    (mapped(inner.src()) || mapped(inner.dst())).then_some(header)
}
