//! An LDAP message as the `request` of a record, or as one of its `responses`. A bind's password is left out.

use super::message::{
    ADD, BIND, BIND_RESPONSE, COMPARE, DELETE, EXTENDED, EXTENDED_RESPONSE, INTERMEDIATE, MODIFY,
    MODIFY_DN, Message, SEARCH, SEARCH_ENTRY, items, nth,
};
use super::names::{CHANGES, OPERATIONS, RESULTS};
use crate::ber::{self, OCTETS};
use crate::cursor::Cursor;
use crate::json::Object;
use crate::names::{name_of, name_or_number, name_or_unknown};
use crate::text::hex;

const BOOLEAN: u8 = 0x01;
/// The tag of a plain member that is known by its number, and of one that has members.
const PLAIN: u8 = 0x80;
const CONSTRUCTED: u8 = 0xa0;

pub(super) fn describe(message: &Message<'_>, with_id: bool) -> Object {
    let operation = name_of(OPERATIONS, message.operation).unwrap_or_default();
    let mut object = Object::default();
    object.put_some("message_id", with_id.then_some(message.id));
    object.put("operation", operation);
    let fields = if message.is_request() {
        request(message)
    } else {
        response(message)
    };
    object.put_some(operation, Some(fields).filter(|fields| !fields.is_empty()));
    for control in message.controls.into_iter().flat_map(items) {
        let optional = |wanted| ber::values(control).skip(1).find(|(tag, _)| *tag == wanted);
        let mut fields = Object::default().with("control_type", nth(control, 0).0);
        fields.put(
            "criticality",
            optional(BOOLEAN).is_some_and(|(_, value)| is_true(value)),
        );
        fields.put_some(
            "control_value",
            optional(OCTETS).map(|(_, value)| hex(value.0, None)),
        );
        object.push("controls", fields);
    }
    object
}

fn request(message: &Message<'_>) -> Object {
    let (mut object, field) = (Object::default(), |index| message.field(index));
    match message.operation {
        BIND => {
            object.put_some("version", ber::unsigned(field(0)));
            object.put("name", field(1).0);
            if let Some(sasl) = message.tagged(CONSTRUCTED | 3) {
                let mut fields = Object::default().with("mechanism", nth(sasl, 0).0);
                // Those of PLAIN are a password.
                let credentials = items(sasl)
                    .nth(1)
                    .filter(|_| !nth(sasl, 0).0.eq_ignore_ascii_case(b"PLAIN"));
                fields.put_some("credentials", credentials.map(|bytes| hex(bytes.0, None)));
                object.put("sasl", fields);
            }
        }
        SEARCH => {
            object.put("base_object", field(0).0);
            for (index, name) in (1..).zip(["scope", "deref_alias", "size_limit", "time_limit"]) {
                object.put_some(name, ber::unsigned(field(index)));
            }
            object.put("types_only", is_true(field(5)));
            if let Some(attribute) = message.tagged(PLAIN | 7) {
                object.put(
                    "filter",
                    Object::default()
                        .with("type", "present")
                        .with("value", attribute.0),
                );
            }
            items(field(7)).for_each(|name| object.push("attributes", name.0));
        }
        MODIFY => {
            object.put("object", field(0).0);
            for change in items(field(1)) {
                let kind =
                    name_or_number(CHANGES, ber::unsigned(nth(change, 0)).unwrap_or(u32::MAX));
                let modification = attribute(nth(change, 1), "attribute_type", "attribute_values");
                object.push(
                    "changes",
                    Object::default()
                        .with("operation", kind)
                        .with("modification", modification),
                );
            }
        }
        ADD => {
            object.put("entry", field(0).0);
            items(field(1))
                .for_each(|item| object.push("attributes", attribute(item, "name", "values")));
        }
        DELETE => object.put("dn", message.body.0),
        MODIFY_DN => {
            object.put("entry", field(0).0);
            object.put("new_rdn", field(1).0);
            object.put("delete_old_rdn", is_true(field(2)));
            object.put_some("new_superior", message.tagged(PLAIN).map(|name| name.0));
        }
        COMPARE => {
            let assertion = Object::default().with("description", nth(field(1), 0).0);
            object.put("entry", field(0).0);
            object.put(
                "attribute_value_assertion",
                assertion.with("value", nth(field(1), 1).0),
            );
        }
        EXTENDED => put_extension(&mut object, message, 0),
        _ => {}
    }
    object
}

fn response(message: &Message<'_>) -> Object {
    let mut object = Object::default();
    if let Some(code) = message.result_code() {
        object.put("result_code", name_or_unknown(RESULTS, code));
        object.put("matched_dn", message.field(1).0);
        object.put("message", message.field(2).0);
    }
    match message.operation {
        BIND_RESPONSE => object.put_some(
            "server_sasl_creds",
            message.tagged(PLAIN | 7).map(|bytes| hex(bytes.0, None)),
        ),
        SEARCH_ENTRY => {
            object.put("base_object", message.field(0).0);
            items(message.field(1))
                .for_each(|item| object.push("attributes", attribute(item, "type", "values")));
        }
        EXTENDED_RESPONSE => put_extension(&mut object, message, 10),
        INTERMEDIATE => put_extension(&mut object, message, 0),
        _ => {}
    }
    object
}

/// Adds the name of an extended operation, which is the member of this number, and the value after it.
fn put_extension(object: &mut Object, message: &Message<'_>, number: u8) {
    object.put_some("name", message.tagged(PLAIN | number).map(|name| name.0));
    object.put_some(
        "value",
        message.tagged(PLAIN | (number + 1)).map(|value| value.0),
    );
}

fn attribute(attribute: Cursor<'_>, name: &'static str, values: &'static str) -> Object {
    let mut object = Object::default().with(name, nth(attribute, 0).0);
    items(nth(attribute, 1)).for_each(|value| object.push(values, value.0));
    object
}

fn is_true(value: Cursor<'_>) -> bool {
    value.0.iter().any(|&byte| byte != 0)
}
