//! SMTP: each message with its envelope is a transaction, whose attachments are its files.

mod encoding;
mod entity;
mod envelope;
mod fields;
mod mime;
mod parser;
mod record;
mod replies;
mod urls;

use weir_stream::Tuple;

pub use self::fields::EmailFields;
use self::parser::Smtp;
use super::ftp;
use crate::buffer::REQUEST;
use crate::descriptor::parser;
use crate::probe::{CLIENT, ProbeResult, opens_with};
use crate::registry::describe;
use crate::{AppProto, Buffer, EveFormat, Log};

const SMTP: &[AppProto] = &[AppProto::Smtp];

describe! {
    protocol Smtp {
        name: "smtp",
        uppercase_events: true,
        tcp_probe: Some(probe),
        signed_by: REQUEST,
        tcp_parser: Some(parser::<Smtp>),
        always_parsed: true,
        line_based: true,
        carries_files: true,
        log: Some(Log::Smtp),
    }

    buffers {
        SmtpHelo       "smtp.helo",        SMTP, REQUEST, Complete, One;
        SmtpMailFrom   "smtp.mail_from",   SMTP, REQUEST, Complete, One;
        SmtpRcptTo     "smtp.rcpt_to",     SMTP, REQUEST, Complete, Many;
        EmailFrom      "email.from",       SMTP, REQUEST, Complete, One;
        EmailTo        "email.to",         SMTP, REQUEST, Complete, One;
        EmailCc        "email.cc",         SMTP, REQUEST, Complete, One;
        EmailSubject   "email.subject",    SMTP, REQUEST, Complete, One;
        EmailDate      "email.date",       SMTP, REQUEST, Complete, One;
        EmailMessageId "email.message_id", SMTP, REQUEST, Complete, One;
        EmailMailer    "email.x_mailer",   SMTP, REQUEST, Complete, One;
        EmailReceived  "email.received",   SMTP, REQUEST, Complete, Many;
        EmailUrl       "email.url",        SMTP, REQUEST, Complete, Many;
    }

    events Smtp {
        SmtpInvalidReply           "smtp.invalid_reply";
        SmtpReplyWithoutCommand    "smtp.unable_to_match_reply_with_request";
        SmtpNoGreeting             "smtp.no_server_welcome_message";
        SmtpCommandTooLong         "smtp.max_command_line_len_exceeded";
        SmtpReplyTooLong           "smtp.max_reply_line_len_exceeded";
        SmtpInvalidPipelining      "smtp.invalid_pipelined_sequence";
        SmtpInvalidChunk           "smtp.invalid_bdat";
        SmtpDataRejected           "smtp.data_command_rejected";
        SmtpTlsRejected            "smtp.tls_rejected";
        SmtpDuplicateFields        "smtp.duplicate_fields";
        SmtpTooManyRecipients      "smtp.too_many_recipients";
        SmtpRecipientsTooLong      "smtp.max_rcpt_size_exceeded";
        MimeInvalidBase64          "smtp.mime_invalid_base64", needs FileData;
        MimeInvalidQuotedPrintable "smtp.mime_invalid_qp", needs FileData;
        MimeLongEncodedLine        "smtp.mime_long_enc_line", needs FileData;
        MimeLongLine               "smtp.mime_long_line";
        MimeLongHeaderName         "smtp.mime_long_header_name";
        MimeLongHeaderValue        "smtp.mime_long_header_value";
        MimeHeaderCut              "smtp.mime_truncated_header_value";
        MimeLongBoundary           "smtp.mime_long_boundary";
        MimeLongFileName           "smtp.mime_long_filename";
        MimeTooManyAttachments     "smtp.mime_max_attachments";
        MimeTooManyBoundaries      "smtp.mime_max_boundaries";
        MimeTooManyHeaders         "smtp.mime_max_headers";
        MimeTooManyUrls            "smtp.mime_max_urls", needs EmailUrl;
        // These tell of limits and states that weir does not have. Rules may name them, and never match.
        SmtpChunkExceeded          "smtp.bdat_chunk_len_exceeded";
        SmtpFailedProtocolChange   "smtp.failed_protocol_change";
        SmtpUnparsableContent      "smtp.unparsable_content";
        MimeMalformed              "smtp.mime_malformed_msg";
        MimeParseFailed            "smtp.mime_parse_failed";
    }

    frames [Smtp] {
        SmtpCommandLine  "command_line";
        SmtpData         "data";
        SmtpResponseLine "response_line";
    }

    record Smtp "Each mail with its envelope" {
        name: "smtp",
        needs: &[Buffer::EmailFrom, Buffer::EmailTo, Buffer::EmailCc, Buffer::EmailUrl, Buffer::FileName],
        in_alert: |it| record::envelope(it).filter(|_| it.format() == EveFormat::V8),
        in_log: Some(|it| Vec::from_iter(record::envelope(it))),
        beside: record::add_email,
    }
}

/// Those of relaying, of submission in TLS, where a server that greets in the clear is set up wrongly, and
/// of submission.
const PORTS: [u16; 3] = [25, 465, 587];

/// FTP has `QUIT` and the server's greeting too, so the port has to decide.
fn probe(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    if PORTS.contains(&tuple.src_port)
        && let found @ ProbeResult::Is(..) = opens_with(bytes, AppProto::Smtp, ftp::GREETINGS)
    {
        return found;
    }
    let hello = opens_with(
        bytes,
        AppProto::Smtp,
        &[(b"EHLO", CLIENT), (b"HELO", CLIENT)],
    );
    match tuple.dst_port {
        ftp::PORT => hello,
        _ => hello.or_else(|| opens_with(bytes, AppProto::Smtp, &[(b"QUIT", CLIENT)])),
    }
}
