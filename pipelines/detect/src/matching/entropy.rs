//! Shannon's entropy of a buffer.

/// The bits for each byte, of `count` bytes from `offset` on, or with no count of all, if they are there.
pub(super) fn of_part(bytes: &[u8], offset: usize, count: usize) -> Option<f64> {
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
    Some(shares.fold(0.0, |bits, share| bits - share * share.log2()))
}
