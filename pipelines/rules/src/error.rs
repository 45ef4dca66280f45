//! What the parsers return when a rule is wrong.

use weir_text::{Diagnostic, Line};

/// A cause quotes what is at fault, and that can be a whole file without a line end.
const MAX_CAUSE_BYTES: usize = 400;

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
            help: self.help.map(shortened),
            ..line.error(line.span_of(self.at), shortened(self.cause))
        }
    }
}

/// Keeps both ends of a long message, since its quotation is in the middle.
fn shortened(message: String) -> String {
    if message.len() <= MAX_CAUSE_BYTES {
        return message;
    }
    let boundary = |at| (0..=at).rfind(|&at| message.is_char_boundary(at));
    let [head, tail] = [MAX_CAUSE_BYTES / 4, message.len() - MAX_CAUSE_BYTES / 4]
        .map(|at| boundary(at).unwrap_or(0));
    format!("{}...{}", &message[..head], &message[tail..])
}

pub(crate) fn fail<T>(at: &str, cause: impl Into<String>) -> Parsed<'_, T> {
    Err(ParseError::new(at, cause))
}
