//! SSH: the banners, and the key exchange up to the point where both ends encrypt.

mod parser;

use weir_stream::Direction::{ToClient, ToServer};
use weir_stream::Tuple;

use self::parser::Ssh;
use crate::descriptor::parser;
use crate::json::Object;
use crate::probe::{ProbeResult, opens_with};
use crate::registry::describe;
use crate::{AppProto, Buffer, Log, Transaction};

describe! {
    protocol Ssh {
        name: "ssh",
        progress_names: [
            ["request_in_progress", "request_banner_done", "request_banner_done", "request_finished"],
            ["response_in_progress", "response_banner_done", "response_banner_done", "response_finished"],
        ],
        tcp_probe: Some(probe),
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
        "ssh.protoversion",    SshProto,    Version { alias: ("2_compat", r"2(?:\.0)?|1\.99") };
        "ssh.softwareversion", SshSoftware, Prefix;
    }

    events Ssh {
        InvalidBanner    "ssh.invalid_banner";
        LongBanner       "ssh.long_banner";
        InvalidSshRecord "ssh.invalid_record";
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
    let fields = [
        ("proto_version", Buffer::SshProto),
        ("software_version", Buffer::SshSoftware),
    ];
    let mut ssh = Object::default();
    ssh.group("client", transaction.half(ToServer), fields);
    ssh.group("server", transaction.half(ToClient), fields);
    Some(ssh)
}
