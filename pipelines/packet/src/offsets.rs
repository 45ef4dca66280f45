//! Where a frame's headers are: the one parse on which every view of a frame is built.
//!
//! It looks through every shim and checks only what it needs to go on, so it also describes a packet
//! that is cut short. [`Layers`](crate::Layers) is the strict view, for inspection, and
//! [`Datagram`](crate::Datagram) the lenient one, for counting.

use crate::header::{Ethernet, Ipv4, ether_type};
use crate::shim::{self, Network};
use crate::{Decoder, IpOffsets, Link, Malformed, Span, Tenant, Tunnel};

/// The headers of a frame, or of a frame inside its tunnels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Offsets {
    /// Where this frame lies in the outermost one. The other offsets count from its start.
    pub frame: Span,
    /// What it starts with.
    pub link: Link,
    /// How many tunnels it is inside.
    pub depth: u8,
    /// The ids of its two outermost VLANs; zero where there is none. A priority tag names no VLAN.
    pub vlans: [u16; 2],
    /// The type of its network header.
    pub ether_type: u16,
    /// Where that header starts.
    pub network: u32,
    /// Present if that is IP.
    pub ip: Option<IpOffsets>,
}

impl Offsets {
    /// Finds the headers of `frame`, down to the end of IP's.
    #[inline(always)]
    pub fn parse(frame: &[u8], link: Link) -> Result<Self, Malformed> {
        let Network {
            ether_type,
            at,
            vlans,
        } = shim::skip(frame, link)?;
        Ok(Self {
            frame: Span::new(0, frame.len()),
            link,
            depth: 0,
            vlans,
            ether_type,
            network: at as u32,
            ip: match ether_type {
                ether_type::IPV4 => Some(IpOffsets::v4(frame, at)?),
                ether_type::IPV6 => Some(IpOffsets::v6(frame, at)?),
                _ => None,
            },
        })
    }

    /// Gives `view` the offsets of `frame`. Most frames are IPv4 with no tag and no options, and for
    /// those `view` is compiled a second time, with every offset a constant.
    #[inline(always)]
    pub fn with<T>(frame: &[u8], link: Link, view: impl FnOnce(Result<Self, Malformed>) -> T) -> T {
        #[inline(never)]
        fn of_any<T>(
            frame: &[u8],
            link: Link,
            view: impl FnOnce(Result<Offsets, Malformed>) -> T,
        ) -> T {
            view(Offsets::parse(frame, link))
        }
        match Self::of_plain(frame).filter(|_| link == Link::Ethernet) {
            Some(offsets) => view(Ok(offsets)),
            None => of_any(frame, link, view),
        }
    }

    /// What [`Offsets::parse`] gives for an Ethernet frame, if that is a whole IPv4 packet with no tag
    /// and no options.
    #[inline(always)]
    fn of_plain(frame: &[u8]) -> Option<Self> {
        const END: usize = Ethernet::LEN + Ipv4::LEN;
        let (&[.., 0x08, 0x00], packet @ &[0x45, ..]) =
            frame.first_chunk::<END>()?.split_at(Ethernet::LEN)
        else {
            return None;
        };
        let header = Ipv4::new(packet).ok()?;
        let is_whole = !header.more_fragments() && header.fragment_offset() == 0;
        (is_whole && header.total_len() > 0).then_some(Self {
            frame: Span::new(0, frame.len()),
            link: Link::Ethernet,
            depth: 0,
            vlans: [0; 2],
            ether_type: ether_type::IPV4,
            network: Ethernet::LEN as u32,
            ip: Some(IpOffsets {
                header: Span::new(Ethernet::LEN, END),
                end: (Ethernet::LEN + header.total_len()) as u32,
                proto: header.proto(),
                is_ipv6: false,
                is_complete: true,
                fragment: None,
            }),
        })
    }

    /// [`Decoder::inner`], with tunnels on their standard ports.
    #[inline(always)]
    pub fn inner(&self, outermost: &[u8]) -> Option<Result<Self, Malformed>> {
        let inner = Decoder::STANDARD.inner(outermost, self, Tenant::NONE)?;
        Some(inner.map(|(offsets, _)| offsets))
    }

    #[inline(never)]
    pub(crate) fn enter(&self, tunnel: Tunnel, bytes: &[u8]) -> Result<Self, Malformed> {
        Ok(Self {
            frame: Span {
                start: self.frame.start + tunnel.frame.start,
                end: self.frame.start + tunnel.frame.end,
            },
            depth: self.depth.saturating_add(1),
            ..Self::parse(tunnel.frame.of(bytes), tunnel.link)?
        })
    }

    /// [`Decoder::descend`], with tunnels on their standard ports.
    #[inline(always)]
    pub fn descend(&self, outermost: &[u8]) -> impl Iterator<Item = Self> {
        (Decoder::STANDARD.descend(outermost, self, Tenant::NONE)).map(|(offsets, _)| offsets)
    }

    /// The two ends of this frame, one after the other: its IP addresses, or else its Ethernet ones.
    #[inline(always)]
    pub fn hosts<'a>(&self, outermost: &'a [u8]) -> &'a [u8] {
        let bytes = self.frame.of(outermost);
        match &self.ip {
            Some(ip) => ip.address_bytes(bytes),
            None => bytes.get(..Ethernet::ETHER_TYPE).unwrap_or_default(),
        }
    }
}
