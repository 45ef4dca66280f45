//! The `ftp` object of an event.

use weir_stream::Direction::{ToClient, ToServer};

use super::ACTIVE;
use crate::json::Object;
use crate::{Buffer, Event, Transaction};

pub(super) fn describe(transaction: &Transaction) -> Object {
    let (request, response) = (transaction.half(ToServer), transaction.half(ToClient));
    let mut ftp = Object::default();
    let verb = request.get(Buffer::FtpCommand);
    ftp.text("command", verb.map(<[u8]>::to_ascii_uppercase));
    if let Some(argument) = request.get(Buffer::FtpCommandData) {
        ftp.put("command_data", argument);
        let is_cut = request.events.contains(Event::FtpCommandTooLong);
        ftp.put("command_truncated", is_cut);
    }
    ftp.texts("completion_code", response, Buffer::FtpCompletionCode);
    ftp.texts("reply", response, Buffer::FtpReply);
    let either = |buffer| request.integer(buffer).or(response.integer(buffer));
    ftp.put_some("dynamic_port", either(Buffer::FtpDynamicPort));
    let name = |mode| if mode == ACTIVE { "active" } else { "passive" };
    ftp.put_some("mode", either(Buffer::FtpMode).map(name));
    let is_answered =
        transaction.carries(ToClient) && response.integer(Buffer::FtpReplyReceived) != Some(0);
    ftp.put("reply_received", if is_answered { "yes" } else { "no" });
    let is_cut = response.events.contains(Event::FtpReplyTooLong);
    ftp.with("reply_truncated", is_cut)
}
