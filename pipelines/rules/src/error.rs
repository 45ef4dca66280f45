//! What the parsers return when a rule is wrong.

use weir_text::{Diagnostic, Line};

/// A cause, and the slice of the line that is at fault.
#[derive(Debug)]
pub(crate) struct ParseError<'a> {
    pub at: &'a str,
    pub cause: String,
    pub help: Option<String>,
}

pub(crate) type Parsed<'a, T = ()> = Result<T, ParseError<'a>>;

impl<'a> ParseError<'a> {
    pub fn new(at: &'a str, cause: impl Into<String>) -> Self {
        Self {
            at,
            cause: cause.into(),
            help: None,
        }
    }

    pub fn with_help(self, help: impl Into<String>) -> Self {
        Self {
            help: Some(help.into()),
            ..self
        }
    }

    pub fn in_line(self, line: &Line<'_>) -> Diagnostic {
        Diagnostic {
            help: self.help,
            ..line.error(line.span_of(self.at), self.cause)
        }
    }
}

pub(crate) fn fail<T>(at: &str, cause: impl Into<String>) -> Parsed<'_, T> {
    Err(ParseError::new(at, cause))
}
