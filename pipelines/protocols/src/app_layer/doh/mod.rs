//! DNS over HTTP/2, which a connection becomes with its first DNS message. HTTP/2's parser reads it.

use super::http::Http2;
use crate::descriptor::parser;
use crate::registry::describe;
use crate::{AppProto, Log};

describe! {
    protocol Doh2 {
        name: "doh2",
        made_of: &[AppProto::Http2, AppProto::Dns],
        tcp_parser: Some(parser::<Http2>),
        always_parsed: true,
        carries_files: true,
        log: Some(Log::Http),
    }
}
