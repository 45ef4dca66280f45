//! What an output's options add to the `http` object of an event, and leave out of it.

use std::io;

use base64::prelude::{BASE64_STANDARD, Engine};
use weir_protocols::json::{self, printable};

use super::http_message::HttpMessage;
use super::options::HttpOptions;
use super::writer::Object;

/// The fields that only an extended record has.
const EXTENDED: [&str; 7] = [
    "http_refer",
    "http_method",
    "protocol",
    "status",
    "status_string",
    "redirect",
    "length",
];

impl HttpOptions {
    /// The object of an `http` record. That of HTTP/2 has one form, with all its headers.
    pub(super) fn write_record(
        &self,
        object: &mut Object<'_>,
        fields: &json::Object,
        messages: &[HttpMessage],
    ) -> io::Result<()> {
        if fields.fields().any(|(name, _)| name == "http2") {
            return object.merge(fields);
        }
        object.merge_without(fields, if self.is_brief { &EXTENDED } else { &[] })?;
        let lists = ["request_headers", "response_headers"].into_iter();
        for ((list, message), has_all) in lists.zip(messages).zip(self.dumps_headers) {
            let is_custom = |name: &[u8]| {
                (self.custom_headers.iter()).any(|it| name.eq_ignore_ascii_case(it.as_bytes()))
            };
            let chosen = message
                .headers()
                .filter(|(name, _)| has_all || is_custom(name));
            let entry = |(name, value): (&[u8], &[u8])| {
                json::Object::default()
                    .with("name", name)
                    .with("value", value)
            };
            object.put_list(list, &Vec::from_iter(chosen.map(entry)))?;
        }
        Ok(())
    }

    /// The object in an alert.
    pub(super) fn write_in_alert(
        &self,
        object: &mut Object<'_>,
        fields: &json::Object,
        messages: &[HttpMessage],
    ) -> io::Result<()> {
        object.merge(fields)?;
        let names = [
            ("http_request_body", "http_request_body_printable"),
            ("http_response_body", "http_response_body_printable"),
        ];
        let bodies = messages.iter().map(|message| &message.body).zip(names);
        for (body, (encoded, text)) in bodies.filter(|(body, _)| !body.is_empty()) {
            object.put_some(text, self.body_printable.then(|| printable(body)))?;
            object.put_some(encoded, self.body.then(|| BASE64_STANDARD.encode(body)))?;
        }
        Ok(())
    }
}
