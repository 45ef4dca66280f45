//! Pushes and pops MPLS labels.
//!
//! The tables see the outermost label and nothing behind it. What a pop uncovers is not in the key, so
//! the first action that could look at it has the frame recirculated.

use super::Upcall;
use crate::bits::{Context, KEY_WORDS, NEIGHBOUR};
use crate::program::Op;
use crate::{Action, Field, OfPort};

/// The label for IPv6's explicit null (RFC 3032). IPv4's is 0.
const IPV6_NULL: u128 = 2;
const DEFAULT_TTL: u128 = 64;

impl Upcall<'_, '_> {
    pub(super) fn push_label(&mut self, eth_type: u16) {
        use Field::*;
        let [label, class, is_bottom, ttl] = match self.has(MplsLabel) {
            true => [
                self.read(MplsLabel),
                self.read(MplsTc),
                0,
                self.read(MplsTtl),
            ],
            false => {
                let label = if self.has(Ipv6Src) { IPV6_NULL } else { 0 };
                let class = self.read_slice(IpDscp.into()).unwrap_or(0) & MplsTc.full_mask();
                let ttl = self.read_slice(IpTtl.into()).filter(|&ttl| ttl > 0);
                [label, class, 1, ttl.unwrap_or(DEFAULT_TTL)]
            }
        };
        self.become_type(eth_type);
        for (field, value) in [
            (MplsLabel, label),
            (MplsTc, class),
            (MplsBos, is_bottom),
            (MplsTtl, ttl),
        ] {
            self.packet.write(field, value, u128::MAX);
        }
        let entry = (label << 12 | class << 9 | is_bottom << 8 | ttl) as u32;
        // No device segments a frame, or finishes its checksum, behind a label.
        self.emit(Op::Segment { max_len: u32::MAX });
        self.emit(Op::PushLabel { eth_type, entry });
    }

    pub(super) fn pop_label(&mut self, eth_type: u16) {
        if self.has(Field::MplsLabel) {
            self.become_type(eth_type);
            self.packet.is_unparsed = true;
            self.emit(Op::PopLabel { eth_type });
        }
    }

    /// Nothing is known any more of what follows the EtherType.
    fn become_type(&mut self, eth_type: u16) {
        let mut gone = Context::ZERO;
        gone.0[2..KEY_WORDS].fill(!0);
        gone.0[NEIGHBOUR].fill(!0);
        Field::CtState.put(&mut gone, 0, u128::MAX);
        let packet = &mut self.packet;
        (packet.fields, packet.original) = (packet.fields & !gone, packet.original & !gone);
        packet.write(Field::EthType, eth_type.into(), u128::MAX);
    }

    /// Whether the frame has to be read again before this action.
    pub(super) fn needs_parsing(&self, action: &Action) -> bool {
        use Action::*;
        self.packet.is_unparsed
            && match *action {
                Output(port) => port == OfPort::TABLE,
                Controller { .. } | Meter(_) | Note(_) | Exit | SetQueue(_) | PopQueue => false,
                ClearActions | WriteActions(_) | WriteMetadata { .. } => false,
                _ => !action.is_property(),
            }
    }
}
