//! Normalises a request's target and host the way Suricata's default HTTP personality does.

use memchr::{memchr, memchr2, memchr3};

use crate::Buffer;
use crate::text::hex_byte;
use crate::transaction::{Half, Span};

/// What stands for a character that has no ASCII look-alike.
const NO_FIT: u8 = b'?';

/// The authority of an absolute target, if it has one, and the offset at which its path starts.
pub(crate) fn split(target: &[u8]) -> (Option<Span>, usize) {
    let colon = (target.first() != Some(&b'/')).then(|| memchr(b':', target));
    let Some(after) = colon.flatten().map(|colon| colon + 1) else {
        return (None, 0);
    };
    match &target[after..] {
        [b'/', b'/', rest @ ..] if rest.first().is_some_and(|&byte| byte != b'/') => {
            let start = after + 2;
            let end = start + memchr3(b'/', b'?', b'#', rest).unwrap_or(rest.len());
            let user = memchr(b'@', &target[start..end]).map_or(0, |at| at + 1);
            (Some(start + user..end), end)
        }
        _ => (None, after),
    }
}

/// Makes `http.uri` of a path, with its query and fragment, that lies in the arena.
pub(crate) fn publish(half: &mut Half, target: Span) {
    let text = &half.arena[target.clone()];
    let path = &text[..memchr2(b'?', b'#', text).unwrap_or(text.len())];
    let odd_pair = |pair: &[u8]| pair[0] == b'/' && matches!(pair[1], b'/' | b'.');
    let plain = memchr(b'%', text).is_none()
        && path.is_ascii()
        && !path.starts_with(b".")
        && memchr(b'\\', path).is_none()
        && !path.windows(2).any(odd_pair);
    if plain {
        return half.mark(Buffer::HttpUri, target);
    }
    let (text, path_len) = (text.to_vec(), path.len());
    let (path, rest) = text.split_at(path_len);
    let (query, fragment) = rest.split_at(memchr(b'#', rest).unwrap_or(rest.len()));
    half.build(Buffer::HttpUri, |out| {
        write_path(out, path);
        unescape(query, false, |byte| out.push(byte));
        unescape(fragment, true, |byte| out.push(byte));
    });
}

/// Appends the normal form of `path`.
pub(crate) fn write_path(out: &mut Vec<u8>, path: &[u8]) {
    let mut decoded = Vec::with_capacity(path.len());
    unescape(path, true, |byte| {
        let byte = if byte == b'\\' { b'/' } else { byte };
        if byte != b'/' || decoded.last() != Some(&b'/') {
            decoded.push(byte);
        }
    });
    if !decoded.is_ascii() {
        decoded = fold_utf8(&decoded);
    }
    remove_dot_segments(out, &decoded);
}

/// Decodes `%XX`, and `%uXXXX` if `wide`. A bad escape stays as it is.
fn unescape(mut text: &[u8], wide: bool, mut emit: impl FnMut(u8)) {
    while let [first, rest @ ..] = text {
        let escape = match (first, rest) {
            (b'%', [b'u' | b'U', digits @ ..]) if wide => {
                let low = digits.get(2..).and_then(hex_byte);
                hex_byte(digits)
                    .zip(low)
                    .map(|(high, low)| (best_fit(u16::from_be_bytes([high, low]).into()), 5))
            }
            (b'%', digits) => hex_byte(digits).map(|byte| (byte, 2)),
            _ => None,
        };
        let (byte, len) = escape.unwrap_or((*first, 0));
        emit(byte);
        text = &rest[len..];
    }
}

/// Turns each UTF-8 sequence, overlong ones included, into one byte.
fn fold_utf8(mut text: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(text.len());
    while let [first, rest @ ..] = text {
        let len = first.leading_ones() as usize;
        let continues = |tail: &&[u8]| tail.iter().all(|byte| byte & 0xc0 == 0x80);
        let tail = (2..=4)
            .contains(&len)
            .then(|| rest.get(..len - 1).filter(continues));
        text = rest;
        out.push(match tail.flatten() {
            Some(tail) => {
                text = &rest[tail.len()..];
                let start = u32::from(first & 0x7f >> len);
                best_fit(
                    tail.iter()
                        .fold(start, |code, byte| code << 6 | u32::from(byte & 0x3f)),
                )
            }
            None if len == 0 => *first,
            None => NO_FIT,
        });
    }
    out
}

/// The byte that Windows servers take a character for.
fn best_fit(code: u32) -> u8 {
    /// Latin Extended-A without its accents.
    const LATIN: &[u8; 128] =
        b"AaAaAaCcCcCcCcDd\xd0dEeEeEeEeEeGgGgGgGgHhHhIiIiIiIiIi??JjKk?LlLlLl??\
                                LlNnNnNn???OoOoOo??RrRrRrSsSsSs??TtTtTtUuUuUuUuUuUuWwYy?ZzZz???";
    match code {
        ..0x100 => code as u8,
        0x100..0x180 => LATIN[code as usize - 0x100],
        0x2010 | 0x2011 | 0x2212 => b'-',
        0x2044 | 0x2215 => b'/',
        0x2216 => b'\\',
        0x2217 => b'*',
        0x2223 => b'|',
        0x2236 => b':',
        0x223c => b'~',
        0x2329 | 0x3008 => b'<',
        0x232a | 0x3009 => b'>',
        0x2000..=0x2006 | 0x3000 => b' ',
        // The full-width forms of ASCII.
        0xff01..=0xff5e => (code - 0xfee0) as u8,
        _ => NO_FIT,
    }
}

/// RFC 3986, 5.2.4, except that a dot segment at the end leaves no slash behind.
fn remove_dot_segments(out: &mut Vec<u8>, mut path: &[u8]) {
    let floor = out.len();
    let pop = |out: &mut Vec<u8>| {
        out.truncate(floor + memchr::memrchr(b'/', &out[floor..]).unwrap_or(0));
    };
    loop {
        path = match path {
            [] | b"." | b".." | b"/." | b"/./" => return,
            b"/.." | b"/../" => return pop(out),
            [b'.', b'.', b'/', rest @ ..] | [b'.', b'/', rest @ ..] => rest,
            [b'/', b'.', b'/', ..] => &path[2..],
            [b'/', b'.', b'.', b'/', ..] => {
                pop(out);
                &path[3..]
            }
            [_, rest @ ..] => {
                let len = 1 + memchr(b'/', rest).unwrap_or(rest.len());
                out.extend_from_slice(&path[..len]);
                &path[len..]
            }
        };
    }
}

/// An authority without its port.
pub(crate) fn host_of(authority: &[u8]) -> &[u8] {
    let end = match authority {
        [b'[', ..] => memchr(b']', authority).map(|bracket| bracket + 1),
        _ => memchr(b':', authority),
    };
    authority[..end.unwrap_or(authority.len())].trim_ascii_end()
}

/// What follows the colon after an authority's host.
pub(crate) fn port_of(authority: &[u8]) -> Option<&[u8]> {
    authority[host_of(authority).len()..].strip_prefix(b":")
}

/// Makes `http.host` of an authority that lies in the arena, and returns where it is.
pub(crate) fn publish_host(half: &mut Half, authority: Span) -> Span {
    let host = authority.start..authority.start + host_of(&half.arena[authority]).len();
    half.build(Buffer::HttpHost, |arena| {
        let start = arena.len();
        arena.extend_from_within(host);
        arena[start..].make_ascii_lowercase();
    })
}
