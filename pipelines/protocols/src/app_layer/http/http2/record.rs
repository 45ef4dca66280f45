//! The `http` object of an HTTP/2 transaction, in the format of Suricata 8.

use weir_stream::Direction::{ToClient, ToServer};

use super::frames::{ERRORS, SETTING_NAMES};
use super::{RESET, doh};
use crate::json::{Object, Value};
use crate::text::leading_number;
use crate::transaction::Half;
use crate::{Buffer, Transaction};

/// The field of [`Half::record`] that goes into `http2`. The others go into `http`.
pub(super) const STREAM: &str = "stream_id";

/// Records spell a name without its underscores.
fn name_of(number: u64, names: &[(&str, u64)], unknown: &str) -> String {
    match names.iter().find(|known| known.1 == number) {
        Some(known) => known.0.replace('_', ""),
        None => format!("{unknown}{number}"),
    }
}

/// That is how they spell the code of a reset.
fn camel_case_name(code: u64) -> String {
    let Some((name, _)) = ERRORS.iter().find(|known| known.1 == code) else {
        return code.to_string();
    };
    let capitalised = |word: &str| word[..1].to_owned() + &word[1..].to_ascii_lowercase();
    name.split('_').map(capitalised).collect()
}

fn of_frames(half: &Half) -> Option<Object> {
    let mut frames = Object::default();
    for setting in half.integers(Buffer::Http2Settings) {
        let name = name_of(setting >> 32, SETTING_NAMES, "SETTINGSUNKNOWN");
        let entry = Object::default().with("settings_id", name);
        frames.push("settings", entry.with("settings_value", setting as u32));
    }
    let code = half.integer(Buffer::Http2ErrorCode);
    let is_reset = (half.integers(Buffer::Http2FrameType)).any(|kind| kind == u64::from(RESET));
    let spell = |code| match is_reset {
        true => camel_case_name(code),
        false => name_of(code, ERRORS, ""),
    };
    frames.put_some("error_code", code.map(spell));
    frames.put_some("priority", half.integer(Buffer::Http2Priority));
    (!frames.is_empty()).then_some(frames)
}

/// Whether it is more than a frame such as a ping, of which a record would say nothing.
pub(crate) fn is_worth_logging(transaction: &Transaction) -> bool {
    let has_head = |half: &Half| half.present().contains(Buffer::HttpProtocol);
    (transaction.halves().iter()).any(|half| has_head(half) || of_frames(half).is_some())
}

/// The answer if there is one, or else the query.
pub(crate) fn dns(transaction: &Transaction) -> Option<&Value> {
    let recorded = transaction.halves().iter().rev().filter_map(Half::recorded);
    let mut fields = recorded.flat_map(Object::fields);
    Some(fields.find(|field| field.0 == doh::FIELD)?.1)
}

pub(crate) fn add_dns(transaction: &Transaction, fields: &mut Object) {
    fields.put_some(doh::FIELD, dns(transaction).cloned());
}

pub(crate) fn describe(transaction: &Transaction) -> Object {
    let (request, response) = (transaction.half(ToServer), transaction.half(ToClient));
    let (mut http, mut http2) = (Object::default().with("version", "2"), Object::default());
    let recorded = transaction.halves().iter().filter_map(Half::recorded);
    for (name, value) in recorded
        .flat_map(Object::fields)
        .filter(|it| it.0 != doh::FIELD)
    {
        let object = if name == STREAM {
            &mut http2
        } else {
            &mut http
        };
        object.set(name.to_owned(), value.clone());
    }
    let number = |half: &Half, buffer| leading_number(half.get(buffer)?, 10);
    http.text("hostname", request.get(Buffer::HttpHostRaw));
    http.text("url", request.get(Buffer::HttpUriRaw));
    http.text("http_user_agent", request.get(Buffer::HttpUserAgent));
    http.text("http_method", request.get(Buffer::HttpMethod));
    http.number("status", number(response, Buffer::HttpStatCode));
    let length = |half| number(half, Buffer::HttpContentLen);
    http.number("length", length(response).or(length(request)));
    http2.put_some("request", of_frames(request));
    http2.put_some("response", of_frames(response));
    http.with("http2", http2)
}
