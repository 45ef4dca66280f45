//! SMB 1, 2 and 3: the shares and pipes that are opened, and the files that are read and written.
//! What passes through a pipe is read as DCE/RPC.

mod fields;
mod parser;
mod smb1;
mod smb2;
mod state;

use weir_stream::Tuple;

use self::parser::Smb;
use crate::AppProto;
use crate::descriptor::parser;
use crate::probe::{CLIENT, ProbeResult, SERVER, opens_with};
use crate::registry::describe;

describe! {
    protocol Smb {
        name: "smb",
        tcp_probe: Some(probe),
        tcp_parser: Some(parser::<Smb>),
        carries_files: true,
    }

    buffers {
        SmbShare     "smb.share",      &[AppProto::Smb], REQUEST, Complete, One;
        SmbNamedPipe "smb.named_pipe", &[AppProto::Smb], REQUEST, Complete, One;
    }

    keywords {
        "smb_share",      SmbShare,     Sticky;
        "smb_named_pipe", SmbNamedPipe, Sticky;
    }
}

const NETBIOS_SESSION_PORT: u16 = 139;

fn probe(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    if let ([0x81, 0, 0, _, 0x20, ..], NETBIOS_SESSION_PORT) = (bytes, tuple.dst_port) {
        return ProbeResult::Is(AppProto::Smb, CLIENT);
    }
    let message = bytes.get(4..).unwrap_or_default();
    let signatures = [
        (&b"\xffSMB"[..], None),
        (b"\xfeSMB", None),
        (b"\xfdSMB", None),
    ];
    // A flag in the header says whether a message is a reply.
    let (at, mask) = match (opens_with(message, AppProto::Smb, &signatures), message) {
        (ProbeResult::Is(..), [0xff, ..]) => (9, 0x80),
        (ProbeResult::Is(..), [0xfe, ..]) => (16, 0x01),
        (result, _) => return result,
    };
    match message.get(at) {
        Some(flags) if flags & mask == 0 => ProbeResult::Is(AppProto::Smb, CLIENT),
        Some(_) => ProbeResult::Is(AppProto::Smb, SERVER),
        None => ProbeResult::Short,
    }
}
