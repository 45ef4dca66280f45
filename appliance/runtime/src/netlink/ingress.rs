//! A `tc` filter that keeps the host's own stack from receiving an interface's frames.
//!
//! A packet socket gets its copy of a frame before `tc` sees it, so weir still receives them all. The
//! filter outlives weir, so a guest cannot reach the host while its switch is down either.

use std::io;

use netlink_packet_core::{NLA_F_NESTED, NLM_F_ACK, NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE};
use nix::libc::{
    BPF_ABS, BPF_JEQ, BPF_JMP, BPF_JSET, BPF_LD, BPF_RET, ETH_P_ALL, RTM_DELTFILTER, RTM_NEWQDISC,
    RTM_NEWTFILTER, SKF_AD_OFF, SKF_AD_VLAN_TAG, SKF_AD_VLAN_TAG_PRESENT, TCA_KIND, TCA_OPTIONS,
};

use super::{await_ack, encode, send};

// From <linux/pkt_sched.h> and <linux/pkt_cls.h>.
const TC_H_INGRESS: u32 = 0xffff_fff1;
const QDISC: u32 = 0xffff_0000;
/// Both the `ingress` qdisc and `clsact` take filters there.
const FILTERS: u32 = 0xffff_fff2;
const TCA_BPF_OPS_LEN: u16 = 4;
const TCA_BPF_OPS: u16 = 5;
const TCA_BPF_FLAGS: u16 = 8;
const TCA_BPF_FLAG_ACT_DIRECT: u32 = 1;
const TC_ACT_UNSPEC: i32 = -1;
const TC_ACT_STOLEN: i32 = 4;

/// After the filters that `tc` numbers by itself, so that those still see every frame.
const PRIORITY: u32 = 0xfff0;
const HANDLE: u32 = 1;

/// Classic BPF: the code, the jumps if true and if false, and the operand.
///
/// A frame of a VLAN goes on. The kernel gives it to the host's interface for that VLAN, as it does
/// before any bridge, and otherwise ignores it.
const PROGRAM: [(u32, u8, u8, i32); 6] = [
    (BPF_LD | BPF_ABS, 0, 0, SKF_AD_OFF + SKF_AD_VLAN_TAG_PRESENT),
    (BPF_JMP | BPF_JEQ, 3, 0, 0),
    (BPF_LD | BPF_ABS, 0, 0, SKF_AD_OFF + SKF_AD_VLAN_TAG),
    (BPF_JMP | BPF_JSET, 0, 1, 0xfff),
    (BPF_RET, 0, 0, TC_ACT_UNSPEC),
    (BPF_RET, 0, 0, TC_ACT_STOLEN),
];

pub fn add_filter(index: i32) -> io::Result<()> {
    // Not `clsact`: ovs-vswitchd removes this kind from a port that it takes over, and the filter with it.
    let (qdisc, kind) = (header(index, QDISC, TC_H_INGRESS, 0), b"ingress\0");
    let flags = NLM_F_CREATE | NLM_F_EXCL;
    match ask(RTM_NEWQDISC, flags, &qdisc, &encode(TCA_KIND, kind)) {
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error),
        _ => {}
    }
    let instructions = PROGRAM.map(|(code, if_true, if_false, operand)| {
        let code = (code as u16).to_ne_bytes();
        [&code[..], &[if_true, if_false], &operand.to_ne_bytes()].concat()
    });
    let options = [
        encode(TCA_BPF_OPS_LEN, &(PROGRAM.len() as u16).to_ne_bytes()),
        encode(TCA_BPF_OPS, &instructions.concat()),
        encode(TCA_BPF_FLAGS, &TCA_BPF_FLAG_ACT_DIRECT.to_ne_bytes()),
    ];
    let attributes = [
        encode(TCA_KIND, b"bpf\0"),
        encode(TCA_OPTIONS | NLA_F_NESTED, &options.concat()),
    ];
    let (filter, flags) = (filter_header(index, HANDLE), NLM_F_CREATE | NLM_F_REPLACE);
    ask(RTM_NEWTFILTER, flags, &filter, &attributes.concat())
}

/// Most interfaces have none, and one may be gone itself, so a refusal is no fault.
pub fn remove_filter(index: i32) {
    let kind = encode(TCA_KIND, b"bpf\0");
    ask(RTM_DELTFILTER, 0, &filter_header(index, 0), &kind).ok();
}

fn filter_header(index: i32, handle: u32) -> Vec<u8> {
    let protocol = u32::from((ETH_P_ALL as u16).to_be());
    header(index, handle, FILTERS, PRIORITY << 16 | protocol)
}

/// `tcmsg`.
fn header(index: i32, handle: u32, parent: u32, info: u32) -> Vec<u8> {
    ([0, index.cast_unsigned(), handle, parent, info].map(u32::to_ne_bytes)).concat()
}

fn ask(kind: u16, flags: u16, header: &[u8], attributes: &[u8]) -> io::Result<()> {
    await_ack(send(kind, NLM_F_ACK | flags, header, attributes)?)
}
