//! An error in a file, shown in its place.

use std::fmt;
use std::ops::Range;

use unicode_width::UnicodeWidthStr;

use crate::Printable;

/// A rule can be thousands of characters long, so only this much is shown around an error.
const CONTEXT_BYTES: usize = 48;

/// What is wrong and where. It prints as `file:line: cause`, then the line with the place marked.
/// The caller puts `error: ` or `warning: ` in front.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    /// The file's name.
    pub file: String,
    /// Counted from 1.
    pub line: usize,
    /// The text of the line.
    pub text: String,
    /// The bytes of `text` that are at fault.
    pub span: Range<usize>,
    /// What is wrong.
    pub cause: String,
    /// What to do about it.
    pub help: Option<String>,
}

impl Diagnostic {
    /// Adds what to do about the error.
    #[must_use]
    pub fn with_help(self, help: impl Into<String>) -> Self {
        Self {
            help: Some(help.into()),
            ..self
        }
    }

    /// The text before, at and after the error, each cut to a readable length.
    fn excerpt(&self) -> [String; 3] {
        let start = self.boundary(self.span.start);
        let end = self.boundary(self.span.end.clamp(start, start + CONTEXT_BYTES));
        let from = self.boundary(start.saturating_sub(CONTEXT_BYTES));
        let to = self.boundary(end + CONTEXT_BYTES);
        let dots = |cut: bool| if cut { "..." } else { "" };
        [
            format!("{}{}", dots(from > 0), Printable(&self.text[from..start])),
            Printable(&self.text[start..end]).to_string(),
            format!(
                "{}{}",
                Printable(&self.text[end..to]),
                dots(to < self.text.len())
            ),
        ]
    }

    /// The last character boundary at or before `at`.
    fn boundary(&self, at: usize) -> usize {
        (0..=at.min(self.text.len()))
            .rfind(|&i| self.text.is_char_boundary(i))
            .unwrap_or(0)
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [before, at, after] = self.excerpt();
        let number = format!("{:5}", self.line);
        let margin = " ".repeat(number.len());
        writeln!(
            f,
            "{}:{}: {}",
            Printable(&self.file),
            self.line,
            Printable(&self.cause)
        )?;
        writeln!(f, "{number} | {before}{at}{after}")?;
        write!(
            f,
            "{margin} | {}{}",
            " ".repeat(before.width()),
            "^".repeat(at.width().max(1))
        )?;
        match &self.help {
            Some(help) => write!(f, "\n{margin} = help: {}", Printable(help)),
            None => Ok(()),
        }
    }
}

impl std::error::Error for Diagnostic {}

#[cfg(test)]
mod tests {
    use crate::Line;

    #[test]
    fn the_marks_stand_under_the_mistake_after_wide_characters() {
        let line = Line {
            file: "local.rules",
            number: 14,
            text: "msg:木; distance:4;",
        };
        let error = line
            .error(line.span_of(&line.text[9..17]), "no `content`")
            .with_help("add one");
        let expected = [
            "local.rules:14: no `content`",
            "   14 | msg:木; distance:4;",
            "      |         ^^^^^^^^",
            "      = help: add one",
        ];
        assert_eq!(error.to_string(), expected.join("\n"));
    }

    #[test]
    fn a_long_line_is_cut_and_any_span_is_safe() {
        let text = "木".repeat(5000);
        let line = Line {
            file: "f",
            number: 1,
            text: &text,
        };
        for span in [0..0, 1..2, 7000..14_000, 14_999..99_999, 99_998..99_999] {
            assert!(line.error(span, "x").to_string().len() < 300);
        }
    }
}
