//! Warnings about the database's content, each of which is logged once.

use std::collections::HashSet;

use weir_text::Printable;
use xxhash_rust::xxh3::xxh3_64;

/// When this many are remembered, all are forgotten, and so may be logged again.
const REMEMBERED: usize = 16 << 10;

#[derive(Default)]
pub struct Notices {
    given: HashSet<u64>,
    #[cfg(test)]
    pub texts: Vec<String>,
}

impl Notices {
    pub fn warn(&mut self, text: &str) {
        self.warn_about(text, || text.to_owned());
    }

    /// Once for each `subject`, whatever the text.
    pub fn warn_about(&mut self, subject: &str, text: impl FnOnce() -> String) {
        if self.given.len() == REMEMBERED {
            self.given.clear();
        }
        if self.given.insert(xxh3_64(subject.as_bytes())) {
            let text = text();
            tracing::warn!("{}", Printable(&text));
            #[cfg(test)]
            self.texts.push(text);
        }
    }
}
