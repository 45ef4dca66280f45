//! Kerberos 5 between a client and its key distribution centre (RFC 4120).

mod encryption;
mod message;
mod names;

use weir_stream::{Direction, Tuple};

use self::message::{AS_REPLY, AS_REQUEST, ERROR, Message, TGS_REPLY, TGS_REQUEST, open};
use crate::descriptor::parser;
use crate::messages::{self, Datagrams, MessageParser, Prefixed};
use crate::parser::Sink;
use crate::probe::ProbeResult;
use crate::registry::describe;
use crate::{AppProto, Buffer, Event, Log};

describe! {
    protocol Kerberos {
        name: "krb5",
        tcp_probe: Some(probe_stream),
        tcp_parser: Some(parser::<Prefixed<Kerberos, 4>>),
        udp_probe: Some(probe),
        udp_parser: Some(parser::<Datagrams<Kerberos>>),
        log: Some(Log::Kerberos),
    }

    buffers {
        KerberosClientName       "krb5.cname",             &[AppProto::Kerberos], BOTH, Opened, Many;
        KerberosServerName       "krb5.sname",             &[AppProto::Kerberos], BOTH, Opened, Many;
        KerberosMessageType      "krb5_msg_type",          &[AppProto::Kerberos], BOTH, Opened, Value;
        KerberosErrorCode        "krb5_err_code",          &[AppProto::Kerberos], BOTH, Opened, Value;
        KerberosTicketEncryption "krb5.ticket_encryption", &[AppProto::Kerberos], BOTH, Opened, Value;
    }

    keywords {
        "krb5_cname",             KerberosClientName,       Sticky;
        "krb5_sname",             KerberosServerName,       Sticky;
        "krb5_msg_type",          KerberosMessageType,      Number;
        "krb5_err_code",          KerberosErrorCode,        Number;
        "krb5.ticket_encryption", KerberosTicketEncryption, Tested { usage: ENCRYPTIONS, parse: encryption::test };
    }

    events Kerberos {
        KerberosMalformed      "krb5.malformed_data";
        KerberosWeakEncryption "krb5.weak_encryption";
    }

    record Kerberos "Each Kerberos request and reply" {
        name: "krb5",
        sender: messages::sender,
    }
}

const ENCRYPTIONS: &str = "`weak`, `!weak`, or a list of encryption types such as rc4-hmac,18";
const PORT: u16 = 88;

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
struct Kerberos {
    /// The type of the request that awaits an answer, if records are made.
    request: Option<u8>,
}

impl MessageParser for Kerberos {
    fn message(&mut self, direction: Direction, message: &[u8], sink: &mut Sink<'_>) {
        let is_recorded = sink.is_recorded(Log::Kerberos);
        messages::transact(direction, sink, |half| {
            if let Some((kind, _)) = open(message) {
                half.put_number(Buffer::KerberosMessageType, kind.into());
            }
            let Some(message) = Message::parse(message) else {
                return half.raise(Event::KerberosMalformed);
            };
            message.put(half);
            if is_recorded {
                *half.record() = message.describe(self.request);
                self.request =
                    Some(message.kind).filter(|kind| matches!(*kind, AS_REQUEST | TGS_REQUEST));
            }
        });
    }

    fn is_replaceable(&self) -> bool {
        self.request.is_none()
    }
}
