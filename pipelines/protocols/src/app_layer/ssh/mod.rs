//! SSH: the banners, and the key exchange up to the point where both ends encrypt.

mod parser;

use weir_stream::Direction::{ToClient, ToServer};
use weir_stream::Tuple;

use self::parser::Ssh;
use crate::buffer::BOTH;
use crate::descriptor::parser;
use crate::json::Object;
use crate::probe::{ProbeResult, opens_with};
use crate::registry::describe;
use crate::{AppProto, Buffer, EveFormat, Log, Transaction};

describe! {
    protocol Ssh {
        name: "ssh",
        progress_names: [
            ["request_in_progress", "request_banner_done", "request_banner_done", "request_finished"],
            ["response_in_progress", "response_banner_done", "response_banner_done", "response_finished"],
        ],
        tcp_probe: Some(probe),
        signed_by: BOTH,
        tcp_parser: Some(parser::<Ssh>),
        always_parsed: true,
        log: Some(Log::Ssh),
    }

    buffers {
        SshProto          "ssh.proto",               &[AppProto::Ssh], BOTH,     Opened,    One;
        SshSoftware       "ssh.software",            &[AppProto::Ssh], BOTH,     Opened,    One;
        Hassh             "ssh.hassh",               &[AppProto::Ssh], REQUEST,  Described, One;
        HasshString       "ssh.hassh.string",        &[AppProto::Ssh], REQUEST,  Described, One;
        HasshServer       "ssh.hassh.server",        &[AppProto::Ssh], RESPONSE, Described, One;
        HasshServerString "ssh.hassh.server.string", &[AppProto::Ssh], RESPONSE, Described, One;
    }

    keywords {
        "ssh_proto",           SshProto,    Sticky;
        "ssh_software",        SshSoftware, Sticky;

        "ssh-hassh",               Hassh,             Sticky;
        "ssh-hassh-string",        HasshString,       Sticky;
        "ssh-hassh-server",        HasshServer,       Sticky;
        "ssh-hassh-server-string", HasshServerString, Sticky;

        "ssh.protoversion",    SshProto,    Version { alias: ("2_compat", r"2(?:\.0)?|1\.99") };
        "ssh.softwareversion", SshSoftware, Prefix;
    }

    events Ssh {
        InvalidBanner    "ssh.invalid_banner";
        LongBanner       "ssh.long_banner";
        InvalidSshRecord "ssh.invalid_record";
        LongKeyExchange  "ssh.long_kex_record";
    }

    frames [Ssh] {
        SshRecordHdr  "record.hdr";
        SshRecordData "record.data";
        SshRecordPdu  "record.pdu";
    }

    record Ssh "The banners of each SSH connection" {
        name: "ssh",
        needs: &[],
        in_alert: banners,
        in_log: None,
    }
}

fn probe(bytes: &[u8], _: &Tuple) -> ProbeResult {
    opens_with(bytes, AppProto::Ssh, &[(b"SSH-", None)])
}

fn banners(transaction: &Transaction) -> Option<Object> {
    let ends = [
        ("client", ToServer, Buffer::Hassh, Buffer::HasshString),
        (
            "server",
            ToClient,
            Buffer::HasshServer,
            Buffer::HasshServerString,
        ),
    ];
    let mut ssh = Object::default();
    for (name, direction, hash, string) in ends {
        let (half, mut end) = (transaction.half(direction), Object::default());
        end.text("proto_version", half.get(Buffer::SshProto));
        let is_v8 = transaction.format() == EveFormat::V8;
        // Format 8 leaves out the comment that may follow a space.
        let software = half.get(Buffer::SshSoftware);
        let software = software.and_then(|text| text.split(|&byte| is_v8 && byte == b' ').next());
        end.text("software_version", software);
        if is_v8 {
            end.group("hassh", half, [("hash", hash), ("string", string)]);
        }
        ssh.put_some(name, Some(end).filter(|end| !end.is_empty()));
    }
    Some(ssh)
}
