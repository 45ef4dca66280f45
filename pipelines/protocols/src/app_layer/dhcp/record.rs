//! The `dhcp` object of an event.

use std::net::Ipv4Addr;

use super::{HEADER_LEN, LEASE_TIME, REBINDING_TIME, RENEWAL_TIME};
use crate::cursor::Cursor;
use crate::json::{Object, Value};
use crate::names::{Table, name_of};
use crate::text::hex;

const REQUEST: u8 = 1;
const ID: usize = 4;
const CLIENT_ADDRESS: usize = 12;
const ASSIGNED_ADDRESS: usize = 16;
const NEXT_SERVER_ADDRESS: usize = 20;
const RELAY_ADDRESS: usize = 24;
const HARDWARE_ADDRESS: std::ops::Range<usize> = 28..34;

const SUBNET_MASK: u8 = 1;
const ROUTERS: u8 = 3;
const DNS_SERVERS: u8 = 6;
const HOST_NAME: u8 = 12;
const REQUESTED_ADDRESS: u8 = 50;
const MESSAGE_TYPE: u8 = 53;
const PARAMETERS: u8 = 55;
const VENDOR_CLASS: u8 = 60;
const CLIENT_ID: u8 = 61;

const ACK: &[u8] = &[5];
const MESSAGE_TYPES: Table = &[
    ("discover", 1),
    ("offer", 2),
    ("request", 3),
    ("decline", 4),
    ("ack", 5),
    ("nak", 6),
    ("release", 7),
    ("inform", 8),
];
const PARAMETER_NAMES: Table = &[
    ("subnet_mask", 1),
    ("router", 3),
    ("dns_server", 6),
    ("domain", 15),
    ("arp_timeout", 35),
    ("ntp_server", 42),
    ("tftp_server_name", 66),
    ("tftp_server_ip", 150),
];

/// A brief record says only which client was given which address, so most messages have none.
pub(super) fn describe(
    header: &[u8; HEADER_LEN],
    options: &[(u8, &[u8])],
    is_brief: bool,
) -> Object {
    let mut dhcp = Object::default();
    if is_brief && !options.contains(&(MESSAGE_TYPE, ACK)) {
        return dhcp;
    }
    let is_request = header[0] == REQUEST;
    dhcp.put("type", if is_request { "request" } else { "reply" });
    dhcp.put_some("id", Cursor(&header[ID..]).u32());
    dhcp.put("client_mac", hex(&header[HARDWARE_ADDRESS], Some(b':')));
    dhcp.put_some("assigned_ip", address(&header[ASSIGNED_ADDRESS..]));
    if !is_brief {
        dhcp.put_some("client_ip", address(&header[CLIENT_ADDRESS..]));
        if !is_request {
            dhcp.put_some("relay_ip", address(&header[RELAY_ADDRESS..]));
            dhcp.put_some("next_server_ip", address(&header[NEXT_SERVER_ADDRESS..]));
        }
    }
    for &(code, value) in options {
        if let Some((name, value)) = field(code, value)
            .filter(|_| !is_brief || matches!(code, CLIENT_ID | HOST_NAME | MESSAGE_TYPE))
        {
            dhcp.set(name, value);
        }
    }
    dhcp
}

fn field(code: u8, value: &[u8]) -> Option<(&'static str, Value)> {
    let addresses = || Vec::from_iter(value.chunks(4).filter_map(address)).into();
    Some(match code {
        SUBNET_MASK => ("subnet_mask", address(value)?.into()),
        ROUTERS => ("routers", addresses()),
        DNS_SERVERS => ("dns_servers", addresses()),
        HOST_NAME => ("hostname", value.into()),
        REQUESTED_ADDRESS => ("requested_ip", address(value)?.into()),
        LEASE_TIME => ("lease_time", Cursor(value).u32()?.into()),
        RENEWAL_TIME => ("renewal_time", Cursor(value).u32()?.into()),
        REBINDING_TIME => ("rebinding_time", Cursor(value).u32()?.into()),
        MESSAGE_TYPE => (
            "dhcp_type",
            name_of(MESSAGE_TYPES, *value.first()?)
                .unwrap_or("unknown")
                .into(),
        ),
        PARAMETERS => (
            "params",
            Vec::from_iter(
                value
                    .iter()
                    .filter_map(|&code| name_of(PARAMETER_NAMES, code)),
            )
            .into(),
        ),
        VENDOR_CLASS => ("vendor_class_identifier", value.into()),
        // The first byte is a type of hardware.
        CLIENT_ID => ("client_id", hex(value.get(1..)?, Some(b':')).into()),
        _ => return None,
    })
}

fn address(bytes: &[u8]) -> Option<String> {
    Some(Ipv4Addr::from(*bytes.first_chunk::<4>()?).to_string())
}
