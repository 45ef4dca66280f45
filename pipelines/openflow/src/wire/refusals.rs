//! OpenFlow's words for what the tables refuse.

use weir_switch::{ActionError, Change, TableError};

use super::ErrorCode;

impl ErrorCode {
    /// How to word the tables' objections to this change.
    pub fn for_change(change: &Change) -> fn(TableError) -> Self {
        match change {
            Change::AddFlow(_) | Change::ModifyFlows { .. } => Self::from,
            _ => |error| match error {
                TableError::NoSuchGroup(_) => Self::GroupUnknown,
                TableError::TooManyActions => Self::GroupBucketsFull,
                TableError::NoSuchMeter(_) => Self::MeterUnknown,
                _ => error.into(),
            },
        }
    }
}

impl From<TableError> for ErrorCode {
    fn from(error: TableError) -> Self {
        use TableError::*;
        match error {
            NoSuchTable => Self::FlowTable,
            Action(error) => error.into(),
            Overlap => Self::FlowOverlap,
            NoSuchGroup(_) => Self::ActionGroup,
            GroupExists(_) => Self::GroupExists,
            BucketCount => Self::GroupInvalid,
            TooManyFlows | TooManyMasks => Self::FlowTableFull,
            TooManyGroups => Self::GroupsFull,
            TooManyActions => Self::ActionTooMany,
            BucketExists(_) => Self::BucketExists,
            NoSuchBucket(_) => Self::BucketUnknown,
            Selection => Self::PropertyValue,
            NoSuchMeter(_) | MeterNumber => Self::MeterInvalid,
            MeterExists(_) => Self::MeterExists,
            BandCount => Self::MeterBandsFull,
            BandRate => Self::MeterRate,
            TooManyMeters => Self::MetersFull,
        }
    }
}

impl From<ActionError> for ErrorCode {
    fn from(error: ActionError) -> Self {
        use ActionError::*;
        match error {
            Prerequisite(_) | Untagged(_) | Inconsistent(_) => Self::ActionInconsistent,
            ReadOnly(_) => Self::SetArgument,
            BackwardGoto => Self::InstructionTable,
            Order | Instruction => Self::ActionOrder,
            Argument(_) | TooDeep => Self::ActionArgument,
            NotInSet => Self::ActionType,
        }
    }
}
