//! Pushes and pops MPLS labels, and runs `encap` and `decap`.
//!
//! The tables see the outermost label or service header, and nothing behind it. So a frame is
//! recirculated when one is taken off, which also shows inspection the packet that will be sent.
//!
//! A packet that has no Ethernet header keeps one in its frame, with addresses of zero, so that all
//! other code can read it. Only `packet_type` tells, and such a packet is sent nowhere.

use std::sync::Arc;

use super::Upcall;
use super::freeze::Cause;
use crate::bits::{Context, KEY_WORDS, NEIGHBOUR};
use crate::extract::ether;
use crate::program::{Op, Reframe, Strip};
use crate::{Action, DropReason, Encap, Field, NO_ETHERNET, OfPort, nsh};

/// The label for IPv6's explicit null (RFC 3032). IPv4's is 0.
const IPV6_NULL: u128 = 2;
const BOTTOM: u128 = 1 << 8;
const DEFAULT_TTL: u128 = 64;

impl Upcall<'_, '_> {
    pub(super) fn has_ethernet(&self) -> bool {
        Field::PacketType.get(&self.packet.fields) == 0
    }

    /// Whether an action can be run on a packet that has no Ethernet header.
    pub(super) fn runs_without_ethernet(&mut self, action: &Action) -> bool {
        use Action::*;
        let sends = match *action {
            PushVlan(_) | PopVlan | PushMpls(_) | PopMpls(_) => return false,
            Output(port) => port != OfPort::TABLE,
            Bundle(ref bundle) => bundle.to.is_none(),
            OutputTo(_) | OutputTruncated { .. } | Enqueue { .. } => true,
            _ => matches!(action, Controller { .. } | ControllerWith(_)),
        };
        if sends {
            self.obstacle(DropReason::PacketType);
        }
        !sends
    }

    pub(super) fn push_label(&mut self, eth_type: u16) {
        let class = self.read_slice(Field::IpDscp.into()).unwrap_or(0) & Field::MplsTc.full_mask();
        let ttl = self.read_slice(Field::IpTtl.into()).filter(|&ttl| ttl > 0);
        let entry = (self.next_label())
            .unwrap_or_else(|| self.bottom_label(class, ttl.unwrap_or(DEFAULT_TTL)));
        self.cover(eth_type, u64::from(entry) << 32);
        self.emit(Op::PushLabel { eth_type, entry });
    }

    /// A label that goes on another starts as its copy.
    fn next_label(&mut self) -> Option<u32> {
        let fields = [Field::MplsLabel, Field::MplsTc, Field::MplsTtl];
        let [label, class, ttl] = fields.map(|field| self.read_slice(field.into()));
        Some((label? << 12 | class? << 9 | ttl?) as u32)
    }

    fn bottom_label(&mut self, class: u128, ttl: u128) -> u32 {
        let label = if self.has(Field::Ipv6Src) {
            IPV6_NULL
        } else {
            0
        };
        (label << 12 | class << 9 | BOTTOM | ttl) as u32
    }

    /// Nothing is known any more of what follows the EtherType, but for the new header's `word` of a key.
    fn cover(&mut self, eth_type: u16, word: u64) {
        let mut gone = Context::ZERO;
        gone.0[2..KEY_WORDS].fill(!0);
        gone.0[NEIGHBOUR].fill(!0);
        Field::CtState.put(&mut gone, 0, u128::MAX);
        let packet = &mut self.packet;
        (packet.fields, packet.original) = (packet.fields & !gone, packet.original & !gone);
        packet.write(Field::EthType, eth_type.into(), u128::MAX);
        packet.fields.0[3] = word;
        // No device segments a frame, or finishes its checksum, behind such a header.
        self.emit(Op::Segment { max_len: u32::MAX });
    }

    pub(super) fn pop_label(&mut self, eth_type: u16) {
        if self.has(Field::MplsLabel) {
            self.emit(Op::PopLabel { eth_type });
            self.freeze(Cause::Recirculation);
        }
    }

    pub(super) fn encap(&mut self, header: &Encap) {
        let inner = self.read(Field::PacketType);
        let (eth_type, bytes) = match *header {
            Encap::Ethernet if inner == 0 => return self.fail(DropReason::PacketType),
            Encap::Ethernet => return self.packet.write(Field::PacketType, 0, u128::MAX),
            Encap::Mpls(eth_type) => {
                let entry = (self.next_label().filter(|_| inner != 0))
                    .unwrap_or_else(|| self.bottom_label(0, DEFAULT_TTL));
                self.cover(eth_type, u64::from(entry) << 32);
                (eth_type, entry.to_be_bytes().to_vec())
            }
            Encap::Nsh {
                md_type,
                ref options,
            } => {
                let Some(&(next, _)) = nsh::NEXT_PROTOCOLS.iter().find(|it| it.1 == inner) else {
                    return self.fail(DropReason::PacketType);
                };
                let bytes = nsh::new_header(md_type.unwrap_or(nsh::FIXED_CONTEXT), options, next);
                let start = bytes.first_chunk().map_or(0, |&it| u64::from_be_bytes(it));
                self.cover(ether::NSH, start.rotate_left(32));
                (ether::NSH, bytes)
            }
        };
        let strip = if inner == 0 {
            Strip::Nothing
        } else {
            Strip::Ethernet
        };
        self.reframe(strip, NO_ETHERNET | u128::from(eth_type), &bytes);
    }

    pub(super) fn decap(&mut self, named: Option<u32>) {
        if self.has_ethernet() {
            let eth_type = self.read(Field::EthType);
            return match self.is_tagged() {
                true => self.fail(DropReason::PacketType),
                false => self.reframe(Strip::Ethernet, NO_ETHERNET | eth_type, &[]),
            };
        }
        let (strip, inner) = match self.read_slice(Field::NshNext.into()) {
            Some(next) => {
                let known = nsh::NEXT_PROTOCOLS
                    .iter()
                    .find(|it| u128::from(it.0) == next);
                (Strip::Nsh, known.map(|it| it.1))
            }
            None => (
                Strip::Label,
                named.map(u128::from).filter(|_| self.has(Field::MplsLabel)),
            ),
        };
        let Some(inner) = inner else {
            return self.fail(DropReason::PacketType);
        };
        self.reframe(strip, inner, &[]);
        self.freeze(Cause::Recirculation);
    }

    /// Makes it a packet of this type, which starts with `header` and then what `strip` leaves.
    fn reframe(&mut self, strip: Strip, packet_type: u128, header: &[u8]) {
        let front = match packet_type {
            0 => Vec::new(),
            _ => [
                &[0; ether::ADDRESSES][..],
                &(packet_type as u16).to_be_bytes(),
                header,
            ]
            .concat(),
        };
        self.emit(Op::Reframe(Arc::new(Reframe { strip, front })));
        self.packet.write(Field::PacketType, packet_type, u128::MAX);
        for field in [Field::EthSrc, Field::EthDst, Field::VlanTci] {
            self.packet.write(field, 0, u128::MAX);
        }
        self.packet.covered_tags.clear();
    }
}
