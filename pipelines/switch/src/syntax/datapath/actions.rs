//! The actions of a datapath flow.

use weir_conntrack::{Masked, Request};
use weir_text::Printable;

use super::{DatapathPorts, ETHERNET, Header, PROTOCOLS, enclosed, items, masked};
use crate::bits::Context;
use crate::program::Op;
use crate::syntax::{OpAsAction, PortNames};
use crate::{Action, Field};

/// `instead` may give other words for the step in some place.
pub(crate) fn write_actions(
    program: &[Op],
    is_ipv6: bool,
    ports: DatapathPorts,
    mut instead: impl FnMut(usize) -> Option<String>,
) -> String {
    let header = |op: &Op| match op {
        Op::Rewrite(rewrite) => header_of(rewrite.meaning().0, is_ipv6),
        _ => None,
    };
    let (mut text, mut place) = (String::new(), 0);
    for steps in program.chunk_by(|a, b| header(a).is_some() && header(a) == header(b)) {
        let words = match header(&steps[0]) {
            Some(header) => set(header, steps),
            None => instead(place).unwrap_or_else(|| action(&steps[0], ports)),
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

fn header_of(field: Field, is_ipv6: bool) -> Option<&'static Header> {
    let field = match field {
        Field::IpDscp | Field::IpEcn => Field::IpTos,
        other => other,
    };
    let all = std::iter::once(&ETHERNET).chain(PROTOCOLS);
    let mut headers = all.filter(|header| header.1.iter().any(|it| it.1 == field));
    if is_ipv6 {
        headers.next_back()
    } else {
        headers.next()
    }
}

/// Rewrites of one header are one action.
fn set(header: &Header, steps: &[Op]) -> String {
    let (mut value, mut mask, mut fields) = (Context::ZERO, Context::ZERO, Vec::new());
    for step in steps {
        if let Op::Rewrite(rewrite) = step {
            let (field, bits, changed) = rewrite.meaning();
            field.put(&mut value, bits, changed);
            field.put(&mut mask, changed, changed);
            fields.push(field);
        }
    }
    // A solicitation's address and an advertisement's have the same bits.
    let is_set = |field| fields.contains(&field) || field == Field::IpTos;
    let items = items(header, (&value, &mask), is_set);
    format!("set({})", enclosed(header.0, &items).unwrap_or_default())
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
        Op::PushTag { tag_type, tci } => {
            let (vlan, priority) = (tci & 0xfff, tci >> 13);
            match tag_type {
                0x8100 => format!("push_vlan(vid={vlan},pcp={priority})"),
                _ => format!("push_vlan(tpid={tag_type:#06x},vid={vlan},pcp={priority})"),
            }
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
