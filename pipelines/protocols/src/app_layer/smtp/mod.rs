//! SMTP: each message is a transaction, whose attachments are its files.

mod encoding;
mod mime;
mod parser;

use weir_stream::Tuple;

use self::parser::Smtp;
use super::ftp;
use crate::AppProto;
use crate::descriptor::parser;
use crate::probe::{CLIENT, ProbeResult, opens_with};
use crate::registry::describe;

describe! {
    protocol Smtp {
        name: "smtp",
        tcp_probe: Some(probe),
        tcp_parser: Some(parser::<Smtp>),
        always_parsed: true,
        line_based: true,
        carries_files: true,
    }
}

/// Those of relaying, and of submission.
const PORTS: [u16; 2] = [25, 587];

/// FTP has `QUIT` and the server's greeting too, so the port has to decide.
fn probe(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    if PORTS.contains(&tuple.src_port)
        && let found @ ProbeResult::Is(..) = opens_with(bytes, AppProto::Smtp, ftp::GREETINGS)
    {
        return found;
    }
    let hello = opens_with(
        bytes,
        AppProto::Smtp,
        &[(b"EHLO", CLIENT), (b"HELO", CLIENT)],
    );
    match tuple.dst_port {
        ftp::PORT => hello,
        _ => hello.or_else(|| opens_with(bytes, AppProto::Smtp, &[(b"QUIT", CLIENT)])),
    }
}
