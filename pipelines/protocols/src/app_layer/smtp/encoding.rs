//! MIME's transfer encodings, decoded as forgivingly as mail clients do.

use crate::Event;
use crate::text::hex_byte;

/// Marks a byte that is no base64 digit.
const SKIP: u8 = 0xff;

/// The longest encoded line (RFC 2045, sections 6.7 and 6.8).
const LEGAL_LINE: usize = 76;

const BASE64: [u8; 256] = {
    let digits = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    let (mut table, mut value) = ([SKIP; 256], 0);
    while value < digits.len() {
        table[digits[value] as usize] = value as u8;
        value += 1;
    }
    table
};

#[derive(Clone, Copy, Debug, Default)]
pub(super) enum Encoding {
    #[default]
    Identity,
    /// With the bits that have yet to make a byte, and their number.
    Base64(u32, u32),
    QuotedPrintable,
}

/// What there is to know of a line besides its bytes.
pub(super) struct Line {
    /// Its line break is content too.
    pub(super) keeps_break: bool,
    pub(super) fault: Option<Event>,
}

impl Encoding {
    pub(super) fn named(name: &[u8]) -> Self {
        match () {
            () if name.eq_ignore_ascii_case(b"base64") => Self::Base64(0, 0),
            () if name.eq_ignore_ascii_case(b"quoted-printable") => Self::QuotedPrintable,
            () => Self::Identity,
        }
    }

    /// Gives `emit` what a line stands for.
    pub(super) fn decode(&mut self, line: &[u8], mut emit: impl FnMut(&[u8])) -> Line {
        let mut fault = (line.len() > LEGAL_LINE).then_some(Event::MimeLongEncodedLine);
        let keeps_break = match self {
            Self::Identity => {
                emit(line);
                fault = None;
                true
            }
            Self::Base64(bits, count) => {
                for digits in line.chunks(128) {
                    let (mut out, mut len) = ([0; 96], 0);
                    for &digit in digits {
                        match BASE64[usize::from(digit)] {
                            SKIP if digit == b'=' => *count = 0,
                            SKIP if digit.is_ascii_whitespace() => {}
                            SKIP => fault = Some(Event::MimeInvalidBase64),
                            value => (*bits, *count) = (*bits << 6 | u32::from(value), *count + 6),
                        }
                        if *count >= 8 {
                            *count -= 8;
                            out[len] = (*bits >> *count) as u8;
                            len += 1;
                        }
                    }
                    emit(&out[..len]);
                }
                false
            }
            Self::QuotedPrintable => {
                let soft = line.trim_ascii_end().strip_suffix(b"=");
                let mut pieces = soft.unwrap_or(line).split(|&byte| byte == b'=');
                emit(pieces.next().unwrap_or_default());
                for piece in pieces {
                    let (byte, len) = hex_byte(piece).map_or((b'=', 0), |byte| (byte, 2));
                    if len == 0 {
                        fault = Some(Event::MimeInvalidQuotedPrintable);
                    }
                    emit(&[byte]);
                    emit(&piece[len..]);
                }
                soft.is_none()
            }
        };
        Line { keeps_break, fault }
    }
}
