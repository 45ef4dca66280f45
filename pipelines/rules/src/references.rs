//! The URLs that a rule's `reference` keywords stand for.

use std::collections::HashMap;

use weir_text::{Diagnostic, Source};

use crate::parse;
use crate::value::unquoted;

/// The start of each system's URLs, by its name in lower case.
pub(crate) struct Systems(HashMap<String, String>);

impl Default for Systems {
    fn default() -> Self {
        Self([("url".into(), "http://".into())].into())
    }
}

impl Systems {
    /// Reads a `reference.config`.
    pub fn read(&mut self, source: &Source) -> Result<(), Box<Diagnostic>> {
        for line in weir_datasets::entries(source) {
            let (command, rest) = line.text.split_once(':').unwrap_or_default();
            let is_known = command.split_whitespace().eq(["config", "reference"]);
            let mut words = rest.split_whitespace();
            let (true, Some(name), Some(prefix)) = (is_known, words.next(), words.next()) else {
                let cause = "write `config reference: SYSTEM URL`";
                return Err(line.error(0..line.text.len(), cause).into());
            };
            self.0.insert(name.to_ascii_lowercase(), prefix.into());
        }
        Ok(())
    }

    /// Those of the rule in `text`. One of an unknown system stays as it is written.
    pub fn urls(&self, text: &str) -> Box<[Box<str>]> {
        let url = |reference: &str| {
            let (system, id) = reference.split_once(',').unwrap_or(("", reference));
            let id = unquoted(id.trim());
            match self.0.get(&system.trim().to_ascii_lowercase()) {
                _ if id.starts_with("http://") || id.starts_with("https://") => id.into(),
                Some(prefix) => format!("{prefix}{id}").into(),
                None => reference.into(),
            }
        };
        parse::values(text, "reference").map(url).collect()
    }
}
