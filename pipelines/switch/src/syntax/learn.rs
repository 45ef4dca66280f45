//! Reads and writes `learn` and `fin_timeout`.

use std::fmt::{self, Formatter};

use super::error::{Parsed, SyntaxError};
use super::items::{Item, Items};
use super::print::{Options, Value};
use super::{actions, values};
use crate::{Action, Field, Learn, LearnSource, LearnSpec, Ports, Slice};

pub(super) fn learn<'a>(item: Item<'a>, ports: &Ports) -> Parsed<'a, Action> {
    let mut learn = Learn::default();
    for option in Items(item.value).take(actions::MAX_ITEMS) {
        let option = option?;
        match option.key {
            "table" => learn.table = values::table(option.required()?)?,
            "priority" => learn.priority = option.number(u16::MAX)?,
            "cookie" => learn.cookie = option.number(u64::MAX)?,
            "idle_timeout" => learn.idle_timeout = option.number(u16::MAX)?,
            "hard_timeout" => learn.hard_timeout = option.number(u16::MAX)?,
            "fin_idle_timeout" => learn.fin_idle_timeout = option.number(u16::MAX)?,
            "fin_hard_timeout" => learn.fin_hard_timeout = option.number(u16::MAX)?,
            "send_flow_rem" => learn.send_flow_rem = option.flag()?,
            "delete_learned" => learn.delete_learned = option.flag()?,
            "limit" => learn.limit = option.number(u32::MAX)?,
            "result_dst" => learn.result = Some(values::slice(option.required()?)?),
            _ => learn.specs.push(spec(option, ports)?),
        }
    }
    Ok(Action::Learn(Box::new(learn)))
}

fn spec<'a>(item: Item<'a>, ports: &Ports) -> Parsed<'a, LearnSpec> {
    Ok(match item.key {
        "output" => LearnSpec::Output(values::slice(item.required()?)?),
        "load" => {
            let (from, to) = item.arrow("`load:VALUE->FIELD[]`")?;
            let to = values::slice(to)?;
            let from = source(from, to, ports)?;
            LearnSpec::Load { from, to }
        }
        key => {
            let to = values::slice(key)?;
            let from = match item.value {
                "" => LearnSource::Field(to),
                value => source(value, to, ports)?,
            };
            LearnSpec::Match { from, to }
        }
    })
}

fn source<'a>(text: &'a str, to: Slice, ports: &Ports) -> Parsed<'a, LearnSource> {
    match values::slice(text) {
        Ok(from) if from.width() == to.width() => Ok(LearnSource::Field(from)),
        Ok(from) => {
            let cause = format!("this has {} bits, and is for {}", from.width(), to.width());
            Err(SyntaxError::new(text, cause))
        }
        Err(error) if text.ends_with(']') => Err(error),
        Err(_) => values::for_slice(to, text, ports).map(LearnSource::Value),
    }
}

pub(super) fn fin_timeout<'a>(item: Item<'a>, _: &Ports) -> Parsed<'a, Action> {
    let (mut idle, mut hard) = (0, 0);
    for option in Items(item.value) {
        let option = option?;
        match option.key {
            "idle_timeout" => idle = option.number(u16::MAX)?,
            "hard_timeout" => hard = option.number(u16::MAX)?,
            _ => return Err(option.unknown("idle_timeout hard_timeout")),
        }
    }
    Ok(Action::FinTimeout { idle, hard })
}

pub(super) fn write_learn(f: &mut Formatter<'_>, learn: &Learn) -> fmt::Result {
    let mut options = Options::open(f, "learn");
    options.some("table", Some(learn.table));
    options.unless("idle_timeout", learn.idle_timeout, 0);
    options.unless("hard_timeout", learn.hard_timeout, 0);
    options.unless("fin_idle_timeout", learn.fin_idle_timeout, 0);
    options.unless("fin_hard_timeout", learn.fin_hard_timeout, 0);
    options.unless("priority", learn.priority, Learn::default().priority);
    options.flag("send_flow_rem", learn.send_flow_rem);
    options.flag("delete_learned", learn.delete_learned);
    if learn.cookie != 0 {
        options.item(format_args!("cookie={:#x}", learn.cookie));
    }
    options.unless("limit", learn.limit, 0);
    options.some("result_dst", learn.result);
    for &spec in &learn.specs {
        use {LearnSource as From, LearnSpec::*};
        match (spec, spec.source()) {
            (Output(from), _) => options.item(format_args!("output:{from}")),
            (Load { to, .. }, From::Field(from)) => options.item(format_args!("load:{from}->{to}")),
            (Load { to, .. }, From::Value(it)) => options.item(format_args!("load:{it:#x}->{to}")),
            (Match { to, .. }, From::Field(from)) if from == to => options.item(to),
            (Match { to, .. }, From::Field(from)) => options.item(format_args!("{to}={from}")),
            (Match { to, .. }, From::Value(it)) => options.item(constant(to, it)),
        };
    }
    options.close()
}

/// A whole field takes a value in its own notation.
fn constant(to: Slice, value: u128) -> String {
    let field: Field = to.field();
    match to == field.into() {
        true => format!(
            "{}={}",
            field.name(),
            Value(field, value, field.full_mask())
        ),
        false => format!("{to}={value:#x}"),
    }
}
