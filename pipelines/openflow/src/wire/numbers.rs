//! The protocol's fixed numbers, and its form of a port's.

use weir_switch::OfPort;

pub const HEADER: usize = 8;
pub const MAX_MESSAGE: usize = u16::MAX as usize;

/// In place of a buffer, a group or a port: none, or any.
pub const ANY: u32 = u32::MAX;
pub const ALL_GROUPS: u32 = 0xffff_fffc;
pub const ALL_METERS: u32 = u32::MAX;
pub const ALL_TABLES: u8 = 0xff;

pub const NICIRA: u32 = 0x0000_2320;
pub const ONF: u32 = 0x4f4e_4600;

/// The types of the messages that the switch sends unasked, or knows before it knows the version.
pub mod kind {
    use crate::wire::Version;

    pub const HELLO: u8 = 0;
    pub const ERROR: u8 = 1;
    pub const ECHO_REQUEST: u8 = 2;
    pub const VENDOR: u8 = 4;
    pub const PACKET_IN: u8 = 10;
    pub const FLOW_REMOVED: u8 = 11;
    pub const PORT_STATUS: u8 = 12;
    pub const ROLE_STATUS: u8 = 30;

    pub fn multipart_request(version: Version) -> u8 {
        if version == Version::V10 { 16 } else { 18 }
    }
}

/// The switch numbers ports in 16 bits, as OpenFlow 1.0 and Open vSwitch do.
pub fn port_from_wire(number: u32) -> Option<OfPort> {
    let port = OfPort(number as u16);
    (port_to_wire(port) == number).then_some(port)
}

pub fn port_to_wire(port: OfPort) -> u32 {
    u32::from(port.0) | if port > OfPort::MAX { 0xffff_0000 } else { 0 }
}
