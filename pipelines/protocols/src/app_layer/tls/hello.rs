//! The client's and the server's hello, which QUIC carries too.

use weir_stream::Direction;

use super::final_version;
use crate::cursor::Cursor;
use crate::transaction::Half;
use crate::{Buffer, BufferSet, Event};

/// The types of the extensions that are read.
pub(crate) mod extension {
    pub(crate) const SERVER_NAME: u16 = 0;
    pub(crate) const SUPPORTED_GROUPS: u16 = 10;
    pub(crate) const POINT_FORMATS: u16 = 11;
    pub(crate) const SIGNATURE_ALGORITHMS: u16 = 13;
    pub(crate) const ALPN: u16 = 16;
    pub(crate) const SESSION_TICKET: u16 = 35;
    pub(crate) const SUPPORTED_VERSIONS: u16 = 43;
}

const MAX_HOST_NAME: usize = 255;
const RANDOM: std::ops::Range<usize> = 2..34;

/// A hello's fields, with its extensions still to be read.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hello<'m> {
    pub(super) direction: Direction,
    /// The version outside the extensions.
    pub(super) version: u16,
    pub(super) session: &'m [u8],
    pub(super) ciphers: &'m [u8],
    extensions: Cursor<'m>,
}

impl<'m> Hello<'m> {
    pub(crate) fn parse(direction: Direction, message: &'m [u8]) -> Option<Self> {
        let mut message = Cursor(message);
        let (version, _random) = (message.u16()?, message.take(RANDOM.len())?);
        // Early drafts of TLS 1.3 gave a server's hello no session and no compression.
        let terse = direction == Direction::ToClient && is_early_draft(version);
        let session = message.prefixed(usize::from(!terse))?.0;
        let (ciphers, _compression) = match direction {
            Direction::ToServer => (message.prefixed(2)?.0, message.prefixed(1)?.0),
            Direction::ToClient => (message.take(2)?, message.take(usize::from(!terse))?),
        };
        let extensions = if message.is_empty() {
            message
        } else {
            message.prefixed(2)?
        };
        Some(Self {
            direction,
            version,
            session,
            ciphers,
            extensions,
        })
    }

    /// The type and body of each extension, up to the first that is cut short.
    pub(crate) fn extensions(&self) -> impl Iterator<Item = (u16, Cursor<'m>)> + use<'m> {
        let mut rest = self.extensions;
        std::iter::from_fn(move || next_extension(&mut rest))
    }

    /// The body of an extension, which is empty if there is none.
    pub(crate) fn extension(&self, kind: u16) -> Cursor<'m> {
        let found = self.extensions().find(|(found, _)| *found == kind);
        found.map_or(Cursor(&[]), |(_, body)| body)
    }
}

/// Whether a server's version is that of a draft of TLS 1.3 from before `supported_versions`.
fn is_early_draft(version: u16) -> bool {
    matches!(version, 0x0304 | 0x7f00..0x7f16)
}

/// Fills a hello's buffers. Gives `None` if its lengths do not add up.
pub(super) fn read<'m>(
    half: &mut Half,
    direction: Direction,
    message: &'m [u8],
    wanted: BufferSet,
) -> Option<Hello<'m>> {
    let random = half.store(message.get(RANDOM)?);
    half.mark(Buffer::TlsRandomTime, random.start..random.start + 4);
    half.mark(Buffer::TlsRandomBytes, random.start + 4..random.end);
    half.mark(Buffer::TlsRandom, random);
    let hello = Hello::parse(direction, message)?;
    let (mut agreed, mut rest) = (hello.version, hello.extensions);
    while !rest.is_empty() {
        let (kind, mut body) = next_extension(&mut rest)?;
        match (kind, direction) {
            (extension::SERVER_NAME, Direction::ToServer) if !body.is_empty() => {
                server_name(half, body)?
            }
            (extension::SUPPORTED_VERSIONS, Direction::ToServer) => {
                agreed = words(list(body, 1))
                    .find(|&it| is_version(it))
                    .unwrap_or(agreed);
            }
            (extension::SUPPORTED_VERSIONS, Direction::ToClient) => agreed = body.u16()?,
            (extension::ALPN, _) if wanted.contains(Buffer::TlsAlpn) => {
                protocols(body).for_each(|name| half.put(Buffer::TlsAlpn, name));
            }
            _ => {}
        }
    }
    half.put_number(Buffer::TlsVersion, agreed.into());
    hello.put_fingerprints(half, 't', wanted);
    Some(hello)
}

/// A client's list may begin with GREASE, or with a version that nobody else knows.
fn is_version(number: u16) -> bool {
    matches!(final_version(number), 0x0002 | 0x0300..=0x0304)
}

fn next_extension<'m>(extensions: &mut Cursor<'m>) -> Option<(u16, Cursor<'m>)> {
    Some((extensions.u16()?, extensions.prefixed(2)?))
}

/// The type of the first name in a `server_name` extension, and that name.
pub(crate) fn first_name(mut body: Cursor<'_>) -> Option<(u8, &[u8])> {
    let _list_len = body.u16()?;
    Some((body.u8()?, body.prefixed(2)?.0))
}

fn server_name(half: &mut Half, body: Cursor<'_>) -> Option<()> {
    let (kind, name) = first_name(body)?;
    match name.len() {
        _ if kind != 0 => half.raise(Event::InvalidSniType),
        _ if half.present().contains(Buffer::TlsSni) => half.raise(Event::MultipleSniExtensions),
        1..=MAX_HOST_NAME => half.put(Buffer::TlsSni, name),
        _ => half.raise(Event::InvalidSniLength),
    }
    Some(())
}

/// The names in an ALPN extension.
pub(crate) fn protocols(body: Cursor<'_>) -> impl Iterator<Item = &[u8]> {
    let mut names = Cursor(list(body, 2));
    std::iter::from_fn(move || Some(names.prefixed(1)?.0))
}

/// The list in an extension's body, which follows a length of `width` bytes.
pub(crate) fn list(mut body: Cursor<'_>, width: usize) -> &[u8] {
    body.prefixed(width).map_or(&[], |list| list.0)
}

pub(crate) fn words(list: &[u8]) -> impl Iterator<Item = u16> {
    list.as_chunks()
        .0
        .iter()
        .map(|&word| u16::from_be_bytes(word))
}
