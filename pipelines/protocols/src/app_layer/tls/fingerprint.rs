//! The JA3, JA3S and JA4 fingerprints of a hello. None of them counts the values reserved for GREASE.

use sha2::{Digest, Sha256};
use weir_stream::Direction::{ToClient, ToServer};

use super::hello::{Hello, extension, list, protocols, words};
use crate::text::{hex, push_hex};
use crate::transaction::Half;
use crate::{Buffer, BufferSet};

/// How many bytes of a digest JA4 keeps.
const JA4_DIGEST: usize = 6;

impl Hello<'_> {
    /// Fills those that are wanted. `transport` is JA4's letter for TCP or QUIC.
    pub(crate) fn put_fingerprints(&self, half: &mut Half, transport: char, wanted: BufferSet) {
        let (string, hash) = match self.direction {
            ToServer => (Buffer::Ja3String, Buffer::Ja3Hash),
            ToClient => (Buffer::Ja3sString, Buffer::Ja3sHash),
        };
        if wanted.contains(string) || wanted.contains(hash) {
            let text = half.build(string, |out| self.ja3(out));
            half.put_md5(hash, text);
        }
        if self.direction == ToServer && wanted.contains(Buffer::Ja4Hash) {
            half.put(Buffer::Ja4Hash, self.ja4(transport).as_bytes());
        }
    }

    fn ja3(&self, out: &mut Vec<u8>) {
        push_decimal(out, self.version);
        push_list(out, words(self.ciphers));
        push_list(out, self.extensions().map(|(kind, _)| kind));
        if self.direction == ToServer {
            push_list(
                out,
                words(list(self.extension(extension::SUPPORTED_GROUPS), 2)),
            );
            let formats = list(self.extension(extension::POINT_FORMATS), 1);
            push_list(out, formats.iter().map(|&format| format.into()));
        }
    }

    fn ja4(&self, transport: char) -> String {
        let offered = words(list(self.extension(extension::SUPPORTED_VERSIONS), 1));
        // Drafts are passed over, as GREASE is.
        let version = match offered
            .filter(|it| matches!(it, 0x0002 | 0x0300..=0x0304))
            .max()
            .unwrap_or(self.version)
        {
            0x0304 => "13",
            0x0303 => "12",
            0x0302 => "11",
            0x0301 => "10",
            0x0300 => "s3",
            0x0002 => "s2",
            _ => "00",
        };
        let mut ciphers = Vec::from_iter(without_grease(words(self.ciphers)));
        let mut kinds = Vec::from_iter(without_grease(self.extensions().map(|(kind, _)| kind)));
        let target = if kinds.contains(&extension::SERVER_NAME) {
            'd'
        } else {
            'i'
        };
        let [cipher_count, extension_count] = [ciphers.len().min(99), kinds.len().min(99)];
        let protocol = ends(
            protocols(self.extension(extension::ALPN))
                .next()
                .unwrap_or_default(),
        );

        kinds.retain(|&kind| kind != extension::SERVER_NAME && kind != extension::ALPN);
        kinds.sort_unstable();
        ciphers.sort_unstable();
        let mut extensions = hex_list(kinds);
        let signatures = hex_list(without_grease(words(list(
            self.extension(extension::SIGNATURE_ALGORITHMS),
            2,
        ))));
        // Suricata keeps the underscore and hashes empty lists too, and rules hold its fingerprints.
        extensions.push(b'_');
        extensions.extend(signatures);
        let digest = |text: Vec<u8>| hex(&Sha256::digest(&text)[..JA4_DIGEST], None);
        let [ciphers, extensions] = [hex_list(ciphers), extensions].map(digest);
        format!(
            "{transport}{version}{target}{cipher_count:02}{extension_count:02}{protocol}_{ciphers}_{extensions}"
        )
    }
}

/// The first and last characters of a protocol's name, or of its hexadecimal form if those are odd.
fn ends(name: &[u8]) -> String {
    match name.first().zip(name.last()) {
        None => "00".into(),
        Some((&first, &last)) if first.is_ascii_alphanumeric() && last.is_ascii_alphanumeric() => {
            String::from_iter([first, last].map(char::from))
        }
        Some((first, last)) => format!("{:x}{:x}", first >> 4, last & 15),
    }
}

pub(super) fn without_grease(numbers: impl Iterator<Item = u16>) -> impl Iterator<Item = u16> {
    numbers.filter(|number| number & 0x0f0f != 0x0a0a || number >> 8 != number & 0xff)
}

fn hex_list(numbers: impl IntoIterator<Item = u16>) -> Vec<u8> {
    let mut text = Vec::new();
    for number in numbers {
        push_hex(&mut text, &number.to_be_bytes(), None);
        text.push(b',');
    }
    text.pop();
    text
}

/// Appends a comma, and the numbers with dashes between them.
fn push_list(out: &mut Vec<u8>, numbers: impl Iterator<Item = u16>) {
    out.push(b',');
    for (index, number) in without_grease(numbers).enumerate() {
        if index > 0 {
            out.push(b'-');
        }
        push_decimal(out, number);
    }
}

fn push_decimal(out: &mut Vec<u8>, number: u16) {
    if number >= 10 {
        push_decimal(out, number / 10);
    }
    out.push(b'0' + (number % 10) as u8);
}
