//! Reads the match of a flow.

use super::error::{Parsed, SyntaxError};
use super::items::Item;
use super::keywords::SHORTHANDS;
use super::values;
use crate::field::VLAN_PRESENT;
use crate::{Field, Pattern, Ports};

/// What `dl_vlan` is for a frame without a tag.
const NO_VLAN: u128 = 0xffff;

/// A match in the making. Its items come in any order, so a field's name is only given its meaning
/// at the end, when the protocol is known.
#[derive(Default)]
pub(super) struct Match<'a> {
    constraints: Vec<Constraint<'a>>,
}

struct Constraint<'a> {
    field: Field,
    value: u128,
    mask: u128,
    item: Item<'a>,
}

impl<'a> Match<'a> {
    pub fn add(&mut self, item: Item<'a>, ports: &Ports) -> Parsed<'a, ()> {
        let mut require = |field: Field, value: u128, mask: u128| {
            // As in Open vSwitch, the ECN bits of `nw_tos` are ignored.
            let (field, value, mask) = match field {
                Field::IpTos => (Field::IpDscp, value >> 2, mask >> 2),
                _ => (field, value, mask),
            };
            let mask = mask & field.full_mask();
            self.constraints.push(Constraint {
                field,
                value,
                mask,
                item,
            });
        };
        if let Some(&(_, eth_type, protocol)) = SHORTHANDS.iter().find(|s| s.0 == item.key) {
            require(Field::EthType, eth_type.into(), u128::MAX);
            if let Some(protocol) = protocol {
                require(Field::IpProto, protocol.into(), u128::MAX);
            }
            return item.bare();
        }
        match item.key {
            "eth" => {
                require(Field::PacketType, 0, u128::MAX);
                item.bare()?;
            }
            "dl_vlan" if item.value == "*" => {}
            "dl_vlan" => match values::number(item.required()?, NO_VLAN)? {
                NO_VLAN => require(Field::VlanVid, 0, u128::MAX),
                _ => {
                    let vlan: u128 = values::number(item.value, VLAN_PRESENT - 1)?;
                    require(Field::VlanVid, vlan | VLAN_PRESENT, u128::MAX);
                }
            },
            key if key.contains('[') => {
                let slice = values::slice(key)?;
                if !slice.field().is_maskable() && slice != slice.field().into() {
                    return Err(SyntaxError::new(
                        key,
                        "this field can only be matched whole",
                    ));
                }
                let most = slice.mask() >> slice.offset();
                let value: u128 = values::number(item.required()?, most)?;
                require(slice.field(), value << slice.offset(), slice.mask());
            }
            key => {
                let field = values::field(key)?;
                let (value, mask) = values::masked(field, item.required()?, ports)?;
                if field == Field::VlanPcp && mask != 0 {
                    require(Field::VlanTci, VLAN_PRESENT, VLAN_PRESENT);
                }
                require(field, value, mask);
            }
        }
        Ok(())
    }

    pub fn finish(mut self) -> Parsed<'a, Pattern> {
        let mut pattern = Pattern::ANY;
        // What a packet type implies depends on Ethernet's fields, and the others depend on it.
        self.constraints.sort_by_key(|c| match c.field {
            Field::PacketType => (Field::EthType as usize, 1),
            field => (field as usize, 0),
        });
        for constraint in self.constraints.iter().filter(|c| c.mask != 0) {
            let Constraint {
                value, mask, item, ..
            } = *constraint;
            if constraint.field == Field::PacketType {
                if pattern.set_packet_type(value) {
                    continue;
                }
                let cause = "a packet of this type has none of Ethernet's fields";
                return Err(SyntaxError::new(item.text, cause));
            }
            let mut kin = constraint.field.with_kin();
            let field = (kin.find(|&field| pattern.has(field)))
                .ok_or_else(|| missing_protocol(constraint.field, item))?;
            if value > field.full_mask() {
                return Err(SyntaxError::expected(item.value, "a number from 0 to 255"));
            }
            pattern.set(field, value, mask);
        }
        Ok(pattern)
    }
}

/// Open vSwitch drops such a field, and the flow then matches far more than its author meant.
fn missing_protocol(field: Field, item: Item<'_>) -> SyntaxError<'_> {
    let protocols = match item.key {
        "tp_src" | "tp_dst" => "`tcp`, `udp` or `sctp`",
        _ => field.needs().spelling(),
    };
    let cause = format!(
        "`{}` is not in every packet that this flow matches",
        item.key
    );
    SyntaxError::new(item.text, cause).help(format!("add {protocols} to the match"))
}

/// The DSCP in the upper six bits of a type-of-service byte.
pub(super) fn dscp_of_tos(text: &str) -> Parsed<'_, u128> {
    match values::number::<u128>(text, u8::MAX)? {
        tos if tos % 4 == 0 => Ok(tos / 4),
        _ => {
            Err(SyntaxError::expected(text, "a multiple of 4")
                .help("the low two bits are `nw_ecn`"))
        }
    }
}
