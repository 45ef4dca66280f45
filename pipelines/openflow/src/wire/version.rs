//! The versions of OpenFlow, and how two peers settle on one.

use std::fmt;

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

    /// As `ovs-ofctl -O` and a bridge's `protocols` spell it.
    fn name(self) -> &'static str {
        match self {
            Self::V10 => "OpenFlow10",
            Self::V13 => "OpenFlow13",
            Self::V14 => "OpenFlow14",
            Self::V15 => "OpenFlow15",
        }
    }
}

/// The versions of OpenFlow that a bridge offers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Protocols(u32);

impl Protocols {
    /// Every version that weir speaks.
    pub const ALL: Self = Self(0b111_0010);

    /// The versions with these names, such as `OpenFlow13`, and the names of those that weir does not
    /// speak. No names at all stand for every version.
    pub fn named<'a>(names: impl IntoIterator<Item = &'a str>) -> (Self, Vec<&'a str>) {
        let (mut bitmap, mut unspoken) = (0, Vec::new());
        for name in names {
            match Version::ALL.into_iter().find(|it| it.name() == name) {
                Some(version) => bitmap |= 1 << version as u8,
                None => unspoken.push(name),
            }
        }
        match bitmap == 0 && unspoken.is_empty() {
            true => (Self::ALL, unspoken),
            false => (Self(bitmap), unspoken),
        }
    }

    fn versions(self) -> impl DoubleEndedIterator<Item = Version> {
        (Version::ALL.into_iter()).filter(move |&it| self.0 >> it as u8 & 1 != 0)
    }

    /// The version of the hello that offers them.
    pub(crate) fn latest(self) -> Version {
        self.versions().next_back().unwrap_or(Version::LATEST)
    }

    /// The body of that hello.
    pub(crate) fn put_offer(self, out: &mut Vec<u8>) {
        put_unpadded_item(out, VERSION_BITMAP, |out| out.put_u32(self.0));
    }

    /// The latest that a peer's hello offers too. One without a bitmap offers all up to its own.
    pub(crate) fn agreed_with(self, hello: &Message) -> Option<Version> {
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
        let latest = Self(self.0 & offered).versions().next_back();
        latest.filter(|_| hello.kind == kind::HELLO)
    }
}

impl Default for Protocols {
    fn default() -> Self {
        Self::ALL
    }
}

impl fmt::Display for Protocols {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Vec::from_iter(self.versions().map(Version::name)).join(","))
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
