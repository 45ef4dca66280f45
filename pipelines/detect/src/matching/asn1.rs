//! The `asn1` keyword: looks for elements of BER that overflow careless decoders.
//!
//! The data is hostile by assumption, so lengths are judged before the bytes that they promise.

use weir_protocols::BerHeader;
use weir_rules::Asn1;

const MAX_ELEMENTS: usize = 256;
const CONSTRUCTED: u8 = 0x20;
const BIT_STRING: u8 = 3;
const REAL: u8 = 9;
/// A decimal real number longer than this overflowed a buffer in Windows.
const MAX_REAL_DIGITS: u64 = 256;

/// Whether one of the first elements of `bytes`, at any depth, has one of the `faults`.
pub(super) fn has_fault(faults: &Asn1, mut bytes: &[u8]) -> bool {
    for _ in 0..MAX_ELEMENTS {
        let Some((BerHeader { tag, length }, contents)) = BerHeader::split(bytes) else {
            return false;
        };
        let length = length.unwrap_or(0);
        let overflows = match (tag, contents.first()) {
            (BIT_STRING, Some(&unused)) => {
                faults.bitstring_overflow
                    && length > 0
                    && u64::from(unused) > length.saturating_mul(8)
            }
            (REAL, Some(form)) => {
                faults.double_overflow && form & 0xc0 == 0 && length > MAX_REAL_DIGITS
            }
            _ => false,
        };
        if overflows
            || faults
                .oversize_length
                .is_some_and(|most| length > most.into())
        {
            return true;
        }
        let skipped = if tag & CONSTRUCTED == 0 {
            length as usize
        } else {
            0
        };
        bytes = contents.get(skipped..).unwrap_or_default();
    }
    false
}
