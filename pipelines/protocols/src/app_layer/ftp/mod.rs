//! FTP: each command is a transaction, and so is each file on a data connection.

mod control;
mod data;

use weir_stream::{Direction, Tuple};

use self::control::Ftp;
use self::data::FtpData;
use crate::AppProto;
use crate::descriptor::parser;
use crate::probe::{CLIENT, ProbeResult, SERVER, opens_with};
use crate::registry::describe;

describe! {
    protocol Ftp {
        name: "ftp",
        tcp_probe: Some(probe),
        tcp_parser: Some(parser::<Ftp>),
        always_parsed: true,
        line_based: true,
    }

    protocol FtpData {
        name: "ftp-data",
        tcp_parser: Some(parser::<FtpData>),
        always_parsed: true,
        carries_files: true,
    }

    buffers {
        FtpCommand     "ftp.command",      &[AppProto::Ftp],     REQUEST, Opened, One;
        FtpCommandData "ftp.command_data", &[AppProto::Ftp],     REQUEST, Opened, One;
        FtpDataCommand "ftpdata_command",  &[AppProto::FtpData], BOTH,    Opened, Value;
    }

    keywords {
        "ftpdata_command", FtpDataCommand, Caseless;
    }
}

pub(super) const PORT: u16 = 21;
const POP3_PORT: u16 = 110;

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
        (ProbeResult::Is(..), POP3_PORT) => ProbeResult::None,
        (result, PORT) => result.or_else(|| opens_with(bytes, AppProto::Ftp, &[(b"QUIT", CLIENT)])),
        (result, _) if tuple.src_port == PORT => {
            result.or_else(|| opens_with(bytes, AppProto::Ftp, GREETINGS))
        }
        (result, _) => result,
    }
}
