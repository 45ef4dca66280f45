//! The client's and the server's hello, and their JA3 fingerprints.

use weir_stream::Direction;

use super::final_version;
use crate::cursor::Cursor;
use crate::transaction::Half;
use crate::{Buffer, BufferSet, Event};

const SERVER_NAME: u16 = 0;
const SUPPORTED_GROUPS: u16 = 10;
const POINT_FORMATS: u16 = 11;
const SUPPORTED_VERSIONS: u16 = 43;
const MAX_HOST_NAME: usize = 255;

/// Fills a hello's buffers. Gives `None` if its lengths do not add up.
pub(super) fn read(
    half: &mut Half,
    direction: Direction,
    message: &[u8],
    wanted: BufferSet,
) -> Option<()> {
    let mut message = Cursor(message);
    let version = message.u16()?;
    let mut agreed = version;
    let random = half.store(message.take(32)?);
    half.mark(Buffer::TlsRandomTime, random.start..random.start + 4);
    half.mark(Buffer::TlsRandomBytes, random.start + 4..random.end);
    half.mark(Buffer::TlsRandom, random);
    // Early drafts of TLS 1.3 gave a server's hello no session and no compression.
    let terse = direction == Direction::ToClient && (0x7f00..0x7f16).contains(&version);
    let _session = message.prefixed(usize::from(!terse))?;
    let (ciphers, _compression) = match direction {
        Direction::ToServer => (message.prefixed(2)?.0, message.prefixed(1)?.0),
        Direction::ToClient => (message.take(2)?, message.take(usize::from(!terse))?),
    };
    let extensions = if message.is_empty() {
        message
    } else {
        message.prefixed(2)?
    };

    let (mut groups, mut formats, mut rest) = (&[][..], &[][..], extensions);
    while !rest.is_empty() {
        let (kind, mut body) = extension(&mut rest)?;
        match (kind, direction) {
            (SERVER_NAME, Direction::ToServer) if !body.is_empty() => server_name(half, body)?,
            (SUPPORTED_GROUPS, _) => groups = body.prefixed(2).map_or(&[], |list| list.0),
            (POINT_FORMATS, _) => formats = body.prefixed(1).map_or(&[], |list| list.0),
            (SUPPORTED_VERSIONS, Direction::ToServer) => {
                let offered = body.prefixed(1).map_or(&[][..], |list| list.0);
                agreed = words(offered).find(|&it| is_version(it)).unwrap_or(agreed);
            }
            (SUPPORTED_VERSIONS, Direction::ToClient) => agreed = body.u16()?,
            _ => {}
        }
    }

    half.put_number(Buffer::TlsVersion, agreed.into());

    let (string, hash) = match direction {
        Direction::ToServer => (Buffer::Ja3String, Buffer::Ja3Hash),
        Direction::ToClient => (Buffer::Ja3sString, Buffer::Ja3sHash),
    };
    if wanted.contains(string) || wanted.contains(hash) {
        let text = half.build(string, |out| {
            let mut rest = extensions;
            push_decimal(out, version);
            push_list(out, words(ciphers));
            push_list(out, std::iter::from_fn(|| Some(extension(&mut rest)?.0)));
            if direction == Direction::ToServer {
                push_list(out, words(groups));
                push_list(out, formats.iter().map(|&format| format.into()));
            }
        });
        half.put_md5(hash, text);
    }
    Some(())
}

/// A client's list may begin with GREASE, or with a version that nobody else knows.
fn is_version(number: u16) -> bool {
    matches!(final_version(number), 0x0002 | 0x0300..=0x0304)
}

fn extension<'m>(extensions: &mut Cursor<'m>) -> Option<(u16, Cursor<'m>)> {
    Some((extensions.u16()?, extensions.prefixed(2)?))
}

fn server_name(half: &mut Half, mut body: Cursor<'_>) -> Option<()> {
    let (_list_len, kind, name) = (body.u16()?, body.u8()?, body.prefixed(2)?.0);
    match name.len() {
        _ if kind != 0 => half.raise(Event::InvalidSniType),
        _ if half.present().contains(Buffer::TlsSni) => half.raise(Event::MultipleSniExtensions),
        1..=MAX_HOST_NAME => half.put(Buffer::TlsSni, name),
        _ => half.raise(Event::InvalidSniLength),
    }
    Some(())
}

fn words(list: &[u8]) -> impl Iterator<Item = u16> {
    list.as_chunks()
        .0
        .iter()
        .map(|&word| u16::from_be_bytes(word))
}

/// Appends a comma and the numbers with dashes between them, leaving out those reserved for GREASE.
fn push_list(out: &mut Vec<u8>, numbers: impl Iterator<Item = u16>) {
    let is_grease = |number: u16| number & 0x0f0f == 0x0a0a && number >> 8 == number & 0xff;
    out.push(b',');
    for (index, number) in numbers.filter(|&number| !is_grease(number)).enumerate() {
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
