//! Finds the URLs in the text of a message, once that is decoded.

use memchr::memmem;

use crate::transaction::Half;
use crate::{Buffer, Event, FileSettings, Limit};

/// The most URLs of one message.
const MAX_URLS: usize = 256;
/// How much of a word is read.
const MAX_WORD: usize = 2 << 10;
const AFTER_SCHEME: &[u8] = b"://";

#[derive(Debug, Default)]
pub(super) struct Urls {
    /// The text since the last byte that no URL has.
    word: Vec<u8>,
    count: usize,
}

impl Urls {
    pub(super) fn read(&mut self, text: &[u8], settings: &FileSettings, half: &mut Half) {
        let ends_word = |byte: &u8| byte.is_ascii_whitespace() || b"\"'<>]".contains(byte);
        for (index, piece) in text.split(ends_word).enumerate() {
            if index > 0 {
                self.end_word(settings, half);
            }
            let room = MAX_WORD - self.word.len();
            self.word.extend_from_slice(&piece[..piece.len().min(room)]);
        }
    }

    pub(super) fn end_word(&mut self, settings: &FileSettings, half: &mut Half) {
        let word = &self.word;
        let with_start = |end: usize| {
            let start = settings.url_schemes.iter().find_map(|scheme| {
                let start = end.checked_sub(scheme.len())?;
                (word[start..end].eq_ignore_ascii_case(scheme.as_bytes())).then_some(start)
            })?;
            Some((start, end + AFTER_SCHEME.len()))
        };
        if word.contains(&b':')
            && let Some((scheme, rest)) = memmem::find_iter(word, AFTER_SCHEME).find_map(with_start)
            && rest < word.len()
        {
            if self.count < MAX_URLS {
                let start = if settings.keeps_url_schemes {
                    scheme
                } else {
                    rest
                };
                half.put(Buffer::EmailUrl, &word[start..]);
            } else if self.count == MAX_URLS {
                half.raise(Event::MimeTooManyUrls);
                half.reach(Limit::Parts);
            }
            self.count += 1;
        }
        self.word.clear();
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.word.capacity()
    }
}
