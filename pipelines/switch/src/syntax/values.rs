//! Reads numbers, addresses, ports, flags, and the names and slices of fields.

use std::net::Ipv6Addr;

use super::error::{Parsed, SyntaxError};
use crate::bits::ones;
use crate::field::Notation;
use crate::{Field, LAST_TABLE, NO_ETHERNET, OfPort, Ports, Slice};

/// The names of a field's bits, from the lowest up, if they have any.
pub(super) fn flag_names(field: Field) -> &'static [&'static str] {
    match field.notation() {
        Notation::TcpFlags => &[
            "fin", "syn", "rst", "psh", "ack", "urg", "ece", "cwr", "ns", "[200]", "[400]", "[800]",
        ],
        Notation::CtFlags => &["new", "est", "rel", "rpl", "inv", "trk", "snat", "dnat"],
        Notation::TunnelFlags => &["oam"],
        _ => &[],
    }
}

/// With values and masks.
pub(super) const FRAGMENT_KINDS: [(&str, u128, u128); 5] = [
    ("no", 0, 3),
    ("yes", 1, 1),
    ("first", 1, 3),
    ("later", 3, 3),
    ("not_later", 0, 2),
];

/// The starts of the names of fields that only Open vSwitch has.
const UNSUPPORTED_FIELDS: &str = "tun_metadata tun_erspan tun_gtpu erspan gtpu recirc_id pbb";

pub(super) fn is_number(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_digit())
}

/// One of some named things, in either case.
pub(super) fn choice<'a, T: Copy>(text: &'a str, choices: &[(&str, T)]) -> Parsed<'a, T> {
    let found = choices.iter().find(|it| it.0.eq_ignore_ascii_case(text));
    found.map(|it| it.1).ok_or_else(|| {
        let names = Vec::from_iter(choices.iter().map(|it| format!("`{}`", it.0)));
        match names.split_last() {
            Some((last, others @ [_, ..])) => {
                SyntaxError::expected(text, &format!("{} or {last}", others.join(", ")))
            }
            _ => SyntaxError::expected(text, &names.concat()),
        }
    })
}

pub(super) fn name_of<T: PartialEq>(thing: T, choices: &[(&'static str, T)]) -> &'static str {
    (choices.iter().find(|it| it.1 == thing)).map_or("", |it| it.0)
}

/// Pairs of hex digits, which dots may separate.
pub(super) fn bytes(text: &str) -> Parsed<'_, Vec<u8>> {
    let digit = |digit: u8| char::from(digit).to_digit(16);
    let byte = |pair: &[u8]| Some((digit(pair[0])? << 4 | digit(*pair.get(1)?)?) as u8);
    let pairs = text.split('.').flat_map(|part| part.as_bytes().chunks(2));
    (pairs.map(byte).collect::<Option<_>>())
        .ok_or_else(|| SyntaxError::expected(text, "pairs of hex digits, such as 00.1f"))
}

/// Reads as C does: `0x` starts a hexadecimal number, and `0` an octal one.
pub(super) fn number<T: TryFrom<u128>>(text: &str, max: impl Into<u128>) -> Parsed<'_, T> {
    let (digits, radix) = match text.as_bytes() {
        [b'0', b'x' | b'X', ..] => (&text[2..], 16),
        [b'0', _, ..] => (&text[1..], 8),
        _ => (text, 10),
    };
    let max = max.into();
    let number = u128::from_str_radix(digits, radix).ok();
    (number
        .filter(|&n| n <= max)
        .and_then(|n| T::try_from(n).ok()))
    .ok_or_else(|| {
        let error = match max {
            ..=0xffff => SyntaxError::expected(text, &format!("a number from 0 to {max}")),
            _ => SyntaxError::expected(text, &format!("a number from 0 to {max:#x}")),
        };
        match radix {
            8 => error.help("a number that starts with 0 is octal"),
            _ => error,
        }
    })
}

/// A 64-bit number with an optional mask. `-1` has every bit set.
pub(super) fn masked_u64(text: &str) -> Parsed<'_, (u64, Option<u64>)> {
    let bits = |text| match text {
        "-1" => Ok(u64::MAX),
        _ => number(text, u64::MAX),
    };
    match text.split_once('/') {
        Some((value, mask)) => Ok((bits(value)?, Some(bits(mask)?))),
        None => Ok((bits(text)?, None)),
    }
}

pub(super) fn table(text: &str) -> Parsed<'_, u8> {
    number(text, LAST_TABLE).map_err(|error| match is_number(text) {
        true => error,
        false => {
            error.help("tables have no names here; `ovs-ofctl --no-names` dumps their numbers")
        }
    })
}

/// The same where 255 stands for no table in particular, as it does on the wire.
pub(super) fn table_or_none(text: &str) -> Parsed<'_, Option<u8>> {
    match number(text, u8::MAX) {
        Ok(u8::MAX) => Ok(None),
        _ => table(text).map(Some),
    }
}

/// A port's number or name, which may be in quotes.
pub(super) fn port<'a>(text: &'a str, ports: &Ports) -> Parsed<'a, OfPort> {
    if !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit()) {
        return match text.parse::<u32>() {
            // From OpenFlow 1.1 on, the special ports have 32-bit numbers.
            Ok(number @ (..=0xffff | 0xffff_ff00..)) => Ok(OfPort(number as u16)),
            _ => Err(SyntaxError::expected(text, "a port number up to 65535")),
        };
    }
    let name = text.trim_matches('"');
    OfPort::special(text)
        .or_else(|| ports.number_of(name))
        .ok_or_else(|| {
            let error = SyntaxError::unknown(name, "port", ports.iter().map(|(.., name)| name));
            match error.help {
                Some(_) => error,
                None => error.help("give its number, or name it with `--port NAME=SPEC`"),
            }
        })
}

/// A field by its name in a match, or by its NXM or OXM name.
pub(super) fn field(name: &str) -> Parsed<'_, Field> {
    let prefixes = [
        "NXM_OF_",
        "NXM_NX_",
        "OXM_OF_",
        "ONFOXM_ET_",
        "ERICOXM_OF_",
        "NXOXM_ET_",
        "NXOXM_",
    ];
    let lowered = (prefixes.iter().find_map(|p| name.strip_prefix(p))).map(str::to_lowercase);
    let plain = lowered.as_deref().unwrap_or(name);
    let mut fields = Field::ALL.iter().chain(Field::ALIASES).copied();
    fields
        .find(|field| field.names().contains(&plain))
        .ok_or_else(|| {
            if UNSUPPORTED_FIELDS
                .split(' ')
                .any(|start| plain.starts_with(start))
            {
                return SyntaxError::unsupported(name, "field");
            }
            let names = Field::ALL.iter().flat_map(|field| field.names()).copied();
            SyntaxError::unknown(name, "field", names.chain(super::keywords::keywords()))
        })
}

/// `field`, `field[]`, `field[bit]` or `field[low..high]`.
pub(super) fn slice(text: &str) -> Parsed<'_, Slice> {
    let (name, bits) = text.split_once('[').unwrap_or((text, "]"));
    let whole = Slice::from(field(name)?);
    let slice = match bits.strip_suffix(']') {
        Some("") => Some(whole),
        // The switch has fewer bits of an ARP operation than the wire does.
        Some("0..15") if whole.field() == Field::ArpOp => Some(whole),
        Some(bits) => {
            let (low, high) = bits.split_once("..").unwrap_or((bits, bits));
            let last = whole.width() - 1;
            let (low, high): (u16, u16) = (number(low, last)?, number(high, last)?);
            Slice::new(whole.field(), low, (high + 1).saturating_sub(low))
        }
        None => None,
    };
    slice.ok_or_else(|| SyntaxError::expected(text, "bits such as `reg0[]` or `reg0[8..15]`"))
}

/// A number for some bits; or for a whole field, a value in its own notation.
pub(super) fn for_slice<'a>(to: Slice, text: &'a str, ports: &Ports) -> Parsed<'a, u128> {
    let (field, most) = (to.field(), to.mask() >> to.offset());
    number(text, most).or_else(|not_a_number| match any_bits(field, text, ports) {
        Ok((value, mask)) if to == field.into() && mask == field.full_mask() && value <= most => {
            Ok(value)
        }
        _ => Err(not_a_number),
    })
}

/// A value for `field` in a match, with a mask if the field may have one there.
pub(super) fn masked<'a>(field: Field, text: &'a str, ports: &Ports) -> Parsed<'a, (u128, u128)> {
    let (value, mask) = any_bits(field, text, ports)?;
    if !field.is_maskable() && mask != 0 && mask != field.full_mask() {
        let cause = format!("`{}` cannot have a mask", field.name());
        return Err(SyntaxError::new(text, cause));
    }
    Ok((value, mask))
}

/// A value for `field`, with any mask.
pub(super) fn any_bits<'a>(field: Field, text: &'a str, ports: &Ports) -> Parsed<'a, (u128, u128)> {
    let (value, mask) = match (field.notation(), text.split_once('/')) {
        _ if text == "*" => (0, 0),
        (Notation::Fragment, _) => fragment_kind(text)?,
        _ if !flag_names(field).is_empty() && !is_number(text) => flags(field, text)?,
        (Notation::Port, _) | (_, None) => (exact(field, text, ports)?, field.full_mask()),
        (Notation::Ipv4 | Notation::Ipv6, Some((value, length)))
            if !length.contains(['.', ':']) =>
        {
            let spare = length
                .parse()
                .ok()
                .and_then(|n| field.width().checked_sub(n));
            let wanted = || format!("a prefix length from 0 to {}", field.width());
            let spare = spare.ok_or_else(|| SyntaxError::expected(length, &wanted()))?;
            (
                exact(field, value, ports)?,
                field.full_mask() & !ones(spare),
            )
        }
        (_, Some((value, "-1"))) => (exact(field, value, ports)?, field.full_mask()),
        (_, Some((value, mask))) => (exact(field, value, ports)?, exact(field, mask, ports)?),
    };
    Ok((value & mask, mask))
}

pub(super) fn exact<'a>(field: Field, text: &'a str, ports: &Ports) -> Parsed<'a, u128> {
    let expected = |what| SyntaxError::expected(text, what);
    match field.notation() {
        Notation::Port => Ok(port(text, ports)?.0.into()),
        Notation::Mac => (groups(text, ':', 16, 6))
            .ok_or_else(|| expected("a MAC address such as 02:00:00:00:00:01")),
        Notation::Ipv4 => {
            (groups(text, '.', 10, 4)).ok_or_else(|| expected("an IPv4 address such as 192.0.2.1"))
        }
        Notation::Ipv6 => (text.parse().map(Ipv6Addr::to_bits))
            .map_err(|_| expected("an IPv6 address such as 2001:db8::1")),
        Notation::PacketType => {
            packet_type(text).ok_or_else(|| expected("(0,0) for Ethernet, or (1,ETHERTYPE)"))
        }
        _ => number(text, field.full_mask()),
    }
}

fn packet_type(text: &str) -> Option<u128> {
    let (space, kind) = text.strip_prefix('(')?.strip_suffix(')')?.split_once(',')?;
    match [space, kind].map(|part| number::<u128>(part.trim(), u16::MAX).ok()) {
        [Some(0), Some(0)] => Some(0),
        [Some(1), eth_type] => Some(NO_ETHERNET | eth_type?),
        _ => None,
    }
}

/// `count` bytes between separators, with or without leading zeros.
fn groups(text: &str, separator: char, radix: u32, count: u32) -> Option<u128> {
    let mut parts = text.split(separator);
    let mut byte = || u8::from_str_radix(parts.next()?, radix).ok();
    let value = (0..count).try_fold(0, |high, _| Some(high << 8 | u128::from(byte()?)))?;
    parts.next().is_none().then_some(value)
}

fn fragment_kind(text: &str) -> Parsed<'_, (u128, u128)> {
    let kind = FRAGMENT_KINDS
        .iter()
        .find(|(name, ..)| name.eq_ignore_ascii_case(text));
    kind.map(|&(_, value, mask)| (value, mask))
        .ok_or_else(|| SyntaxError::expected(text, "`no`, `yes`, `first`, `later` or `not_later`"))
}

/// `+syn-ack` names some flags, and `syn|ack` all of them.
fn flags<'a>(field: Field, text: &'a str) -> Parsed<'a, (u128, u128)> {
    let names = flag_names(field);
    let bit = |name| match names.iter().position(|&flag| flag == name) {
        Some(place) => Ok(1 << place),
        None if field == Field::TcpFlags => Err(SyntaxError::unknown(
            name,
            "TCP flag",
            names.iter().copied(),
        )),
        None => Err(SyntaxError::unknown(name, "flag", names.iter().copied())),
    };
    if !text.starts_with(['+', '-']) {
        let value = (text.split('|')).try_fold(0, |all, name| match is_number(name) {
            true => Ok(all | number::<u128>(name, field.full_mask())?),
            false => Ok(all | bit(name)?),
        })?;
        return Ok((value, field.full_mask()));
    }
    let mut flags = text.matches(['+', '-']).zip(text.split(['+', '-']).skip(1));
    flags.try_fold((0, 0), |(value, mask), (sign, name)| match bit(name)? {
        bit if mask & bit != 0 => Err(SyntaxError::new(name, "this flag is given twice")),
        bit if sign == "+" => Ok((value | bit, mask | bit)),
        bit => Ok((value, mask | bit)),
    })
}
