//! Reads and writes `encap` and `decap`.

use std::fmt::{self, Formatter};

use super::error::{Parsed, SyntaxError};
use super::items::{Item, Items};
use super::print::Options;
use super::values;
use crate::extract::ether;
use crate::{Action, Encap, NshOption, Ports, nsh};

const PLAIN_HEADERS: [(&str, Encap); 3] = [
    ("ethernet", Encap::Ethernet),
    ("mpls", Encap::Mpls(ether::MPLS)),
    ("mpls_mc", Encap::Mpls(ether::MPLS_MULTICAST)),
];

/// The item in an action's parentheses, if there is one.
fn operand(item: Item<'_>) -> Parsed<'_, Option<Item<'_>>> {
    let mut items = Items(item.value);
    match (items.next().transpose()?, items.next().transpose()?) {
        (_, Some(second)) => Err(SyntaxError::new(
            second.text,
            "this is one operand too many",
        )),
        (first, None) => Ok(first),
    }
}

pub(super) fn encap<'a>(item: Item<'a>, _: &Ports) -> Parsed<'a, Action> {
    let expected = || SyntaxError::expected(item.text, "`ethernet`, `mpls`, `mpls_mc` or `nsh`");
    let header = operand(item)?.ok_or_else(expected)?;
    if header.key != "nsh" {
        let (_, plain) =
            (PLAIN_HEADERS.iter().find(|it| it.0 == header.key)).ok_or_else(expected)?;
        return header.bare().and(Ok(Action::Encap(plain.clone())));
    }
    let (mut md_type, mut options) = (None, Vec::new());
    for item in Items(header.value).take(nsh::MAX_LEN) {
        let item = item?;
        match item.key {
            "md_type" => md_type = Some(item.number(u8::MAX)?),
            "tlv" => options.push(option(item)?),
            _ => return Err(item.unknown("md_type tlv")),
        }
    }
    let options = options.into();
    Ok(Action::Encap(Encap::Nsh { md_type, options }))
}

fn option(item: Item<'_>) -> Parsed<'_, NshOption> {
    let expected = || SyntaxError::expected(item.text, "`tlv(CLASS,TYPE,0xBYTES)`");
    let [class, kind, value] = Vec::from_iter(item.value.splitn(3, ',').map(str::trim))[..] else {
        return Err(expected());
    };
    Ok(NshOption {
        class: values::number(class, u16::MAX)?,
        kind: values::number(kind, u8::MAX)?,
        value: values::bytes(value.strip_prefix("0x").ok_or_else(expected)?)?,
    })
}

pub(super) fn decap<'a>(item: Item<'a>, _: &Ports) -> Parsed<'a, Action> {
    let Some(inner) = operand(item)? else {
        return Ok(Action::Decap(None));
    };
    if inner.key != "packet_type" {
        return Err(inner.unknown("packet_type"));
    }
    let (mut space, mut kind) = (0, 0);
    for part in Items(inner.value) {
        let part = part?;
        match part.key {
            "ns" => space = part.number(u16::MAX)?,
            "type" => kind = part.number(u16::MAX)?,
            _ => return Err(part.unknown("ns type")),
        }
    }
    Ok(Action::Decap(Some(
        u32::from(space) << 16 | u32::from(kind),
    )))
}

pub(super) fn write_encap(f: &mut Formatter<'_>, header: &Encap) -> fmt::Result {
    let Encap::Nsh { md_type, options } = header else {
        return write!(
            f,
            "encap({})",
            values::name_of(header.clone(), &PLAIN_HEADERS)
        );
    };
    if md_type.is_none() && options.is_empty() {
        return f.write_str("encap(nsh)");
    }
    let mut list = Options::open(f, "encap(nsh");
    list.some("md_type", *md_type);
    for NshOption { class, kind, value } in options {
        let value = String::from_iter(value.iter().map(|byte| format!("{byte:02x}")));
        list.item(format_args!("tlv({class:#06x},{kind},0x{value})"));
    }
    list.close().and_then(|()| f.write_str(")"))
}

pub(super) fn write_decap(f: &mut Formatter<'_>, inner: Option<u32>) -> fmt::Result {
    match inner.map(|it| (it >> 16, it as u16)) {
        Some((space, kind)) => write!(f, "decap(packet_type(ns={space},type={kind:#x}))"),
        None => f.write_str("decap()"),
    }
}
