//! What a frame carries from one pass through the tables to the next.
//!
//! It is in the frame's buffer, so a recirculated frame can wait, be cut or go to another worker like
//! any other. A frame that is on its first pass has none.

mod arrival;
mod resumption;
mod translation;

use std::net::IpAddr;

use bytemuck::{Pod, Zeroable};
use weir_conntrack::{CtState, Handle, Tracked};

pub use self::arrival::Arrival;
pub(crate) use self::arrival::keep_arrival;
pub(crate) use self::resumption::TranslatedConnection;
use self::translation::StoredFlow;
pub use self::translation::Translation;
use crate::bits::{Bits, CONNTRACK, EXTENSION_WORDS, Extension, in_extension};
use crate::recirculation::RecirculationId;
use crate::{DropReason, PortId};

/// A frame and its copies may be recirculated this many times in a row.
pub(crate) const MAX_DEPTH: u8 = 16;
/// And this many times in all.
const MAX_RECIRCULATIONS: u16 = u16::MAX;

/// Storage for the state of a recirculated frame. Any bytes will do until the switch starts it.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Metadata {
    /// The number of its [`RecirculationId`].
    recirculation: u32,
    ingress_port: u16,
    /// How many recirculations are left for it and the copies that it leads to.
    pub(crate) budget: u16,
    pub(crate) depth: u8,
    /// Zero unless the tracker's words of `extension` are in use.
    pub(crate) ct_state: u8,
    flags: u8,
    padding: [u8; 3],
    /// That of the connection whose tuple is in `untranslated`.
    nat_zone: u16,
    /// The tracker's handle for its connection.
    connection: u64,
    /// Only the words that its recirculation id implies mean anything.
    pub(crate) extension: [u64; EXTENSION_WORDS],
    /// See [`Translation`].
    untranslated: StoredFlow,
    translated: StoredFlow,
    arrival: Arrival,
    /// The bits of the mirrors that have had it, if a flag says that there are any.
    mirrored: u64,
}

impl Default for Metadata {
    fn default() -> Self {
        Self::zeroed()
    }
}

impl Metadata {
    const IS_INSPECTED: u8 = 1;
    /// It goes against the direction of its connection's first packet.
    const IS_REPLY: u8 = 2;
    const IS_TRANSLATED: u8 = 4;
    /// It was such a reply when it was translated.
    const IS_TRANSLATED_BACK: u8 = 8;
    /// The switch has put a tunnel's headers on it.
    const IS_ENCAPSULATED: u8 = 0x10;
    const IS_RESUMED: u8 = 0x20;
    const IS_MIRRORED: u8 = 0x40;
    const HAS_ARRIVAL: u8 = 0x80;

    /// Readies it for a frame that has come in by `port`, and is on its first pass.
    #[inline]
    pub(crate) fn start(&mut self, port: PortId) {
        (self.ingress_port, self.budget) = (port.0, MAX_RECIRCULATIONS);
        (self.depth, self.ct_state, self.flags) = (0, 0, 0);
    }

    /// Sends its frame on to the state `id`, as one of `among` copies that share what is left of its budget.
    #[inline(always)]
    pub(crate) fn begin_pass(
        &mut self,
        id: RecirculationId,
        among: u16,
        was_inspected: bool,
    ) -> Result<(), DropReason> {
        let left = (self.budget.checked_sub(among)).filter(|_| self.depth < MAX_DEPTH);
        let left = left.ok_or(DropReason::RecirculationLoop)?;
        self.budget = if among > 1 { left / among } else { left };
        self.depth += 1;
        self.set_recirculation(id);
        self.note_inspection(was_inspected);
        Ok(())
    }

    /// Makes it that of the frame that has come out of this tunnel. Only the limits carry over.
    #[inline]
    pub(crate) fn leave_tunnel(&mut self, tunnel: PortId) {
        (self.ingress_port, self.ct_state, self.flags) = (tunnel.0, 0, 0);
    }

    /// Makes it that of a tunnel's packet, which counts as having come in by this internal port.
    #[inline]
    pub(crate) fn enter_tunnel(&mut self, internal: PortId) {
        (self.ingress_port, self.ct_state) = (internal.0, 0);
        self.flags = self.flags & Self::IS_INSPECTED | Self::IS_ENCAPSULATED;
    }

    /// Whether the switch has put a tunnel's headers on it.
    #[inline]
    pub fn is_encapsulated(&self) -> bool {
        self.flags & Self::IS_ENCAPSULATED != 0
    }

    /// The port that the frame came in by before its first pass, or the tunnel that it has come out of since.
    #[inline]
    pub fn ingress_port(&self) -> PortId {
        PortId(self.ingress_port)
    }

    /// How many passes lie behind it.
    #[inline]
    pub fn depth(&self) -> u8 {
        self.depth
    }

    /// Whether it was inspected on one of those, and so is not again.
    #[inline]
    pub fn is_inspected(&self) -> bool {
        self.flags & Self::IS_INSPECTED != 0
    }

    #[inline]
    pub(crate) fn note_inspection(&mut self, is_inspected: bool) {
        self.flags |= u8::from(is_inspected) * Self::IS_INSPECTED;
    }

    /// The bits of the mirrors that have had it on those passes.
    #[inline]
    pub(crate) fn mirrored(&self) -> u64 {
        if self.flags & Self::IS_MIRRORED != 0 {
            self.mirrored
        } else {
            0
        }
    }

    #[inline]
    pub(crate) fn note_mirrors(&mut self, bits: u64) {
        if bits != 0 {
            self.mirrored = self.mirrored() | bits;
            self.flags |= Self::IS_MIRRORED;
        }
    }

    pub(crate) fn forget_inspection(&mut self) {
        self.flags &= !Self::IS_INSPECTED;
    }

    /// As much of the last `ct`'s result as the next needs.
    #[inline(always)]
    pub(crate) fn tracked(&self) -> Tracked {
        let is_tracked = self.ct_state != 0;
        Tracked {
            state: CtState(self.ct_state),
            zone: (self.extension[in_extension(CONNTRACK).start] >> 16) as u16,
            handle: Handle::from_bits(self.connection).filter(|_| is_tracked),
            is_reply: self.flags & Self::IS_REPLY != 0,
            ..Tracked::default()
        }
    }

    /// The words are put together here by hand, for speed; a test holds them to [`crate::field`].
    #[inline(always)]
    pub(crate) fn set_tracked(&mut self, tracked: &Tracked) {
        let halves = |bits: u128| [(bits >> 64) as u64, bits as u64];
        let original = &tracked.original;
        let [src, dst] = [original.src(), original.dst()].map(|address| match address {
            IpAddr::V4(address) => [u64::from(address.to_bits()) << 32, 0],
            IpAddr::V6(address) => halves(address.to_bits()),
        });
        let label = halves(tracked.label);
        self.extension[in_extension(CONNTRACK)].copy_from_slice(&[
            u64::from(tracked.mark) << 32
                | u64::from(tracked.zone) << 16
                | u64::from(original.proto()),
            u64::from(original.tp_src()) << 16 | u64::from(original.tp_dst()),
            label[0],
            label[1],
            src[0],
            src[1],
            dst[0],
            dst[1],
        ]);
        self.ct_state = tracked.state.0;
        self.connection = tracked.handle.map_or(0, Handle::to_bits);
        self.flags = self.flags & !Self::IS_REPLY | (u8::from(tracked.is_reply) * Self::IS_REPLY);
    }

    #[inline]
    pub(crate) fn recirculation(&self) -> RecirculationId {
        RecirculationId(self.recirculation)
    }

    #[inline]
    pub(crate) fn set_recirculation(&mut self, id: RecirculationId) {
        self.recirculation = id.0;
    }

    #[inline]
    pub(crate) fn extension(&self) -> &Extension {
        Bits::from_words(&self.extension)
    }
}

#[cfg(test)]
mod tests {
    use weir_conntrack::Tuple;

    use super::{Metadata, Tracked};
    use crate::Field::*;
    use crate::bits::{Context, Key};

    #[test]
    fn the_trackers_words_hold_each_field_where_the_flows_look_for_it() {
        for (src, dst, fields, addresses) in [
            (
                "10.0.0.1:7",
                "10.0.0.2:9",
                [CtIpv4Src, CtIpv4Dst],
                [0x0a00_0001, 0x0a00_0002],
            ),
            (
                "[1::2]:7",
                "[3::4]:9",
                [CtIpv6Src, CtIpv6Dst],
                [1 << 112 | 2, 3 << 112 | 4],
            ),
        ] {
            let mut metadata = Metadata::default();
            metadata.set_tracked(&Tracked {
                zone: 5,
                mark: 6,
                label: 8 << 100 | 1,
                original: Tuple::new(5, 17, src.parse().unwrap(), dst.parse().unwrap()),
                ..Tracked::default()
            });
            let context = Context::of(&Key::ZERO, metadata.extension());
            assert_eq!(fields.map(|field| field.get(&context)), addresses);
            let others = [CtZone, CtMark, CtLabel, CtIpProto, CtSrcPort, CtDstPort];
            assert_eq!(
                others.map(|it| it.get(&context)),
                [5, 6, 8 << 100 | 1, 17, 7, 9]
            );
        }
    }
}
