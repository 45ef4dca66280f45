//! NFS 2, 3 and 4 on ONC RPC, over TCP and UDP.
//!
//! A transaction is a call and its reply, or all the calls that read or write one stretch of a file.
//! Bytes go from `stream` (records) through `reader` (items and file data) and `messages` (what each item
//! means) to `calls` and `transfers`, which make the transactions.

mod arguments;
mod calls;
mod compound;
mod file_names;
mod frames;
mod messages;
mod names;
mod reader;
mod record;
mod rpc;
mod stream;
mod transfers;
mod xdr;

use weir_stream::Tuple;

use self::reader::Reader;
use self::stream::Stream;
use crate::descriptor::parser;
use crate::probe::{CLIENT, ProbeResult, SERVER};
use crate::registry::describe;
use crate::{AppProto, Log};

const PORT: u16 = 2049;

describe! {
    protocol Nfs {
        name: "nfs",
        tcp_probe: Some(probe_stream),
        tcp_parser: Some(parser::<Stream>),
        udp_probe: Some(probe),
        udp_parser: Some(parser::<Reader>),
        carries_files: true,
        log: Some(Log::Nfs),
    }

    buffers {
        NfsVersion   "nfs.version",   &[AppProto::Nfs], REQUEST, Opened,   Value;
        NfsProcedure "nfs_procedure", &[AppProto::Nfs], REQUEST, Complete, Values;
    }

    keywords {
        "nfs.version",   NfsVersion,   Integer { bits: 32, names: &[] };
        "nfs_version",   NfsVersion,   Integer { bits: 32, names: &[] };
        "nfs_procedure", NfsProcedure, Integer { bits: 32, names: &[] };
    }

    events Nfs {
        NfsMalformed           "nfs.malformed_data";
        NfsNonExistingVersion  "nfs.non_existing_version";
        NfsUnsupportedVersion  "nfs.unsupported_version";
        NfsTooManyTransactions "nfs.too_many_transactions";
    }

    frames [Nfs] {
        RpcPdu     "rpc.pdu";
        RpcHdr     "rpc.hdr";
        RpcData    "rpc.data";
        RpcCreds   "rpc.creds";
        NfsPdu     "nfs.pdu";
        NfsStatus  "nfs.status";
        Nfs4Pdu    "nfs4.pdu";
        Nfs4Hdr    "nfs4.hdr";
        Nfs4Ops    "nfs4.ops";
        Nfs4Status "nfs4.status";
    }

    record Nfs "Each NFS call with its reply, and each file that is read or written" {
        name: "nfs",
        in_alert: record::nfs,
        in_log: Some(record::logged),
        beside: record::add_rpc,
    }
}

/// A call names its program, and so is recognised on any port. A reply does not.
fn probe(message: &[u8], tuple: &Tuple) -> ProbeResult {
    let judge = |fits, sender| match fits {
        Some(true) => ProbeResult::Is(AppProto::Nfs, sender),
        Some(false) => ProbeResult::None,
        None => ProbeResult::Short,
    };
    let call = rpc::starts_call(message, tuple.dst_port == PORT);
    judge(call, CLIENT).or_else(|| match tuple.src_port {
        PORT => judge(rpc::starts_reply(message), SERVER),
        _ => ProbeResult::None,
    })
}

/// Away from its port, the first record must be of one fragment, so that other streams need not wait.
fn probe_stream(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    let on_port = tuple.src_port == PORT || tuple.dst_port == PORT;
    match bytes.first() {
        Some(&first) if first == 0x80 || first == 0 && on_port => {
            probe(bytes.get(stream::MARK..).unwrap_or_default(), tuple)
        }
        _ => ProbeResult::None,
    }
}
