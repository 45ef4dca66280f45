//! FTP: each command with its replies is a transaction, and so is each data connection.

mod control;
mod data;
mod record;

use weir_stream::{Direction, Tuple};

use self::control::Ftp;
use self::data::FtpData;
use super::pop3;
use crate::descriptor::parser;
use crate::probe::{CLIENT, ProbeResult, SERVER, opens_with};
use crate::registry::describe;
use crate::{AppProto, EveFormat, Log};

const FTP: &[AppProto] = &[AppProto::Ftp];

/// The values of `ftp.mode`.
const ACTIVE: u64 = 1;
const PASSIVE: u64 = 2;
const YES_OR_NO: &[(&str, u64)] = &[
    ("yes", 1),
    ("on", 1),
    ("true", 1),
    ("no", 0),
    ("off", 0),
    ("false", 0),
];

describe! {
    protocol Ftp {
        name: "ftp",
        tcp_probe: Some(probe),
        tcp_parser: Some(parser::<Ftp>),
        always_parsed: true,
        line_based: true,
        log: Some(Log::Ftp),
    }

    protocol FtpData {
        name: "ftp-data",
        tcp_parser: Some(parser::<FtpData>),
        always_parsed: true,
        carries_files: true,
        log: Some(Log::FtpData),
    }

    buffers {
        FtpCommand        "ftp.command",         FTP,                  REQUEST,  Opened,   One;
        FtpCommandData    "ftp.command_data",    FTP,                  REQUEST,  Opened,   One;
        FtpDataCommand    "ftpdata_command",     &[AppProto::FtpData], BOTH,     Opened,   Value;
        FtpReply          "ftp.reply",           FTP,                  RESPONSE, Complete, Many;
        FtpCompletionCode "ftp.completion_code", FTP,                  RESPONSE, Complete, Many;
        FtpReplyReceived  "ftp.reply_received",  FTP,                  RESPONSE, Opened,   Value;
        FtpDynamicPort    "ftp.dynamic_port",    FTP,                  BOTH,     Complete, Value;
        FtpMode           "ftp.mode",            FTP,                  BOTH,     Complete, Value;
    }

    keywords {
        "ftpdata_command",    FtpDataCommand,   Caseless;
        "ftp.reply_received", FtpReplyReceived, Integer { bits: 1, names: YES_OR_NO };
        "ftp.dynamic_port",   FtpDynamicPort,   Integer { bits: 16, names: &[] };
        "ftp.mode",           FtpMode,          Integer { bits: 2, names: &[("active", ACTIVE), ("passive", PASSIVE)] };
    }

    events Ftp {
        FtpCommandTooLong            "ftp.request_command_too_long";
        FtpReplyTooLong              "ftp.response_command_too_long";
        FtpFileBeforePort            "ftp.file_before_port";
        FtpFileWithoutName           "ftp.file_without_name";
        FtpTooManyPreliminaryReplies "ftp.too_many_preliminary_responses";
        FtpTooManyTransactions       "ftp.too_many_transactions";
    }

    record Ftp "Each FTP command with its replies" {
        name: "ftp",
        in_alert: |it| (it.format() == EveFormat::V8).then(|| record::describe(it)),
        in_log: Some(|it| vec![record::describe(it)]),
    }

    record FtpData "Each FTP data connection" {
        name: "ftp_data",
    }
}

pub(super) const PORT: u16 = 21;

pub(super) const GREETINGS: &[(&[u8], Option<Direction>)] = &[(b"220 ", SERVER), (b"220-", SERVER)];
const OPENINGS: &[(&[u8], Option<Direction>)] = &[
    (b"220 (", SERVER),
    (b"FEAT", CLIENT),
    (b"USER ", CLIENT),
    (b"PASS ", CLIENT),
    (b"PORT ", CLIENT),
];

/// The mail protocols share some commands, and then the port has to decide.
fn probe(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    match (opens_with(bytes, AppProto::Ftp, OPENINGS), tuple.dst_port) {
        (ProbeResult::Is(..), pop3::PORT) => ProbeResult::None,
        (result, PORT) => result.or_else(|| opens_with(bytes, AppProto::Ftp, &[(b"QUIT", CLIENT)])),
        (result, _) if tuple.src_port == PORT => {
            result.or_else(|| opens_with(bytes, AppProto::Ftp, GREETINGS))
        }
        (result, _) => result,
    }
}
