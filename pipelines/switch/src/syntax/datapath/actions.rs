//! The actions of a datapath flow.

use weir_conntrack::{Masked, Request};
use weir_text::Printable;

use super::{DatapathPorts, ETHERNET, Header, PROTOCOLS, enclosed, items, masked};
use crate::bits::Context;
use crate::extract::ether;
use crate::field::VLAN_PRESENT;
use crate::program::Op;
use crate::syntax::{OpAsAction, PortNames};
use crate::{Action, Field, VlanSet};

/// `instead` is shown the place of each step in turn, and may give other words for it.
pub(crate) fn write_actions(
    program: &[Op],
    is_ipv6: bool,
    ports: DatapathPorts,
    mut instead: impl FnMut(usize) -> Option<String>,
) -> String {
    let are_one = |a: &Op, b: &Op| {
        matches!(
            (a, b),
            (Op::Rewrite(_), Op::Rewrite(_))
                | (Op::PushTag { .. } | Op::SetTag { .. }, Op::SetTag { .. })
        )
    };
    let (mut text, mut place) = (String::new(), 0);
    for steps in program.chunk_by(are_one) {
        let others = Vec::from_iter((place..place + steps.len()).filter_map(&mut instead));
        let words = match steps[0] {
            _ if !others.is_empty() => others.concat(),
            Op::Rewrite(_) => rewrites(steps, is_ipv6),
            Op::PushTag { tag_type, tci } => push_vlan(
                tag_type,
                steps.iter().fold(Some(tci), tag_after).unwrap_or(tci),
            ),
            _ => Vec::from_iter(steps.iter().map(|step| action(step, ports))).join(","),
        };
        if !(text.is_empty() || text.ends_with('(') || words.is_empty() || words == ")") {
            text.push(',');
        }
        text += &words;
        place += steps.len();
    }
    if text.is_empty() {
        "drop".to_owned()
    } else {
        text
    }
}

/// A frame's VLAN tag after a step.
pub(crate) fn tag_after(tag: Option<u16>, step: &Op) -> Option<u16> {
    let tag = match *step {
        Op::PushTag { tci, .. } => Some(tci),
        Op::SetTag { value, mask } => tag.map(|old| old & !mask | value & mask),
        Op::PopTag => None,
        _ => tag,
    };
    tag.map(|tci| tci & !(VLAN_PRESENT as u16))
}

pub(crate) fn push_vlan(tag_type: u16, tci: u16) -> String {
    let (vlan, priority) = (tci & VlanSet::MAX_ID, tci >> 13);
    match tag_type {
        ether::VLAN => format!("push_vlan(vid={vlan},pcp={priority})"),
        _ => format!("push_vlan(tpid={tag_type:#06x},vid={vlan},pcp={priority})"),
    }
}

/// One action for each header that these steps change.
fn rewrites(steps: &[Op], is_ipv6: bool) -> String {
    let (mut value, mut mask, mut fields) = (Context::ZERO, Context::ZERO, Vec::new());
    for step in steps {
        if let Op::Rewrite(rewrite) = step {
            let (field, bits, changed) = rewrite.meaning();
            field.put(&mut value, bits, changed);
            field.put(&mut mask, changed, changed);
            fields.push(match field {
                Field::IpDscp | Field::IpEcn => Field::IpTos,
                other => other,
            });
        }
    }
    let other_version = if is_ipv6 { "ipv4" } else { "ipv6" };
    let headers =
        std::iter::once(&ETHERNET).chain(PROTOCOLS.iter().filter(|it| it.0 != other_version));
    let set = |header: &Header| {
        let items = items(header, (&value, &mask), |field| fields.contains(&field));
        Some(format!("set({})", enclosed(header.0, &items)?))
    };
    Vec::from_iter(headers.filter_map(set)).join(",")
}

fn action(op: &Op, ports: DatapathPorts) -> String {
    match *op {
        Op::Output(port) => ports.show(port),
        Op::Normal { bridge, .. } => {
            let name = ports.bridges.get(bridge).map_or("", |it| it.name());
            format!("normal({})", Printable(name))
        }
        Op::Encapsulate { port, ref fields } => {
            format!("tnl_push(tnl_port({}){fields})", ports.show(port))
        }
        Op::Decapsulate { .. } => "tnl_pop".to_owned(),
        Op::Controller(ref op) => {
            let (details, pauses) = (&op.details, op.details.continuation.is_some());
            format!(
                "userspace(pid=0,controller(reason={},continuation={},rule_cookie={:#x},controller_id={}))",
                details.why.reason as u8,
                u8::from(pauses),
                details.why.cookie,
                details.controller
            )
        }
        Op::Conntrack(ref request) => ct(request),
        Op::Meter(ref entry) => format!("meter({})", entry.meter.id),
        _ => OpAsAction(op, ports.bridges, PortNames::default()).to_string(),
    }
}

fn ct(request: &Request) -> String {
    let bits = |key, field, Masked { value, mask }: Masked<u128>| {
        (mask != 0).then(|| format!("{key}={}", masked(field, value, mask)))
    };
    let mark = Masked {
        value: request.mark.value.into(),
        mask: request.mark.mask.into(),
    };
    let commit = if request.force {
        "force_commit"
    } else {
        "commit"
    };
    let options = [
        request.commit.then(|| commit.to_owned()),
        (request.zone != 0).then(|| format!("zone={}", request.zone)),
        bits("mark", Field::CtMark, mark),
        bits("label", Field::CtLabel, request.label),
        request.alg.map(|alg| format!("helper={}", alg.name())),
        request
            .nat
            .map(|nat| Action::Nat(Box::new(nat)).to_string()),
    ];
    enclosed("ct", &Vec::from_iter(options.into_iter().flatten()))
        .unwrap_or_else(|| "ct".to_owned())
}
