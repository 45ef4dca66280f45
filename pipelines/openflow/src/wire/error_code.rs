//! OpenFlow's errors.

use bytes::BufMut;
use weir_switch::{ActionError, Change, TableError};

use super::numbers::{ONF, kind};
use super::writer::put_message;

/// An error's type and code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ErrorCode(pub u16, pub u16);

const EXPERIMENTER: u16 = 0xffff;

impl ErrorCode {
    pub const INCOMPATIBLE: Self = Self(0, 0);

    pub const BAD_VERSION: Self = Self(1, 0);
    pub const BAD_TYPE: Self = Self(1, 1);
    pub const BAD_MULTIPART: Self = Self(1, 2);
    pub const BAD_EXPERIMENTER: Self = Self(1, 3);
    pub const BAD_EXPERIMENTER_TYPE: Self = Self(1, 4);
    pub const BAD_LENGTH: Self = Self(1, 6);
    pub const BUFFER_UNKNOWN: Self = Self(1, 8);
    pub const BAD_TABLE: Self = Self(1, 9);
    pub const IS_SLAVE: Self = Self(1, 10);
    pub const BAD_PORT: Self = Self(1, 11);
    pub const BAD_PACKET: Self = Self(1, 12);

    pub const ACTION_TYPE: Self = Self(2, 0);
    pub const ACTION_LENGTH: Self = Self(2, 1);
    pub const ACTION_EXPERIMENTER: Self = Self(2, 2);
    pub const ACTION_EXPERIMENTER_TYPE: Self = Self(2, 3);
    pub const ACTION_PORT: Self = Self(2, 4);
    pub const ACTION_ARGUMENT: Self = Self(2, 5);
    pub const ACTION_TOO_MANY: Self = Self(2, 7);
    pub const ACTION_GROUP: Self = Self(2, 9);
    pub const ACTION_INCONSISTENT: Self = Self(2, 10);
    pub const ACTION_ORDER: Self = Self(2, 11);
    pub const SET_TYPE: Self = Self(2, 13);
    pub const SET_LENGTH: Self = Self(2, 14);
    pub const SET_ARGUMENT: Self = Self(2, 15);

    pub const INSTRUCTION_UNKNOWN: Self = Self(3, 0);
    pub const INSTRUCTION_UNSUPPORTED: Self = Self(3, 1);
    pub const INSTRUCTION_TABLE: Self = Self(3, 2);
    pub const INSTRUCTION_LENGTH: Self = Self(3, 7);

    pub const MATCH_TYPE: Self = Self(4, 0);
    pub const MATCH_LENGTH: Self = Self(4, 1);
    pub const MATCH_WILDCARDS: Self = Self(4, 5);
    pub const MATCH_FIELD: Self = Self(4, 6);
    pub const MATCH_VALUE: Self = Self(4, 7);
    pub const MATCH_MASK: Self = Self(4, 8);
    pub const MATCH_PREREQUISITE: Self = Self(4, 9);
    pub const MATCH_DUPLICATE: Self = Self(4, 10);

    pub const FLOW_TABLE_FULL: Self = Self(5, 1);
    pub const FLOW_TABLE: Self = Self(5, 2);
    pub const FLOW_OVERLAP: Self = Self(5, 3);
    pub const FLOW_COMMAND: Self = Self(5, 6);
    pub const FLOW_FLAGS: Self = Self(5, 7);

    pub const GROUP_EXISTS: Self = Self(6, 0);
    pub const GROUP_INVALID: Self = Self(6, 1);
    pub const GROUPS_FULL: Self = Self(6, 3);
    pub const GROUP_BUCKETS_FULL: Self = Self(6, 4);
    pub const GROUP_UNKNOWN: Self = Self(6, 8);
    pub const GROUP_TYPE: Self = Self(6, 10);
    pub const GROUP_COMMAND: Self = Self(6, 11);
    pub const GROUP_BUCKET: Self = Self(6, 12);
    pub const GROUP_WATCH: Self = Self(6, 13);

    pub const PORT_UNKNOWN: Self = Self(7, 0);
    pub const PORT_ADDRESS: Self = Self(7, 1);
    pub const PORT_CONFIG: Self = Self(7, 2);
    pub const PORT_ADVERTISE: Self = Self(7, 3);

    pub const TABLE_CONFIG: Self = Self(8, 1);
    pub const SWITCH_FLAGS: Self = Self(10, 0);
    pub const ROLE_STALE: Self = Self(11, 0);
    pub const ROLE_UNKNOWN: Self = Self(11, 2);
    pub const METERS_FULL: Self = Self(12, 10);
    pub const TABLE_FEATURES_FIXED: Self = Self(13, 5);

    pub const BUNDLE_ID: Self = Self(EXPERIMENTER, 2302);
    pub const BUNDLE_EXISTS: Self = Self(EXPERIMENTER, 2303);
    pub const BUNDLE_CLOSED: Self = Self(EXPERIMENTER, 2304);
    pub const BUNDLES_FULL: Self = Self(EXPERIMENTER, 2305);
    pub const BUNDLE_TYPE: Self = Self(EXPERIMENTER, 2306);
    pub const BUNDLE_MESSAGE_LENGTH: Self = Self(EXPERIMENTER, 2308);
    pub const BUNDLE_MESSAGE_UNSUPPORTED: Self = Self(EXPERIMENTER, 2310);
    pub const BUNDLE_TOO_LONG: Self = Self(EXPERIMENTER, 2312);
    pub const BUNDLE_FAILED: Self = Self(EXPERIMENTER, 2313);

    /// Appends the error message. `data` is the message at fault, or some words about it.
    pub fn put(self, out: &mut Vec<u8>, xid: u32, data: &[u8]) {
        /// Enough for a peer to print most messages whole. OpenFlow asks for 64 bytes.
        const QUOTED: usize = 1024;
        put_message(out, kind::ERROR, xid, |out| {
            out.put_u16(self.0);
            out.put_u16(self.1);
            if self.0 == EXPERIMENTER {
                out.put_u32(ONF);
            }
            out.put_slice(&data[..data.len().min(QUOTED)]);
        });
    }

    /// How to word the tables' objections to this change.
    pub fn for_change(change: &Change) -> fn(TableError) -> Self {
        match change {
            Change::AddGroup(_) | Change::ModifyGroup(_) => |error| match error {
                TableError::NoSuchGroup(_) => Self::GROUP_UNKNOWN,
                TableError::TooManyActions => Self::GROUP_BUCKETS_FULL,
                _ => error.into(),
            },
            _ => Self::from,
        }
    }
}

impl From<TableError> for ErrorCode {
    fn from(error: TableError) -> Self {
        use ActionError::*;
        match error {
            TableError::NoSuchTable => Self::FLOW_TABLE,
            TableError::Action(Prerequisite(_) | Untagged(_)) => Self::ACTION_INCONSISTENT,
            TableError::Action(ReadOnly(_)) => Self::SET_ARGUMENT,
            TableError::Action(BackwardGoto) => Self::INSTRUCTION_TABLE,
            TableError::Action(Order | Instruction) => Self::ACTION_ORDER,
            TableError::Overlap => Self::FLOW_OVERLAP,
            TableError::NoSuchGroup(_) => Self::ACTION_GROUP,
            TableError::GroupExists(_) => Self::GROUP_EXISTS,
            TableError::BucketCount => Self::GROUP_INVALID,
            TableError::TooManyFlows | TableError::TooManyMasks => Self::FLOW_TABLE_FULL,
            TableError::TooManyGroups => Self::GROUPS_FULL,
            TableError::TooManyActions => Self::ACTION_TOO_MANY,
            _ => Self::ACTION_ARGUMENT,
        }
    }
}
