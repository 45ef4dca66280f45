//! Kerberos 5 between a client and its key distribution centre (RFC 4120).

use weir_stream::{Direction, Tuple};

use crate::ber::{self, SEQUENCE};
use crate::cursor::Cursor;
use crate::descriptor::parser;
use crate::messages::{Datagrams, Message, Prefixed};
use crate::probe::ProbeResult;
use crate::registry::describe;
use crate::transaction::Half;
use crate::{AppProto, Buffer};

describe! {
    protocol Kerberos {
        name: "krb5",
        tcp_probe: Some(probe_stream),
        tcp_parser: Some(parser::<Prefixed<Kerberos, 4>>),
        udp_probe: Some(probe),
        udp_parser: Some(parser::<Datagrams<Kerberos>>),
    }

    buffers {
        KerberosClientName  "krb5.cname",    &[AppProto::Kerberos], BOTH, Opened, Many;
        KerberosServerName  "krb5.sname",    &[AppProto::Kerberos], BOTH, Opened, Many;
        KerberosMessageType "krb5_msg_type", &[AppProto::Kerberos], BOTH, Opened, Value;
        KerberosErrorCode   "krb5_err_code", &[AppProto::Kerberos], BOTH, Opened, Value;
    }

    keywords {
        "krb5_cname",    KerberosClientName,  Sticky;
        "krb5_sname",    KerberosServerName,  Sticky;
        "krb5_msg_type", KerberosMessageType, Number;
        "krb5_err_code", KerberosErrorCode,   Number;
    }
}

const PORT: u16 = 88;
const APPLICATION: u8 = 0x60;
const AS_REQUEST: u8 = 10;
const AS_REPLY: u8 = 11;
const TGS_REQUEST: u8 = 12;
const TGS_REPLY: u8 = 13;
const ERROR: u8 = 30;
/// The most parts of a principal's name that are inspected.
const MAX_PARTS: usize = 8;

/// A message's type and its members.
fn open(message: &[u8]) -> Option<(u8, Cursor<'_>)> {
    let (tag, mut content) = ber::next(&mut Cursor(message))?;
    Some((tag ^ APPLICATION, ber::expect(&mut content, SEQUENCE)?))
}

fn probe(message: &[u8], tuple: &Tuple) -> ProbeResult {
    match [tuple.src_port, tuple.dst_port]
        .contains(&PORT)
        .then(|| open(message))
    {
        Some(Some((AS_REQUEST | TGS_REQUEST, _))) => {
            ProbeResult::Is(AppProto::Kerberos, Some(Direction::ToServer))
        }
        Some(Some((AS_REPLY | TGS_REPLY | ERROR, _))) => {
            ProbeResult::Is(AppProto::Kerberos, Some(Direction::ToClient))
        }
        Some(None) if message.len() < 12 => ProbeResult::Short,
        _ => ProbeResult::None,
    }
}

/// Over TCP, a message follows four bytes of length.
fn probe_stream(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    probe(bytes.get(4..).unwrap_or_default(), tuple)
}

#[derive(Debug, Default)]
struct Kerberos;

impl Message for Kerberos {
    fn read(half: &mut Half, _: Direction, message: &[u8]) -> Option<()> {
        let (kind, members) = open(message)?;
        half.put_number(Buffer::KerberosMessageType, kind.into());
        let inner = |members, number| ber::expect(&mut ber::member(members, number)?, SEQUENCE);
        let (client, server) = match kind {
            AS_REQUEST | TGS_REQUEST => {
                let body = inner(members, 4)?;
                (inner(body, 1), inner(body, 3))
            }
            AS_REPLY | TGS_REPLY => {
                let (_, ticket) = open(ber::member(members, 5)?.0)?;
                (inner(members, 4), inner(ticket, 2))
            }
            ERROR => {
                half.put_number(
                    Buffer::KerberosErrorCode,
                    ber::integer(&mut ber::member(members, 6)?)?,
                );
                (inner(members, 8), inner(members, 10))
            }
            _ => return None,
        };
        for (buffer, principal) in [
            (Buffer::KerberosClientName, client),
            (Buffer::KerberosServerName, server),
        ] {
            let mut parts = principal
                .and_then(|principal| inner(principal, 1))
                .unwrap_or(Cursor(&[]));
            for (_, part) in std::iter::from_fn(|| ber::next(&mut parts)).take(MAX_PARTS) {
                half.put(buffer, part.0);
            }
        }
        Some(())
    }
}
