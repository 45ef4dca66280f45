//! MIME's transfer encodings, decoded as forgivingly as mail clients do.

use crate::text::hex_byte;
use crate::transaction::Half;

/// Marks a byte that is no base64 digit.
const SKIP: u8 = 0xff;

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

impl Encoding {
    pub(super) fn named(name: &[u8]) -> Self {
        match () {
            () if name.eq_ignore_ascii_case(b"base64") => Self::Base64(0, 0),
            () if name.eq_ignore_ascii_case(b"quoted-printable") => Self::QuotedPrintable,
            () => Self::Identity,
        }
    }

    /// Adds what a line stands for to the growing file. Returns whether its line break belongs there too.
    pub(super) fn decode(&mut self, line: &[u8], half: &mut Half) -> bool {
        match self {
            Self::Identity => {
                half.append(line);
                true
            }
            Self::Base64(bits, count) => {
                for digits in line.chunks(128) {
                    let (mut out, mut len) = ([0; 96], 0);
                    for &digit in digits {
                        match BASE64[usize::from(digit)] {
                            SKIP if digit == b'=' => *count = 0,
                            SKIP => {}
                            value => (*bits, *count) = (*bits << 6 | u32::from(value), *count + 6),
                        }
                        if *count >= 8 {
                            *count -= 8;
                            out[len] = (*bits >> *count) as u8;
                            len += 1;
                        }
                    }
                    half.append(&out[..len]);
                }
                false
            }
            Self::QuotedPrintable => {
                let soft = line.trim_ascii_end().strip_suffix(b"=");
                let mut pieces = soft.unwrap_or(line).split(|&byte| byte == b'=');
                half.append(pieces.next().unwrap_or_default());
                for piece in pieces {
                    let (byte, len) = hex_byte(piece).map_or((b'=', 0), |byte| (byte, 2));
                    half.append(&[byte]);
                    half.append(&piece[len..]);
                }
                soft.is_none()
            }
        }
    }
}
