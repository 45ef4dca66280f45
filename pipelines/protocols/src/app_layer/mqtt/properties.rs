//! The properties that version 5 adds to most packets.

use crate::Event;
use crate::cursor::Cursor;
use crate::draft::Draft;
use crate::json::Object;
use crate::transaction::Half;

const MAX_PROPERTIES: usize = 256;
const USER_PROPERTY: u8 = 38;

enum Form {
    /// Of so many bytes.
    Integer(usize),
    VariableInteger,
    Bytes,
}

fn property(id: u8) -> Option<(&'static str, Form)> {
    use Form::{Bytes, Integer, VariableInteger};
    Some(match id {
        1 => ("payload_format_indicator", Integer(1)),
        2 => ("message_expiry_interval", Integer(4)),
        3 => ("content_type", Bytes),
        8 => ("response_topic", Bytes),
        9 => ("correlation_data", Bytes),
        11 => ("subscription_identifier", VariableInteger),
        17 => ("session_expiry_interval", Integer(4)),
        18 => ("assigned_client_identifier", Bytes),
        19 => ("server_keep_alive", Integer(2)),
        21 => ("authentication_method", Bytes),
        22 => ("authentication_data", Bytes),
        23 => ("request_problem_information", Integer(1)),
        24 => ("will_delay_interval", Integer(4)),
        25 => ("request_response_information", Integer(1)),
        26 => ("response_information", Bytes),
        28 => ("server_reference", Bytes),
        31 => ("reason_string", Bytes),
        33 => ("receive_maximum", Integer(2)),
        34 => ("topic_alias_maximum", Integer(2)),
        35 => ("topic_alias", Integer(2)),
        36 => ("maximum_qos", Integer(1)),
        37 => ("retain_available", Integer(1)),
        39 => ("maximum_packet_size", Integer(4)),
        40 => ("wildcard_subscription_available", Integer(1)),
        41 => ("subscription_identifier_available", Integer(1)),
        42 => ("shared_subscription_available", Integer(1)),
        _ => return None,
    })
}

/// An integer of up to four bytes with seven bits in each, lowest first.
pub(super) fn variable_integer(bytes: &mut Cursor<'_>) -> Option<usize> {
    let mut integer = 0;
    for shift in [0, 7, 14, 21] {
        let byte = bytes.u8()?;
        integer |= usize::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(integer);
        }
    }
    None
}

/// Reads a list of properties. One that is not understood ends the list, but not the packet.
pub(super) fn read(body: &mut Cursor<'_>, half: &mut Half, owner: &mut Draft) -> Option<()> {
    let len = variable_integer(body)?;
    let (mut list, mut properties) = (Cursor(body.take(len)?), owner.inner());
    for count in 0.. {
        let Some(id) = list.u8() else { break };
        if count == MAX_PROPERTIES {
            half.raise(Event::MqttTooManyProperties);
            break;
        } else if read_one(id, &mut list, &mut properties).is_none() {
            half.raise(Event::MqttMalformed);
            break;
        }
    }
    owner.write(|owner| properties.set_in(owner, "properties"));
    Some(())
}

fn read_one(id: u8, list: &mut Cursor<'_>, properties: &mut Draft) -> Option<()> {
    if id == USER_PROPERTY {
        let (key, value) = (list.prefixed(2)?.0, list.prefixed(2)?.0);
        let pair = || Object::default().with("key", key).with("value", value);
        properties.write(|properties| properties.push("user_properties", pair()));
        return Some(());
    }
    match property(id)? {
        (name, Form::Integer(width)) => properties.set(name, list.length(width)?),
        (name, Form::VariableInteger) => properties.set(name, variable_integer(list)?),
        (name, Form::Bytes) => properties.set(name, list.prefixed(2)?.0),
    }
    Some(())
}
