//! DCE/RPC over TCP, UDP and SMB pipes (C706 and MS-RPCE). A transaction is a call or a bind, with its answer.

mod association;
mod call;
mod connectionless;
mod contexts;
mod pdu;

use weir_stream::Direction;

pub(super) use self::association::{Association, Carrier};
use self::connectionless::Connectionless;
pub(super) use self::pdu::starts_pdu;
use crate::descriptor::parser;
use crate::messages::Datagrams;
use crate::registry::describe;
use crate::{AppProto, Log, Transaction};

const RPC: &[AppProto] = &[AppProto::Dcerpc, AppProto::Smb];
/// A call is inspected whole, so `any_frag` changes nothing.
const IGNORED: &[&str] = &["any_frag"];
/// The bit of a half's `detail` that gives the order of its stub data.
pub(super) const BIG_ENDIAN_STUB: u64 = 1;

describe! {
    protocol Dcerpc {
        name: "dcerpc",
        rule_names: &[("dcerpc", RPC)],
        tcp_probe: Some(|bytes, _| pdu::probe_stream(bytes)),
        tcp_parser: Some(parser::<Association>),
        udp_probe: Some(connectionless::probe),
        udp_parser: Some(parser::<Datagrams<Connectionless>>),
        log: Some(Log::Dcerpc),
    }

    buffers {
        DceInterface "dcerpc.iface",     RPC, BOTH, Opened,   Value;
        DceOpnum     "dcerpc.opnum",     RPC, BOTH, Opened,   Value;
        DceStubData  "dcerpc.stub_data", RPC, BOTH, Complete, Body;
    }

    keywords {
        "dcerpc.iface",  DceInterface, Uuid { ignored: IGNORED };
        "dce_iface",     DceInterface, Uuid { ignored: IGNORED };
        "dcerpc.opnum",  DceOpnum,     Ranges;
        "dce_opnum",     DceOpnum,     Ranges;
        "dce_stub_data", DceStubData,  Sticky;
    }

    frames [Dcerpc] {
        DcerpcPdu  "pdu";
        DcerpcHdr  "hdr";
        DcerpcData "data";
    }

    record Dcerpc "Each DCE/RPC call or bind over TCP or UDP, with its answer" {
        name: "dcerpc",
    }
}

impl Transaction {
    /// Whether it is a remote call whose sender in `direction` puts the most significant byte first.
    #[inline]
    pub fn has_big_endian_stub(&self, direction: Direction) -> bool {
        matches!(self.protocol(), AppProto::Dcerpc | AppProto::Smb)
            && self.half(direction).detail & BIG_ENDIAN_STUB != 0
    }
}
