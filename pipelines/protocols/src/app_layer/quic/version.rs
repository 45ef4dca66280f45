//! What differs from one version of QUIC to another.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Version(pub(super) u32);

impl Version {
    const SECOND: Self = Self(0x6b33_43cf);

    /// The number in one of Google's versions, such as `Q046`, whose hello is not that of TLS.
    pub(super) fn google(self) -> Option<u8> {
        match self.0.to_be_bytes() {
            [b'Q', b'0', tens @ b'0'..=b'9', units @ b'0'..=b'9'] => {
                Some((tens - b'0') * 10 + (units - b'0'))
            }
            _ => None,
        }
    }

    pub(super) fn is_known(self) -> bool {
        self.salt().is_some() || self.google().is_some()
    }

    /// Whether it marks a list of versions, or is meant to provoke one.
    pub(super) fn is_for_negotiation(self) -> bool {
        self.0 == 0 || self.0 & 0x0f0f_0f0f == 0x0a0a_0a0a
    }

    /// What the keys of Initial packets are derived with (RFC 9001, RFC 9369 and the drafts).
    pub(super) fn salt(self) -> Option<&'static [u8; 20]> {
        Some(match &self.0.to_be_bytes() {
            [0, 0, 0, 1] | [0xff, 0, 0, 33 | 34] => {
                b"\x38\x76\x2c\xf7\xf5\x59\x34\xb3\x4d\x17\x9a\xe6\xa4\xc8\x0c\xad\xcc\xbb\x7f\x0a"
            }
            _ if self == Self::SECOND => {
                b"\x0d\xed\xe3\xde\xf7\x00\xa6\xdb\x81\x93\x81\xbe\x6e\x26\x9d\xcb\xf9\xbd\x2e\xd9"
            }
            [0xff, 0, 0, 29..=32] => {
                b"\xaf\xbf\xec\x28\x99\x93\xd2\x4c\x9e\x97\x86\xf1\x9c\x61\x11\xe0\x43\x90\xa8\x99"
            }
            // Facebook's versions follow drafts.
            [0xff, 0, 0, 23..=28] | [0xfa, 0xce, 0xb0, 0x02 | 0x0e] => {
                b"\xc3\xee\xf7\x12\xc7\x2e\xbb\x5a\x11\xa7\xd2\x43\x2b\xb4\x63\x65\xbe\xf9\xf5\x02"
            }
            [0xff, 0, 0, 21 | 22] | [0xfa, 0xce, 0xb0, 0x01] => {
                b"\x7f\xbc\xdb\x0e\x7c\x66\xbb\xe9\x19\x3a\x96\xcd\x21\x51\x9e\xbd\x7a\x02\x64\x4a"
            }
            b"Q050" => {
                b"\x50\x45\x74\xef\xd0\x66\xfe\x2f\x9d\x94\x5c\xfc\xdb\xd3\xa7\xf0\xd3\xb5\x6b\x45"
            }
            _ => return None,
        })
    }

    /// What the labels of keys begin with.
    pub(super) fn label(self) -> &'static [u8] {
        if self == Self::SECOND {
            b"quicv2 "
        } else {
            b"quic "
        }
    }

    /// The type of a long header with this first byte, as version 1 numbers them.
    pub(super) fn packet_type(self, first: u8) -> u8 {
        (first >> 4).wrapping_sub((self == Self::SECOND).into()) & 3
    }

    /// As records spell it.
    pub(super) fn name(self) -> String {
        match self.google() {
            Some(number @ (39 | 43..=46)) => format!("Q0{number}"),
            _ if self == Self::SECOND => "v2".into(),
            _ => format!("{:x}", self.0),
        }
    }
}
