//! Keywords that compare a number or an identifier in an application message.
//!
//! A parser puts each such value in a buffer of its own, so each keyword becomes ordinary steps.

use weir_protocols::Buffer;

use super::Keyword;
use crate::builder::RuleBuilder;
use crate::error::{Parsed, fail};
use crate::value::{hex_bytes, items, negation, number, one_of, unquoted};
use crate::{Comparison, Content, Operand, Regex, Step};

const MAX_ITEMS: usize = 64;
const UUID_LEN: usize = 16;

const SSL_VERSIONS: &[(&str, u16)] = &[
    ("sslv2", 0x0002),
    ("sslv3", 0x0300),
    ("tls1.0", 0x0301),
    ("tls1.1", 0x0302),
    ("tls1.2", 0x0303),
    ("tls1.3", 0x0304),
];

/// A step for a buffer that ends in a 16-bit number, which `accepts` must accept.
fn ends_in_number<'a>(at: &'a str, accepts: impl Fn(u16) -> bool) -> Parsed<'a, Step> {
    let mut choices = Vec::new();
    for high in 0..=u8::MAX {
        let lows: Vec<u8> = (0..=u8::MAX)
            .filter(|&low| accepts(u16::from_be_bytes([high, low])))
            .collect();
        let runs = lows.chunk_by(|low, next| low + 1 == *next);
        let class: String = runs
            .map(|run| format!(r"\x{:02x}-\x{:02x}", run[0], run[run.len() - 1]))
            .collect();
        match choices.last_mut() {
            Some((_, last, same)) if *same == class => *last = high,
            _ => choices.push((high, high, class)),
        }
    }
    choices.retain(|(.., class)| !class.is_empty());
    if choices.is_empty() {
        return fail(at, "no value can pass this");
    }
    let choices: Vec<_> = choices
        .iter()
        .map(|(first, last, class)| format!(r"[\x{first:02x}-\x{last:02x}][{class}]"))
        .collect();
    let pattern = format!(r"(?:{})\z", choices.join("|"));
    match Regex::new(&pattern, "") {
        Ok(regex) => Ok(Step::Regex {
            regex,
            relative: false,
            negated: false,
        }),
        Err(_) => fail(at, "this list is too long"),
    }
}

fn list<'a, T>(text: &'a str, item: impl Fn(&'a str) -> Parsed<'a, T>) -> Parsed<'a, Vec<T>> {
    match items(text).nth(MAX_ITEMS) {
        Some(extra) => fail(extra, format!("a list can have {MAX_ITEMS} items")),
        None => items(text).map(item).collect(),
    }
}

/// A comparison with the number in `buffer`.
pub(super) fn compare<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { name, value }: Keyword<'a>,
    buffer: Buffer,
) -> Parsed<'a> {
    let comparison = Comparison::parse(unquoted(value))?;
    let step = ends_in_number(value, |found| comparison.holds(found.into()))?;
    builder.push_in(name, buffer, step)
}

/// `dcerpc.opnum`: numbers, and ranges that include their ends.
pub(super) fn opnum<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { name, value }: Keyword<'a>,
) -> Parsed<'a> {
    let ranges = list(unquoted(value), |item| {
        let (low, high) = item.split_once('-').unwrap_or((item, item));
        Ok(number::<u16>(low)?..=number(high)?)
    })?;
    let step = ends_in_number(value, |found| {
        ranges.iter().any(|range| range.contains(&found))
    })?;
    builder.push_in(name, Buffer::DceOpnum, step)
}

/// `dcerpc.iface`: a UUID, and perhaps a comparison with the version. A call is inspected whole, so
/// `any_frag` changes nothing.
pub(super) fn interface<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { name, value }: Keyword<'a>,
) -> Parsed<'a> {
    let mut parts = items(unquoted(value)).filter(|&part| part != "any_frag");
    let text = parts.next().unwrap_or(value);
    let Some(uuid) = hex_bytes(&text.replace('-', ""))
        .ok()
        .filter(|uuid| uuid.len() == UUID_LEN)
    else {
        return fail(
            text,
            "expected a UUID, such as 367abb81-9844-35f1-ad32-98f038001003",
        );
    };
    builder.push_in(name, Buffer::DceInterface, prefix(uuid))?;
    parts.try_for_each(|value| compare(builder, Keyword { name, value }, Buffer::DceInterface))
}

fn prefix(bytes: Vec<u8>) -> Step {
    let span = Some(Operand::Fixed(bytes.len() as i64));
    Step::Content(Content {
        span,
        ..Content::new(bytes, false)
    })
}

/// `tls.version`: `1.0` to `1.3`, or the number on the wire.
pub(super) fn tls_version<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { name, value }: Keyword<'a>,
) -> Parsed<'a> {
    let named = [
        ("1.0", 0x0301),
        ("1.1", 0x0302),
        ("1.2", 0x0303),
        ("1.3", 0x0304),
    ];
    let wanted = match unquoted(value) {
        hex if hex.starts_with("0x") => number(hex)?,
        text => one_of(text, &named)?,
    };
    let step = ends_in_number(value, |found| {
        found == wanted || final_version(found) == wanted
    })?;
    builder.push_in(name, Buffer::TlsVersion, step)
}

/// `ssl_version`: any of some versions, or none of them.
pub(super) fn ssl_version<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { name, value }: Keyword<'a>,
) -> Parsed<'a> {
    let negated = negation(value).0;
    let versions = list(value, |item| match negation(item) {
        (this, word) if this == negated => one_of(word, SSL_VERSIONS),
        _ => fail(item, "either every version is negated or none is"),
    })?;
    let step = ends_in_number(value, |found| {
        versions.contains(&final_version(found)) != negated
    })?;
    builder.push_in(name, Buffer::TlsVersion, step)
}

/// The drafts of TLS 1.3 count as that.
fn final_version(version: u16) -> u16 {
    if version >> 8 == 0x7f {
        0x0304
    } else {
        version
    }
}

/// `ssh.protoversion`: exactly this version, or `2_compat` for any that speaks version 2.
pub(super) fn ssh_protocol<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { name, value }: Keyword<'a>,
) -> Parsed<'a> {
    let pattern = match unquoted(value) {
        "2_compat" => r"^(?:2(?:\.0)?|1\.99)\z".into(),
        text if text
            .bytes()
            .all(|byte| byte.is_ascii_digit() || byte == b'.') =>
        {
            format!(r"^\Q{text}\E\z")
        }
        text => return fail(text, "expected a version such as 2.0, or `2_compat`"),
    };
    let Ok(regex) = Regex::new(&pattern, "") else {
        return fail(value, "this version is too long");
    };
    builder.push_in(
        name,
        Buffer::SshProto,
        Step::Regex {
            regex,
            relative: false,
            negated: false,
        },
    )
}

/// `ssh.softwareversion`: how the banner's software starts.
pub(super) fn ssh_software<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { name, value }: Keyword<'a>,
) -> Parsed<'a> {
    match unquoted(value) {
        "" => fail(value, "a value is missing"),
        text => builder.push_in(name, Buffer::SshSoftware, prefix(text.into())),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_numbers_step_matches_exactly_the_numbers_that_are_accepted() {
        let tests: [fn(u16) -> bool; 3] = [
            |n| n == 10,
            |n| n != 0x0303,
            |n| (250..=1030).contains(&n) || n == u16::MAX,
        ];
        for accepts in tests {
            let Ok(Step::Regex { regex, .. }) = ends_in_number("", accepts) else {
                panic!("no step")
            };
            for number in 0..=u16::MAX {
                let found = regex.find(&u32::from(number).to_be_bytes(), 0).unwrap();
                assert_eq!(found.is_some(), accepts(number), "{number}");
            }
        }
        assert!(ends_in_number("", |_| false).is_err());
    }
}
