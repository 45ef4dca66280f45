//! Writes flows, groups and their parts the way `ovs-ofctl` does, so that both can read them back.
//!
//! The alternate form, `{:#}`, adds what changes nothing and is kept only for a controller to read back.

use std::fmt::{self, Display, Formatter, Write};
use std::net::{Ipv4Addr, Ipv6Addr};

use weir_text::Printable;

use super::actions::{MODIFIERS, PACKET_IN_REASONS};
use super::keywords::SHORTHANDS;
use super::values::{FRAGMENT_KINDS, TCP_FLAGS};
use crate::bits::ones;
use crate::field::{Notation, VLAN_PRESENT};
use crate::program::Op;
use crate::{
    Action, Field, Flow, FlowFlags, Group, GroupKind, OfPort, PacketInReason, Pattern, Ports, Slice,
};

/// Items with commas between them, or `drop` for none.
pub(crate) struct List<'a, T>(pub &'a [T]);

impl<T: Display> Display for List<'_, T> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Some((first, rest)) = self.0.split_first() else {
            return f.write_str("drop");
        };
        first.fmt(f)?;
        (rest.iter()).try_for_each(|item| f.write_char(',').and_then(|()| item.fmt(f)))
    }
}

/// The ports to write by name, if any. One that has only its default name is written as a number.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PortNames<'a>(pub Option<&'a Ports>);

impl<'a> PortNames<'a> {
    fn port(self, number: OfPort) -> String {
        let name = (self.0).and_then(|ports| Some(&ports.names()[ports.id(number)?.index()]));
        match name.filter(|name| **name != format!("p{number}")) {
            Some(name) => Printable(name).to_string(),
            None => number.to_string(),
        }
    }

    pub fn pattern(self, pattern: &Pattern) -> String {
        pattern.items(self).join(",")
    }

    pub fn action(self, action: &'a Action) -> impl Display + 'a {
        Named(action, self)
    }

    fn write_list(self, f: &mut Formatter<'_>, actions: &[Action]) -> fmt::Result {
        let is_alternate = f.alternate();
        let shown = (actions.iter()).filter(|action| match action {
            Action::MaxLen(_) => is_alternate,
            Action::WatchPort(_) | Action::WatchGroup(_) => false,
            _ => true,
        });
        List(&Vec::from_iter(shown.map(|action| Named(action, self)))).fmt(f)
    }
}

struct Named<'a>(&'a Action, PortNames<'a>);

/// A field's value and mask.
struct Value(Field, u128, u128);

impl Value {
    fn write_one(&self, f: &mut Formatter<'_>, bits: u128) -> fmt::Result {
        match self.0.notation() {
            Notation::Port => OfPort(bits as u16).fmt(f),
            Notation::Ipv4 => Ipv4Addr::from_bits(bits as u32).fmt(f),
            Notation::Ipv6 => Ipv6Addr::from_bits(bits).fmt(f),
            Notation::Mac => {
                let [.., a, b, c, d, e, g] = bits.to_be_bytes();
                write!(f, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{g:02x}")
            }
            Notation::Decimal if self.2 == self.0.full_mask() => bits.fmt(f),
            _ => write!(f, "{bits:#x}"),
        }
    }
}

impl Display for Value {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self(field, value, mask) = *self;
        let wild = field.full_mask() & !mask;
        match field.notation() {
            Notation::Fragment => {
                // A megaflow may have one bit, where that decides the other.
                let mut kinds = FRAGMENT_KINDS.iter();
                let kind = kinds.find(|&&(_, v, m)| (v, m) == (value, mask));
                return f.write_str(
                    kind.map_or(if value == 0 { "no" } else { "later" }, |kind| kind.0),
                );
            }
            Notation::TcpFlags if wild != 0 && mask != 0 => {
                let mut named = TCP_FLAGS
                    .iter()
                    .zip(0..)
                    .filter(|(_, i)| mask >> i & 1 != 0);
                let sign = |i: u8| if value >> i & 1 != 0 { '+' } else { '-' };
                return named.try_for_each(|(name, i)| write!(f, "{}{name}", sign(i)));
            }
            _ => self.write_one(f, value)?,
        }
        match field.notation() {
            _ if wild == 0 => Ok(()),
            Notation::Ipv4 | Notation::Ipv6 if wild == ones(wild.count_ones() as u8) => {
                write!(f, "/{}", mask.count_ones())
            }
            _ => f.write_char('/').and_then(|()| self.write_one(f, mask)),
        }
    }
}

impl Display for Slice {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (name, low) = (self.field().name(), self.offset());
        match self.width() {
            _ if *self == self.field().into() => write!(f, "{name}[]"),
            1 => write!(f, "{name}[{low}]"),
            width => write!(f, "{name}[{low}..{}]", low + width - 1),
        }
    }
}

impl Pattern {
    fn items(&self, names: PortNames) -> Vec<String> {
        let exactly = |field: Field, value: u128| self.get(field) == (value, field.full_mask());
        let shorthand = SHORTHANDS.iter().find(|&&(_, eth_type, protocol)| {
            exactly(Field::EthType, eth_type.into())
                && protocol.is_none_or(|protocol| exactly(Field::IpProto, protocol.into()))
        });
        let item = |(field, value, mask): (Field, u128, u128)| {
            let name = match field {
                Field::EthType if shorthand.is_some() => return None,
                Field::IpProto if shorthand.is_some_and(|s| s.2.is_some()) => return None,
                Field::InPort => {
                    return Some(format!("in_port={}", names.port(OfPort(value as u16))));
                }
                Field::VlanTci => return Some(vlan_items(value, mask)),
                Field::TcpSrc | Field::UdpSrc | Field::SctpSrc => "tp_src",
                Field::TcpDst | Field::UdpDst | Field::SctpDst => "tp_dst",
                Field::EthSrc | Field::EthDst | Field::EthType => field.names()[1],
                Field::Ipv4Src | Field::Ipv4Dst => field.names()[1],
                _ => field.name(),
            };
            Some(format!("{name}={}", Value(field, value, mask)))
        };
        let shorthand = shorthand.map(|shorthand| shorthand.0.to_owned());
        shorthand
            .into_iter()
            .chain(self.fields().filter_map(item))
            .collect()
    }
}

fn vlan_items(tci: u128, mask: u128) -> String {
    let (vlan, priority) = (tci & 0xfff, tci >> 13);
    match (tci & VLAN_PRESENT, mask) {
        (VLAN_PRESENT, 0x1fff) => format!("dl_vlan={vlan}"),
        (VLAN_PRESENT, 0xf000) => format!("dl_vlan_pcp={priority}"),
        (VLAN_PRESENT, 0xffff) => format!("dl_vlan={vlan},dl_vlan_pcp={priority}"),
        (_, 0xffff) => format!("vlan_tci={tci:#06x}"),
        _ => format!("vlan_tci={tci:#06x}/{mask:#06x}"),
    }
}

impl Display for Pattern {
    /// Writes nothing for the pattern that matches everything.
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(&PortNames::default().pattern(self))
    }
}

impl Display for Action {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        Named(self, PortNames::default()).fmt(f)
    }
}

impl Display for Named<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self(action, names) = *self;
        match *action {
            Action::Output(port) if port > OfPort::MAX => write!(f, "{port}"),
            Action::Output(port) => write!(f, "output:{}", names.port(port)),
            Action::OutputTo(slice) => write!(f, "output:{slice}"),
            Action::Controller {
                reason: PacketInReason::Action,
                max_len,
            } => write!(f, "CONTROLLER:{max_len}"),
            Action::Controller { reason, max_len } => {
                write!(f, "controller(reason={reason},max_len={max_len})")
            }
            Action::Group(id) => write!(f, "group:{id}"),
            Action::Resubmit { port, table } => match (port, table) {
                (_, None) => write!(f, "resubmit:{}", names.port(port)),
                (OfPort::IN_PORT, Some(table)) => write!(f, "resubmit(,{table})"),
                (_, Some(table)) => write!(f, "resubmit({},{table})", names.port(port)),
            },
            Action::SetField {
                field: Field::InPort,
                value,
                mask: 0xffff,
            } => {
                write!(f, "set_field:{}->in_port", names.port(OfPort(value as u16)))
            }
            // `nw_tos` would be read as `ip_dscp`, which is another field on the wire.
            Action::SetField {
                field: field @ Field::IpTos,
                value,
                mask,
            } => match f.alternate() {
                true => write!(f, "set_field:{}->NXM_OF_IP_TOS", Value(field, value, mask)),
                false => write!(
                    f,
                    "set_field:{}->ip_dscp",
                    Value(Field::IpDscp, value >> 2, mask >> 2)
                ),
            },
            Action::SetField { field, value, mask } => {
                write!(
                    f,
                    "set_field:{}->{}",
                    Value(field, value, mask),
                    field.name()
                )
            }
            Action::Load { to, value } => write!(f, "load:{value:#x}->{to}"),
            Action::Move { from, to } => write!(f, "move:{from}->{to}"),
            Action::Modify {
                field: Field::IpDscp,
                value,
            } => write!(f, "mod_nw_tos:{}", value * 4),
            Action::Modify { field, value } => {
                let value = Value(field, value.into(), field.full_mask());
                match MODIFIERS.iter().find(|modifier| modifier.1 == field) {
                    Some((name, _)) => write!(f, "{name}:{value}"),
                    None => write!(f, "set_field:{value}->{}", field.name()),
                }
            }
            Action::PushVlan(tag_type) => write!(f, "push_vlan:{tag_type:#06x}"),
            Action::PopVlan => f.write_str("pop_vlan"),
            Action::DecTtl => f.write_str("dec_ttl"),
            Action::ClearActions => f.write_str("clear_actions"),
            Action::WriteActions(ref actions) => {
                f.write_str("write_actions(")?;
                names.write_list(f, actions)?;
                f.write_char(')')
            }
            Action::WriteMetadata { value, mask } => {
                let value = Value(Field::Metadata, value.into(), mask.into());
                write!(f, "write_metadata:{value}")
            }
            Action::GotoTable(table) => write!(f, "goto_table:{table}"),
            Action::Note(ref bytes) => {
                let pairs = Vec::from_iter(bytes.iter().map(|byte| format!("{byte:02x}")));
                write!(f, "note:{}", pairs.join("."))
            }
            Action::MaxLen(max_len) => write!(f, "max_len:{max_len}"),
            Action::WatchPort(port) => write!(f, "watch_port:{port}"),
            Action::WatchGroup(group) => write!(f, "watch_group:{group}"),
        }
    }
}

impl Display for PacketInReason {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut named = PACKET_IN_REASONS
            .iter()
            .filter(|(_, reason)| reason == self);
        named.try_for_each(|(name, _)| f.write_str(name))
    }
}

impl Display for Flow {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.cookie != 0 {
            write!(f, "cookie={:#x}, ", self.cookie)?;
        }
        write!(f, "table={}, ", self.table)?;
        for (name, timeout) in [("idle", self.idle_timeout), ("hard", self.hard_timeout)] {
            if timeout != 0 {
                write!(f, "{name}_timeout={timeout}, ")?;
            }
        }
        let flags = match f.alternate() {
            true => self.flags,
            false => self.flags.lasting(),
        };
        for (name, _) in FlowFlags::NAMES.iter().filter(|(_, flag)| flags.has(*flag)) {
            write!(f, "{name} ")?;
        }
        write!(f, "priority={}", self.priority)?;
        let names = PortNames::default();
        (self.pattern.items(names).iter()).try_for_each(|item| write!(f, ",{item}"))?;
        f.write_str(" actions=")?;
        names.write_list(f, &self.actions)
    }
}

impl Display for Group {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let kind = GroupKind::NAMES[self.kind as usize].0;
        write!(f, "group_id={},type={kind}", self.id)?;
        for bucket in &self.buckets {
            f.write_str(",bucket=")?;
            if self.kind == GroupKind::Select && bucket.weight != 1 {
                write!(f, "weight:{},", bucket.weight)?;
            }
            if let Some(port) = bucket.watched_port() {
                write!(f, "{},", Action::WatchPort(port))?;
            }
            if let Some(group) = bucket.watched_group() {
                write!(f, "{},", Action::WatchGroup(group))?;
            }
            f.write_str("actions=")?;
            PortNames::default().write_list(f, &bucket.actions)?;
        }
        Ok(())
    }
}

/// A step of a program, as the action that comes nearest, and so with OpenFlow port numbers.
pub(crate) struct OpAsAction<'a>(pub &'a Op, pub &'a Ports, pub PortNames<'a>);

impl Display for OpAsAction<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut set = |(field, value, mask)| Action::SetField { field, value, mask }.fmt(f);
        match *self.0 {
            Op::Patch(patch) => set(patch.meaning()),
            Op::SetTag { value, mask } => set((Field::VlanTci, (value & mask).into(), mask.into())),
            Op::Output(port) => write!(f, "output:{}", self.2.port(self.1.ingress_number(port))),
            Op::Normal { .. } => f.write_str("NORMAL"),
            Op::Controller(why) => write!(f, "controller(reason={})", why.reason),
            Op::PushTag { tag_type, tci } => {
                let (vlan, priority) = (tci & 0xfff, tci >> 13);
                write!(f, "push_vlan({tag_type:#06x},vid={vlan},pcp={priority})")
            }
            Op::PopTag => f.write_str("pop_vlan"),
            Op::Recirculate { ref to, .. } => write!(f, "recirc({:#x})", to.id.0),
            Op::Fork => f.write_str("clone("),
            Op::Join => f.write_str(")"),
        }
    }
}
