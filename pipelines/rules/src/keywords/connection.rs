//! Keywords about the course of a connection, and about what is logged and stored of it.

use weir_protocols::{AppProto, Progress};

use super::keyword::Keyword;
use crate::builder::RuleBuilder;
use crate::datasets::Catalog;
use crate::error::{Parsed, fail};
use crate::value::{items, one_of, setting};
use crate::{Check, Effect, SessionPhase, Streams};

pub(super) const WAYS: &[(&str, Streams)] = &[
    ("toserver", Streams::Client),
    ("toclient", Streams::Server),
    ("either", Streams::Either),
    ("both", Streams::Both),
];

pub(super) fn tcp_session(value: &str) -> Parsed<'_, Check> {
    let phases = [
        ("setup", SessionPhase::Setup),
        ("established", SessionPhase::Established),
        ("closing", SessionPhase::Closing),
    ];
    let named = items(value).map(|word| one_of(word, &phases));
    named.collect::<Result<_, _>>().map(Check::Session)
}

pub(super) fn elephant<'a>(
    builder: &mut RuleBuilder<'a>,
    Keyword { name, value }: Keyword<'a>,
    catalog: &mut Catalog<'_>,
) -> Parsed<'a> {
    let streams = one_of(value, WAYS)?;
    let Some(rate) = catalog.options.elephant_rate else {
        return fail(
            name,
            format!("`{name}` needs `flow.rate-tracking` in a suricata.yaml"),
        );
    };
    builder.checks.push(Check::Elephant(streams, rate));
    Ok(())
}

pub(super) fn tls_store<'a>(builder: &mut RuleBuilder<'a>, name: &'a str) -> Parsed<'a> {
    builder.effects.push(Effect::StoreCertificates);
    builder.only_among(name, &[AppProto::Tls])
}

pub(super) fn config<'a>(builder: &mut RuleBuilder<'a>, keyword: Keyword<'a>) -> Parsed<'a> {
    let settings = Vec::from_iter(items(keyword.value).map(setting));
    if settings != [("logging", "disable"), ("type", "tx"), ("scope", "tx")] {
        return fail(
            keyword.value,
            "only `logging disable, type tx, scope tx` is supported",
        );
    }
    builder.checks.push(Check::Progress(Progress::Started));
    builder.effects.push(Effect::DisableLogging);
    Ok(())
}
