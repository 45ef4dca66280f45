//! What records and rules call the numbers of EtherNet/IP and CIP.

use crate::json::Value;
use crate::names::name_of;

#[rustfmt::skip]
pub(super) const COMMANDS: &[(&str, u64)] = &[
    ("nop", 0), ("list_services", 4), ("list_identity", 0x63), ("list_interfaces", 0x64),
    ("register_session", 0x65), ("unregister_session", 0x66), ("send_r_r_data", 0x6f), ("send_unit_data", 0x70),
    ("indicate_status", 0x72), ("cancel", 0x73),
    // Rules may also use the specification's spelling.
    ("ListServices", 4), ("ListIdentity", 0x63), ("ListInterfaces", 0x64), ("RegisterSession", 0x65),
    ("UnregisterSession", 0x66), ("SendRRData", 0x6f), ("SendUnitData", 0x70), ("IndicateStatus", 0x72),
];
#[rustfmt::skip]
pub(super) const STATUSES: &[(&str, u64)] = &[
    ("success", 0), ("invalid_cmd", 1), ("no_resources", 2), ("incorrect_data", 3), ("invalid_session", 0x64),
    ("invalid_length", 0x65), ("unsupported_prot_rev", 0x69), ("encap_header_error", 0x6a),
];
#[rustfmt::skip]
pub(super) const SERVICES: &[(&str, u64)] = &[
    ("Get Attributes All", 1), ("Set Attributes All", 2), ("Get Attribute List", 3), ("Set Attribute List", 4),
    ("Reset", 5), ("Start", 6), ("Stop", 7), ("Create", 8), ("Delete", 9), ("Multiple Service Packet", 0xa),
    ("Apply Attributes", 0xd), ("Get Attributes Single", 0xe), ("Set Attributes Single", 0x10),
    ("Find Next Object Instance", 0x11), ("Restore", 0x15), ("Save", 0x16), ("No Forward Open", 0x17),
    ("Get Member", 0x18), ("Set Member", 0x19), ("Insert Member", 0x1a), ("Remove Member", 0x1b),
    ("Group Sync", 0x1c), ("Execute PCCC Service", 0x4b), ("Read Data", 0x4c), ("Write Data", 0x4d),
    ("Read Write Modify Data", 0x4e), ("Read Data Fragmented", 0x52), ("Write Data Fragmented", 0x53),
    ("Forward Open", 0x54), ("Get Instance Attribute List", 0x55),
];
#[rustfmt::skip]
pub(super) const CLASSES: &[(&str, u64)] = &[
    ("Identity", 1), ("Message Router", 2), ("DeviceNet", 3), ("Assembly", 4), ("Connection", 5),
    ("Connection Manager", 6), ("Register", 7), ("Discrete Input Point", 8), ("Discrete Output Point", 9),
    ("Analog Input Point", 0xa), ("Analog Output Point", 0xb), ("Presence Sensing", 0xe), ("Parameter", 0xf),
    ("Parameter Group", 0x10), ("File", 0x37), ("Port", 0xf4), ("TCP/IP Interface", 0xf5), ("Ethernet Link", 0xf6),
];
#[rustfmt::skip]
pub(super) const CIP_STATUSES: &[(&str, u64)] = &[
    ("Success", 0), ("Connection failure", 1), ("Resource unavailable", 2), ("Invalid parameter value", 3),
    ("Path segment error", 4), ("Path destination unknown", 5), ("Partial transfer", 6), ("Connection lost", 7),
    ("Service not supported", 8), ("Invalid attribute value", 9), ("Attribute list error", 0xa),
    ("Already in requested mode/state", 0xb), ("Object state conflict", 0xc), ("Object already exists", 0xd),
    ("Attribute not settable", 0xe), ("Privilege violation", 0xf), ("Device state conflict", 0x10),
    ("Reply data too large", 0x11), ("Fragmentation of a primitive value", 0x12), ("Not enough data", 0x13),
    ("Attribute not supported", 0x14), ("Too much data", 0x15), ("Object does not exist", 0x16),
    ("Embedded service error", 0x1e), ("Vendor specific error", 0x1f), ("Invalid parameter", 0x20),
];
pub(super) const VENDORS: &[(&str, u64)] = &[("Rockwell Automation/Allen-Bradley", 1)];
#[rustfmt::skip]
pub(super) const DEVICE_TYPES: &[(&str, u64)] = &[
    ("AC Drive", 2), ("Motor Overload", 3), ("Limit Switch", 4), ("Inductive Proximity Switch", 5),
    ("Photoelectric Sensor", 6), ("General Purpose Discrete I/O", 7), ("Resolver", 9),
    ("Communications Adapter", 0xc), ("Programmable Logic Controller", 0xe), ("Position Controller", 0x10),
    ("DC Drive", 0x13), ("Contactor", 0x15), ("Motor Starter", 0x16), ("Human-Machine Interface", 0x18),
];

/// The name of `number`, or else `unknown-` and the number.
pub(super) fn named(names: crate::names::Table, number: impl Into<u64>) -> Value {
    let number = number.into();
    name_of(names, number).map_or_else(|| format!("unknown-{number}").into(), Value::from)
}
