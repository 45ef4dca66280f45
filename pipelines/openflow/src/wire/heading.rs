//! What a message begins with: its type, and for an extension or a multipart message, its subtype.

use std::iter::Peekable;

use bytes::BufMut;

use super::Version::{self, V10};
use super::{Decoded, ErrorCode, MAX_MESSAGE, Message, Reader, kind, with_length};

const VENDOR_MULTIPART: u16 = 0xffff;
/// The flag of every part of a multipart message but the last.
const MORE: u8 = 1;

/// What a message is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    Plain(u8),
    Vendor(u32, u32),
    Multipart(u16),
    VendorMultipart(u32, u32),
}

#[derive(Clone, Copy, Debug)]
pub struct Heading {
    pub version: Version,
    pub kind: Type,
    pub xid: u32,
}

impl Heading {
    /// For a message that the switch sends unasked.
    pub fn event(version: Version, kind: Type) -> Self {
        Self {
            version,
            kind,
            xid: 0,
        }
    }

    /// The heading of a request, and the rest of it.
    pub fn read<'a>(message: &Message<'a>, version: Version) -> Decoded<(Self, Reader<'a>)> {
        if message.version != version as u8 {
            return Err(ErrorCode::BadVersion);
        }
        let mut body = Reader::new(message.body, ErrorCode::BadLength);
        let kind = match message.kind {
            kind::VENDOR => Type::Vendor(body.u32()?, body.u32()?),
            plain if plain != kind::multipart_request(version) => Type::Plain(plain),
            _ => {
                let (multipart, flags) = (body.u16()?, body.u16()?);
                if flags & u16::from(MORE) != 0 {
                    return Err(ErrorCode::MultipartOverflow);
                }
                let [before, after] = padding(version);
                body.take(before)?;
                match multipart {
                    VENDOR_MULTIPART => {
                        let kind = Type::VendorMultipart(body.u32()?, body.u32()?);
                        body.take(after).and(Ok(kind))?
                    }
                    _ => Type::Multipart(multipart),
                }
            }
        };
        let xid = message.xid;
        Ok((Self { version, kind, xid }, body))
    }

    /// That of the reply. A multipart reply has the type of its request, and any other the next.
    pub fn reply(self) -> Self {
        let kind = match self.kind {
            Type::Plain(kind) => Type::Plain(kind + 1),
            Type::Vendor(vendor, kind) => Type::Vendor(vendor, kind + 1),
            multipart => multipart,
        };
        Self { kind, ..self }
    }

    /// Appends a message whose body `fill` writes. One that is too long is left out, and gives false.
    pub fn put(self, out: &mut Vec<u8>, fill: impl FnOnce(&mut Vec<u8>)) -> bool {
        let (start, [before, after]) = (out.len(), padding(self.version));
        let length = with_length(out, 2, |out| {
            let (kind, multipart) = match self.kind {
                Type::Plain(kind) => (kind, None),
                Type::Vendor(..) => (kind::VENDOR, None),
                Type::Multipart(it) => (kind::multipart_request(self.version) + 1, Some(it)),
                Type::VendorMultipart(..) => (
                    kind::multipart_request(self.version) + 1,
                    Some(VENDOR_MULTIPART),
                ),
            };
            out.put_slice(&[self.version as u8, kind, 0, 0]);
            out.put_u32(self.xid);
            if let Some(multipart) = multipart {
                out.put_u16(multipart);
                out.put_bytes(0, 2 + before);
            }
            if let Type::Vendor(vendor, kind) | Type::VendorMultipart(vendor, kind) = self.kind {
                out.put_u32(vendor);
                out.put_u32(kind);
                out.put_bytes(0, multipart.map_or(0, |_| after));
            }
            fill(out);
        });
        if length > MAX_MESSAGE {
            out.truncate(start);
        }
        length <= MAX_MESSAGE
    }

    /// Appends one message of a multipart reply, with as many items as fit. Returns whether any
    /// are left. An item that no message can hold is passed over.
    pub fn put_part<T>(
        self,
        out: &mut Vec<u8>,
        items: &mut Peekable<impl Iterator<Item = T>>,
        put: impl Fn(&mut Vec<u8>, &T),
    ) -> bool {
        const FLAGS_LOW_BYTE: usize = 11;

        let start = out.len();
        self.put(out, |out| {
            let first = out.len();
            while let Some(item) = items.peek() {
                let before = out.len();
                put(out, item);
                if out.len() - start > MAX_MESSAGE {
                    out.truncate(before);
                    if before > first {
                        break;
                    }
                    tracing::warn!("a flow or group is too long for OpenFlow, and is not listed");
                }
                items.next();
            }
        });
        let has_more = items.peek().is_some();
        out[start + FLAGS_LOW_BYTE] = if has_more { MORE } else { 0 };
        has_more
    }
}

/// In a multipart message, before and after the place of a vendor and its subtype.
fn padding(version: Version) -> [usize; 2] {
    if version == V10 { [0, 4] } else { [4, 0] }
}
