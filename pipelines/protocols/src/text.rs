//! Small operations on the ASCII of text protocols.

/// `line` without its CR LF or LF.
pub(crate) fn chomp(line: &[u8]) -> &[u8] {
    let line = line.strip_suffix(b"\n").unwrap_or(line);
    line.strip_suffix(b"\r").unwrap_or(line)
}

/// Whether `text` starts with `prefix` in any case.
pub(crate) fn starts_with_caseless(text: &[u8], prefix: &[u8]) -> bool {
    text.get(..prefix.len())
        .is_some_and(|start| start.eq_ignore_ascii_case(prefix))
}

/// What comes before and after the first `separator`.
pub(crate) fn split_once(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let at = memchr::memchr(separator, text)?;
    Some((&text[..at], &text[at + 1..]))
}

/// A command line's verb and its argument.
pub(crate) fn command(line: &[u8]) -> (&[u8], &[u8]) {
    let line = chomp(line);
    split_once(line, b' ').unwrap_or((line, &[]))
}

/// The number that `text` starts with, unless there is none or it overflows.
pub(crate) fn leading_number(text: &[u8], radix: u32) -> Option<u64> {
    let mut digits = text
        .iter()
        .map_while(|&byte| char::from(byte).to_digit(radix));
    let first = u64::from(digits.next()?);
    digits.try_fold(first, |number, digit| {
        number.checked_mul(radix.into())?.checked_add(digit.into())
    })
}

/// The byte that the two hexadecimal digits at the start of `text` stand for.
pub(crate) fn hex_byte(text: &[u8]) -> Option<u8> {
    let digit = |at: usize| char::from(*text.get(at)?).to_digit(16);
    Some((digit(0)? << 4 | digit(1)?) as u8)
}

/// Appends `bytes` in lower-case hexadecimal, with `separator` between them.
pub(crate) fn push_hex(out: &mut Vec<u8>, bytes: &[u8], separator: Option<u8>) {
    for (index, byte) in bytes.iter().enumerate() {
        out.extend(separator.filter(|_| index > 0));
        out.extend([byte >> 4, byte & 15].map(|digit| b"0123456789abcdef"[usize::from(digit)]));
    }
}

/// The same as a text.
pub(crate) fn hex(bytes: &[u8], separator: Option<u8>) -> String {
    let mut text = Vec::new();
    push_hex(&mut text, bytes, separator);
    text.into_iter().map(char::from).collect()
}

/// The value of `name` in a header such as `attachment; name="value"`.
pub(crate) fn parameter<'h>(header: &'h [u8], name: &[u8]) -> Option<&'h [u8]> {
    let mut rest = header;
    loop {
        let (before, after) = split_once(rest, b'=')?;
        let before = before.trim_ascii_end();
        let key = before
            .rsplit(|&byte| byte == b';' || byte.is_ascii_whitespace())
            .next()?;
        let value;
        (value, rest) = match after.trim_ascii_start() {
            [b'"', quoted @ ..] => split_once(quoted, b'"').unwrap_or((quoted, &[])),
            bare => {
                let (value, rest) = split_once(bare, b';').unwrap_or((bare, &[]));
                (value.trim_ascii_end(), rest)
            }
        };
        if key.eq_ignore_ascii_case(name) {
            return Some(value);
        }
    }
}
