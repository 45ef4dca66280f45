//! Changes a buffer before it is searched.

use std::io::Read;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use base64::engine::{GeneralPurpose, GeneralPurposeConfig};
use flate2::read::{GzDecoder, ZlibDecoder};
use sha2::Digest;
use weir_rules::{Base64Mode, Transform};

/// Holds the transformed bytes, in storage that is used again and again.
#[derive(Debug, Default)]
pub(crate) struct Transformer {
    output: Vec<u8>,
    previous: Vec<u8>,
    gave_up: bool,
}

impl Transformer {
    /// Whether a `pcrexform` has reached its limit since the last call. Ask before turning to other traffic.
    #[inline]
    pub fn take_gave_up(&mut self) -> bool {
        std::mem::take(&mut self.gave_up)
    }

    #[inline]
    pub fn apply<'a>(&'a mut self, transforms: &[Transform], bytes: &'a [u8]) -> &'a [u8] {
        for (index, transform) in transforms.iter().enumerate() {
            std::mem::swap(&mut self.output, &mut self.previous);
            self.output.clear();
            let input = if index == 0 { bytes } else { &self.previous };
            self.gave_up |= !write(transform, input, &mut self.output);
        }
        if transforms.is_empty() {
            bytes
        } else {
            &self.output
        }
    }
}

/// C's `isspace`, which unlike Rust's counts the vertical tab.
fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t'..=b'\r')
}

/// Returns whether it ran to its end.
fn write(transform: &Transform, input: &[u8], output: &mut Vec<u8>) -> bool {
    let lines = input.split_inclusive(|&byte| byte == b'\n');
    match transform {
        Transform::Dotprefix => output.extend(b".".iter().chain(input)),
        Transform::StripWhitespace => output.extend(input.iter().filter(|&&byte| !is_space(byte))),
        Transform::CompressWhitespace => {
            output.extend(input);
            output.dedup_by(|next, kept| is_space(*next) && is_space(*kept));
        }
        Transform::ToLowercase => output.extend(input.iter().map(u8::to_ascii_lowercase)),
        Transform::ToUppercase => output.extend(input.iter().map(u8::to_ascii_uppercase)),
        Transform::HeaderLowercase => lines.for_each(|line| {
            let (name, value) = line.split_at(memchr::memchr(b':', line).unwrap_or(line.len()));
            output.extend(name.iter().map(u8::to_ascii_lowercase));
            output.extend(value);
        }),
        Transform::StripPseudoHeaders => {
            output.extend(lines.filter(|line| line[0] != b':').flatten())
        }
        Transform::UrlDecode => url_decode(input, output),
        Transform::ToMd5 => output.extend(md5::Md5::digest(input)),
        Transform::ToSha1 => output.extend(sha1::Sha1::digest(input)),
        Transform::ToSha256 => output.extend(sha2::Sha256::digest(input)),
        Transform::Xor(key) => {
            output.extend(input.iter().zip(key.iter().cycle()).map(|(a, b)| a ^ b))
        }
        Transform::Pcrexform(regex) => match regex.first_group(input) {
            Ok(group) => output.extend(group.unwrap_or(input)),
            Err(_) => return false,
        },
        Transform::Domain => output.extend(psl::domain(input).map_or(input, |it| it.as_bytes())),
        Transform::Tld => output.extend(psl::suffix(input).map_or(input, |it| it.as_bytes())),
        &Transform::FromBase64 {
            offset,
            bytes,
            mode,
        } => {
            let rest = input.get(offset.into()..).unwrap_or_default();
            let text = if bytes == 0 {
                Some(rest)
            } else {
                rest.get(..bytes.into())
            };
            let decoded = text.map(|text| from_base64(text, mode));
            output.extend(
                decoded
                    .as_deref()
                    .filter(|it| !it.is_empty())
                    .unwrap_or(input),
            );
        }
        &Transform::Gunzip(most) => inflate(GzDecoder::new(input), most, output),
        &Transform::ZlibDeflate(most) => inflate(ZlibDecoder::new(input), most, output),
    }
    true
}

/// What comes before a fault counts, since the buffer may be cut short.
fn inflate(decoder: impl Read, most: u32, output: &mut Vec<u8>) {
    decoder.take(most.into()).read_to_end(output).ok();
}

fn from_base64(text: &[u8], mode: Base64Mode) -> Vec<u8> {
    match mode {
        Base64Mode::Rfc4648 => base64_prefix(text),
        Base64Mode::Rfc2045 => {
            let kept = text
                .iter()
                .filter(|&byte| is_base64_digit(byte) || *byte == b'=');
            base64_prefix(&Vec::from_iter(kept.copied()))
        }
        Base64Mode::Strict => STANDARD.decode(text).unwrap_or_default(),
    }
}

fn is_base64_digit(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'/')
}

fn url_decode(mut input: &[u8], output: &mut Vec<u8>) {
    let hex = |digit: Option<&u8>| char::from(*digit?).to_digit(16);
    while let Some((&byte, rest)) = input.split_first() {
        input = rest;
        output.push(match byte {
            b'+' => b' ',
            b'%' => hex(rest.first())
                .zip(hex(rest.get(1)))
                .map_or(byte, |(high, low)| {
                    input = &rest[2..];
                    (high << 4 | low) as u8
                }),
            _ => byte,
        });
    }
}

/// Decodes base64 up to the first byte that is not of its alphabet.
pub(super) fn base64_prefix(text: &[u8]) -> Vec<u8> {
    const LENIENT: GeneralPurpose = GeneralPurpose::new(
        &base64::alphabet::STANDARD,
        GeneralPurposeConfig::new()
            .with_decode_allow_trailing_bits(true)
            .with_decode_padding_mode(base64::engine::DecodePaddingMode::RequireNone),
    );
    let digits = text.iter().take_while(|it| is_base64_digit(it)).count();
    let whole = digits - usize::from(digits % 4 == 1);
    LENIENT.decode(&text[..whole]).unwrap_or_default()
}
