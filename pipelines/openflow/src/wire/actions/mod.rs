//! Actions and instructions.
//!
//! Every form is read in every version that can number it. An action is written in the form in which
//! it came, or where the version lacks that, in the one that `ovs-ofctl` would send for it.

mod ct;
mod encap;
mod instructions;
mod learn;
mod operands;
mod read;
mod set_field;
mod slices;
mod write;

use weir_switch::Field;

pub use self::instructions::{instruction_types, put_instructions, read_instructions};
pub use self::read::{read_actions, standard_types};
pub use self::write::put_actions;

/// How an action is numbered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    /// By OpenFlow 1.0.
    Old(u16),
    /// By OpenFlow 1.3 and later.
    New(u16),
    /// By OpenFlow 1.5.
    Newest(u16),
    Nicira(u16),
    Onf(u16),
}

use Kind::*;

const VENDOR: u16 = 0xffff;

const OLD_OUTPUT: Kind = Old(0);
const OLD_STRIP_VLAN: Kind = Old(3);
const OLD_ENQUEUE: Kind = Old(11);

const OUTPUT: Kind = New(0);
const PUSH_VLAN: Kind = New(17);
const POP_VLAN: Kind = New(18);
const SET_NW_TTL: Kind = New(23);
const SET_FIELD: Kind = New(25);
const COPY_FIELD: Kind = Newest(28);
const METER: Kind = Newest(29);
const ONF_COPY_FIELD: Kind = Onf(3200);

/// OpenFlow's own number, and the one by which Nicira brings the action to 1.0.
const DEC_MPLS_TTL: [Kind; 2] = [New(16), Nicira(26)];
const PUSH_MPLS: [Kind; 2] = [New(19), Nicira(23)];
const POP_MPLS: [Kind; 2] = [New(20), Nicira(24)];
const SET_QUEUE: [Kind; 2] = [New(21), Nicira(4)];
const GROUP: [Kind; 2] = [New(22), Nicira(40)];
const DEC_TTL: [Kind; 2] = [New(24), Nicira(18)];

const RESUBMIT: Kind = Nicira(1);
const SET_TUNNEL: Kind = Nicira(2);
const POP_QUEUE: Kind = Nicira(5);
const MOVE: Kind = Nicira(6);
const LOAD: Kind = Nicira(7);
const NOTE: Kind = Nicira(8);
const SET_TUNNEL_64: Kind = Nicira(9);
const MULTIPATH: Kind = Nicira(10);
const BUNDLE: Kind = Nicira(12);
const BUNDLE_LOAD: Kind = Nicira(13);
const RESUBMIT_TABLE: Kind = Nicira(14);
const OUTPUT_FIELD: Kind = Nicira(15);
const LEARN: Kind = Nicira(16);
const EXIT: Kind = Nicira(17);
const FIN_TIMEOUT: Kind = Nicira(19);
const CONTROLLER: Kind = Nicira(20);
const DEC_TTL_FOR: Kind = Nicira(21);
const WRITE_METADATA: Kind = Nicira(22);
const PUSH: Kind = Nicira(27);
const POP: Kind = Nicira(28);
const SAMPLE: Kind = Nicira(29);
const OUTPUT_ANY_FIELD: Kind = Nicira(32);
const SET_MASKED: Kind = Nicira(33);
const CONJUNCTION: Kind = Nicira(34);
const CT: Kind = Nicira(35);
const NAT: Kind = Nicira(36);
const CONTROLLER_WITH: Kind = Nicira(37);
const SAMPLE_AT_PORT: Kind = Nicira(38);
const OUTPUT_TRUNCATED: Kind = Nicira(39);
const SAMPLE_IN_DIRECTION: Kind = Nicira(41);
const CLONE: Kind = Nicira(42);
const CT_CLEAR: Kind = Nicira(43);
const RESUBMIT_CT: Kind = Nicira(44);
const LEARN_WITH_LIMIT: Kind = Nicira(45);
const ENCAP: Kind = Nicira(46);
const DECAP: Kind = Nicira(47);
const DEC_NSH_TTL: Kind = Nicira(48);
const CHECK_PKT_LARGER: Kind = Nicira(49);
const DELETE_FIELD: Kind = Nicira(50);

/// The actions that set one field, with the bytes of their operand. OpenFlow 1.3 has all but two of
/// its own replaced by `set_field`, but `ovs-ofctl` sends those of the ports where it cannot tell
/// the transport.
#[rustfmt::skip]
const SETTERS: [(Kind, Field, usize); 16] = [
    (Old(1), Field::VlanVid, 2),       (Old(2), Field::VlanPcp, 1),
    (Old(4), Field::EthSrc, 6),        (Old(5), Field::EthDst, 6),
    (Old(6), Field::Ipv4Src, 4),       (Old(7), Field::Ipv4Dst, 4),
    (Old(8), Field::IpDscp, 1),
    (Old(9), Field::TcpSrc, 2),        (Old(10), Field::TcpDst, 2),
    (New(9), Field::TcpSrc, 2),        (New(10), Field::TcpDst, 2),
    (Nicira(30), Field::MplsLabel, 4), (Nicira(31), Field::MplsTc, 1),
    (Nicira(25), Field::MplsTtl, 1),   (New(15), Field::MplsTtl, 1),
    (SET_NW_TTL, Field::IpTtl, 1),
];

/// The padding that aligns an operand of so many bytes, if it comes first.
fn alignment(kind: Kind, bytes: usize) -> usize {
    match (kind, bytes) {
        (Nicira(_), 4) => 2,
        _ => 0,
    }
}

/// What `ovs-ofctl` sends as the `max_len` of an output to a port, and of one to a field.
const USUAL_MAX_LEN: u16 = 0;
const USUAL_FIELD_MAX_LEN: u16 = u16::MAX;
