//! The lines of a feed, as scripts and spreadsheets write them.
//!
//! No value has a separator or a quote in it, since strings are in base64. So all kinds can be taken at once.

use weir_text::{Line, Source};

pub(crate) const SEPARATORS: [char; 3] = [',', ';', '\t'];

/// The lines that are neither comments nor without a value.
pub fn entries(source: &Source) -> impl Iterator<Item = Line<'_>> {
    let is_empty = |line: &str| line.trim_start_matches(SEPARATORS).is_empty();
    (source.lines()).filter(move |line| !is_empty(line.text) && !line.text.starts_with('#'))
}

/// The fields of a line, without their quotes and without empty ones at the end.
pub(crate) fn fields(line: &str) -> impl Iterator<Item = &str> {
    let fields = line.trim_end_matches(SEPARATORS).split(SEPARATORS);
    fields.map(|field| field.trim().trim_matches('"'))
}
