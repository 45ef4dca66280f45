//! The offload state that a frame carries from the port that it came in by to those that it leaves by.
//!
//! While a frame has one, its TCP or UDP checksum field means nothing. It is written from the headers
//! as they are when the frame is summed or handed to a device, so a rewrite need not know of it.

use std::ops::Range;

use super::headers::{IpHeader, advance_tcp, for_field, put};
use super::{Checksum, Offloads, Segmentation};
use crate::IpOffsets;
use crate::checksum::Sum;
use crate::header::{Ethernet, Ipv4, Ipv6, Tcp, Udp, Vlan, ip_proto, tcp_flag, word};

/// Some NICs refuse or hang on smaller segments. It also bounds how many a frame stands for.
const MIN_SEGMENT_SIZE: usize = 256;
/// These say something about one segment, or change what a connection is.
const UNUSUAL_FLAGS: u8 =
    tcp_flag::FIN | tcp_flag::SYN | tcp_flag::RST | tcp_flag::URG | tcp_flag::CWR;

/// A frame's checksum is unfinished, and the frame may stand for several TCP segments.
///
/// It is TCP or UDP, in IP with no options or extension headers, behind nothing but VLAN tags, and it
/// ends where its IP packet does. Its segments differ only in their lengths, IPv4 ids, sequence numbers
/// and checksums, and in that only the last has PSH.
///
/// Methods take the frame's `head`, which has all its headers, and its whole length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TxOffload {
    /// Where the IP header starts.
    pub l2_len: usize,
    /// Whether that is IPv6.
    pub is_ipv6: bool,
    /// The length of the TCP header, or that of UDP's, which is shorter than any.
    pub l4_len: usize,
    /// The payload of each segment but the last, if there is more than one.
    pub segment_size: Option<u16>,
}

impl TxOffload {
    /// The most segments that a frame stands for.
    pub const MAX_SEGMENTS: usize = (1 << 16) / MIN_SEGMENT_SIZE;

    /// The state with which a frame can travel unfinished, unless it has to be [finished](super::finish)
    /// at once. It takes no account of `offloads.vlan`.
    pub fn of(head: &mut [u8], len: usize, offloads: Offloads) -> Option<Self> {
        let ip = IpHeader::outermost(head)?;
        let l4_len = match ip.proto {
            ip_proto::TCP => Tcp::new(head.get(ip.end..)?).ok()?.header_len(),
            ip_proto::UDP => Udp::LEN,
            _ => return None,
        };
        let mut offload = Self {
            l2_len: ip.start,
            is_ipv6: ip.is_ipv6(),
            l4_len,
            segment_size: None,
        };
        let is_plain = ip.start <= Ethernet::LEN + 2 * Vlan::LEN
            && ip.end == offload.transport()
            && ip.packet_end == len
            && (offload.is_ipv6 || word(head, ip.start + Ipv4::TOTAL_LEN)? != 0)
            && (offload.is_tcp()
                || usize::from(word(head, ip.end + Udp::TOTAL_LEN)?) + ip.end == len)
            && (offloads.checksum).is_none_or(|checksum| checksum == offload.checksum());
        let headers = head.get_mut(..offload.header_len()).filter(|_| is_plain)?;
        let payload = len.checked_sub(headers.len())?;
        match offloads.segmentation {
            Some(Segmentation::Tcp(size))
                if offload.is_tcp()
                    && payload > 0
                    && size >= MIN_SEGMENT_SIZE
                    && headers[ip.end + Tcp::FLAGS] & UNUSUAL_FLAGS == 0 =>
            {
                offload.segment_size = (size < payload).then_some(size as u16);
                // A sender may leave the IPv4 checksum of such a frame to the device too.
                ip.resize(headers, 0, payload)?;
            }
            Some(_) => return None,
            None => {
                // A device adds to what the field holds. If that is wrong, so is the finished checksum.
                let field = word(headers, ip.end + offloads.checksum?.offset)?;
                if field != ip.pseudo_header(ip.proto, len - ip.end).folded() {
                    return None;
                }
            }
        }
        Some(offload)
    }

    /// Whether the frame is TCP and not UDP.
    #[inline]
    pub fn is_tcp(self) -> bool {
        self.l4_len != Udp::LEN
    }

    /// The length of the IP header.
    #[inline]
    pub fn l3_len(self) -> usize {
        if self.is_ipv6 { Ipv6::LEN } else { Ipv4::LEN }
    }

    /// The length of all headers, which each segment has a copy of.
    #[inline]
    pub fn header_len(self) -> usize {
        self.transport() + self.l4_len
    }

    /// The checksum that is unfinished.
    #[inline]
    pub fn checksum(self) -> Checksum {
        Checksum {
            start: self.transport(),
            offset: if self.is_tcp() {
                Tcp::CHECKSUM
            } else {
                Udp::CHECKSUM
            },
        }
    }

    /// How many packets the frame is on a wire.
    #[inline]
    pub fn packets(self, len: usize) -> usize {
        (self.segment_size).map_or(1, |size| (len - self.header_len()).div_ceil(size.into()))
    }

    /// The bytes of those packets together.
    #[inline]
    pub fn wire_len(self, len: usize) -> usize {
        len + (self.packets(len) - 1) * self.header_len()
    }

    /// Where the payload of some of those packets lies in the frame.
    #[inline]
    pub fn payload_of(self, packets: Range<usize>, len: usize) -> Range<usize> {
        let size = self.segment_size.map_or(len, usize::from);
        let start_of = |packet: usize| len.min(self.header_len() + packet * size);
        start_of(packets.start)..start_of(packets.end)
    }

    /// Makes `head`, which starts with a copy of the frame's headers, that of a frame which stands for
    /// `packets` alone. Gives the state of that frame.
    pub fn narrow(self, head: &mut [u8], packets: Range<usize>, len: usize) -> Option<Self> {
        if self.segment_size.is_none() {
            return Some(self);
        }
        let headers = head.get_mut(..self.header_len())?;
        let payload = self.payload_of(packets.clone(), len);
        (self.ip(headers)?).resize(headers, packets.start, payload.len())?;
        let offset = payload.start - headers.len();
        advance_tcp(&mut headers[self.transport()..], offset, payload.end == len)?;
        Some(Self {
            segment_size: self.segment_size.filter(|_| packets.len() > 1),
            ..self
        })
    }

    /// Puts the pseudo-header's sum in the checksum field, for the kernel or a device to add the rest to.
    pub fn prepare(self, head: &mut [u8], len: usize) -> Option<()> {
        let (ip, Checksum { start, offset }) = (self.ip(head)?, self.checksum());
        put(
            head,
            start + offset,
            ip.pseudo_header(ip.proto, len - start).folded(),
        )
    }

    /// Finishes the checksum of a frame that is one packet. `tail` is the parts that follow `head`.
    pub fn finish<'a>(
        self,
        head: &mut [u8],
        tail: impl IntoIterator<Item = &'a [u8]>,
        len: usize,
    ) -> Option<()> {
        self.prepare(head, len)?;
        let (tail, Checksum { start, offset }) = (Sum::default().parts(tail), self.checksum());
        let covered = head.get_mut(start..)?;
        let sum = Sum::default().parts([&*covered, &tail.folded().to_be_bytes()]);
        put(covered, offset, for_field(sum.finish(), offset))
    }

    #[inline]
    fn transport(self) -> usize {
        self.l2_len + self.l3_len()
    }

    fn ip(self, head: &[u8]) -> Option<IpHeader> {
        let offsets = match self.is_ipv6 {
            false => IpOffsets::v4(head, self.l2_len),
            true => IpOffsets::v6(head, self.l2_len),
        };
        IpHeader::new(head, offsets.ok()?)
    }
}
