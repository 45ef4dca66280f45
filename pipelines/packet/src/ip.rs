//! Finds where an IP header ends, and what follows it.

use std::net::IpAddr;

use crate::header::{Fragment, Ipv4, Ipv6, Ipv6Extension, ip_proto};
use crate::{Malformed, Span};

/// More extension headers than this are malformed, which bounds the cost of parsing.
const MAX_EXTENSIONS: usize = 16;

/// The place of an IP packet in a frame. Its header is there, but its payload may be cut short.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IpOffsets {
    /// The header, with options or extension headers. In an IPv6 fragment, the fragment header ends it.
    pub header: Span,
    /// Where the packet says that it ends. This is not checked.
    pub end: u32,
    /// The protocol of what follows the header.
    pub proto: u8,
    /// Whether it is IPv6.
    pub is_ipv6: bool,
    /// False if `header` stops at an extension header that is cut short, or is one too many.
    pub is_complete: bool,
    /// Present if the packet is only part of a datagram.
    pub fragment: Option<Fragment>,
}

impl IpOffsets {
    /// The IPv4 packet at `start`.
    #[inline(always)]
    pub fn v4(frame: &[u8], start: usize) -> Result<Self, Malformed> {
        let header = Ipv4::new(frame.get(start..).unwrap_or_default())?;
        let end = match header.total_len() {
            // Captured on its sender before segmentation offload, which fills the length in.
            0 if header.proto() == ip_proto::TCP => frame.len(),
            len => start + len,
        };
        let fragment = Fragment {
            id: header.id().into(),
            offset: header.fragment_offset(),
            more: header.more_fragments(),
        };
        Ok(Self {
            header: Span::new(start, start + header.header_len()),
            end: end as u32,
            proto: header.proto(),
            is_ipv6: false,
            is_complete: true,
            fragment: (fragment.more || fragment.offset > 0).then_some(fragment),
        })
    }

    /// The IPv6 packet at `start`.
    #[inline]
    pub fn v6(frame: &[u8], start: usize) -> Result<Self, Malformed> {
        let header = Ipv6::new(frame.get(start..).unwrap_or_default())?;
        let fixed = Self {
            header: Span::new(start, start + Ipv6::LEN),
            end: (start + Ipv6::LEN + header.payload_len()) as u32,
            proto: header.next_header(),
            is_ipv6: true,
            is_complete: true,
            fragment: None,
        };
        Ok(fixed.with_extensions(frame))
    }

    /// Takes in extension headers, up to and including that of a fragment.
    #[inline]
    fn with_extensions(mut self, frame: &[u8]) -> Self {
        for count in 0.. {
            let rest = frame.get(self.header.end as usize..).unwrap_or_default();
            let extension = match Ipv6Extension::new(self.proto, rest) {
                Ok(None) => break,
                Ok(Some(extension)) if count < MAX_EXTENSIONS => extension,
                _ => {
                    self.is_complete = false;
                    break;
                }
            };
            self.header.end += extension.header_len() as u32;
            self.proto = extension.next_header();
            if let Some(fragment) = extension.fragment() {
                self.fragment = Some(fragment);
                break;
            }
        }
        self
    }

    /// The source address and then the destination address, as the header has them.
    #[inline(always)]
    pub fn address_bytes<'a>(&self, frame: &'a [u8]) -> &'a [u8] {
        let (first, end) = match self.is_ipv6 {
            false => (Ipv4::SRC, Ipv4::LEN),
            true => (Ipv6::SRC, Ipv6::LEN),
        };
        let start = self.header.start as usize;
        Span::new(start + first, start + end).of(frame)
    }

    /// The source and the destination, unless `frame` is not the one that was parsed.
    #[inline(always)]
    pub fn addresses(&self, frame: &[u8]) -> Option<[IpAddr; 2]> {
        let bytes = self.address_bytes(frame);
        match (
            self.is_ipv6,
            bytes.as_chunks::<4>(),
            bytes.as_chunks::<16>(),
        ) {
            (false, (&[src, dst], _), _) => Some([src.into(), dst.into()]),
            (true, _, (&[src, dst], _)) => Some([src.into(), dst.into()]),
            _ => None,
        }
    }

    /// The protocol above IP, and as much of it as the frame has. A later fragment has none of it.
    #[inline(always)]
    pub(crate) fn upper_layer(&self, frame: &[u8]) -> (u8, Span) {
        let whole = match self.fragment {
            Some(Fragment { offset: 1.., .. }) => return (self.proto, Span::default()),
            Some(_) if self.is_ipv6 => self.with_extensions(frame),
            _ => *self,
        };
        let end = frame.len().min(self.end as usize);
        (whole.proto, Span::new(whole.header.end as usize, end))
    }
}
