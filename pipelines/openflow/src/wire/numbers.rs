//! The protocol's fixed numbers, and its form of a port's.

use weir_switch::OfPort;

pub const VERSION: u8 = 4;
pub const HEADER: usize = 8;
pub const MAX_MESSAGE: usize = u16::MAX as usize;

/// In place of a buffer, a group or a port: none, or any.
pub const ANY: u32 = u32::MAX;
pub const ALL_GROUPS: u32 = 0xffff_fffc;
pub const ALL_TABLES: u8 = 0xff;

pub const NICIRA: u32 = 0x0000_2320;
pub const ONF: u32 = 0x4f4e_4600;

/// Message types. The reply to a request has the next number.
pub mod kind {
    pub const HELLO: u8 = 0;
    pub const ERROR: u8 = 1;
    pub const ECHO_REQUEST: u8 = 2;
    pub const ECHO_REPLY: u8 = 3;
    pub const EXPERIMENTER: u8 = 4;
    pub const FEATURES_REQUEST: u8 = 5;
    pub const GET_CONFIG_REQUEST: u8 = 7;
    pub const SET_CONFIG: u8 = 9;
    pub const PACKET_IN: u8 = 10;
    pub const FLOW_REMOVED: u8 = 11;
    pub const PORT_STATUS: u8 = 12;
    pub const PACKET_OUT: u8 = 13;
    pub const FLOW_MOD: u8 = 14;
    pub const GROUP_MOD: u8 = 15;
    pub const PORT_MOD: u8 = 16;
    pub const TABLE_MOD: u8 = 17;
    pub const MULTIPART_REQUEST: u8 = 18;
    pub const MULTIPART_REPLY: u8 = 19;
    pub const BARRIER_REQUEST: u8 = 20;
    pub const QUEUE_CONFIG_REQUEST: u8 = 22;
    pub const ROLE_REQUEST: u8 = 24;
    pub const GET_ASYNC_REQUEST: u8 = 26;
    pub const SET_ASYNC: u8 = 28;
    pub const METER_MOD: u8 = 29;
}

/// The switch numbers ports in 16 bits, as OpenFlow 1.0 and Open vSwitch do.
pub fn port_from_wire(number: u32) -> Option<OfPort> {
    let port = OfPort(number as u16);
    (port_to_wire(port) == number).then_some(port)
}

pub fn port_to_wire(port: OfPort) -> u32 {
    u32::from(port.0) | if port > OfPort::MAX { 0xffff_0000 } else { 0 }
}
