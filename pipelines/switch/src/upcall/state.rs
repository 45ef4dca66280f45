//! The packet as the tables see it.
//!
//! Each bit either is still as it arrived or was written by an action.

use arrayvec::ArrayVec;

use crate::bits::{CONNTRACK, Context, HEADERS, NEIGHBOUR, PIPELINE, TUNNEL};
use crate::extract::extension::has_transport_words;
use crate::recirculation::Frozen;
use crate::{Field, OfPort, Pattern};

#[derive(Clone, Debug)]
pub(super) struct PacketState {
    pub fields: Context,
    /// The bits of `fields` that are as they arrived.
    pub original: Context,
    /// The tags that pushes have covered, innermost first, each with its part of `original`.
    pub covered_tags: ArrayVec<(u16, u16), 8>,
    /// See [`Frozen`].
    pub is_tracked: bool,
    pub is_tunnelled: bool,
}

impl PacketState {
    /// A packet on its first pass, which is in no tunnel and is not tracked.
    pub fn new(fields: Context) -> Self {
        let mut original: Context = HEADERS.resized();
        if has_transport_words(&fields.resized()) {
            original.0[NEIGHBOUR].fill(!0);
        }
        Self {
            fields,
            original,
            covered_tags: ArrayVec::new(),
            is_tracked: false,
            is_tunnelled: false,
        }
    }

    /// A packet with the key and the extension of `frame`, as it was frozen in `state`.
    pub fn thaw(frame: Context, state: &Frozen) -> Self {
        let mut packet = Self::new(frame);
        packet.is_tunnelled = state.is_tunnelled;
        packet.set_tracked(state.is_tracked);
        if state.is_tunnelled {
            packet.original.0[TUNNEL].fill(!0);
        }
        packet.original = packet.original & !state.fields.mask();
        packet.fields = frame & packet.original | state.fields.value();
        packet
    }

    /// What a later pass needs to know of it, apart from what is left to do.
    pub fn freeze(&self) -> Frozen {
        let mut mask = Field::mask_of([Field::InPort]);
        for word in PIPELINE.chain(TUNNEL) {
            let is_carried = self.is_tunnelled && TUNNEL.contains(&word);
            mask.0[word] = match is_carried {
                true => !self.original.0[word],
                false => self.fields.0[word],
            };
        }
        Frozen {
            fields: Pattern::new(&self.fields, &mask),
            is_tracked: self.is_tracked,
            is_tunnelled: self.is_tunnelled,
            ..Frozen::default()
        }
    }

    /// Makes it a packet that has come in by a patch port. Its mark and its queue cross with it.
    pub fn cross_to(&mut self, in_port: OfPort) {
        let mut cleared = Context::ZERO;
        PIPELINE.chain(TUNNEL).for_each(|word| cleared.0[word] = !0);
        let kept =
            !cleared | Field::mask_of([Field::PktMark, Field::SkbPriority, Field::PacketType]);
        (self.fields, self.original) = (self.fields & kept, self.original & kept);
        self.is_tunnelled = false;
        self.write(Field::InPort, in_port.0.into(), u128::MAX);
    }

    /// The tracker's fields are the frame's while it is tracked, and otherwise zero.
    pub fn set_tracked(&mut self, is_tracked: bool) {
        let mut bits = Context::ZERO;
        bits.0[CONNTRACK].fill(!0);
        Field::CtState.put(&mut bits, u128::MAX, u8::MAX.into());
        self.is_tracked = is_tracked;
        match is_tracked {
            true => self.original |= bits,
            false => (self.fields, self.original) = (self.fields & !bits, self.original & !bits),
        }
    }

    /// What a lookup with this input port sees. Without an Ethernet header there is no `dl_type`.
    pub fn view_from(&self, port: OfPort) -> Self {
        let mut packet = self.clone();
        if port != OfPort::IN_PORT {
            packet.write(Field::InPort, port.0.into(), u128::MAX);
        }
        if Field::PacketType.get(&self.fields) != 0 {
            packet.write(Field::EthType, 0, u128::MAX);
        }
        packet
    }

    pub fn write(&mut self, field: Field, value: u128, mask: u128) {
        field.put(&mut self.fields, value, mask);
        field.put(&mut self.original, 0, mask);
    }
}
