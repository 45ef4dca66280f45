//! Keywords about a packet's headers whose values are more than a comparison.

use crate::error::{Parsed, fail};
use crate::rule::Quantifier;
use crate::value::{negation, number, one_of, unquoted};
use crate::{Bits, Check, Comparison, Field};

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
    ("satid", Some(136)),
    ("ssrr", Some(137)),
];

const IP_PROTOCOLS: &[(&str, u64)] = &[
    ("icmp", 1),
    ("igmp", 2),
    ("ipencap", 4),
    ("tcp", 6),
    ("udp", 17),
    ("ipv6", 41),
    ("gre", 47),
    ("esp", 50),
    ("ah", 51),
    ("ipv6-icmp", 58),
    ("eigrp", 88),
    ("ospf", 89),
    ("pim", 103),
    ("vrrp", 112),
    ("sctp", 132),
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
    bits(unquoted(value), TCP_FLAGS).map(Check::TcpFlags)
}

pub(super) fn fragbits(value: &str) -> Parsed<'_, Check> {
    bits(value, &[('M', 1), ('D', 2), ('R', 4)]).map(Check::FragmentBits)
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
