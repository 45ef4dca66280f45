//! Keywords that read or change what is known of a connection or a host.

use std::cmp::Ordering::{self, Equal, Greater, Less};

use weir_stream::Direction;

use super::connection::WAYS;
use super::keyword::Keyword;
use crate::builder::RuleBuilder;
use crate::error::{Parsed, fail};
use crate::value::{
    items, leading_items, number, one_of, pattern_bytes, setting, unexpected, unquoted,
};
use crate::*;

/// Suricata's defaults.
const XBIT_SECONDS: u32 = 30;
const TAG_PACKETS: u32 = 256;

#[derive(Clone, Copy)]
enum BitCommand {
    Change(BitChange),
    Is(bool),
}

const BIT_COMMANDS: &[(&str, BitCommand)] = &[
    ("set", BitCommand::Change(BitChange::Set)),
    ("unset", BitCommand::Change(BitChange::Unset)),
    ("toggle", BitCommand::Change(BitChange::Toggle)),
    ("isset", BitCommand::Is(true)),
    ("isnotset", BitCommand::Is(false)),
];

const ORDERINGS: &[(&str, &[Ordering])] = &[
    ("==", &[Equal]),
    ("!=", &[Less, Greater]),
    ("<", &[Less]),
    ("<=", &[Less, Equal]),
    (">", &[Greater]),
    (">=", &[Greater, Equal]),
];

pub(super) fn flow<'a>(builder: &mut RuleBuilder<'a>, keyword: Keyword<'a>) -> Parsed<'a> {
    for word in items(keyword.value) {
        match word.to_ascii_lowercase().as_str() {
            "to_server" | "from_client" | "to_client" | "from_server"
                if builder.is_transactional =>
            {
                return fail(word, "a rule with `=>` is about both directions");
            }
            "to_server" | "from_client" => builder.only(word, Direction::ToServer)?,
            "to_client" | "from_server" => builder.only(word, Direction::ToClient)?,
            "established" => builder.checks.push(Check::Established(true)),
            "not_established" => builder.checks.push(Check::Established(false)),
            "only_frag" => builder.checks.push(Check::Defragmented(true)),
            "no_frag" => builder.checks.push(Check::Defragmented(false)),
            "only_stream" => builder.scope.form = Form::Stream,
            "no_stream" => builder.scope.form = Form::Packet,
            "stateless" => {}
            _ => return Err(unexpected(word)),
        }
    }
    Ok(())
}

pub(super) fn stream_size(value: &str) -> Parsed<'_, Check> {
    let ([streams, operator, size], rest) =
        leading_items(value, "server|client|both|either,OPERATOR,BYTES")?;
    rest.first()
        .map_or(Ok(()), |extra| Err(unexpected(extra)))?;
    let choices = [
        ("client", Streams::Client),
        ("server", Streams::Server),
        ("both", Streams::Both),
        ("either", Streams::Either),
    ];
    let comparison = Comparison::with_operator(operator, number(size)?)?;
    Ok(Check::StreamSize(one_of(streams, &choices)?, comparison))
}

/// `flow.pkts` and `flow.bytes`, whose direction ends their name or starts their value.
pub(super) fn traffic<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { name, value }: Keyword<'a>,
) -> Parsed<'a> {
    let (counted, way, test) = match (name.split_once('_'), value.split_once(',')) {
        (Some((counted, way)), _) => (counted, way, value),
        (None, Some((way, test))) => (name, way.trim(), test.trim()),
        (None, None) => return fail(value, "write toserver|toclient|either,COMPARISON"),
    };
    let units = [
        ("flow.pkts", Counted::Packets),
        ("flow.bytes", Counted::Bytes),
    ];
    let (streams, counted) = (one_of(way, WAYS)?, one_of(counted, &units)?);
    (builder.checks).push(Check::Traffic(streams, counted, Comparison::parse(test)?));
    Ok(())
}

fn name(text: &str) -> Parsed<'_, Name> {
    match text.trim() {
        "" => fail(text, "a name is missing"),
        name => Ok(name.into()),
    }
}

pub(super) fn flowbits<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { value, .. }: Keyword<'a>,
) -> Parsed<'a> {
    if value == "noalert" {
        builder.silent = true;
        return Ok(());
    }
    let ([command, _], _) = leading_items(value, "COMMAND,NAME")?;
    // Snort's group, after another comma, is part of the name to Suricata.
    let names = value.split_once(',').map_or(value, |parts| parts.1);
    match one_of(command, BIT_COMMANDS)? {
        BitCommand::Is(set) => {
            let names = names.split('|').map(name).collect::<Result<_, _>>()?;
            builder.checks.push(Check::Flowbit(names, set));
        }
        BitCommand::Change(_) if names.contains('|') => {
            return fail(names, "only `isset` and `isnotset` take several names");
        }
        BitCommand::Change(change) => builder.effects.push(Effect::Flowbit(name(names)?, change)),
    }
    Ok(())
}

/// `xbits`, and `hostbits`, which says `src` or `dst` where that says `track`.
pub(super) fn xbits<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { value, .. }: Keyword<'a>,
) -> Parsed<'a> {
    if value == "noalert" {
        builder.silent = true;
        return Ok(());
    }
    let ([command, bit], options) =
        leading_items(value, "COMMAND,NAME,track ip_src|ip_dst|ip_pair")?;
    let (mut track, mut seconds) = (Track::Source, XBIT_SECONDS);
    for option in options {
        match setting(option) {
            ("src", "") | ("track", "ip_src") => track = Track::Source,
            ("dst", "") | ("track", "ip_dst") => track = Track::Destination,
            ("track", "ip_pair") => track = Track::Pair,
            ("track", "tx") => track = Track::Transaction,
            ("expire", time) => seconds = number(time)?,
            _ => return Err(unexpected(option)),
        }
    }
    let xbit = Xbit {
        name: name(bit)?,
        track,
    };
    match one_of(command, BIT_COMMANDS)? {
        BitCommand::Is(set) => builder.checks.push(Check::Xbit(xbit, set)),
        BitCommand::Change(change) => builder.effects.push(Effect::Xbit(xbit, change, seconds)),
    }
    Ok(())
}

pub(super) fn flowint<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { value, .. }: Keyword<'a>,
) -> Parsed<'a> {
    let ([variable, operator], rest) = leading_items(value, "NAME,OPERATOR,VALUE")?;
    let variable = name(variable)?;
    let amount = match rest[..] {
        [] => {
            let set = one_of(
                operator,
                &[("isset", true), ("notset", false), ("isnotset", false)],
            )?;
            builder.checks.push(Check::FlowintSet(variable, set));
            return Ok(());
        }
        [other] if other.starts_with(char::is_alphabetic) => Amount::Flowint(other.into()),
        [digits] => Amount::Fixed(number(digits)?),
        [_, extra, ..] => return Err(unexpected(extra)),
    };
    let changes = [
        ("=", NumberChange::Set),
        ("+", NumberChange::Add),
        ("-", NumberChange::Subtract),
    ];
    match one_of(operator, &changes) {
        Ok(change) => builder
            .effects
            .push(Effect::Flowint(variable, change, amount)),
        Err(_) => builder.checks.push(Check::Flowint(
            variable,
            one_of(operator, ORDERINGS)?,
            amount,
        )),
    }
    Ok(())
}

/// `flowvar` and `pktvar`: a name, and bytes that the variable must contain.
pub(super) fn variable(value: &str, scope: VariableScope) -> Parsed<'_, Check> {
    let Some((variable, content)) = value.split_once(',') else {
        return fail(value, "write NAME,\"CONTENT\"");
    };
    let bytes = pattern_bytes(unquoted(content.trim()))?;
    Ok(Check::Variable(
        scope,
        name(variable)?.text.into(),
        bytes.into(),
    ))
}

/// `session` or `host`, then perhaps a count and its unit, then perhaps `src` or `dst`.
pub(super) fn tag<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { value, .. }: Keyword<'a>,
) -> Parsed<'a> {
    let ([kind], rest) = leading_items(value, "session|host,COUNT,packets|bytes|seconds")?;
    let mut track = one_of(
        kind,
        &[("session", Track::Flow), ("host", Track::Destination)],
    )?;
    let mut limit = TagLimit::Packets(TAG_PACKETS);
    match rest[..] {
        [] => {}
        [count, unit, ref ends @ ..] if ends.len() < 2 => {
            let count = number(count)?;
            let units = [
                ("packets", TagLimit::Packets(count)),
                ("bytes", TagLimit::Bytes(count)),
                ("seconds", TagLimit::Seconds(count)),
            ];
            limit = one_of(unit, &units)?;
            if let (Track::Destination, [end]) = (track, ends) {
                track = one_of(end, &[("src", Track::Source), ("dst", Track::Destination)])?;
            }
        }
        _ => {
            return fail(
                value,
                "write session|host,COUNT,packets|bytes|seconds[,src|dst]",
            );
        }
    }
    builder.effects.push(Effect::Tag(track, limit));
    Ok(())
}
