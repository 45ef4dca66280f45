//! The types of value, as bytes in a buffer and as text in a file.

use std::borrow::Cow;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};

/// So that whatever traffic puts in a set fits a line of its file.
const MAX_STRING_BYTES: usize = 64 << 10;

/// What a set holds, named as rules name it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Type {
    String,
    Md5,
    Sha256,
    Ipv4,
    /// Addresses of both families.
    Ip,
}

impl Type {
    /// Every type, with its name.
    pub const NAMED: [(&str, Self); 5] = [
        ("string", Self::String),
        ("md5", Self::Md5),
        ("sha256", Self::Sha256),
        ("ipv4", Self::Ipv4),
        ("ip", Self::Ip),
    ];

    /// Its name in a rule.
    pub fn name(self) -> &'static str {
        Self::NAMED[self as usize].0
    }

    /// The one form in which a set keeps these bytes, if they are of this type.
    pub(crate) fn key(self, bytes: &[u8]) -> Option<&[u8]> {
        const IPV4_MAPPED: &[u8] = &[0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff];
        match (self, bytes.len()) {
            (Self::String, 1..=MAX_STRING_BYTES) | (Self::Md5, 16) | (Self::Sha256, 32) => {
                Some(bytes)
            }
            (Self::Ipv4 | Self::Ip, 4) => Some(bytes),
            (Self::Ip, 16) => Some(bytes.strip_prefix(IPV4_MAPPED).unwrap_or(bytes)),
            _ => None,
        }
    }

    /// A value as people write it: a string as it is, a hash in hex, an address as usual.
    pub fn parse(self, text: &str) -> Result<Cow<'_, [u8]>, &'static str> {
        let bytes = match self {
            Self::String => Some(text.as_bytes().into()),
            Self::Md5 | Self::Sha256 => hex::decode(text).ok().map(Cow::Owned),
            Self::Ipv4 | Self::Ip => text.parse().ok().map(|address| match address {
                IpAddr::V4(v4) => v4.octets().to_vec().into(),
                IpAddr::V6(v6) => v6.octets().to_vec().into(),
            }),
        };
        let valid = bytes.filter(|bytes: &Cow<'_, [u8]>| self.key(bytes).is_some());
        valid.ok_or(match self {
            Self::String => "a string has from 1 byte to 64 KiB",
            Self::Md5 => "expected 32 hex digits",
            Self::Sha256 => "expected 64 hex digits",
            Self::Ipv4 => "expected an IPv4 address",
            Self::Ip => "expected an IP address",
        })
    }

    /// A value as a file of lines has it, where a string is in base64.
    pub fn decode(self, text: &str) -> Result<Cow<'_, [u8]>, &'static str> {
        match self {
            Self::String => (STANDARD_NO_PAD.decode(text.trim_end_matches('=')).ok())
                .filter(|bytes| self.key(bytes).is_some())
                .map(Cow::Owned)
                .ok_or("expected a string in base64"),
            _ => self.parse(text),
        }
    }

    /// The inverse of [`decode`](Self::decode).
    pub(crate) fn encode(self, key: &[u8]) -> String {
        match (self, <[u8; 4]>::try_from(key), <[u8; 16]>::try_from(key)) {
            (Self::String, ..) => STANDARD.encode(key),
            (Self::Ipv4 | Self::Ip, Ok(v4), _) => Ipv4Addr::from(v4).to_string(),
            (Self::Ip, _, Ok(v6)) => Ipv6Addr::from(v6).to_string(),
            _ => hex::encode(key),
        }
    }
}
