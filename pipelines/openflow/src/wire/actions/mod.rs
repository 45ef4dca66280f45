//! Actions and instructions.

mod read;
mod write;

pub use self::read::{read_actions, read_instructions};
pub use self::write::{put_actions, put_instructions};

const OUTPUT: u16 = 0;
/// These two are OpenFlow 1.1's. `ovs-ofctl` sends them where it cannot tell the transport.
const SET_TP_SRC: u16 = 9;
const SET_TP_DST: u16 = 10;
const PUSH_VLAN: u16 = 17;
const POP_VLAN: u16 = 18;
const GROUP: u16 = 22;
const SET_NW_TTL: u16 = 23;
const DEC_NW_TTL: u16 = 24;
const SET_FIELD: u16 = 25;
const EXPERIMENTER: u16 = 0xffff;
pub const STANDARD_ACTIONS: [u16; 7] = [
    OUTPUT, PUSH_VLAN, POP_VLAN, GROUP, SET_NW_TTL, DEC_NW_TTL, SET_FIELD,
];

const NX_RESUBMIT: u16 = 1;
const NX_MOVE: u16 = 6;
const NX_LOAD: u16 = 7;
const NX_NOTE: u16 = 8;
const NX_RESUBMIT_TABLE: u16 = 14;
const NX_OUTPUT_REG: u16 = 15;
const NX_DEC_TTL: u16 = 18;
const NX_CONTROLLER: u16 = 20;
const NX_DEC_TTL_FOR_IDS: u16 = 21;
const NX_SET_MASKED: u16 = 33;

/// What `ovs-ofctl` sends as the `max_len` of an output to a port, and of one to a field.
const USUAL_MAX_LEN: u16 = 0;
const USUAL_FIELD_MAX_LEN: u16 = u16::MAX;

const GOTO_TABLE: u16 = 1;
const WRITE_METADATA: u16 = 2;
const WRITE_ACTIONS: u16 = 3;
const APPLY_ACTIONS: u16 = 4;
const CLEAR_ACTIONS: u16 = 5;
const METER: u16 = 6;
pub const INSTRUCTIONS: [u16; 5] = [
    GOTO_TABLE,
    WRITE_METADATA,
    WRITE_ACTIONS,
    APPLY_ACTIONS,
    CLEAR_ACTIONS,
];
