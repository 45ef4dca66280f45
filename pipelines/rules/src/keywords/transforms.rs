//! The transforms that take a value.

use super::keyword::Keyword;
use crate::builder::RuleBuilder;
use crate::error::{Parsed, fail};
use crate::value::{hex_bytes, items, number, one_of, quoted, setting, size, unexpected};
use crate::{Base64Mode, Regex, Transform};

/// How much a buffer may inflate to, unless the rule says, and at the most.
const INFLATED_BYTES: u32 = 1024;
const MAX_INFLATED_BYTES: u64 = 16 << 20;

const BASE64_MODES: &[(&str, Base64Mode)] = &[
    ("rfc4648", Base64Mode::Rfc4648),
    ("rfc2045", Base64Mode::Rfc2045),
    ("strict", Base64Mode::Strict),
];

pub(super) fn xor<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { name, value }: Keyword<'a>,
) -> Parsed<'a> {
    match hex_bytes(quoted(value)?)? {
        key if key.is_empty() => fail(value, "the key is empty"),
        key => builder.transform(name, Transform::Xor(key)),
    }
}

pub(super) fn pcrexform<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { name, value }: Keyword<'a>,
) -> Parsed<'a> {
    builder.transform(name, Transform::Pcrexform(Regex::new(quoted(value)?, "")?))
}

pub(super) fn from_base64<'a>(builder: &mut RuleBuilder<'a>, keyword: Keyword<'a>) -> Parsed<'a> {
    let (mut offset, mut bytes, mut mode) = (0, 0, Base64Mode::Rfc4648);
    for item in items(keyword.value) {
        match setting(item) {
            ("", _) => {}
            ("offset", count) => offset = number(count)?,
            ("bytes", count) => bytes = number(count)?,
            ("mode", name) => mode = one_of(name, BASE64_MODES)?,
            _ => return Err(unexpected(item)),
        }
    }
    let transform = Transform::FromBase64 {
        offset,
        bytes,
        mode,
    };
    builder.transform(keyword.name, transform)
}

pub(super) fn gunzip<'a>(builder: &mut RuleBuilder<'a>, keyword: Keyword<'a>) -> Parsed<'a> {
    builder.transform(keyword.name, Transform::Gunzip(max_size(keyword.value)?))
}

pub(super) fn zlib_deflate<'a>(builder: &mut RuleBuilder<'a>, keyword: Keyword<'a>) -> Parsed<'a> {
    let transform = Transform::ZlibDeflate(max_size(keyword.value)?);
    builder.transform(keyword.name, transform)
}

fn max_size(value: &str) -> Parsed<'_, u32> {
    match setting(value) {
        ("", _) => Ok(INFLATED_BYTES),
        ("max-size", bytes) => match size(bytes)? {
            size @ 1..=MAX_INFLATED_BYTES => Ok(size as u32),
            _ => fail(bytes, "`max-size` is from 1 byte to 16 MiB"),
        },
        _ => Err(unexpected(value)),
    }
}
