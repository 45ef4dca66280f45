//! Takes numbers from a buffer, and compares and combines them.

use std::net::IpAddr;

use weir_rules::{Arithmetic, Notation, Read, Test};

/// The most digits that are read when a rule sets no width.
const MAX_DIGITS: usize = 23;

/// The number at the start of `bytes`, and how many bytes it takes up.
pub(super) fn read(
    read: &Read,
    bytes: &[u8],
    width: usize,
    is_stub_big_endian: bool,
) -> Option<(u64, usize)> {
    let field = bytes.get(..width)?;
    let append = |value: u64, &byte: &u8| value << 8 | u64::from(byte);
    let (value, used) = match read.notation {
        Notation::Digits(base) if width == 0 => {
            digits(&bytes[..bytes.len().min(MAX_DIGITS)], base)?
        }
        Notation::Digits(base) => digits(field, base)?,
        _ if width > size_of::<u64>() => return None,
        Notation::BigEndian => (field.iter().fold(0, append), width),
        Notation::Dce if is_stub_big_endian => (field.iter().fold(0, append), width),
        Notation::LittleEndian | Notation::Dce => (field.iter().rev().fold(0, append), width),
    };
    let masked = (value & read.mask).checked_shr(read.mask.trailing_zeros())?;
    let scaled = masked.checked_mul(read.multiplier.into())?;
    Some((
        scaled.checked_next_multiple_of(read.alignment.into())?,
        used,
    ))
}

/// Reads as C's `strtoull` does, since that is what rules are written against.
fn digits(text: &[u8], base: Option<u8>) -> Option<(u64, usize)> {
    let signed = text.trim_ascii_start();
    let unsigned = signed
        .strip_prefix(b"-")
        .or(signed.strip_prefix(b"+"))
        .unwrap_or(signed);
    let (radix, rest) = match (base, unsigned) {
        (None | Some(16), [b'0', b'x' | b'X', digit, ..]) if digit.is_ascii_hexdigit() => {
            (16, &unsigned[2..])
        }
        (None, [b'0', ..]) => (8, unsigned),
        _ => (base.unwrap_or(10), unsigned),
    };
    let (mut value, mut count) = (0u64, 0);
    for digit in rest
        .iter()
        .map_while(|&byte| char::from(byte).to_digit(radix.into()))
    {
        value = value.checked_mul(radix.into())?.checked_add(digit.into())?;
        count += 1;
    }
    if signed.starts_with(b"-") {
        value = value.wrapping_neg();
    }
    (count > 0).then_some((value, text.len() - rest.len() + count))
}

pub(super) fn test(value: u64, test: Test, with: u64) -> bool {
    match test {
        Test::Equal => value == with,
        Test::Less => value < with,
        Test::Greater => value > with,
        Test::AtMost => value <= with,
        Test::AtLeast => value >= with,
        Test::And => value & with != 0,
        Test::Xor => value ^ with != 0,
    }
}

pub(super) fn compute(value: u64, operation: Arithmetic, operand: u64) -> Option<u64> {
    let places = u32::try_from(operand).unwrap_or(u32::MAX);
    match operation {
        Arithmetic::Add => Some(value.wrapping_add(operand)),
        Arithmetic::Subtract => Some(value.wrapping_sub(operand)),
        Arithmetic::Multiply => Some(value.wrapping_mul(operand)),
        Arithmetic::Divide => value.checked_div(operand),
        Arithmetic::ShiftLeft => Some(value.unbounded_shl(places)),
        Arithmetic::ShiftRight => Some(value.unbounded_shr(places)),
    }
}

/// The host in the argument of FTP's `PORT`: four numbers, each followed by a comma.
pub(super) fn ftp_host(mut text: &[u8]) -> Option<IpAddr> {
    let mut octets = [0; 4];
    for octet in &mut octets {
        let (value, used) = digits(text, Some(10))?;
        *octet = value.try_into().ok()?;
        text = text[used..].strip_prefix(b",")?;
    }
    Some(octets.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_are_read_as_strtoull_reads_them() {
        assert_eq!(digits(b" 42x", Some(10)), Some((42, 3)));
        assert_eq!(digits(b"0x1F ", None), Some((31, 4)));
        assert_eq!(digits(b"0xg", Some(16)), Some((0, 1)));
        assert_eq!(digits(b"017", None), Some((15, 3)));
        assert_eq!(digits(b"-1", Some(10)), Some((u64::MAX, 2)));
        assert_eq!(digits(b"x1", Some(10)), None);
        assert_eq!(digits(b"99999999999999999999", Some(10)), None);
    }
}
