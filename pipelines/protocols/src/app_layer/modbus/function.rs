//! The function codes of the Modbus Application Protocol 1.1b3, and what they do.

pub(super) const DIAGNOSTIC: u8 = 8;
pub(super) const MASK_WRITE: u8 = 22;
pub(super) const READ_WRITE: u8 = 23;
pub(super) const ENCAPSULATED: u8 = 43;

pub(super) const READ: u64 = 1;
pub(super) const WRITE: u64 = 2;
pub(super) const DISCRETES: u64 = 4;
pub(super) const COILS: u64 = 8;
pub(super) const INPUT: u64 = 16;
pub(super) const HOLDING: u64 = 32;
const SINGLE: u64 = 64;
const MULTIPLE: u64 = 128;

pub(super) const ASSIGNED: u64 = 1;
pub(super) const UNASSIGNED: u64 = 2;
pub(super) const USER: u64 = 4;
pub(super) const RESERVED: u64 = 8;

#[rustfmt::skip]
pub(super) const ACCESSES: &[(&str, u64)] = &[
    ("READ", READ), ("WRITE", WRITE), ("DISCRETES", DISCRETES), ("COILS", COILS), ("INPUT", INPUT),
    ("HOLDING", HOLDING), ("SINGLE", SINGLE), ("MULTIPLE", MULTIPLE),
    ("WRITE_SINGLE", WRITE | SINGLE), ("WRITE_MULTIPLE", WRITE | MULTIPLE),
];
#[rustfmt::skip]
pub(super) const CATEGORIES: &[(&str, u64)] = &[
    ("PUBLIC_ASSIGNED", ASSIGNED), ("PUBLIC_UNASSIGNED", UNASSIGNED), ("USER_DEFINED", USER), ("RESERVED", RESERVED),
];
#[rustfmt::skip]
pub(super) const FUNCTIONS: &[(&str, u64)] = &[
    ("RdCoils", 1), ("RdDiscreteInputs", 2), ("RdHoldRegs", 3), ("RdInputRegs", 4), ("WrSingleCoil", 5),
    ("WrSingleReg", 6), ("RdExcStatus", 7), ("Diagnostic", 8), ("Program484", 9), ("Poll484", 10),
    ("GetCommEventCtr", 11), ("GetCommEventLog", 12), ("ProgramController", 13), ("PollController", 14),
    ("WrMultCoils", 15), ("WrMultRegs", 16), ("ReportServerID", 17), ("Program884", 18), ("ResetCommLink", 19),
    ("RdFileRec", 20), ("WrFileRec", 21), ("MaskWrReg", 22), ("RdWrMultRegs", 23), ("RdFIFOQueue", 24), ("MEI", 43),
];
#[rustfmt::skip]
pub(super) const DIAGNOSTICS: &[(&str, u64)] = &[
    ("RetQueryData", 0), ("RestartCommOpt", 1), ("RetDiagReg", 2), ("ChangeInputDelimiter", 3),
    ("ForceListenOnlyMode", 4), ("ClearCtrDiagReg", 10), ("RetBusMsgCount", 11), ("RetBusCommErrCount", 12),
    ("RetBusExcErrCount", 13), ("RetServerMsgCount", 14), ("RetServerNoRespCount", 15), ("RetServerNAKCount", 16),
    ("RetServerBusyCount", 17), ("RetBusCharOverrunCount", 18), ("RetOverrunErrCount", 19),
    ("ClearOverrunCounterFlag", 20), ("GetClearPlusStats", 21),
];
pub(super) const INTERFACES: &[(&str, u64)] = &[("CANOpenGenRefReqResp", 13), ("RdDevId", 14)];
#[rustfmt::skip]
pub(super) const EXCEPTIONS: &[(&str, u64)] = &[
    ("IllegalFunction", 1), ("IllegalDataAddr", 2), ("IllegalDataValue", 3), ("ServerDeviceFail", 4), ("Ack", 5),
    ("ServerDeviceBusy", 6), ("NegAck", 7), ("MemParityErr", 8), ("GatewayPathUnavailable", 10),
    ("GatewayTargetFailToResp", 11),
];

pub(super) fn access(function: u8) -> u64 {
    match function {
        1 => READ | COILS,
        2 => READ | DISCRETES,
        3 => READ | HOLDING,
        4 => READ | INPUT,
        5 => WRITE | COILS | SINGLE,
        6 => WRITE | HOLDING | SINGLE,
        15 => WRITE | COILS | MULTIPLE,
        16 => WRITE | HOLDING | MULTIPLE,
        MASK_WRITE => WRITE | HOLDING,
        READ_WRITE => READ | WRITE | HOLDING | MULTIPLE,
        _ => 0,
    }
}

pub(super) fn category(function: u8, subfunction: Option<u16>) -> u64 {
    match (function, subfunction) {
        (0, _) | (DIAGNOSTIC | ENCAPSULATED, None) => 0,
        (DIAGNOSTIC, Some(0..=4 | 10..=18 | 20)) | (ENCAPSULATED, Some(13 | 14)) => ASSIGNED,
        (DIAGNOSTIC | ENCAPSULATED | 9 | 10 | 13 | 14 | 41 | 42 | 90 | 91 | 125..=127, _) => {
            RESERVED
        }
        (1..=7 | 11 | 12 | 15..=17 | 20..=24, _) => ASSIGNED,
        (65..=72 | 100..=110, _) => USER,
        _ => UNASSIGNED,
    }
}

/// How many bytes hold `quantity` of the items that `function` accesses.
pub(super) fn size(function: u8, quantity: u16) -> usize {
    match access(function) & (COILS | DISCRETES) {
        0 => usize::from(quantity) * 2,
        _ => usize::from(quantity).div_ceil(8),
    }
}

/// The length of a request's data, for the functions that fix it and whose data are not otherwise read.
pub(super) fn request_len(function: u8) -> Option<usize> {
    match function {
        7 | 11 | 12 | 17 => Some(0),
        24 => Some(2),
        _ => None,
    }
}
