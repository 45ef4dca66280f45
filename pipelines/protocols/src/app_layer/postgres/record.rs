//! What the record says of each message. Functions give `None` where they meet a fault.

use weir_stream::Direction::{ToClient, ToServer};

use crate::Transaction;
use crate::cursor::Cursor;
use crate::draft::Draft;
use crate::json::{Object, lossy};

/// The most parameters of a start-up message or of a response.
pub(super) const MAX_PARAMETERS: usize = 256;

pub(super) fn exchange(transaction: &Transaction) -> Option<Object> {
    let [request, response] = [ToServer, ToClient].map(|to| transaction.half(to).recorded());
    request.or(response)?;
    let mut pgsql = Object::default().with("tx_id", transaction.id() + 1);
    pgsql.put_some("request", request.cloned());
    pgsql.put_some("response", response.cloned());
    Some(pgsql)
}

/// A name and its value, as an object of one field.
fn parameter(name: &[u8], value: &[u8]) -> Object {
    let name = match name {
        b"DateStyle" => b"date_style",
        b"IntervalStyle" => &b"interval_style"[..],
        b"TimeZone" => b"time_zone",
        _ => name,
    };
    Object::default().with(lossy(name), value)
}

pub(super) fn startup(version: u32, mut body: Cursor<'_>, fields: &mut Draft) -> Option<()> {
    fields.write(|it| {
        it.put(
            "protocol_version",
            format!("{}.{}", version >> 16, version & 0xffff),
        )
    });
    let mut parameters = fields.inner();
    for _ in 0..MAX_PARAMETERS {
        match body.terminated()? {
            b"" => break,
            b"user" => parameters.set("user", body.terminated()?),
            name => {
                let value = body.terminated()?;
                parameters.write(|it| it.push("optional_parameters", parameter(name, value)));
            }
        }
    }
    fields.set("startup_parameters", parameters);
    Some(())
}

pub(super) fn backend_key(mut body: Cursor<'_>, fields: &mut Draft) -> Option<()> {
    fields.set("process_id", body.u32()?);
    fields.set("secret_key", body.u32()?);
    Some(())
}

pub(super) fn sasl_initial_response(mut body: Cursor<'_>, fields: &mut Draft) -> Option<()> {
    let mechanism = match body.terminated()? {
        b"SCRAM-SHA-256" => b"scram_SHA256",
        b"SCRAM-SHA-256-PLUS" => &b"scram_SHA256_plus"[..],
        other => other,
    };
    fields.set("sasl_authentication_mechanism", mechanism);
    let _len = body.u32()?;
    fields.set("sasl_param", body.0);
    Some(())
}

/// Any message of the server's but a row.
pub(super) fn response(kind: u8, mut body: Cursor<'_>, fields: &mut Draft) -> Option<()> {
    match kind {
        b'R' => match body.u32()? {
            0 => fields.set("message", "authentication_ok"),
            3 => fields.set("message", "authentication_cleartext_password"),
            5 => fields.set("authentication_md5_password", body.0),
            9 => fields.set("message", "authentication_sspi"),
            10 => fields.set("message", "authentication_sasl"),
            11 => fields.set("message", "authentication_sasl_continue"),
            12 => fields.set("authentication_sasl_final", body.0),
            _ => {}
        },
        b'S' => {
            let (name, value) = (body.terminated()?, body.terminated()?);
            fields.write(|it| it.push("parameter_status", parameter(name, value)));
        }
        b'K' => backend_key(body, fields)?,
        b'T' => {
            let count = body.u16()?;
            let is_whole =
                (0..count).all(|_| body.terminated().and_then(|_| body.take(18)).is_some());
            fields.set("field_count", count);
            fields.set("row_description_malformed", !is_whole);
        }
        b'C' => fields.set("command_completed", body.terminated()?),
        b'E' | b'N' => {
            while let code @ 1.. = body.u8()? {
                fields.set(notice_field(code), body.terminated()?);
            }
        }
        b'A' => {
            fields.set("pid", body.u32()?);
            fields.set("channel_name", body.terminated()?);
            fields.set("payload", body.terminated()?);
        }
        b'G' | b'H' => {
            let (_format, mut copy) = (body.u8()?, fields.inner());
            let columns = body.u16()?;
            copy.set("malformed", body.0.len() != 2 * usize::from(columns));
            copy.set("columns", columns);
            fields.set(
                if kind == b'G' {
                    "copy_in_response"
                } else {
                    "copy_out_response"
                },
                copy,
            );
        }
        b'c' => fields.set("message", "copy_done"),
        b'1'..=b'3' | b'I' | b'V' | b'W' | b'Z' | b'n' | b's' | b't' | b'v' => {}
        _ => return None,
    }
    Some(())
}

fn notice_field(code: u8) -> &'static str {
    match code {
        b'S' => "severity_localizable",
        b'V' => "severity_non_localizable",
        b'C' => "code",
        b'M' => "message",
        b'D' => "detail",
        b'H' => "hint",
        b'P' => "position",
        b'p' => "internal_position",
        b'q' => "internal_query",
        b'W' => "where",
        b's' => "schema_name",
        b't' => "table_name",
        b'c' => "column_name",
        b'd' => "data_type",
        b'n' => "constraint_name",
        b'F' => "file",
        b'L' => "line",
        b'R' => "routine",
        _ => "unknown_field_type",
    }
}
