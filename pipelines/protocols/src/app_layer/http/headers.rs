//! The header fields of one message, and the buffers that are made of them.
//!
//! Names and values are spans of the transaction's arena. A value that is folded or repeated is a chain
//! of pieces, joined only when it is written out.

use weir_stream::Direction;

use crate::transaction::{Half, Span};
use crate::{Buffer, BufferSet};

/// A repeated name is looked for among this many headers, so the work stays linear. Names that weir
/// reads itself are found wherever they are.
const REPEAT_SEARCH: usize = 64;

macro_rules! names {
    ($($name:ident $text:literal,)*) => {
        /// The headers that weir reads.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Name { $($name,)* }

        const NAMES: usize = [$($text,)*].len();

        impl Name {
            fn of(text: &[u8]) -> Option<Self> {
                $(if text.eq_ignore_ascii_case($text.as_bytes()) {
                    return Some(Self::$name);
                })*
                None
            }
        }
    };
}

names! {
    Accept "accept",
    AcceptEncoding "accept-encoding",
    AcceptLanguage "accept-language",
    Authority ":authority",
    Authorization "authorization",
    Connection "connection",
    ContentDisposition "content-disposition",
    ContentEncoding "content-encoding",
    ContentLength "content-length",
    ContentRange "content-range",
    ContentType "content-type",
    Cookie "cookie",
    Expect "expect",
    ForwardedFor "x-forwarded-for",
    Host "host",
    Location "location",
    Method ":method",
    Path ":path",
    Referer "referer",
    Server "server",
    SetCookie "set-cookie",
    Status ":status",
    TransferEncoding "transfer-encoding",
    Upgrade "upgrade",
    UserAgent "user-agent",
}

/// The headers whose values are buffers, in the directions that the buffer has.
const VALUES: [(Name, Buffer); 10] = [
    (Name::UserAgent, Buffer::HttpUserAgent),
    (Name::Accept, Buffer::HttpAccept),
    (Name::AcceptEncoding, Buffer::HttpAcceptEnc),
    (Name::AcceptLanguage, Buffer::HttpAcceptLang),
    (Name::Referer, Buffer::HttpReferer),
    (Name::Server, Buffer::HttpServer),
    (Name::Location, Buffer::HttpLocation),
    (Name::Connection, Buffer::HttpConnection),
    (Name::ContentType, Buffer::HttpContentType),
    (Name::ContentLength, Buffer::HttpContentLen),
];

/// What goes between a piece of a value and the one before.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Separator {
    None,
    Space,
    Comma,
}

#[derive(Clone, Debug)]
struct Piece {
    span: Span,
    separator: Separator,
    next: Option<usize>,
}

#[derive(Clone, Debug)]
struct Header {
    name: Span,
    known: Option<Name>,
    first: usize,
    last: usize,
}

/// A worker's scratch space for the message at hand.
#[derive(Debug, Default)]
pub(crate) struct Headers {
    headers: Vec<Header>,
    pieces: Vec<Piece>,
    known: [Option<usize>; NAMES],
    /// The header that a folded line continues.
    latest: Option<usize>,
    /// How often a field has joined an earlier one.
    repeats: usize,
}

impl Headers {
    pub(crate) fn clear(&mut self) {
        self.headers.clear();
        self.pieces.clear();
        (self.known, self.latest, self.repeats) = Default::default();
    }

    /// Adds a field. If its name has come before, its value joins that one's, and this returns true.
    pub(crate) fn add(&mut self, arena: &[u8], name: Span, value: Span) -> bool {
        let text = &arena[name.clone()];
        let known = Name::of(text);
        let same = |header: &Header| {
            header.name.len() == text.len() && arena[header.name.clone()].eq_ignore_ascii_case(text)
        };
        let earlier = match known {
            Some(known) => self.known[known as usize],
            None => self.headers.iter().take(REPEAT_SEARCH).position(same),
        };
        if let Some(index) = earlier {
            self.repeats += 1;
            self.latest = (known != Some(Name::ContentLength)).then_some(index);
            self.continue_latest(value, Separator::Comma);
            return true;
        }
        self.latest = Some(self.headers.len());
        if let Some(known) = known {
            self.known[known as usize] = self.latest;
        }
        let piece = self.pieces.len();
        self.headers.push(Header {
            name,
            known,
            first: piece,
            last: piece,
        });
        self.pieces.push(Piece {
            span: value,
            separator: Separator::None,
            next: None,
        });
        false
    }

    /// Lengthens the value of the field last added. Returns whether there is one.
    pub(crate) fn continue_latest(&mut self, span: Span, separator: Separator) -> bool {
        let Some(index) = self.latest else {
            return false;
        };
        let last = std::mem::replace(&mut self.headers[index].last, self.pieces.len());
        self.pieces[last].next = Some(self.pieces.len());
        self.pieces.push(Piece {
            span,
            separator,
            next: None,
        });
        true
    }

    /// Where the value of `name` is in `arena`, to which it is added if it has to be joined.
    pub(crate) fn value(&mut self, arena: &mut Vec<u8>, name: Name) -> Option<Span> {
        let index = self.known[name as usize]?;
        let Header { first, last, .. } = self.headers[index];
        if first != last {
            let start = arena.len();
            self.write_value(arena, &self.headers[index]);
            self.pieces[first] = Piece {
                span: start..arena.len(),
                separator: Separator::None,
                next: None,
            };
            self.headers[index].last = first;
        }
        Some(self.pieces[first].span.clone())
    }

    /// The value of `name`.
    pub(crate) fn text<'a>(&mut self, arena: &'a mut Vec<u8>, name: Name) -> Option<&'a [u8]> {
        let span = self.value(arena, name)?;
        Some(&arena[span])
    }

    fn write_value(&self, arena: &mut Vec<u8>, header: &Header) {
        let mut next = Some(header.first);
        while let Some(piece) = next.map(|index| &self.pieces[index]) {
            match piece.separator {
                Separator::None => {}
                Separator::Space => arena.push(b' '),
                Separator::Comma => arena.extend_from_slice(b", "),
            }
            arena.extend_from_within(piece.span.clone());
            next = piece.next;
        }
    }

    fn write_field(&self, arena: &mut Vec<u8>, header: &Header) {
        arena.extend_from_within(header.name.clone());
        arena.extend_from_slice(b": ");
        self.write_value(arena, header);
    }

    /// Writes a `name: value` line for each header but `omitted`.
    pub(crate) fn write_lines(&self, arena: &mut Vec<u8>, omitted: Option<Name>) {
        for header in self
            .headers
            .iter()
            .filter(|h| omitted.is_none() || h.known != omitted)
        {
            self.write_field(arena, header);
            arena.extend_from_slice(b"\r\n");
        }
    }

    pub(crate) fn repeats(&self) -> usize {
        self.repeats
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.headers.is_empty()
    }

    /// Fills the buffers that both versions of HTTP make from headers in the same way.
    pub(crate) fn publish(&mut self, half: &mut Half, direction: Direction, wanted: BufferSet) {
        let (cookie, each) = match direction {
            Direction::ToServer => (Name::Cookie, Buffer::HttpRequestHeader),
            Direction::ToClient => (Name::SetCookie, Buffer::HttpResponseHeader),
        };
        for (name, buffer) in VALUES.into_iter().chain([(cookie, Buffer::HttpCookie)]) {
            if let Some(span) = self.value(&mut half.arena, name)
                && buffer.directions().contains(&direction)
            {
                half.mark(buffer, span);
            }
        }
        let not_cookie = |header: &Header| header.known != Some(cookie);
        if wanted.contains(Buffer::HttpHeader) && self.headers.iter().any(not_cookie) {
            half.build(Buffer::HttpHeader, |arena| {
                self.write_lines(arena, Some(cookie))
            });
        }
        if wanted.contains(Buffer::HttpHeaderNames) && !self.is_empty() {
            half.build(Buffer::HttpHeaderNames, |arena| {
                for header in &self.headers {
                    arena.extend_from_slice(b"\r\n");
                    arena.extend_from_within(header.name.clone());
                }
                arena.extend_from_slice(b"\r\n\r\n");
            });
        }
        if wanted.contains(each) {
            for header in &self.headers {
                half.build(each, |arena| self.write_field(arena, header));
            }
        }
    }
}
