//! Errors in a line of a flow file.

use weir_text::{Diagnostic, Line};

/// What is wrong with some part of a line.
#[derive(Debug)]
pub(super) struct SyntaxError<'a> {
    at: &'a str,
    cause: String,
    pub help: Option<String>,
}

pub(super) type Parsed<'a, T> = Result<T, SyntaxError<'a>>;

impl<'a> SyntaxError<'a> {
    pub fn new(at: &'a str, cause: impl Into<String>) -> Self {
        Self {
            at,
            cause: cause.into(),
            help: None,
        }
    }

    /// `at` is not what its place calls for.
    pub fn expected(at: &'a str, what: &str) -> Self {
        Self::new(at, format!("expected {what}"))
    }

    /// `name` is none of `known`. One that is spelt almost like it is offered.
    pub fn unknown<'k>(name: &'a str, kind: &str, known: impl Iterator<Item = &'k str>) -> Self {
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
    pub fn unsupported(name: &'a str, kind: &str) -> Self {
        let shown: String = name.chars().take(40).collect();
        Self::new(name, format!("weir does not support the {kind} `{shown}`"))
            .help("docs/flow-reference.md lists what it supports")
    }

    pub fn help(self, help: impl Into<String>) -> Self {
        Self {
            help: Some(help.into()),
            ..self
        }
    }

    pub fn in_line(self, line: &Line) -> Diagnostic {
        Diagnostic {
            help: self.help,
            ..line.error(line.span_of(self.at), self.cause)
        }
    }
}
