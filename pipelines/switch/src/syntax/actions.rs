//! Reads the actions of a flow or a bucket.

use super::error::{Parsed, SyntaxError};
use super::items::{Item, Items};
use super::matches::dscp_of_tos;
use super::values;
use crate::extract::ether;
use crate::field::VLAN_PRESENT;
use crate::request::MAX_ACTIONS;
use crate::{
    Action, ActionError, Field, GroupId, OfPort, PacketInReason, Pattern, Ports, Slice,
    check_actions,
};

type Reader = for<'a> fn(Item<'a>, &Ports) -> Parsed<'a, Action>;

/// Each action may have a `max_len` after it.
pub(super) const MAX_ITEMS: usize = 2 * MAX_ACTIONS;

const ACTIONS: [(&str, Reader); 20] = [
    ("output", output),
    ("output_reg", output),
    ("controller", controller),
    ("group", |item, _| {
        let id = values::number(item.required()?, GroupId::MAX.0)?;
        Ok(Action::Group(GroupId(id)))
    }),
    ("resubmit", resubmit),
    ("goto_table", |item, _| {
        values::table(item.required()?).map(Action::GotoTable)
    }),
    ("set_field", set_field),
    ("load", load),
    ("move", move_bits),
    ("push_vlan", push_vlan),
    ("pop_vlan", |item, _| item.bare().and(Ok(Action::PopVlan))),
    ("strip_vlan", |item, _| item.bare().and(Ok(Action::PopVlan))),
    ("dec_ttl", |item, _| {
        match item
            .value
            .split(',')
            .find(|id| !matches!(id.trim(), "" | "0"))
        {
            Some(id) => Err(SyntaxError::new(id, "weir has no controller identifiers")),
            None => Ok(Action::DecTtl),
        }
    }),
    ("note", note),
    ("max_len", |item, _| {
        values::number(item.required()?, u16::MAX).map(Action::MaxLen)
    }),
    ("bypass", |item, _| item.bare().and(Ok(Action::BYPASS))),
    ("write_metadata", |item, _| {
        let (value, mask) = values::masked_u64(item.required()?)?;
        let mask = mask.unwrap_or(u64::MAX);
        Ok(Action::WriteMetadata { value, mask })
    }),
    ("clear_actions", |item, _| {
        item.bare().and(Ok(Action::ClearActions))
    }),
    ("write_actions", write_actions),
    ("drop", |item, _| {
        Err(
            SyntaxError::new(item.text, "`drop` must be the only action")
                .help("a packet that is not output is dropped in any case"),
        )
    }),
];

/// The `mod_*` family. The first name of each field is the one that weir prints.
pub(super) const MODIFIERS: [(&str, Field); 14] = [
    ("mod_dl_src", Field::EthSrc),
    ("mod_dl_dst", Field::EthDst),
    ("mod_vlan_vid", Field::VlanVid),
    ("mod_vlan_pcp", Field::VlanPcp),
    ("mod_nw_src", Field::Ipv4Src),
    ("mod_nw_dst", Field::Ipv4Dst),
    ("mod_nw_tos", Field::IpDscp),
    ("mod_nw_ecn", Field::IpEcn),
    ("mod_nw_ttl", Field::IpTtl),
    ("mod_tp_src", Field::TcpSrc),
    ("mod_tp_dst", Field::TcpDst),
    ("set_nw_ttl", Field::IpTtl),
    ("set_vlan_vid", Field::VlanVid),
    ("set_vlan_pcp", Field::VlanPcp),
];

/// The actions that only Open vSwitch has.
const UNSUPPORTED: &str = "bundle bundle_load check_pkt_larger clone conjunction ct ct_clear \
    debug_recirc debug_slow dec_mpls_ttl dec_nsh_ttl decap delete_field encap enqueue exit \
    fin_timeout learn meter multipath nat pop pop_mpls pop_queue push push_mpls sample \
    set_mpls_label set_mpls_tc set_mpls_ttl set_queue set_tunnel set_tunnel64";

pub(super) const PACKET_IN_REASONS: [(&str, PacketInReason); 3] = [
    ("action", PacketInReason::Action),
    ("no_match", PacketInReason::NoMatch),
    ("invalid_ttl", PacketInReason::InvalidTtl),
];

/// Reads and [checks](check_actions) a list of actions.
pub(super) fn parse<'a>(
    items: impl Iterator<Item = Parsed<'a, Item<'a>>>,
    flow: Option<(u8, &Pattern)>,
    ports: &Ports,
) -> Parsed<'a, Vec<Action>> {
    let mut flat = Vec::new();
    for item in items {
        match item? {
            item if item.key == "apply_actions" => {
                let inner = Items(item.value).take(MAX_ITEMS + 1);
                flat.extend(inner.collect::<Parsed<Vec<_>>>()?);
            }
            item => flat.push(item),
        }
        if let Some(item) = flat.get(MAX_ITEMS) {
            let cause = crate::TableError::TooManyActions.to_string();
            return Err(SyntaxError::new(item.text, cause));
        }
    }
    let actions = read_all(&flat, ports)?;
    check_actions(&actions, flow).map_err(|(place, cause)| {
        let error = SyntaxError::new(flat[place].text, cause.to_string());
        match cause {
            ActionError::Untagged(_) => error.help("put `push_vlan:0x8100` before it"),
            ActionError::BackwardGoto => error.help("`resubmit(,TABLE)` can go to any table"),
            _ => error,
        }
    })?;
    Ok(actions)
}

fn read_all<'a>(items: &[Item<'a>], ports: &Ports) -> Parsed<'a, Vec<Action>> {
    match items {
        [only] if only.text.eq_ignore_ascii_case("drop") => Ok(Vec::new()),
        _ => items.iter().map(|&item| read(item, ports)).collect(),
    }
}

fn read<'a>(item: Item<'a>, ports: &Ports) -> Parsed<'a, Action> {
    let is_named = |name: &str| name.eq_ignore_ascii_case(item.key);
    if let Some((_, reader)) = ACTIONS.iter().find(|(name, _)| is_named(name)) {
        return reader(item, ports);
    }
    if let Some(&(_, field)) = MODIFIERS.iter().find(|(name, _)| is_named(name)) {
        let value = match field {
            Field::IpDscp => dscp_of_tos(item.required()?)?,
            Field::VlanVid => values::number(item.required()?, VLAN_PRESENT - 1)?,
            _ => values::exact(field, item.required()?, ports)?,
        } as u64;
        return Ok(Action::Modify { field, value });
    }
    match values::port(item.text, ports) {
        Ok(port) => output_to(port, item.text),
        Err(_) if UNSUPPORTED.split(' ').any(is_named) => {
            Err(SyntaxError::unsupported(item.key, "action"))
        }
        Err(_) => {
            let names = (ACTIONS.iter().map(|a| a.0)).chain(MODIFIERS.iter().map(|m| m.0));
            let ports = ports.iter().map(|(.., name)| name);
            let known = names
                .chain(["normal", "flood", "all", "in_port"])
                .chain(ports);
            Err(SyntaxError::unknown(item.key, "action", known))
        }
    }
}

fn output<'a>(item: Item<'a>, ports: &Ports) -> Parsed<'a, Action> {
    let target = item.required()?;
    match values::port(target, ports) {
        Ok(port) => output_to(port, target),
        Err(_) if target.contains("max_len") => Err(SyntaxError::unsupported(item.text, "action")),
        Err(_) if target.contains('[') => values::slice(target).map(Action::OutputTo),
        Err(no_port) => values::slice(target).map(Action::OutputTo).or(Err(no_port)),
    }
}

fn output_to(port: OfPort, text: &str) -> Parsed<'_, Action> {
    match port {
        OfPort::CONTROLLER => Ok(Action::Controller {
            reason: PacketInReason::Action,
            max_len: u16::MAX,
        }),
        OfPort::LOCAL => Err(SyntaxError::new(text, "weir has no LOCAL port")
            .help("to reach the host, add `--port tap:NAME` and output to that")),
        _ if port.is_destination() => Ok(Action::Output(port)),
        _ => Err(SyntaxError::new(text, "nothing can be sent to this port")),
    }
}

fn controller<'a>(item: Item<'a>, _: &Ports) -> Parsed<'a, Action> {
    let (mut reason, mut max_len) = (PacketInReason::Action, u16::MAX);
    for option in Items(item.value) {
        let option = option?;
        match (option.key, option.value) {
            (length, "") if length.starts_with(|c: char| c.is_ascii_digit()) => {
                max_len = values::number(length, u16::MAX)?;
            }
            ("max_len", length) => max_len = values::number(length, u16::MAX)?,
            ("reason", name) => {
                let known = PACKET_IN_REASONS.iter().find(|(known, _)| *known == name);
                let wanted = "`action`, `no_match` or `invalid_ttl`";
                reason = known.ok_or_else(|| SyntaxError::expected(name, wanted))?.1;
            }
            ("id", "0") => {}
            (key, _) => return Err(SyntaxError::unsupported(key, "controller option")),
        }
    }
    Ok(Action::Controller { reason, max_len })
}

/// Pairs of hex digits, which dots may separate.
fn note<'a>(item: Item<'a>, _: &Ports) -> Parsed<'a, Action> {
    let digit = |digit: u8| char::from(digit).to_digit(16);
    let byte = |pair: &[u8]| Some((digit(pair[0])? << 4 | digit(*pair.get(1)?)?) as u8);
    let pairs = (item.value.split('.')).flat_map(|part| part.as_bytes().chunks(2));
    (pairs.map(byte).collect::<Option<_>>().map(Action::Note))
        .ok_or_else(|| SyntaxError::expected(item.value, "pairs of hex digits, such as 00.1f"))
}

fn resubmit<'a>(item: Item<'a>, ports: &Ports) -> Parsed<'a, Action> {
    let mut operands = item.value.split(',').map(str::trim);
    let mut next = || operands.next().filter(|operand| !operand.is_empty());
    let port = next().map_or(Ok(OfPort::IN_PORT), |port| values::port(port, ports))?;
    let table = next().map(values::table).transpose()?;
    match next() {
        Some(option) => Err(SyntaxError::unsupported(option, "resubmit option")),
        None if port == OfPort::IN_PORT && table.is_none() => Err(SyntaxError::new(
            item.text,
            "`resubmit` needs a port or a table",
        )
        .help("write `resubmit(,TABLE)` or `resubmit:PORT`")),
        None => Ok(Action::Resubmit { port, table }),
    }
}

fn arrow<'a>(item: Item<'a>, form: &str) -> Parsed<'a, (&'a str, &'a str)> {
    (item.value.split_once("->")).ok_or_else(|| SyntaxError::expected(item.text, form))
}

fn set_field<'a>(item: Item<'a>, ports: &Ports) -> Parsed<'a, Action> {
    let (text, name) = arrow(item, "`set_field:VALUE->FIELD`")?;
    let mut field = values::field(name)?;
    let (mut value, mut mask) = values::any_bits(field, text, ports)?;
    if name == "nw_tos" {
        (field, value, mask) = (Field::IpDscp, value >> 2, mask >> 2);
    }
    if mask == 0 || field == Field::IpTos && mask >> 2 == 0 {
        return Err(SyntaxError::new(text, "this sets no bits"));
    }
    if field == Field::VlanVid {
        value |= mask & VLAN_PRESENT;
    }
    Ok(Action::SetField { field, value, mask })
}

fn load<'a>(item: Item<'a>, ports: &Ports) -> Parsed<'a, Action> {
    let (text, to) = arrow(item, "`load:VALUE->FIELD[]`")?;
    let to = values::slice(to)?;
    let value: u128 = values::number(text, to.mask() >> to.offset()).or_else(|not_a_number| {
        let named = (to == Slice::from(to.field())).then(|| values::exact(to.field(), text, ports));
        named.and_then(Result::ok).ok_or(not_a_number)
    })?;
    Ok(match to.width() {
        ..=64 => Action::Load {
            to,
            value: value as u64,
        },
        _ => Action::SetField {
            field: to.field(),
            value: value << to.offset(),
            mask: to.mask(),
        },
    })
}

fn move_bits<'a>(item: Item<'a>, _: &Ports) -> Parsed<'a, Action> {
    let (from, to) = arrow(item, "`move:FIELD[]->FIELD[]`")?;
    let (from, to) = (values::slice(from)?, values::slice(to)?);
    if from.width() != to.width() {
        let cause = format!("this moves {} bits into {}", from.width(), to.width());
        return Err(SyntaxError::new(item.value, cause).help("choose bits, as in `reg0[0..15]`"));
    }
    Ok(Action::Move { from, to })
}

fn push_vlan<'a>(item: Item<'a>, _: &Ports) -> Parsed<'a, Action> {
    match values::number(item.required()?, u16::MAX)? {
        tag_type @ (ether::VLAN | ether::QINQ) => Ok(Action::PushVlan(tag_type)),
        _ => Err(SyntaxError::expected(item.value, "0x8100 or 0x88a8")),
    }
}

fn write_actions<'a>(item: Item<'a>, ports: &Ports) -> Parsed<'a, Action> {
    let items = Items(item.value).take(MAX_ITEMS + 1);
    let items = items.collect::<Parsed<Vec<_>>>()?;
    match (items.iter()).find(|inner| inner.key.eq_ignore_ascii_case(item.key)) {
        Some(nested) => Err(SyntaxError::new(
            nested.key,
            ActionError::Instruction.to_string(),
        )),
        None => read_all(&items, ports).map(Action::WriteActions),
    }
}
