//! A DNS blocklist, and how addresses are written in it (RFC 5782).

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};
use std::str::FromStr;
use std::sync::Arc;

/// A name has at most 253 characters, and the nibbles of an IPv6 address take 64 of them.
const MAX_ZONE_CHARS: usize = 253 - 64;
const MAX_LABEL_CHARS: usize = 63;

/// The domain of a list, in lower case and without a final dot.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Zone(Arc<str>);

/// Why a text is no [`Zone`].
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadZone {
    /// It is not a domain name.
    #[error(
        "give the list's domain, such as bl.example.org: labels of 1 to {MAX_LABEL_CHARS} letters, digits, `-` or `_`"
    )]
    NotADomain,
    /// An IPv6 address would not fit in front of it.
    #[error("a list's domain may have at most {MAX_ZONE_CHARS} characters")]
    TooLong,
}

impl FromStr for Zone {
    type Err = BadZone;

    fn from_str(text: &str) -> Result<Self, BadZone> {
        let text = text.strip_suffix('.').unwrap_or(text);
        let is_label = |label: &str| {
            (1..=MAX_LABEL_CHARS).contains(&label.len())
                && label
                    .bytes()
                    .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
        };
        if text.len() > MAX_ZONE_CHARS {
            Err(BadZone::TooLong)
        } else if !text.split('.').all(is_label) || text.parse::<IpAddr>().is_ok() {
            Err(BadZone::NotADomain)
        } else {
            Ok(Self(text.to_ascii_lowercase().into()))
        }
    }
}

impl fmt::Display for Zone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Zone {
    /// The labels of the name to ask for: the address backwards, in octets or nibbles, and the zone.
    pub(crate) fn labels_for(&self, address: IpAddr) -> Vec<String> {
        let mut labels: Vec<_> = match address {
            IpAddr::V4(v4) => v4.octets().iter().rev().map(u8::to_string).collect(),
            IpAddr::V6(v6) => (0..32)
                .map(|nibble| format!("{:x}", v6.to_bits() >> (4 * nibble) & 0xf))
                .collect(),
        };
        labels.extend(self.0.split('.').map(str::to_owned));
        labels
    }

    /// How a name in the zone ends in a DNS message.
    pub(crate) fn wire_suffix(&self) -> Vec<u8> {
        let labels = self.0.split('.').chain([""]);
        labels
            .flat_map(|label| [label.len() as u8].into_iter().chain(label.bytes()))
            .collect()
    }
}

/// Lists answer within 127.0.0.0/8. They refuse a query with 127.0.0.1 or with an address in
/// 127.255.255.0/24. Any other answer is from a parked domain or a resolver that rewrites NXDOMAIN.
pub fn is_listing(code: Ipv4Addr) -> bool {
    !matches!(code.octets(), [127, 0, 0, 0 | 1] | [127, 255, 255, _]) && code.is_loopback()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_are_written_backwards_in_octets_or_nibbles() {
        let zone: Zone = "BL.Example.".parse().unwrap();
        let name = |address: &str| zone.labels_for(address.parse().unwrap()).join(".");
        assert_eq!(name("192.0.2.99"), "99.2.0.192.bl.example");
        assert_eq!(
            name("2001:db8::a:1f"),
            format!(
                "f.1.0.0.a.0.0.0.{}8.b.d.0.1.0.0.2.bl.example",
                "0.".repeat(16)
            )
        );
    }

    #[test]
    fn only_a_domain_with_room_for_an_address_is_a_zone() {
        for text in [
            "",
            ".",
            "a..b",
            "a b",
            "https://bl.example",
            "192.0.2.1",
            &"x".repeat(64),
        ] {
            assert_eq!(text.parse::<Zone>(), Err(BadZone::NotADomain), "{text}");
        }
        assert_eq!("a.".repeat(96).parse::<Zone>(), Err(BadZone::TooLong));
        assert!("a.".repeat(95).parse::<Zone>().is_ok());
    }

    #[test]
    fn refusals_and_rewritten_answers_are_not_listings() {
        let codes = [
            "127.0.0.2",
            "127.0.10.4",
            "127.0.0.1",
            "127.255.255.254",
            "192.0.2.1",
            "0.0.0.0",
        ];
        assert_eq!(
            codes.map(|code| is_listing(code.parse().unwrap())),
            [true, true, false, false, false, false]
        );
    }
}
