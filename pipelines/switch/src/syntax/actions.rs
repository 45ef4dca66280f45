//! Reads the actions of a flow or a bucket.

use super::error::{Parsed, SyntaxError};
use super::items::{Item, Items};
use super::matches::dscp_of_tos;
use super::{ct, encap, groups, learn, operands, values};
use crate::extract::ether;
use crate::field::VLAN_PRESENT;
use crate::request::MAX_ACTIONS;
use crate::{Action, ActionError, ControllerOptions, Field, MeterId, OfPort, Ports};

type Reader = for<'a> fn(Item<'a>, &Ports) -> Parsed<'a, Action>;

/// Each action may have a `max_len` after it.
pub(super) const MAX_ITEMS: usize = 2 * MAX_ACTIONS;

const ACTIONS: &[(&str, Reader)] = &[
    ("output", output),
    ("output_reg", output),
    ("controller", operands::controller),
    ("enqueue", operands::enqueue),
    ("bundle", operands::bundle),
    ("bundle_load", operands::bundle),
    ("group", |item, _| groups::group_id(item).map(Action::Group)),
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
    ("push_mpls", |item, _| {
        item.number(u16::MAX).map(Action::PushMpls)
    }),
    ("pop_mpls", |item, _| {
        item.number(u16::MAX).map(Action::PopMpls)
    }),
    ("dec_ttl", operands::dec_ttl),
    ("dec_mpls_ttl", |item, _| {
        item.bare().and(Ok(Action::DecMplsTtl))
    }),
    ("encap", encap::encap),
    ("decap", encap::decap),
    ("dec_nsh_ttl", |item, _| {
        item.bare().and(Ok(Action::DecNshTtl))
    }),
    ("check_pkt_larger", operands::check_pkt_larger),
    ("delete_field", |item, _| {
        values::field(item.required()?).map(Action::DeleteField)
    }),
    ("set_tunnel", |item, _| {
        let id = item.number(u64::MAX)?;
        Ok(u32::try_from(id).map_or(Action::SetTunnel64(id), Action::SetTunnel))
    }),
    ("set_tunnel64", |item, _| {
        item.number(u64::MAX).map(Action::SetTunnel64)
    }),
    ("set_queue", |item, _| {
        item.number(u32::MAX).map(Action::SetQueue)
    }),
    ("pop_queue", |item, _| item.bare().and(Ok(Action::PopQueue))),
    ("ct", ct::ct),
    ("nat", ct::nat),
    ("ct_clear", |item, _| item.bare().and(Ok(Action::CtClear))),
    ("learn", learn::learn),
    ("fin_timeout", learn::fin_timeout),
    ("clone", |item, ports| {
        nested(item.value, ports).map(Action::Clone)
    }),
    ("push", |item, _| {
        values::slice(item.required()?).map(Action::Push)
    }),
    ("pop", |item, _| {
        values::slice(item.required()?).map(Action::Pop)
    }),
    ("exit", |item, _| item.bare().and(Ok(Action::Exit))),
    ("multipath", operands::multipath),
    ("conjunction", operands::conjunction),
    ("sample", operands::sample),
    ("meter", |item, _| {
        Ok(Action::Meter(MeterId(item.number(u32::MAX)?)))
    }),
    ("note", |item, _| {
        values::bytes(item.value).map(Action::Note)
    }),
    ("max_len", |item, _| {
        values::number(item.required()?, u16::MAX).map(Action::MaxLen)
    }),
    ("bypass", bypass),
    ("write_metadata", |item, _| {
        let (value, mask) = values::masked_u64(item.required()?)?;
        let mask = mask.unwrap_or(u64::MAX);
        Ok(Action::WriteMetadata { value, mask })
    }),
    ("clear_actions", |item, _| {
        item.bare().and(Ok(Action::ClearActions))
    }),
    ("write_actions", |item, ports| {
        nested(item.value, ports).map(Action::WriteActions)
    }),
    ("drop", |item, _| {
        Err(
            SyntaxError::new(item.text, "`drop` must be the only action")
                .help("a packet that is not output is dropped in any case"),
        )
    }),
];

/// The `mod_*` family. The first name of each field is the one that weir prints.
pub(super) const MODIFIERS: [(&str, Field); 17] = [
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
    ("set_mpls_label", Field::MplsLabel),
    ("set_mpls_tc", Field::MplsTc),
    ("set_mpls_ttl", Field::MplsTtl),
];

/// The actions that only Open vSwitch has.
const UNSUPPORTED: &str = "debug_recirc debug_slow";

/// Reads a list of actions, and has it checked.
pub(super) fn parse<'a>(
    items: impl Iterator<Item = Parsed<'a, Item<'a>>>,
    check: impl FnOnce(&[Action]) -> Result<(), (usize, ActionError)>,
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
    check(&actions).map_err(|(place, cause)| {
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
        Err(_) if target.contains("max_len") => operands::output_truncated(item, ports),
        Err(_) if target.contains('[') => values::slice(target).map(Action::OutputTo),
        Err(no_port) => values::slice(target).map(Action::OutputTo).or(Err(no_port)),
    }
}

fn output_to(port: OfPort, text: &str) -> Parsed<'_, Action> {
    match port {
        OfPort::CONTROLLER => Ok(ControllerOptions::default().into()),
        _ if port.is_destination() => Ok(Action::Output(port)),
        _ => Err(SyntaxError::new(text, "nothing can be sent to this port")),
    }
}

fn resubmit<'a>(item: Item<'a>, ports: &Ports) -> Parsed<'a, Action> {
    let mut operands = item.value.split(',').map(str::trim);
    let mut next = || operands.next().filter(|operand| !operand.is_empty());
    let port = next().map_or(Ok(OfPort::IN_PORT), |port| values::port(port, ports))?;
    let table = next().map_or(Ok(None), values::table_or_none)?;
    if let Some(option) = next() {
        values::choice(option, &[("ct", ())])?;
        return Ok(Action::ResubmitCt { port, table });
    }
    if port == OfPort::IN_PORT && table.is_none() {
        let error = SyntaxError::new(item.text, "`resubmit` needs a port or a table");
        return Err(error.help("write `resubmit(,TABLE)` or `resubmit:PORT`"));
    }
    Ok(Action::Resubmit { port, table })
}

fn bypass<'a>(item: Item<'a>, ports: &Ports) -> Parsed<'a, Action> {
    item.bare()?;
    let refusal =
        "`bypass` needs a mark, and --bypass-mark is off; give it one that no other flow sets";
    let mark = (ports.bypass_mark()).ok_or_else(|| SyntaxError::new(item.key, refusal))?;
    Ok(Action::SetField {
        field: Field::PktMark,
        value: mark.into(),
        mask: u32::MAX.into(),
    })
}

fn set_field<'a>(item: Item<'a>, ports: &Ports) -> Parsed<'a, Action> {
    let (text, name) = item.arrow("`set_field:VALUE->FIELD`")?;
    let mut field = match name {
        "dl_vlan" => Field::VlanVid,
        _ => values::field(name)?,
    };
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
    let (text, to) = item.arrow("`load:VALUE->FIELD[]`")?;
    let to = values::slice(to)?;
    let value = values::for_slice(to, text, ports)?;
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
    let (from, to) = item.arrow("`move:FIELD[]->FIELD[]`")?;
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

/// The list inside `write_actions`, `clone` or `exec`. It is checked with the list around it.
pub(super) fn nested<'a>(text: &'a str, ports: &Ports) -> Parsed<'a, Vec<Action>> {
    let items = Items(text).take(MAX_ITEMS + 1);
    read_all(&items.collect::<Parsed<Vec<_>>>()?, ports)
}
