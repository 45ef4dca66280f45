//! A session description (RFC 8866). Its lines describe the session, and from each `m=` on, one medium.

use crate::Buffer;
use crate::json::Object;
use crate::text::chomp;
use crate::transaction::Half;

/// A line's type, its field in the record, and its buffer.
type Line = (u8, &'static str, Option<Buffer>);

const SESSION: &[Line] = &[
    (b'o', "origin", Some(Buffer::SdpOrigin)),
    (b's', "session_name", Some(Buffer::SdpSessionName)),
    (b'i', "session_info", Some(Buffer::SdpSessionInfo)),
    (b'u', "uri", Some(Buffer::SdpUri)),
    (b'e', "email", Some(Buffer::SdpEmail)),
    (b'p', "phone_number", Some(Buffer::SdpPhoneNumber)),
    (b'c', "connection_data", Some(Buffer::SdpConnection)),
    (b'b', "bandwidths", Some(Buffer::SdpBandwidth)),
    (b't', "time", Some(Buffer::SdpTime)),
    (b'r', "repeat_time", Some(Buffer::SdpRepeatTime)),
    (b'z', "timezone", Some(Buffer::SdpTimezone)),
    (b'k', "encryption_key", Some(Buffer::SdpKey)),
    (b'a', "attributes", Some(Buffer::SdpAttribute)),
];

const MEDIUM: &[Line] = &[
    (b'm', "media", Some(Buffer::SdpMedia)),
    (b'i', "media_info", Some(Buffer::SdpMediaInfo)),
    (b'c', "connection_data", Some(Buffer::SdpMediaConnection)),
    (b'b', "bandwidths", None),
    (b'k', "encryption_key", Some(Buffer::SdpMediaKey)),
    (b'a', "attributes", None),
];

/// Each line of a known type, with its value.
fn lines(body: &[u8]) -> impl Iterator<Item = (Line, &[u8])> {
    let mut known = SESSION;
    body.split(|&byte| byte == b'\n').filter_map(move |line| {
        let [kind, b'=', value @ ..] = chomp(line) else {
            return None;
        };
        if *kind == b'm' {
            known = MEDIUM;
        }
        Some((*known.iter().find(|line| line.0 == *kind)?, value))
    })
}

pub(super) fn put(half: &mut Half, body: &[u8]) {
    for ((.., buffer), value) in lines(body) {
        if let Some(buffer) = buffer {
            half.put(buffer, value);
        }
    }
}

pub(super) fn describe(body: &[u8]) -> Object {
    let (mut session, mut times, mut media) = (Object::default(), Vec::new(), Vec::new());
    for ((kind, name, _), value) in lines(body) {
        match kind {
            b't' => times.push(Object::default()),
            b'm' => media.push(Object::default()),
            _ => {}
        }
        let part = if matches!(kind, b't' | b'r') {
            times.last_mut()
        } else {
            media.last_mut()
        };
        let object = part.unwrap_or(&mut session);
        match kind {
            b'a' | b'b' => object.push(name, value),
            _ => object.set(name, value),
        }
    }
    for (name, parts) in [("time_descriptions", times), ("media_descriptions", media)] {
        session.put_some(name, Some(parts).filter(|parts| !parts.is_empty()));
    }
    session
}
