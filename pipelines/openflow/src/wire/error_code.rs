//! OpenFlow's errors, as each version numbers them.
//!
//! Where OpenFlow 1.0 has no number for an error, it gets Nicira's, or else the nearest that it has.

use bytes::BufMut;

use super::Version::{self, V10, V13};
use super::{Heading, NICIRA, ONF, Type, kind, put_u16s};

#[derive(Clone, Copy)]
enum Number {
    /// A type and a code.
    Of(u16, u16),
    /// Nicira's type and code, for OpenFlow 1.0.
    Nx10(u16, u16),
    Nx(u16),
    Onf(u16),
}

macro_rules! errors {
    ($($name:ident: $v10:expr, $v13:expr $(, $v14:expr)?;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum ErrorCode {
            $($name,)*
        }

        impl ErrorCode {
            /// In OpenFlow 1.0, in 1.3, and from 1.4 on if that differs.
            fn numbers(self) -> &'static [Number] {
                use Number::*;
                match self {
                    $(Self::$name => &[$v10, $v13 $(, $v14)?],)*
                }
            }
        }
    };
}

errors! {
    Incompatible:           Of(0, 0),     Of(0, 0);

    BadVersion:             Of(1, 0),     Of(1, 0);
    BadType:                Of(1, 1),     Of(1, 1);
    BadMultipart:           Of(1, 2),     Of(1, 2);
    BadVendor:              Of(1, 3),     Of(1, 3);
    BadSubtype:             Of(1, 4),     Of(1, 4);
    NotPermitted:           Of(1, 5),     Of(1, 5);
    BadLength:              Of(1, 6),     Of(1, 6);
    BufferUnknown:          Of(1, 8),     Of(1, 8);
    BadTable:               Nx10(1, 512), Of(1, 9);
    IsSlave:                Of(1, 5),     Of(1, 10);
    BadPort:                Nx10(1, 514), Of(1, 11);
    BadPacket:              Of(1, 6),     Of(1, 12);
    MultipartOverflow:      Of(1, 6),     Of(1, 13);
    PipelineFieldsOnly:     Nx10(0, 263), Of(4, 6),  Of(1, 17);
    NoIpfix:                Nx10(1, 535), Nx(36);
    ResumeStale:            Nx10(1, 534), Nx(35);

    ActionType:             Of(2, 0),     Of(2, 0);
    ActionLength:           Of(2, 1),     Of(2, 1);
    ActionVendor:           Of(2, 2),     Of(2, 2);
    ActionSubtype:          Of(2, 3),     Of(2, 3);
    ActionPort:             Of(2, 4),     Of(2, 4);
    ActionArgument:         Of(2, 5),     Of(2, 5);
    ActionTooMany:          Of(2, 7),     Of(2, 7);
    ActionGroup:            Nx10(2, 9),   Of(2, 9);
    ActionInconsistent:     Nx10(1, 522), Of(2, 10);
    ActionOrder:            Of(2, 5),     Of(2, 11);
    SetType:                Nx10(1, 523), Of(2, 13);
    SetLength:              Nx10(1, 524), Of(2, 14);
    SetArgument:            Nx10(1, 525), Of(2, 15);

    InstructionUnknown:     Nx10(2, 257), Of(3, 0);
    InstructionUnsupported: Nx10(2, 257), Of(3, 1);
    InstructionTable:       Of(2, 5),     Of(3, 2);
    InstructionLength:      Of(2, 1),     Of(3, 7);
    InstructionDuplicate:   Nx10(2, 257), Of(3, 1),  Of(3, 9);

    MatchType:              Nx10(1, 257), Of(4, 0);
    MatchLength:            Of(1, 6),     Of(4, 1);
    MatchWildcards:         Nx10(1, 262), Of(4, 5);
    MatchField:             Nx10(0, 263), Of(4, 6);
    MatchValue:             Nx10(1, 258), Of(4, 7);
    MatchMask:              Nx10(1, 259), Of(4, 8);
    MatchPrerequisite:      Nx10(1, 260), Of(4, 9);
    MatchDuplicate:         Nx10(1, 261), Of(4, 10);

    FlowTableFull:          Of(3, 0),     Of(5, 1);
    FlowTable:              Nx10(5, 257), Of(5, 2);
    FlowOverlap:            Of(3, 1),     Of(5, 3);
    FlowCommand:            Of(3, 4),     Of(5, 6);
    FlowFlags:              Nx10(3, 258), Of(5, 7);
    FlowUnmappedOption:     Nx10(1, 536), Nx(37);
    FlowOptionLength:       Nx10(1, 258), Of(4, 7);

    GroupExists:            Nx10(6, 0),   Of(6, 0);
    GroupInvalid:           Nx10(6, 1),   Of(6, 1);
    GroupsFull:             Nx10(6, 3),   Of(6, 3);
    GroupBucketsFull:       Nx10(6, 4),   Of(6, 4);
    GroupUnknown:           Nx10(6, 8),   Of(6, 8);
    GroupType:              Nx10(6, 10),  Of(6, 10);
    GroupCommand:           Nx10(6, 11),  Of(6, 11);
    GroupBucket:            Nx10(6, 12),  Of(6, 12);
    GroupWatch:             Nx10(6, 13),  Of(6, 13);
    BucketUnknown:          Nx10(6, 15),  Of(6, 12), Of(6, 15);
    BucketExists:           Nx10(6, 16),  Of(6, 12), Of(6, 16);

    PortUnknown:            Of(4, 0),     Of(7, 0);
    PortAddress:            Of(4, 1),     Of(7, 1);
    PortConfig:             Of(1, 5),     Of(7, 2);
    PortAdvertise:          Of(1, 5),     Of(7, 3);

    TableConfig:            Of(1, 5),     Of(8, 1);
    SwitchFlags:            Of(1, 5),     Of(10, 0);
    RoleStale:              Of(1, 5),     Of(11, 0);
    RoleUnknown:            Nx10(1, 513), Of(11, 2);
    TableFeaturesFixed:     Of(1, 5),     Of(13, 5);

    MeterExists:            Of(2, 5),     Of(12, 1);
    MeterInvalid:           Of(2, 5),     Of(12, 2);
    MeterUnknown:           Of(2, 5),     Of(12, 3);
    MeterCommand:           Of(2, 5),     Of(12, 4);
    MeterFlags:             Of(2, 5),     Of(12, 5);
    MeterRate:              Of(2, 5),     Of(12, 6);
    MeterBand:              Of(2, 5),     Of(12, 8);
    MetersFull:             Of(2, 5),     Of(12, 10);
    MeterBandsFull:         Of(2, 5),     Of(12, 11);

    PropertyType:           Nx10(13, 2),  Of(13, 2), Of(14, 0);
    PropertyLength:         Nx10(13, 3),  Of(13, 3), Of(14, 1);
    PropertyValue:          Nx10(13, 4),  Of(13, 4), Of(14, 2);
    AsyncUnsupported:       Of(1, 5),     Onf(2371), Of(15, 1);

    MonitorsFull:           Of(1, 5),     Of(1, 5),  Of(16, 0);
    MonitorExists:          Nx10(1, 517), Nx(6),     Of(16, 1);
    MonitorUnknown:         Nx10(1, 519), Nx(8),     Of(16, 3);
    MonitorCommand:         Nx10(1, 518), Nx(7),     Of(16, 4);
    MonitorFlags:           Nx10(1, 518), Nx(7),     Of(16, 5);

    BundleId:               Of(1, 1),     Onf(2302), Of(17, 2);
    BundleExists:           Of(1, 1),     Onf(2303), Of(17, 3);
    BundleClosed:           Of(1, 1),     Onf(2304), Of(17, 4);
    BundlesFull:            Of(1, 1),     Onf(2305), Of(17, 5);
    BundleType:             Of(1, 1),     Onf(2306), Of(17, 6);
    BundleFlags:            Of(1, 1),     Onf(2307), Of(17, 7);
    BundleMessageLength:    Of(1, 1),     Onf(2308), Of(17, 8);
    BundleMessageType:      Of(1, 1),     Onf(2310), Of(17, 10);
    BundleTooLong:          Of(1, 1),     Onf(2312), Of(17, 12);
    BundleFailed:           Of(1, 1),     Onf(2313), Of(17, 13);

    TlvCommand:             Nx10(1, 527), Nx(16);
    TlvLength:              Nx10(1, 528), Nx(17);
    TlvIndex:               Nx10(1, 529), Nx(18);
    TlvAlreadyMapped:       Nx10(1, 531), Nx(20);
    TlvDuplicate:           Nx10(1, 532), Nx(21);
    TlvInUse:               Nx10(1, 537), Nx(38);
}

impl ErrorCode {
    /// Appends the error message. `data` is the message at fault, or some words about it.
    pub fn put(self, out: &mut Vec<u8>, version: Version, xid: u32, data: &[u8]) {
        /// Enough for a peer to print most messages whole. OpenFlow asks for 64 bytes.
        const QUOTED: usize = 1024;
        const NICIRA_TYPE: u16 = 0xb0c2;
        const VENDOR_TYPE: u16 = 0xffff;

        let numbers = self.numbers();
        let number = match version {
            V10 => numbers[0],
            V13 => numbers[1],
            _ => numbers[numbers.len() - 1],
        };
        let kind = Type::Plain(kind::ERROR);
        Heading { version, kind, xid }.put(out, |out| {
            let mut vendor = |kind, code, vendor| {
                put_u16s(out, [kind, code]);
                out.put_u32(vendor);
            };
            match number {
                Number::Of(kind, code) => put_u16s(out, [kind, code]),
                Number::Nx(code) => vendor(VENDOR_TYPE, code, NICIRA),
                Number::Onf(code) => vendor(VENDOR_TYPE, code, ONF),
                Number::Nx10(kind, code) => {
                    vendor(NICIRA_TYPE, 0, NICIRA);
                    put_u16s(out, [kind, code]);
                }
            }
            out.put_slice(&data[..data.len().min(QUOTED)]);
        });
    }
}
