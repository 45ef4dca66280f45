//! Writes flows, groups and their parts the way `ovs-ofctl` does, so that both can read them back.
//!
//! The alternate form, `{:#}`, adds what changes nothing and is kept only for a controller to read back.

use std::fmt::{self, Display, Formatter, Write};
use std::net::{Ipv4Addr, Ipv6Addr};

use weir_text::Printable;

use super::actions::MODIFIERS;
use super::keywords::SHORTHANDS;
use super::operands::{self, PACKET_IN_REASONS};
use super::values::FRAGMENT_KINDS;
use super::{ct, encap, learn, values};
use crate::bits::ones;
use crate::field::{Notation, VLAN_PRESENT};
use crate::program::Op;
use crate::{
    Action, Bridges, Field, Flow, FlowFlags, OfPort, PacketInReason, Pattern, PortId, Ports, Slice,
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
    pub fn port(self, number: OfPort) -> String {
        let name = (self.0).and_then(|ports| Some(&ports.names()[ports.id(number)?.index()]));
        match name.filter(|name| **name != format!("p{number}")) {
            Some(name) => Printable(name).to_string(),
            None => number.to_string(),
        }
    }

    /// A number is good only in one bridge, so among several a port always has its name.
    pub fn port_of(self, bridges: &Bridges, port: PortId) -> String {
        let ports = bridges.ports_of(port);
        let is_named = self.0.is_some() || !bridges.is_single();
        PortNames(is_named.then_some(ports)).port(ports.ingress_number(port))
    }

    pub fn pattern(self, pattern: &Pattern) -> String {
        pattern.items(self).join(",")
    }

    pub fn action(self, action: &'a Action) -> impl Display + 'a {
        Named(action, self)
    }

    /// `name(ACTIONS)`.
    pub(super) fn nested(self, name: &'a str, actions: &'a [Action]) -> impl Display + 'a {
        Nested(name, actions, self)
    }

    pub(super) fn write_list(self, f: &mut Formatter<'_>, actions: &[Action]) -> fmt::Result {
        let is_alternate = f.alternate();
        let shown = (actions.iter()).filter(|action| match action {
            Action::MaxLen(_) => is_alternate,
            _ => !action.is_property(),
        });
        List(&Vec::from_iter(shown.map(|action| Named(action, self)))).fmt(f)
    }
}

struct Named<'a>(&'a Action, PortNames<'a>);

struct Nested<'a>(&'a str, &'a [Action], PortNames<'a>);

impl Display for Nested<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}(", self.0)?;
        self.2.write_list(f, self.1)?;
        f.write_char(')')
    }
}

/// Writes `name(option,key=value)`.
pub(super) struct Options<'a, 'f> {
    f: &'a mut Formatter<'f>,
    result: fmt::Result,
    is_empty: bool,
}

impl<'a, 'f> Options<'a, 'f> {
    pub fn open(f: &'a mut Formatter<'f>, name: &str) -> Self {
        let result = write!(f, "{name}(");
        Self {
            f,
            result,
            is_empty: true,
        }
    }

    pub fn item(&mut self, item: impl Display) -> &mut Self {
        let comma = if std::mem::take(&mut self.is_empty) {
            ""
        } else {
            ","
        };
        self.result = (self.result).and_then(|()| write!(self.f, "{comma}{item}"));
        self
    }

    pub fn flag(&mut self, name: &str, is_set: bool) -> &mut Self {
        if is_set { self.item(name) } else { self }
    }

    pub fn some(&mut self, key: &str, value: Option<impl Display>) -> &mut Self {
        match value {
            Some(value) => self.item(format_args!("{key}={value}")),
            None => self,
        }
    }

    pub fn unless<T: Display + PartialEq>(&mut self, key: &str, value: T, usual: T) -> &mut Self {
        self.some(key, (value != usual).then_some(value))
    }

    pub fn close(self) -> fmt::Result {
        self.result.and_then(|()| self.f.write_char(')'))
    }
}

/// Pairs of hex digits with dots between them.
#[derive(PartialEq)]
pub(super) struct Hex<'a>(pub &'a [u8]);

impl Display for Hex<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let pairs = Vec::from_iter(self.0.iter().map(|byte| format!("{byte:02x}")));
        f.write_str(&pairs.join("."))
    }
}

/// A field's value and mask.
pub(super) struct Value(pub Field, pub u128, pub u128);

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
            Notation::PacketType if bits == 0 => f.write_str("(0,0)"),
            Notation::PacketType => write!(f, "(1,{:#x})", bits as u16),
            Notation::Decimal if self.2 == self.0.full_mask() => bits.fmt(f),
            _ => write!(f, "{bits:#x}"),
        }
    }
}

impl Display for Value {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self(field, value, mask) = *self;
        let (wild, flags) = (field.full_mask() & !mask, values::flag_names(field));
        match field.notation() {
            Notation::Fragment => {
                // A megaflow may have one bit, where that decides the other.
                let mut kinds = FRAGMENT_KINDS.iter();
                let kind = kinds.find(|&&(_, v, m)| (v, m) == (value, mask));
                return f.write_str(
                    kind.map_or(if value == 0 { "no" } else { "later" }, |kind| kind.0),
                );
            }
            _ if wild != 0 && mask != 0 && mask >> flags.len() == 0 => {
                let mut named = flags.iter().zip(0..).filter(|(_, i)| mask >> i & 1 != 0);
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
    #[expect(clippy::too_many_lines, reason = "it is a table of every action")]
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
            Action::WriteActions(ref set) => names.nested("write_actions", set).fmt(f),
            Action::WriteMetadata { value, mask } => {
                let value = Value(Field::Metadata, value.into(), mask.into());
                write!(f, "write_metadata:{value}")
            }
            Action::GotoTable(table) => write!(f, "goto_table:{table}"),
            Action::Note(ref bytes) => write!(f, "note:{}", Hex(bytes)),
            Action::MaxLen(max_len) => write!(f, "max_len:{max_len}"),
            Action::WatchPort(port) => write!(f, "watch_port:{port}"),
            Action::WatchGroup(group) => write!(f, "watch_group:{group}"),
            Action::BucketId(id) => write!(f, "bucket_id:{id}"),
            Action::Importance(importance) => write!(f, "importance={importance}"),
            Action::OutputTruncated { port, max_len } => {
                write!(f, "output(port={},max_len={max_len})", names.port(port))
            }
            Action::ControllerWith(ref options) => operands::write_controller(f, options),
            Action::Enqueue { port, queue } => write!(f, "enqueue:{}:{queue}", names.port(port)),
            Action::SetQueue(queue) => write!(f, "set_queue:{queue}"),
            Action::PopQueue => f.write_str("pop_queue"),
            Action::Bundle(ref bundle) => operands::write_bundle(f, bundle, names),
            Action::Multipath(ref multipath) => operands::write_multipath(f, multipath),
            Action::ResubmitCt { port, table } => {
                let port = (port != OfPort::IN_PORT).then(|| names.port(port));
                let table = table.map(|table| table.to_string()).unwrap_or_default();
                write!(f, "resubmit({},{table},ct)", port.unwrap_or_default())
            }
            Action::Clone(ref actions) => names.nested("clone", actions).fmt(f),
            Action::Exit => f.write_str("exit"),
            Action::Push(from) => write!(f, "push:{from}"),
            Action::Pop(to) => write!(f, "pop:{to}"),
            Action::Conjunction(it) => {
                let clause = u16::from(it.clause) + 1;
                write!(f, "conjunction({},{clause}/{})", it.id, it.clauses)
            }
            Action::Ct(ref it) => ct::write_ct(f, it, names),
            Action::Nat(ref nat) => ct::write_nat(f, nat),
            Action::CtClear => f.write_str("ct_clear"),
            Action::Learn(ref it) => learn::write_learn(f, it),
            Action::FinTimeout { idle, hard } => {
                let mut options = Options::open(f, "fin_timeout");
                options.unless("idle_timeout", idle, 0);
                options.unless("hard_timeout", hard, 0);
                options.close()
            }
            Action::Meter(id) => write!(f, "meter:{id}"),
            Action::Sample(ref sample) => operands::write_sample(f, sample, names),
            Action::CheckPktLarger { len, to } => write!(f, "check_pkt_larger({len})->{to}"),
            // `ovs-ofctl` has no way to write it, and reads `dec_ttl()` as `dec_ttl(0)`.
            Action::DecTtlFor(ref ids) if ids.is_empty() => match f.alternate() {
                true => f.write_str("dec_ttl(none)"),
                false => f.write_str("dec_ttl"),
            },
            Action::DecTtlFor(ref ids) => write!(f, "dec_ttl({})", List(ids)),
            Action::PushMpls(eth_type) => write!(f, "push_mpls:{eth_type:#06x}"),
            Action::PopMpls(eth_type) => write!(f, "pop_mpls:{eth_type:#06x}"),
            Action::DecMplsTtl => f.write_str("dec_mpls_ttl"),
            Action::SetTunnel(id) => write!(f, "set_tunnel:{id:#x}"),
            Action::SetTunnel64(id) => write!(f, "set_tunnel64:{id:#x}"),
            Action::DeleteField(field) => write!(f, "delete_field:{}", field.name()),
            Action::Encap(ref header) => encap::write_encap(f, header),
            Action::Decap(inner) => encap::write_decap(f, inner),
            Action::DecNshTtl => f.write_str("dec_nsh_ttl"),
        }
    }
}

impl Display for PacketInReason {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(values::name_of(*self, &PACKET_IN_REASONS))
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
        if self.importance() != 0 {
            write!(f, "importance={}, ", self.importance())?;
        }
        Rule(self, ' ').fmt(f)
    }
}

impl Flow {
    /// Its priority, its match and its actions, as `ovs-appctl bridge/dump-flows` has them.
    pub fn rule(&self) -> impl Display {
        Rule(self, ',')
    }
}

/// With what stands before the actions.
struct Rule<'a>(&'a Flow, char);

impl Display for Rule<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (Self(flow, separator), names) = (self, PortNames::default());
        write!(f, "priority={}", flow.priority)?;
        (flow.pattern.items(names).iter()).try_for_each(|item| write!(f, ",{item}"))?;
        write!(f, "{separator}actions=")?;
        names.write_list(f, &flow.actions)
    }
}

/// A step of a program, as the action that comes nearest, and so with OpenFlow port numbers.
pub(crate) struct OpAsAction<'a>(pub &'a Op, pub &'a Bridges, pub PortNames<'a>);

impl Display for OpAsAction<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut set = |(field, value, mask)| Action::SetField { field, value, mask }.fmt(f);
        match *self.0 {
            Op::Rewrite(rewrite) => set(rewrite.meaning()),
            Op::SetTag { value, mask } => set((Field::VlanTci, (value & mask).into(), mask.into())),
            Op::Output(port) => write!(f, "output:{}", self.2.port_of(self.1, port)),
            Op::Normal { .. } => f.write_str("NORMAL"),
            Op::Encapsulate { port, ref fields } => {
                write!(f, "tunnel_push({}{fields})", self.2.port_of(self.1, port))
            }
            Op::Mirror(port, direction) => {
                let way = if direction == crate::mirror::Direction::In {
                    "from"
                } else {
                    "to"
                };
                write!(f, "mirror({way}:{})", self.2.port_of(self.1, port))
            }
            Op::TakeBfd(_) => f.write_str("bfd"),
            Op::ScreenBfd(_) => f.write_str("unless_bfd"),
            Op::Decapsulate { .. } => f.write_str("tunnel_pop"),
            Op::Controller(ref op) => {
                let pause = op.details.continuation.as_ref().map_or("", |_| ",pause");
                write!(f, "controller(reason={}{pause})", op.why().reason)
            }
            Op::PushTag { tag_type, tci } => {
                let (vlan, priority) = (tci & 0xfff, tci >> 13);
                write!(f, "push_vlan({tag_type:#06x},vid={vlan},pcp={priority})")
            }
            Op::PopTag => f.write_str("pop_vlan"),
            Op::Recirculate { ref to, .. } => write!(f, "recirc({:#x})", to.id.0),
            Op::Conntrack(ref request) => Action::Ct(Box::new(crate::Ct::from(&**request))).fmt(f),
            Op::ClearConntrack => Action::CtClear.fmt(f),
            Op::RecirculateByLength { len, ref to, .. } => {
                let [within, beyond] = [to[0].id.0, to[1].id.0];
                write!(
                    f,
                    "check_pkt_len(size={len},gt(recirc({beyond:#x})),le(recirc({within:#x})))"
                )
            }
            Op::PushLabel { eth_type, entry } => {
                let (label, class, ttl) = (entry >> 12, entry >> 9 & 7, entry & 0xff);
                write!(
                    f,
                    "push_mpls({eth_type:#06x},label={label},tc={class},ttl={ttl})"
                )
            }
            Op::PopLabel { eth_type } => Action::PopMpls(eth_type).fmt(f),
            Op::Reframe(ref it) => write!(
                f,
                "reframe(strip={},add={})",
                it.strip.name(),
                Hex(&it.front)
            ),
            Op::Segment { max_len: u32::MAX } => f.write_str("segment"),
            Op::Segment { max_len } => write!(f, "trunc({max_len})"),
            Op::Meter(ref entry) => Action::Meter(entry.meter.id).fmt(f),
            Op::Sample(ref sample) => Action::Sample(**sample).fmt(f),
            Op::FlowMod(ref flow_mod) => flow_mod.fmt(f),
            Op::Fork => f.write_str("clone("),
            Op::Join => f.write_str(")"),
        }
    }
}
