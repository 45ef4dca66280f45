//! IMAP, which is only recognised.

use weir_stream::Tuple;

use crate::AppProto;
use crate::probe::{CLIENT, ProbeResult, SERVER, opens_with};
use crate::registry::describe;

const MAX_TAG: usize = 16;

describe! {
    protocol Imap {
        name: "imap",
        tcp_probe: Some(probe),
    }
}

/// The server's greeting, or a tag and the command with which clients start.
fn probe(bytes: &[u8], _: &Tuple) -> ProbeResult {
    opens_with(bytes, AppProto::Imap, &[(b"* OK ", SERVER)]).or_else(|| {
        let is_tag = |byte: &&u8| byte.is_ascii_alphanumeric() || **byte == b'.';
        let (tag, rest) = bytes.split_at(bytes.iter().take(MAX_TAG).take_while(is_tag).count());
        // Any word could be a tag, so the rest is not waited for.
        match opens_with(rest, AppProto::Imap, &[(b" CAPABILITY\r", CLIENT)]) {
            found @ ProbeResult::Is(..) if !tag.is_empty() => found,
            _ => ProbeResult::None,
        }
    })
}
