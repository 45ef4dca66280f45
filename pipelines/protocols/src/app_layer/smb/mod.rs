//! SMB 1, 2 and 3 (MS-CIFS, MS-SMB and MS-SMB2).
//!
//! A transaction is a command with its response, all that is read from or written to one open file, or a
//! remote call through a pipe. One that no rule or record asks for is never begun.

mod data;
mod fields;
mod header;
mod names;
mod parser;
mod record;
mod security;
mod settings;
mod smb1;
mod smb2;
mod state;
mod status;
mod table;
mod transfer;

use weir_stream::Tuple;

use self::parser::Smb;
pub use self::settings::{SmbLimits, SmbSettings, SmbType};
use crate::descriptor::parser;
use crate::probe::{CLIENT, ProbeResult, SERVER, opens_with};
use crate::registry::describe;
use crate::{AppProto, Log};

const SMB: &[AppProto] = &[AppProto::Smb];

describe! {
    protocol Smb {
        name: "smb",
        tcp_probe: Some(probe),
        tcp_parser: Some(parser::<Smb>),
        carries_files: true,
        log: Some(Log::Smb),
    }

    buffers {
        SmbShare         "smb.share",          SMB, REQUEST, Complete, One;
        SmbNamedPipe     "smb.named_pipe",     SMB, REQUEST, Complete, One;
        SmbNtlmsspUser   "smb.ntlmssp_user",   SMB, REQUEST, Complete, One;
        SmbNtlmsspDomain "smb.ntlmssp_domain", SMB, REQUEST, Complete, One;
        SmbVersion       "smb.version",        SMB, BOTH,    Opened,   Value;
    }

    keywords {
        "smb_share",      SmbShare,     Sticky;
        "smb_named_pipe", SmbNamedPipe, Sticky;
        "smb.version",    SmbVersion,   Encoded { usage: "1, or 2 for SMB 2 and 3", encode: version };
    }

    events Smb {
        SmbInternalError           "smb.internal_error";
        SmbMalformed               "smb.malformed_data";
        SmbRecordOverflow          "smb.record_overflow";
        SmbMalformedNtlmssp        "smb.malformed_ntlmssp_request";
        SmbUnusualNtlmsspOrder     "smb.unusual_ntlmssp_order";
        SmbDuplicateNegotiate      "smb.duplicate_negotiate";
        SmbMalformedDialects       "smb.negotiate_malformed_dialects";
        SmbFileOverlap             "smb.file_overlap";
        SmbRequestToClient         "smb.request_to_client";
        SmbResponseToServer        "smb.response_to_server";
        SmbMaxReadSizeTooLarge     "smb.negotiate_max_read_size_too_large";
        SmbMaxWriteSizeTooLarge    "smb.negotiate_max_write_size_too_large";
        SmbReadRequestTooLarge     "smb.read_request_too_large";
        SmbReadResponseTooLarge    "smb.read_response_too_large";
        SmbWriteRequestTooLarge    "smb.write_request_too_large";
        SmbReadQueueSizeExceeded   "smb.read_queue_size_exceeded";
        SmbReadQueueCountExceeded  "smb.read_queue_cnt_exceeded";
        SmbWriteQueueSizeExceeded  "smb.write_queue_size_exceeded";
        SmbWriteQueueCountExceeded "smb.write_queue_cnt_exceeded";
        SmbTooManyTransactions     "smb.too_many_transactions";
    }

    frames [Smb] {
        NbssPdu  "nbss.pdu";
        NbssHdr  "nbss.hdr";
        NbssData "nbss.data";
        Smb1Pdu  "smb1.pdu";
        Smb1Hdr  "smb1.hdr";
        Smb1Data "smb1.data";
        Smb2Pdu  "smb2.pdu";
        Smb2Hdr  "smb2.hdr";
        Smb2Data "smb2.data";
        Smb3Pdu  "smb3.pdu";
        Smb3Hdr  "smb3.hdr";
        Smb3Data "smb3.data";
    }

    record Smb "Each SMB command with its response, each file, and each call through a pipe" {
        name: "smb",
        in_log: Some(record::in_log),
    }
}

const NETBIOS_SESSION_PORT: u16 = 139;
const PORTS: [u16; 2] = [445, NETBIOS_SESSION_PORT];

fn version(text: &str) -> Option<u64> {
    text.trim().parse().ok().filter(|it| matches!(it, 1 | 2))
}

fn probe(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    if let ([0x81, 0, 0, _, 0x20, ..], NETBIOS_SESSION_PORT) = (bytes, tuple.dst_port) {
        return ProbeResult::Is(AppProto::Smb, CLIENT);
    }
    let by_port = match [tuple.src_port, tuple.dst_port].map(|port| PORTS.contains(&port)) {
        [false, true] => CLIENT,
        [true, false] => SERVER,
        _ => None,
    };
    let message = bytes.get(4..).unwrap_or_default();
    let signatures = [
        (&b"\xffSMB"[..], None),
        (b"\xfeSMB", None),
        (b"\xfdSMB", by_port),
        (b"\xfcSMB", by_port),
    ];
    // A flag in the header says whether a message is a response.
    let (at, mask) = match (opens_with(message, AppProto::Smb, &signatures), message) {
        (ProbeResult::Is(..), [0xff, ..]) => (9, 0x80),
        (ProbeResult::Is(..), [0xfe, ..]) => (16, 0x01),
        // A stream may be picked up within a message.
        (ProbeResult::None, _) if by_port.is_some() && parser::has_message(bytes) => {
            return ProbeResult::Is(AppProto::Smb, by_port);
        }
        (result, _) => return result,
    };
    match message.get(at) {
        Some(flags) if flags & mask == 0 => ProbeResult::Is(AppProto::Smb, CLIENT),
        Some(_) => ProbeResult::Is(AppProto::Smb, SERVER),
        None => ProbeResult::Short,
    }
}
