//! DCE/RPC over TCP, UDP and SMB pipes. Each call is a transaction.

mod parser;

use self::parser::{Connectionless, probe_datagram, probe_stream};
pub(super) use self::parser::{Dcerpc, starts_pdu};
use crate::AppProto;
use crate::descriptor::parser;
use crate::messages::Datagrams;
use crate::registry::describe;

const RPC: &[AppProto] = &[AppProto::Dcerpc, AppProto::Smb];
/// A call is inspected whole, so `any_frag` changes nothing.
const IGNORED: &[&str] = &["any_frag"];

describe! {
    protocol Dcerpc {
        name: "dcerpc",
        rule_names: &[("dcerpc", RPC)],
        tcp_probe: Some(|bytes, _| probe_stream(bytes)),
        tcp_parser: Some(parser::<Dcerpc>),
        udp_probe: Some(probe_datagram),
        udp_parser: Some(parser::<Datagrams<Connectionless>>),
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
}
