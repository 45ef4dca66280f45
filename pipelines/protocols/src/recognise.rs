//! Tells a protocol from the first bytes that one end sends.

use weir_stream::{Direction, Tuple};

use crate::protocol::ProbeResult;
use crate::{AppProto, dcerpc, dns, http1, http2, kerberos, postgres, sip, snmp};

const CLIENT: Option<Direction> = Some(Direction::ToServer);
const SERVER: Option<Direction> = Some(Direction::ToClient);

/// How protocols open: the offset, the bytes in any case, and who sends them.
const OPENINGS: &[(usize, &[u8], AppProto, Option<Direction>)] = &[
    (0, b"HTTP/1.", AppProto::Http1, SERVER),
    (0, b"HTTP/0.9", AppProto::Http1, SERVER),
    (0, http2::PREFACE_LINE, AppProto::Http2, CLIENT),
    (0, b"SSH-", AppProto::Ssh, None),
    (0, b"EHLO", AppProto::Smtp, CLIENT),
    (0, b"HELO", AppProto::Smtp, CLIENT),
    (0, b"QUIT", AppProto::Smtp, CLIENT),
    (0, b"220 (", AppProto::Ftp, SERVER),
    (0, b"FEAT", AppProto::Ftp, CLIENT),
    (0, b"USER ", AppProto::Ftp, CLIENT),
    (0, b"PASS ", AppProto::Ftp, CLIENT),
    (0, b"PORT ", AppProto::Ftp, CLIENT),
    (4, b"\xffSMB", AppProto::Smb, None),
    (4, b"\xfeSMB", AppProto::Smb, None),
    (4, b"\xfdSMB", AppProto::Smb, None),
];

const FTP_PORT: u16 = 21;
const TFTP_PORT: u16 = 69;
const POP3_PORT: u16 = 110;
const NETBIOS_SESSION_PORT: u16 = 139;

/// Judges the start of a TCP stream, whose sender is the source of `tuple`.
pub(crate) fn stream(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    let rpc = |bytes: &[u8], _: &Tuple| dcerpc::recognise_stream(bytes);
    let tests = [
        tls,
        http_request,
        opening,
        netbios_session,
        rpc,
        postgres::recognise,
        kerberos::recognise_stream,
        dns::recognise_stream,
    ];
    first_of(&tests, bytes, tuple)
}

/// Judges a UDP datagram. No more of it will come, so the answer is never [`ProbeResult::Short`].
pub(crate) fn datagram(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    let tests = [
        dns::recognise,
        kerberos::recognise,
        snmp::recognise,
        sip::recognise,
        dcerpc::recognise,
        tftp,
    ];
    match first_of(&tests, bytes, tuple) {
        ProbeResult::Short => ProbeResult::None,
        probed => probed,
    }
}

fn first_of(
    tests: &[fn(&[u8], &Tuple) -> ProbeResult],
    bytes: &[u8],
    tuple: &Tuple,
) -> ProbeResult {
    let mut best = ProbeResult::None;
    for test in tests {
        match test(bytes, tuple) {
            ProbeResult::Short => best = ProbeResult::Short,
            ProbeResult::None => {}
            probed => return probed,
        }
    }
    best
}

/// A request to read or write a file.
fn tftp(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    match bytes {
        [0, 1 | 2, _, .., 0] if tuple.dst_port == TFTP_PORT => {
            ProbeResult::Is(AppProto::Tftp, CLIENT)
        }
        _ => ProbeResult::None,
    }
}

fn opening(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    let mut probed = ProbeResult::None;
    for &(offset, opening, protocol, direction) in OPENINGS {
        let seen = bytes.get(offset..).unwrap_or_default();
        if !seen
            .iter()
            .zip(opening)
            .all(|(a, b)| a.eq_ignore_ascii_case(b))
        {
            continue;
        }
        // The mail and file protocols share some commands, and then the port has to decide.
        match (protocol, tuple.dst_port) {
            _ if seen.len() < opening.len() => probed = ProbeResult::Short,
            (AppProto::Ftp, POP3_PORT) => {}
            (AppProto::Smtp, FTP_PORT) if opening == b"QUIT" => {
                return ProbeResult::Is(AppProto::Ftp, CLIENT);
            }
            (AppProto::Smb, _) => return smb(bytes),
            _ => return ProbeResult::Is(protocol, direction),
        }
    }
    probed
}

/// A flag in the header says whether a message is a reply.
fn smb(bytes: &[u8]) -> ProbeResult {
    let (at, mask) = match bytes[4] {
        0xff => (13, 0x80),
        0xfe => (20, 0x01),
        _ => return ProbeResult::Is(AppProto::Smb, None),
    };
    let sender = |flags: &u8| if flags & mask == 0 { CLIENT } else { SERVER };
    bytes.get(at).map_or(ProbeResult::Short, |flags| {
        ProbeResult::Is(AppProto::Smb, sender(flags))
    })
}

fn netbios_session(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    match bytes {
        [0x81, 0, 0, _, 0x20, ..] if tuple.dst_port == NETBIOS_SESSION_PORT => {
            ProbeResult::Is(AppProto::Smb, CLIENT)
        }
        _ => ProbeResult::None,
    }
}

fn tls(bytes: &[u8], _: &Tuple) -> ProbeResult {
    match *bytes {
        [0x16, 3, 0..=4, _, _, 1, ..] => ProbeResult::Is(AppProto::Tls, CLIENT),
        [0x16, 3, 0..=4, _, _, 2, ..] => ProbeResult::Is(AppProto::Tls, SERVER),
        [0x15..=0x17, 3, 0..=4, _, _, _, ..] => ProbeResult::Is(AppProto::Tls, None),
        // A hello in the format of SSL 2.
        [0x80..=0xff, _, 1, 0, 2, ..] | [0x80..=0xff, _, 1, 3, 0..=3, ..] => {
            ProbeResult::Is(AppProto::Tls, CLIENT)
        }
        _ if bytes.len() < 6 => ProbeResult::Short,
        _ => ProbeResult::None,
    }
}

fn http_request(bytes: &[u8], _: &Tuple) -> ProbeResult {
    match http1::starts_with_method(bytes) {
        Some(true) => ProbeResult::Is(AppProto::Http1, CLIENT),
        Some(false) => ProbeResult::None,
        None => ProbeResult::Short,
    }
}
