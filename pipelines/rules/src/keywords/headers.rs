//! Keywords about a packet's headers whose values are more than a comparison.

use super::keyword::Keyword;
use crate::builder::RuleBuilder;
use crate::error::{Parsed, fail};
use crate::rule::Quantifier;
use crate::value::{items, leading_items, negation, number, one_of, unexpected, unquoted};
use crate::{Bits, Check, Comparison, Field, Layer, PacketEvent, VlanLayer};

const TCP_FLAGS: &[(char, u8)] = &[
    ('F', 0x01),
    ('S', 0x02),
    ('R', 0x04),
    ('P', 0x08),
    ('A', 0x10),
    ('U', 0x20),
    ('E', 0x40),
    ('2', 0x40),
    ('C', 0x80),
    ('1', 0x80),
    ('0', 0),
];

const IP_OPTIONS: &[(&str, Option<u8>)] = &[
    ("any", None),
    ("eol", Some(0)),
    ("nop", Some(1)),
    ("rr", Some(7)),
    ("ts", Some(68)),
    ("sec", Some(130)),
    ("lsrr", Some(131)),
    ("esec", Some(133)),
    ("cipso", Some(134)),
    ("satid", Some(136)),
    ("ssrr", Some(137)),
    ("rtralt", Some(148)),
];

/// As /etc/protocols names them.
#[rustfmt::skip]
const IP_PROTOCOLS: &[(&str, u64)] = &[
    ("ip", 0), ("hopopt", 0), ("icmp", 1), ("igmp", 2), ("ggp", 3),
    ("ipencap", 4), ("st", 5), ("tcp", 6), ("egp", 8), ("igp", 9),
    ("pup", 12), ("udp", 17), ("hmp", 20), ("xns-idp", 22), ("rdp", 27),
    ("iso-tp4", 29), ("dccp", 33), ("xtp", 36), ("ddp", 37), ("ipv6", 41),
    ("ipv6-route", 43), ("ipv6-frag", 44), ("idrp", 45), ("rsvp", 46), ("gre", 47),
    ("esp", 50), ("ah", 51), ("skip", 57), ("ipv6-icmp", 58), ("ipv6-nonxt", 59),
    ("ipv6-opts", 60), ("eigrp", 88), ("ospf", 89), ("ipip", 94), ("etherip", 97),
    ("encap", 98), ("pim", 103), ("ipcomp", 108), ("vrrp", 112), ("l2tp", 115),
    ("isis", 124), ("sctp", 132), ("udplite", 136), ("mpls-in-ip", 137), ("hip", 139),
    ("shim6", 140),
];

/// Letters with `+`, `*` or `!` among them, and after a comma the letters to ignore.
fn bits<'a>(value: &'a str, letters: &[(char, u8)]) -> Parsed<'a, Bits> {
    let (tested, ignored) = value.split_once(',').unwrap_or((value, ""));
    let mut quantifier = Quantifier::Exactly;
    let mut read = |text: &'a str| {
        let mut bits = 0;
        for c in text.chars().map(|c| c.to_ascii_uppercase()) {
            match (c, letters.iter().find(|letter| letter.0 == c)) {
                (_, Some(letter)) => bits |= letter.1,
                ('+', _) => quantifier = Quantifier::All,
                ('*', _) => quantifier = Quantifier::Any,
                ('!', _) => quantifier = Quantifier::NotAll,
                (' ', _) => {}
                _ => return fail(text, format!("`{c}` is not a flag")),
            }
        }
        Ok(bits)
    };
    Ok(Bits {
        named: read(tested)?,
        ignored: read(ignored)?,
        quantifier,
    })
}

pub(super) fn flags(value: &str) -> Parsed<'_, Check> {
    let mut bits = bits(unquoted(value), TCP_FLAGS)?;
    // `0` is no flag that could be among others: a packet has none, or with `!` it has some.
    if bits.named == 0 {
        bits.quantifier = match bits.quantifier {
            Quantifier::NotAll => Quantifier::More,
            _ => Quantifier::Exactly,
        };
    }
    Ok(Check::TcpFlags(bits))
}

/// Suricata reads a modifier only before the letters, and nothing after the first run of them. So
/// `M+D` is `M`. Its `+` asks for at least one other bit.
pub(super) fn fragbits(value: &str) -> Parsed<'_, Check> {
    const LETTERS: &[(char, u8)] = &[('M', 1), ('D', 2), ('R', 4)];
    let value = unquoted(value);
    bits(value, LETTERS)?;
    let letters = value.trim_start_matches(['+', '*', '!', ' ']);
    let unread = letters.trim_start_matches(char::is_alphabetic);
    let mut bits = bits(&value[..value.len() - unread.len()], LETTERS)?;
    if bits.quantifier == Quantifier::All {
        bits.quantifier = Quantifier::More;
    }
    match bits.named {
        0 => fail(value, "name a bit: M, D or R"),
        _ => Ok(Check::FragmentBits(bits)),
    }
}

pub(super) fn ipopts(value: &str) -> Parsed<'_, Check> {
    one_of(value, IP_OPTIONS).map(Check::IpOption)
}

pub(super) fn ip_proto(value: &str) -> Parsed<'_, Check> {
    let name = value.trim_start_matches(['!', '<', '>']);
    let protocol =
        one_of(name.trim(), IP_PROTOCOLS).or_else(|_| number::<u8>(name).map(u64::from))?;
    let comparison = Comparison::with_operator(&value[..value.len() - name.len()], protocol)?;
    Ok(Check::Field(Field::IpProto, comparison))
}

/// A number, in hex after an `x`, with or without `!`.
pub(super) fn tos(value: &str) -> Parsed<'_, Check> {
    let (negated, digits) = negation(value);
    let hex = digits
        .strip_prefix(['x', 'X'])
        .and_then(|hex| u8::from_str_radix(hex, 16).ok());
    let tos = hex.map_or_else(|| number::<u8>(digits), Ok)?;
    let comparison = Comparison::with_operator(if negated { "!" } else { "" }, tos.into())?;
    Ok(Check::Field(Field::Tos, comparison))
}

/// A comparison, and perhaps `any`, `all` or the place of a tag.
pub(super) fn vlan_id(value: &str) -> Parsed<'_, Check> {
    let ([id], rest) = leading_items(value, "ID[,LAYER]")?;
    let layer = match rest[..] {
        [] | ["any"] => VlanLayer::Any,
        ["all"] => VlanLayer::All,
        [place] => VlanLayer::At(number(place)?),
        [_, extra, ..] => return Err(unexpected(extra)),
    };
    Ok(Check::VlanId(layer, Comparison::parse(id)?))
}

/// The keyword stands for the `prefix` of its events' names.
pub(super) fn packet_event<'a>(prefix: &str, name: &'a str) -> Parsed<'a, Check> {
    match PacketEvent::named(&format!("{prefix}{name}")) {
        Some(event) => Ok(Check::PacketEvent(event)),
        None => fail(name, format!("there is no event `{name}`")),
    }
}

pub(super) fn checksum(value: &str, layer: Layer, is_ipv6: bool) -> Parsed<'_, Check> {
    let is_valid = one_of(unquoted(value), &[("valid", true), ("invalid", false)])?;
    Ok(Check::Checksum {
        layer,
        is_ipv6,
        is_valid,
    })
}

/// The program of an ONC RPC call, and its version and procedure unless those are `*` or left out.
pub(super) fn rpc<'a>(builder: &mut RuleBuilder<'a>, keyword: Keyword<'a>) -> Parsed<'a> {
    let mut fields = [Field::RpcProgram, Field::RpcVersion, Field::RpcProcedure].into_iter();
    for item in items(keyword.value) {
        match fields.next() {
            None => return Err(unexpected(item)),
            Some(Field::RpcVersion | Field::RpcProcedure) if item == "*" => {}
            Some(field) => {
                let test = Comparison::with_operator("", number::<u32>(item)?.into())?;
                builder.checks.push(Check::Field(field, test));
            }
        }
    }
    Ok(())
}
