//! Keywords that read numbers and encodings at a position: `byte_*`, `isdataat`, `base64_decode`, `asn1`.

use weir_protocols::Buffer;

use super::integers;
use super::keyword::Keyword;
use crate::builder::RuleBuilder;
use crate::error::{Parsed, fail};
use crate::value::{items, leading_items, negation, number, one_of, setting, unexpected};
use crate::{Arithmetic, Asn1, Notation, Operand, Origin, Position, Read, Step, Test};

/// Enough for any 64-bit number in octal.
const MAX_DIGITS: i64 = 23;

const TESTS: &[(&str, Test)] = &[
    ("", Test::Equal),
    ("=", Test::Equal),
    ("<", Test::Less),
    (">", Test::Greater),
    ("<=", Test::AtMost),
    (">=", Test::AtLeast),
    ("&", Test::And),
    ("^", Test::Xor),
];

const OPERATIONS: &[(&str, Arithmetic)] = &[
    ("+", Arithmetic::Add),
    ("-", Arithmetic::Subtract),
    ("*", Arithmetic::Multiply),
    ("/", Arithmetic::Divide),
    ("<<", Arithmetic::ShiftLeft),
    (">>", Arithmetic::ShiftRight),
];

const BASES: &[(&str, u8)] = &[("dec", 10), ("hex", 16), ("oct", 8)];
const BYTE_ORDERS: &[(&str, Notation)] = &[
    ("big", Notation::BigEndian),
    ("little", Notation::LittleEndian),
    ("dce", Notation::Dce),
];

/// Reads the options that all `byte_*` keywords share, and hands each other one to `other`.
fn read<'a>(
    builder: &RuleBuilder<'a>,
    [width, offset]: [&'a str; 2],
    options: &[&'a str],
    mut other: impl FnMut(&'a str, &'a str) -> Parsed<'a>,
) -> Parsed<'a, Read> {
    let mut read = Read {
        position: Position {
            offset: builder.operand::<i32>(offset)?,
            relative: false,
        },
        width: builder.operand::<u8>(width)?,
        notation: Notation::BigEndian,
        mask: u64::MAX,
        multiplier: 1,
        alignment: 1,
    };
    let (mut digits, mut base) = (false, None);
    for option in options {
        match setting(option) {
            ("relative", "") => read.position.relative = true,
            ("big" | "little", "") => read.notation = one_of(option, BYTE_ORDERS)?,
            ("endian", order) => read.notation = one_of(order, BYTE_ORDERS)?,
            ("string", "") => digits = true,
            ("string", name) => (digits, base) = (true, Some(one_of(name, BASES)?)),
            ("dec" | "hex" | "oct", "") => base = Some(one_of(option, BASES)?),
            ("bitmask", mask) => read.mask = number(mask)?,
            ("multiplier", factor) => read.multiplier = number(factor)?,
            ("align", "") => read.alignment = 4,
            ("align", size) => read.alignment = one_of(size, &[("2", 2), ("4", 4)])?,
            ("dce", "") => read.notation = Notation::Dce,
            (name, value) => other(name, value)?,
        }
    }
    if digits {
        read.notation = Notation::Digits(base);
    }
    let most = if digits { MAX_DIGITS } else { 8 };
    match read.width {
        Operand::Fixed(bytes) if bytes > most => {
            fail(width, format!("at most {most} bytes make a number"))
        }
        _ => Ok(read),
    }
}

fn no_other<'a>(name: &'a str, _: &'a str) -> Parsed<'a> {
    Err(unexpected(name))
}

pub(super) fn byte_test<'a>(builder: &mut RuleBuilder<'a>, keyword: Keyword<'a>) -> Parsed<'a> {
    let ([width, operator, with, offset], options) =
        leading_items(keyword.value, "BYTES,OPERATOR,VALUE,OFFSET")?;
    let (negated, operator) = negation(operator);
    let mut read = read(builder, [width, offset], &options, no_other)?;
    read.position.offset = builder.c_operand::<i32>(offset)?;
    // A negative value stands for its two's complement.
    let with = match with.starts_with('-') {
        true => builder.c_operand::<i64>(with)?,
        false => builder.c_operand::<u64>(with)?,
    };
    let step = Step::Test {
        read,
        test: one_of(operator, TESTS)?,
        with,
        negated,
    };
    builder.push_dependent(step, first_value([with, read.position.offset, read.width]));
    Ok(())
}

fn first_value<const N: usize>(operands: [Operand; N]) -> Option<Operand> {
    operands
        .into_iter()
        .find(|operand| matches!(operand, Operand::Value(_)))
}

pub(super) fn byte_jump<'a>(builder: &mut RuleBuilder<'a>, keyword: Keyword<'a>) -> Parsed<'a> {
    let (place, options) = leading_items(keyword.value, "BYTES,OFFSET")?;
    let (mut origin, mut post_offset) = (Origin::Number, 0);
    let read = read(builder, place, &options, |name, value| {
        match (name, value) {
            ("from_beginning", "") => origin = Origin::Start,
            ("from_end", "") => origin = Origin::End,
            ("post_offset", offset) => post_offset = number(offset)?,
            _ => return Err(unexpected(name)),
        }
        Ok(())
    })?;
    let step = Step::Jump {
        read,
        origin,
        post_offset,
    };
    builder.push_dependent(step, first_value([read.position.offset, read.width]));
    Ok(())
}

/// Unlike `byte_test` and `byte_jump`, the keywords that extract take digits to be decimal.
fn decimal_by_default(mut read: Read) -> Read {
    if let Notation::Digits(base) = &mut read.notation {
        base.get_or_insert(10);
    }
    read
}

pub(super) fn byte_extract<'a>(builder: &mut RuleBuilder<'a>, keyword: Keyword<'a>) -> Parsed<'a> {
    let ([width, offset, name], options) = leading_items(keyword.value, "BYTES,OFFSET,NAME")?;
    let read = read(builder, [width, offset], &options, no_other)?;
    builder.extract(name, decimal_by_default(read), None)
}

pub(super) fn byte_math<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { value, .. }: Keyword<'a>,
) -> Parsed<'a> {
    let mut options: Vec<_> = items(value).collect();
    let mut required = |name| match options.iter().position(|item| setting(item).0 == name) {
        Some(at) => Ok(setting(options.remove(at)).1),
        None => fail(value, format!("`{name}` is missing")),
    };
    let place = [required("bytes")?, required("offset")?];
    let operation = one_of(required("oper")?, OPERATIONS)?;
    let (operand, name) = (
        builder.operand::<u32>(required("rvalue")?)?,
        required("result")?,
    );
    let read = read(builder, place, &options, no_other)?;
    builder.extract(name, decimal_by_default(read), Some((operation, operand)))
}

pub(super) fn isdataat<'a>(builder: &mut RuleBuilder<'a>, keyword: Keyword<'a>) -> Parsed<'a> {
    let ([offset], options) = leading_items(keyword.value, "OFFSET")?;
    let (negated, offset) = negation(offset);
    let mut position = Position {
        offset: builder.operand::<u32>(offset)?,
        relative: false,
    };
    for option in options {
        position.relative |= one_of(option, &[("relative", true), ("rawbytes", false)])?;
    }
    let ends_buffer = negated && position.relative && position.offset == Operand::Fixed(1);
    match builder.last_step() {
        // The older way to write `endswith`, which after a negated content is negated with it.
        Some(Step::Content(content)) if ends_buffer => content.at_end = true,
        _ => builder.push_dependent(Step::DataAt { position, negated }, Some(position.offset)),
    }
    Ok(())
}

const START: Position = Position {
    offset: Operand::Fixed(0),
    relative: false,
};

pub(super) fn base64_decode<'a>(builder: &mut RuleBuilder<'a>, keyword: Keyword<'a>) -> Parsed<'a> {
    let (mut position, mut limit) = (START, None);
    for item in items(keyword.value) {
        match setting(item) {
            ("", _) => {}
            ("bytes", bytes) => limit = Some(number(bytes)?).filter(|&bytes| bytes > 0),
            ("offset", offset) => position.offset = builder.operand::<u32>(offset)?,
            ("relative", "") => position.relative = true,
            _ => return Err(unexpected(item)),
        }
    }
    builder.push_dependent(Step::Base64 { position, limit }, None);
    Ok(())
}

pub(super) fn asn1<'a>(builder: &mut RuleBuilder<'a>, keyword: Keyword<'a>) -> Parsed<'a> {
    let mut faults = Asn1 {
        position: START,
        bitstring_overflow: false,
        double_overflow: false,
        oversize_length: None,
    };
    let mut words = keyword
        .value
        .split([',', ' '])
        .filter(|word| !word.is_empty());
    while let Some(word) = words.next() {
        let mut argument = || words.next().unwrap_or(&word[word.len()..]);
        match word {
            "bitstring_overflow" => faults.bitstring_overflow = true,
            "double_overflow" => faults.double_overflow = true,
            "oversize_length" => faults.oversize_length = Some(number(argument())?),
            "absolute_offset" | "relative_offset" => {
                faults.position = Position {
                    offset: builder.operand::<i32>(argument())?,
                    relative: word == "relative_offset",
                };
            }
            _ => return Err(unexpected(word)),
        }
    }
    builder.push(Step::Asn1(faults));
    Ok(())
}

/// After a `content` it reads on from there. By itself it reads the argument of a command that names a port.
pub(super) fn ftpbounce<'a>(builder: &mut RuleBuilder<'a>, name: &'a str) -> Parsed<'a> {
    if builder.last_step().is_some() {
        builder.push(Step::FtpBounce);
        return Ok(());
    }
    builder.push_apart(name, Buffer::FtpDynamicPort, vec![integers::equal(0, 0)?])?;
    builder.push_apart(name, Buffer::FtpCommandData, vec![Step::FtpBounce])
}
