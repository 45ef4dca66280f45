//! Shannon's entropy of a buffer.

use weir_rules::ENTROPY_SCALE;

/// Of `count` bytes from `offset` on, or with no count of all, if they are there.
pub(super) fn of_part(bytes: &[u8], offset: usize, count: usize) -> Option<u64> {
    let end = if count == 0 {
        bytes.len()
    } else {
        offset + count
    };
    let part = bytes.get(offset..end).filter(|part| !part.is_empty())?;
    let mut counts = [0_u32; 256];
    for &byte in part {
        counts[usize::from(byte)] += 1;
    }
    let shares = (counts.iter().filter(|&&it| it > 0)).map(|&it| f64::from(it) / part.len() as f64);
    let bits: f64 = shares.map(|share| -share * share.log2()).sum();
    Some((bits * ENTROPY_SCALE).round() as u64)
}
