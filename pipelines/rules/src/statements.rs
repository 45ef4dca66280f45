//! Cuts a file into statements: a rule or a setting each, which may take several lines.

use std::borrow::Cow;

use weir_text::Source;

/// Each statement, with the number of its first line.
///
/// A line that ends in `\` is joined to the next. A comment that ends so takes the rest of the
/// statement that it has commented out, and never a line that begins another.
pub(crate) fn statements(
    source: &Source,
    begins_statement: fn(&str) -> bool,
) -> impl Iterator<Item = (usize, Cow<'_, str>)> {
    let mut lines = source.lines().peekable();
    std::iter::from_fn(move || {
        loop {
            let first = lines.next()?;
            let is_comment = first.text.starts_with('#');
            let (mut text, mut in_options) = (Cow::Borrowed(first.text), first.text.contains('('));
            while text.ends_with('\\') {
                let joined = text.to_mut();
                joined.pop();
                let Some(next) = lines.next_if(|next| !is_comment || !begins_statement(next.text))
                else {
                    break;
                };
                // Lines come trimmed, and the words of a header need a space between them.
                joined.extend((!in_options).then_some(' '));
                in_options |= next.text.contains('(');
                joined.push_str(next.text);
            }
            if !text.is_empty() && !is_comment {
                return Some((first.number, text));
            }
        }
    })
}
