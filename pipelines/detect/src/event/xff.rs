//! The client behind a proxy, as a header such as `X-Forwarded-For` names it.

use std::net::{IpAddr, SocketAddr};

use super::http_message::HttpMessage;

/// Which address is taken for the client's, and what is done with it.
#[derive(Clone, Debug)]
pub struct Xff {
    /// The header's name, in any case.
    pub header: String,
    /// The first address of the list counts, as behind a forward proxy, and not the last.
    pub takes_first: bool,
    /// It takes the place of the proxy's address in the event.
    pub overwrites: bool,
}

impl Xff {
    /// Headers of one name are one list.
    pub(super) fn client(&self, request: &HttpMessage) -> Option<IpAddr> {
        let is_its = |name: &[u8]| name.eq_ignore_ascii_case(self.header.as_bytes());
        let lists = request.headers().filter(|(name, _)| is_its(name));
        let mut items = lists.flat_map(|(_, list)| list.split(|&byte| byte == b','));
        let item = if self.takes_first {
            items.next()
        } else {
            items.last()
        };
        let text = str::from_utf8(item?).ok()?.trim();
        let without_port = || Some(text.parse::<SocketAddr>().ok()?.ip());
        (text.trim_matches(['[', ']']).parse().ok()).or_else(without_port)
    }
}
