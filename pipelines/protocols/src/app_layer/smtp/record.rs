//! The `smtp` and `email` objects of an event.

use weir_stream::Direction::ToServer;

use crate::json::Object;
use crate::{Buffer, Progress, Transaction};

/// `None` if it holds nothing that the client has sent.
pub(super) fn envelope(transaction: &Transaction) -> Option<Object> {
    let (half, mut smtp) = (transaction.half(ToServer), Object::default());
    smtp.text("helo", half.get(Buffer::SmtpHelo));
    smtp.text("mail_from", half.get(Buffer::SmtpMailFrom));
    smtp.texts("rcpt_to", half, Buffer::SmtpRcptTo);
    transaction.carries(ToServer).then_some(smtp)
}

pub(super) fn add_email(transaction: &Transaction, fields: &mut Object) {
    let (half, mut email) = (transaction.half(ToServer), Object::default());
    if half.detail == 0 {
        return;
    }
    email.text("from", half.get(Buffer::EmailFrom));
    for (name, buffer) in [("to", Buffer::EmailTo), ("cc", Buffer::EmailCc)] {
        for address in half.get(buffer).into_iter().flat_map(addresses) {
            email.push(name, address);
        }
    }
    let status = match half.progress() {
        Progress::Complete => "PARSE_DONE",
        _ => "BODY_STARTED",
    };
    email.put("status", status);
    email.texts("attachment", half, Buffer::FileName);
    // Suricata lists the last one first.
    let mut urls = Vec::from_iter(half.instances(Buffer::EmailUrl).map(|url| url.bytes));
    urls.reverse();
    email.put_some("url", Some(urls).filter(|urls| !urls.is_empty()));
    email.extend(half.recorded().cloned().unwrap_or_default());
    fields.put("email", email);
}

/// The members of a list. A comma in quotes is part of a name.
pub(super) fn addresses(list: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut is_quoted = false;
    let members = list.split(move |&byte| {
        is_quoted ^= byte == b'"';
        byte == b',' && !is_quoted
    });
    members.map(<[u8]>::trim_ascii).filter(|it| !it.is_empty())
}
