//! Tells packets that their receiver will accept from those that it will discard.
//!
//! A segment with a wrong checksum must stay out of the stream, or its bytes would hide the ones that
//! the receiver takes in their place.

use weir_packet::checksum::{self, Sum};
use weir_packet::header::{Ipv4, Tcp, Udp, ip_proto, word};
use weir_packet::{Ip, Layers, Transport};
use weir_rules::Layer;

/// Which checksums are accepted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Checksums {
    /// Right ones, and those that a sender has left for its network card to finish.
    #[default]
    Auto,
    /// Only right ones.
    Verify,
    /// All.
    Ignore,
}

/// What a packet's checksums say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Integrity {
    Sound,
    /// They are left for a network card, or are right only once the packet has gone on by its own route.
    Unverified,
    Damaged,
}

impl Checksums {
    /// With `is_summed`, the transport's checksum is known to be right.
    #[inline]
    pub(crate) fn judge(self, frame: &[u8], layers: &Layers, is_summed: bool) -> Integrity {
        match &layers.ip {
            Some(ip) if self != Self::Ignore => self.check(frame, ip, layers, is_summed),
            _ => Integrity::Sound,
        }
    }

    /// Whether the checksum of one header that the packet has is accepted.
    pub(crate) fn accepts(self, layer: Layer, frame: &[u8], ip: &Ip, layers: &Layers) -> bool {
        let (header, message) = (ip.header.of(frame), ip.payload.of(frame));
        match layer {
            _ if self == Self::Ignore => true,
            Layer::Ipv4 | Layer::Ipv6 => self.check_header(frame, ip) != Integrity::Damaged,
            Layer::Tcp | Layer::Udp => {
                self.check_transport(frame, ip, layers, false, Integrity::Sound)
                    != Integrity::Damaged
            }
            Layer::Icmpv4 => checksum::of(message) == 0,
            Layer::Icmpv6 => {
                let [src, dst] = checksum::covered_addresses(header, ip.src, ip.dst);
                let pseudo = Sum::pseudo_header(src, dst, ip.proto, message.len());
                pseudo.bytes(message).finish() == 0
            }
        }
    }

    fn check(self, frame: &[u8], ip: &Ip, layers: &Layers, is_summed: bool) -> Integrity {
        match self.check_header(frame, ip) {
            Integrity::Damaged => Integrity::Damaged,
            if_right => self.check_transport(frame, ip, layers, is_summed, if_right),
        }
    }

    #[inline(always)]
    fn check_header(self, frame: &[u8], ip: &Ip) -> Integrity {
        let header = ip.header.of(frame);
        match () {
            () if !ip.src.is_ipv4() || checksum::of(header) == 0 => Integrity::Sound,
            () if self == Self::Auto && word(header, Ipv4::CHECKSUM) == Some(0) => {
                Integrity::Unverified
            }
            () => Integrity::Damaged,
        }
    }

    #[inline(always)]
    fn check_transport(
        self,
        frame: &[u8],
        ip: &Ip,
        layers: &Layers,
        is_summed: bool,
        if_right: Integrity,
    ) -> Integrity {
        let (header, offload) = (ip.header.of(frame), self == Self::Auto);
        let segment = frame
            .get(ip.payload.start as usize..layers.payload.end as usize)
            .unwrap_or_default();
        let field = match layers.transport {
            Transport::Tcp { .. } => Tcp::CHECKSUM,
            Transport::Udp { .. } if word(segment, Udp::CHECKSUM) != Some(0) => Udp::CHECKSUM,
            Transport::Other if self.finds_gre_damaged(ip, segment) => return Integrity::Damaged,
            _ => return if_right,
        };
        let [src, dst] = checksum::covered_addresses(header, ip.src, ip.dst);
        let pseudo = |len| Sum::pseudo_header(src, dst, ip.proto, len);
        // A card that also segments is given the pseudo-header's sum without a length.
        let is_unfinished =
            |sum| [0, pseudo(segment.len()).folded(), pseudo(0).folded()].contains(&sum);
        match () {
            () if offload && word(segment, field).is_some_and(is_unfinished) => {
                Integrity::Unverified
            }
            () if is_summed && if_right == Integrity::Sound => Integrity::Sound,
            () if pseudo(segment.len()).bytes(segment).finish() != 0 => Integrity::Damaged,
            () if [src, dst] != [ip.src, ip.dst] => Integrity::Unverified,
            () => if_right,
        }
    }

    fn finds_gre_damaged(self, ip: &Ip, packet: &[u8]) -> bool {
        const HAS_CHECKSUM: u16 = 0x8000;
        const CHECKSUM: usize = 4;
        let is_summed = ip.proto == ip_proto::GRE
            && ip.fragment.is_none()
            && word(packet, 0).is_some_and(|flags| flags & HAS_CHECKSUM != 0);
        is_summed
            && !(self == Self::Auto && word(packet, CHECKSUM) == Some(0))
            && checksum::of(packet) != 0
    }
}
