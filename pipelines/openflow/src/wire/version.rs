//! The versions of OpenFlow, and how two peers settle on one.

use bytes::BufMut;

use super::{Decoded, ErrorCode, Message, Reader, kind, put_unpadded_item};

/// The numbers are those of the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Version {
    V10 = 1,
    V13 = 4,
    V14 = 5,
    V15 = 6,
}

const VERSION_BITMAP: u16 = 1;

impl Version {
    pub const ALL: [Self; 4] = [Self::V10, Self::V13, Self::V14, Self::V15];
    pub const LATEST: Self = Self::V15;

    /// The body of a hello that offers every version.
    pub fn put_offer(out: &mut Vec<u8>) {
        let versions = Self::ALL.iter().fold(0, |all, &it| all | 1 << it as u8);
        put_unpadded_item(out, VERSION_BITMAP, |out| out.put_u32(versions));
    }

    /// The latest that a peer's hello offers. One without a bitmap offers all up to its own.
    pub fn agreed_with(hello: &Message) -> Option<Self> {
        let bitmap = || -> Decoded<u32> {
            let mut elements = Reader::new(hello.body, ErrorCode::BadLength);
            loop {
                match elements.property()?.ok_or(elements.bad_length)? {
                    (VERSION_BITMAP, mut bitmap) => return bitmap.u32(),
                    _ => continue,
                }
            }
        };
        let offered = bitmap().unwrap_or(u32::MAX >> (31 - hello.version.min(31)));
        let latest = (Self::ALL.into_iter()).rfind(|&it| offered >> it as u8 & 1 != 0);
        latest.filter(|_| hello.kind == kind::HELLO)
    }
}

/// How packet-ins are written. The numbers are Nicira's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PacketInFormat {
    Standard = 0,
    Nicira = 1,
    /// The only one with userdata and continuations.
    Properties = 2,
}

/// All that decides the form of one session's messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dialect {
    pub version: Version,
    /// Whether OpenFlow 1.0 announces a removed flow with an extensible match.
    pub is_nxm: bool,
    /// Whether the command of a flow mod in the style of OpenFlow 1.0 names a table.
    pub has_table_ids: bool,
    pub packet_ins: PacketInFormat,
}

impl From<Version> for Dialect {
    fn from(version: Version) -> Self {
        Self {
            version,
            is_nxm: false,
            has_table_ids: false,
            packet_ins: PacketInFormat::Standard,
        }
    }
}
