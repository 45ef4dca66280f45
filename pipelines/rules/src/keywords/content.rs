//! `content`, its modifiers, `pcre`, and the keywords about a whole buffer.

use weir_protocols::Syntax;

use super::application;
use super::keyword::Keyword;
use crate::builder::RuleBuilder;
use crate::error::{ParseError, Parsed, fail};
use crate::value::{items, negation, number, one_of, pattern_bytes, quoted, setting, unexpected};
use crate::{Comparison, Content, ENTROPY_SCALE, Operand, Regex, Step, Subject};

pub(super) fn content<'a>(builder: &mut RuleBuilder<'a>, keyword: Keyword<'a>) -> Parsed<'a> {
    let (negated, text) = negation(keyword.value);
    builder.push(Step::Content(Content::new(
        pattern_bytes(quoted(text)?)?,
        negated,
    )));
    Ok(())
}

/// `offset`, `depth`, `distance` or `within`.
pub(super) fn bound<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { name, value }: Keyword<'a>,
) -> Parsed<'a> {
    let relative = name.eq_ignore_ascii_case("distance") || name.eq_ignore_ascii_case("within");
    let is_span = name.eq_ignore_ascii_case("depth") || name.eq_ignore_ascii_case("within");
    let operand = match relative && !is_span {
        true => builder.c_operand::<i32>(value)?,
        false => builder.c_operand::<u32>(value)?,
    };
    let content = builder.content(name)?;
    if matches!(operand, Operand::Fixed(span) if is_span && span < content.bytes.len() as i64) {
        let cause = format!(
            "the {} bytes of the `content` do not fit in {value}",
            content.bytes.len()
        );
        return fail(value, cause);
    }
    set_bound(content, name, relative, is_span, operand)
}

pub(super) fn startswith<'a>(builder: &mut RuleBuilder<'a>, name: &'a str) -> Parsed<'a> {
    let content = builder.content(name)?;
    set_bound(
        content,
        name,
        false,
        true,
        Operand::Fixed(content.bytes.len() as i64),
    )
}

fn set_bound<'a>(
    content: &mut Content,
    name: &'a str,
    relative: bool,
    is_span: bool,
    operand: Operand,
) -> Parsed<'a> {
    if content.skip.or(content.span).is_some() && content.relative != relative {
        return Err(
            ParseError::new(name, "a `content` cannot be both relative and absolute")
                .with_help("use either `offset` and `depth`, or `distance` and `within`"),
        );
    }
    content.relative = relative;
    let bound = if is_span {
        &mut content.span
    } else {
        &mut content.skip
    };
    match bound.replace(operand) {
        Some(_) => fail(
            name,
            format!("`{name}` repeats a limit that this `content` already has"),
        ),
        None => Ok(()),
    }
}

/// `fast_pattern`, alone or with `only` or `OFFSET,LENGTH`.
pub(super) fn fast_pattern<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { name, value }: Keyword<'a>,
) -> Parsed<'a> {
    let content = builder.content(name)?;
    let whole = content.bytes.len() as u16;
    let (start, length) = match value.split_once(',') {
        Some((start, length)) => (number::<u16>(start)?, number(length)?),
        None if matches!(value, "" | "only") => (0, whole),
        None => return fail(value, "write `only` or OFFSET,LENGTH"),
    };
    match start
        .checked_add(length)
        .filter(|&end| start < end && end <= whole)
    {
        Some(end) => content.fast_pattern = Some(start..end),
        None => return fail(value, "this part is not inside the `content`"),
    }
    Ok(())
}

pub(super) fn pcre<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { name, value }: Keyword<'a>,
) -> Parsed<'a> {
    let (negated, text) = negation(value);
    let inner = if text.starts_with('"') {
        quoted(text)?
    } else {
        text
    };
    let inner = inner.strip_prefix('/').or(inner.strip_prefix("m/"));
    let Some((body, flags)) = inner.and_then(|rest| rest.rsplit_once('/')) else {
        return fail(text, "write \"/EXPRESSION/FLAGS\"");
    };
    let (flags, names) = (flags.split_once(',')).map_or((flags, None), |it| (it.0, Some(it.1)));
    let flags = flags.trim();
    let (mut options, mut modifier) = (String::new(), None);
    for (at, flag) in flags.char_indices() {
        let place = &flags[at..at + flag.len_utf8()];
        if "imsxAEG".contains(flag) {
            options.push(flag);
        } else if !"RBO".contains(flag) {
            let Some(named) = application::modifier_for_flag(flag) else {
                return fail(place, format!("`{flag}` is not a flag of `pcre`"));
            };
            if modifier.replace(named).is_some() {
                return fail(place, "a `pcre` can name only one buffer");
            }
        }
    }
    let mut regex = Regex::new(body, &options)?;
    names.map_or(Ok(()), |names| regex.name_groups(names))?;
    let step = Step::Regex {
        regex,
        relative: flags.contains('R'),
        negated,
    };
    let Some(modifier) = modifier else {
        builder.push(step);
        return Ok(());
    };
    application::narrow(builder, name, modifier)?;
    builder.push_in(name, modifier.buffer, step)
}

pub(super) fn bsize<'a>(builder: &mut RuleBuilder<'a>, keyword: Keyword<'a>) -> Parsed<'a> {
    builder.push(Step::Size(Comparison::parse(keyword.value)?));
    Ok(())
}

/// `absent`, or with `or_else` a buffer that is absent or passes the steps that follow.
pub(super) fn absent<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { name, value }: Keyword<'a>,
) -> Parsed<'a> {
    let or_else = one_of(value, &[("", false), ("or_else", true)])?;
    builder.push_first(name, Step::Absent { or_else })
}

/// `[bytes N,] [offset N,] value COMPARISON`.
pub(super) fn entropy<'a>(builder: &mut RuleBuilder<'a>, keyword: Keyword<'a>) -> Parsed<'a> {
    let (mut offset, mut bytes, mut test) = (0, 0, None);
    for item in items(keyword.value) {
        match setting(item) {
            ("offset", count) => offset = number(count)?,
            ("bytes", count) => bytes = number(count)?,
            ("value", comparison) => test = Some(bits_per_byte(comparison)?),
            _ => return Err(unexpected(item)),
        }
    }
    let Some(test) = test else {
        return fail(keyword.value, "`value` is missing");
    };
    builder.push(Step::Entropy {
        offset,
        bytes,
        test,
        label: entropy_label(builder.subject()),
    });
    Ok(())
}

/// What Suricata's events call a buffer: by its older spelling, if it is one of the first that it had.
fn entropy_label(subject: Subject) -> &'static str {
    let buffer = match subject {
        Subject::Buffer(buffer) => buffer,
        Subject::Frame(kind) => return kind.name(),
        _ => return "content",
    };
    let is_early = ["http.", "file.", "dns."]
        .iter()
        .any(|it| buffer.name().starts_with(it));
    let older = weir_protocols::Keyword::all().find(|keyword| {
        let selects = matches!(keyword.syntax, Syntax::Sticky | Syntax::Modifier(_));
        is_early
            && selects
            && keyword.buffer == buffer
            && keyword.only.is_none()
            && !keyword.name.contains('.')
    });
    older.map_or(buffer.name(), |keyword| keyword.name)
}

fn bits_per_byte(text: &str) -> Parsed<'_, Comparison> {
    let is_digit = |c: &u8| c.is_ascii_digit() || *c == b'.';
    let parts = text.as_bytes().chunk_by(|a, b| is_digit(a) == is_digit(b));
    let scaled = parts.map(String::from_utf8_lossy).map(|part| {
        let bits = part.parse::<f64>().ok();
        let bits = bits.filter(|bits| (0.0..=8.0).contains(bits));
        let scaled = bits.map(|bits| (bits * ENTROPY_SCALE).round().to_string());
        scaled.or_else(|| (!part.bytes().any(|c| is_digit(&c))).then(|| part.into_owned()))
    });
    let scaled: Option<String> = scaled.collect();
    let test = scaled.and_then(|text| Comparison::parse(&text).ok());
    test.ok_or_else(|| {
        ParseError::new(text, "expected a comparison with 0 to 8 bits, such as >4.5")
    })
}
