//! Recognises weir's own lookups when they pass through its ports.
//!
//! To check them would be to make more lookups, and to hold them would stall the very answer that
//! they were held for. They can pass twice: between weir and the resolver, and between the resolver
//! and the lists' servers.

use std::net::SocketAddr;
use std::time::Duration;

use weir_measure::Timestamp;
use weir_packet::Datagram;
use weir_packet::header::{Udp, ip_proto};

use super::recent::Recent;
use crate::{HomeNet, Zone};

const DNS_PORT: u16 = 53;
const DNS_HEADER_LEN: usize = 12;
const MAX_NAME_LEN: usize = 255;
/// How long after a query its reply is recognised.
const REPLY_WINDOW: Duration = Duration::from_secs(10);

pub struct Upstream {
    resolver: SocketAddr,
    /// How the names that weir asks about end.
    suffixes: Vec<Vec<u8>>,
    queries: Recent,
}

impl Upstream {
    pub fn new(resolver: SocketAddr, zones: &[Zone]) -> Self {
        let reverse = [
            b"\x07in-addr\x04arpa\0".to_vec(),
            b"\x03ip6\x04arpa\0".to_vec(),
        ];
        Self {
            resolver: SocketAddr::new(resolver.ip(), resolver.port()),
            suffixes: zones.iter().map(Zone::wire_suffix).chain(reverse).collect(),
            queries: Recent::new(REPLY_WINDOW),
        }
    }

    #[inline]
    pub fn is_own(&mut self, datagram: &Datagram<'_>, home: &HomeNet, now: Timestamp) -> bool {
        let Datagram { flow, payload, .. } = datagram;
        let (src, dst) = (flow.src(), flow.dst());
        if src == self.resolver || dst == self.resolver {
            return true;
        }
        // The resolver asks about the lists' servers too, under names that cannot be foreseen.
        let asked = dst.port() == DNS_PORT
            && (src.ip() == self.resolver.ip()
                || !home.is_remote(src.ip().into())
                    && flow.proto() == ip_proto::UDP
                    && self.is_about_address(payload));
        if asked {
            self.queries.note(flow, now);
        }
        asked || src.port() == DNS_PORT && self.queries.has(flow, now)
    }

    /// A resolver that is reached on loopback, or that forwards, asks from some other address.
    fn is_about_address(&self, datagram: &[u8]) -> bool {
        let question = datagram
            .get(Udp::LEN + DNS_HEADER_LEN..)
            .unwrap_or_default();
        let Some(end) = question
            .iter()
            .take(MAX_NAME_LEN)
            .position(|&byte| byte == 0)
        else {
            return false;
        };
        let name = &question[..=end];
        let ends_with = |suffix: &Vec<u8>| {
            name[name.len().saturating_sub(suffix.len())..].eq_ignore_ascii_case(suffix)
        };
        self.suffixes.iter().any(ends_with)
    }
}
