//! `app-layer-protocol` and `app-layer-event`.

use weir_protocols::Event;
use weir_stream::Direction;

use super::keyword::Keyword;
use crate::builder::RuleBuilder;
use crate::error::{Parsed, fail};
use crate::value::{applications, leading_items, negation, one_of};
use crate::{Check, PacketEvent, ProtocolMode, ProtocolTest};

const MODES: &[(&str, ProtocolMode)] = &[
    ("direction", ProtocolMode::Sender),
    ("to_server", ProtocolMode::Only(Direction::ToServer)),
    ("to_client", ProtocolMode::Only(Direction::ToClient)),
    ("either", ProtocolMode::Either),
    ("final", ProtocolMode::Final),
    ("original", ProtocolMode::Original),
];

pub(super) fn protocol(value: &str) -> Parsed<'_, Check> {
    let ([names], qualifiers) = leading_items(value, "PROTOCOL")?;
    let (mut mode, mut is_exact) = (None, false);
    for word in qualifiers {
        if word == "exact" {
            is_exact = true;
        } else if mode.replace(one_of(word, MODES)?).is_some() {
            return fail(word, "there can be only one mode");
        }
    }
    let (negated, names) = negation(names);
    let mode = mode.unwrap_or(ProtocolMode::Sender);
    if mode == ProtocolMode::Sender && !is_exact && !names.contains('|') && names != "unknown" {
        let protocols = match names {
            "failed" => &[],
            _ => applications(names)?,
        };
        return Ok(Check::Application { protocols, negated });
    }
    let mut test = ProtocolTest {
        protocols: Vec::new(),
        lists_failed: false,
        lists_unknown: false,
        negated,
        mode,
    };
    for name in names.split('|').map(str::trim) {
        match name {
            "failed" => test.lists_failed = true,
            "unknown" if negated => return fail(name, "`unknown` cannot be negated"),
            "unknown" => test.lists_unknown = true,
            "http" if is_exact => return fail(name, "with `exact`, write `http1` or `http2`"),
            // The first is the protocol of that name, and the others carry it.
            _ if is_exact => test.protocols.extend(applications(name)?.first()),
            _ => test.protocols.extend(applications(name)?),
        }
    }
    Ok(Check::Protocol(test))
}

pub(super) fn event<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { name, value }: Keyword<'a>,
) -> Parsed<'a> {
    if let Some(event) = PacketEvent::named(&format!("app-layer.{value}")) {
        builder.checks.push(Check::PacketEvent(event));
        return Ok(());
    }
    let Some(event) = Event::named(value) else {
        return fail(value, format!("the event `{value}` is not supported"));
    };
    builder.checks.push(Check::Event(event));
    builder.only_among(name, &Vec::from_iter(event.protocols()))
}
