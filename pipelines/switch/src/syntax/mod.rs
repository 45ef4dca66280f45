//! Flows and groups as text: what `ovs-ofctl` reads and prints.

mod actions;
mod items;
mod matches;
mod mentions;
mod print;
mod statement;
mod values;

use weir_text::{Diagnostic, Line};

pub(crate) use self::print::{List, OpAsAction};
pub(crate) use self::statement::defines_group;
use crate::{Change, Ports, Selector};

/// What is wrong with some part of a line.
#[derive(Debug)]
struct SyntaxError<'a> {
    at: &'a str,
    cause: String,
    help: Option<String>,
}

type Parsed<'a, T> = Result<T, SyntaxError<'a>>;

impl<'a> SyntaxError<'a> {
    fn new(at: &'a str, cause: impl Into<String>) -> Self {
        Self {
            at,
            cause: cause.into(),
            help: None,
        }
    }

    /// `at` is not what its place calls for.
    fn expected(at: &'a str, what: &str) -> Self {
        Self::new(at, format!("expected {what}"))
    }

    /// `name` is none of `known`. One that is spelt almost like it is offered.
    fn unknown<'k>(name: &'a str, kind: &str, known: impl Iterator<Item = &'k str>) -> Self {
        let shown: String = name.chars().take(40).collect();
        let distances = known.map(|known| (strsim::osa_distance(&shown, known), known));
        let nearest = distances
            .min()
            .filter(|&(distance, _)| distance <= 2.min(name.len() / 2));
        Self {
            help: nearest.map(|(_, known)| format!("did you mean `{known}`?")),
            ..Self::new(name, format!("unknown {kind} `{shown}`"))
        }
    }

    /// `name` is something that Open vSwitch has and weir does not.
    fn unsupported(name: &'a str, kind: &str) -> Self {
        let shown: String = name.chars().take(40).collect();
        Self::new(name, format!("weir does not support the {kind} `{shown}`"))
            .help("docs/switching.md lists what it supports")
    }

    fn help(self, help: impl Into<String>) -> Self {
        Self {
            help: Some(help.into()),
            ..self
        }
    }

    fn in_line(self, line: &Line) -> Diagnostic {
        Diagnostic {
            help: self.help,
            ..line.error(line.span_of(self.at), self.cause)
        }
    }
}

/// Reads a match that picks flows, as `ovs-ofctl dump-flows` takes it.
pub fn parse_selector(line: &Line, ports: &Ports) -> Result<Selector, Diagnostic> {
    let selector =
        statement::flow_head(line.text, ports).and_then(|(_, selector, actions)| match actions {
            Some(actions) => Err(SyntaxError::new(actions, "a match has no actions")),
            None => Ok(selector),
        });
    selector.map_err(|mistake| mistake.in_line(line))
}

/// The change that a line of a flow file makes, if it is not empty or a comment.
pub fn parse_change(line: &Line, ports: &Ports) -> Result<Option<Change>, Diagnostic> {
    statement::parse(line.text, ports).map_err(|mistake| mistake.in_line(line))
}
