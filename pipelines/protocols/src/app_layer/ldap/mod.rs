//! LDAP (RFC 4511) over TCP and UDP. A transaction is a request and all its responses.

mod message;
mod names;
mod parser;
mod record;

use weir_stream::{Direction, Tuple};

use self::message::Message;
use self::parser::{Exchanges, Stream};
use crate::descriptor::parser;
use crate::messages::Datagrams;
use crate::probe::{ProbeResult, uses_any};
use crate::registry::describe;
use crate::{AppProto, Log};

const LDAP: &[AppProto] = &[AppProto::Ldap];

describe! {
    protocol Ldap {
        name: "ldap",
        tcp_probe: Some(probe),
        tcp_parser: Some(parser::<Stream>),
        udp_probe: Some(probe),
        udp_parser: Some(parser::<Datagrams<Exchanges>>),
        log: Some(Log::Ldap),
    }

    buffers {
        LdapRequestOperation  "ldap.request.operation",        LDAP, REQUEST,  Opened,   Value;
        LdapRequestDn         "ldap.request.dn",               LDAP, REQUEST,  Opened,   One;
        LdapRequestAttribute  "ldap.request.attribute_type",   LDAP, REQUEST,  Opened,   Many;
        LdapResponseOperation "ldap.responses.operation",      LDAP, RESPONSE, Complete, Values;
        LdapResponseCount     "ldap.responses.count",          LDAP, RESPONSE, Complete, Value;
        LdapResponseDn        "ldap.responses.dn",             LDAP, RESPONSE, Complete, Many;
        LdapResultCode        "ldap.responses.result_code",    LDAP, RESPONSE, Complete, Values;
        LdapResultMessage     "ldap.responses.message",        LDAP, RESPONSE, Complete, Many;
        LdapResponseAttribute "ldap.responses.attribute_type", LDAP, RESPONSE, Complete, Many;
    }

    keywords {
        "ldap.request.operation",     LdapRequestOperation,  Integer { bits: 8, names: names::OPERATIONS };
        "ldap.responses.operation",   LdapResponseOperation, Integer { bits: 8, names: names::OPERATIONS };
        "ldap.responses.count",       LdapResponseCount,     Integer { bits: 32, names: &[] };
        "ldap.responses.result_code", LdapResultCode,        Integer { bits: 32, names: names::RESULTS };
    }

    events Ldap {
        LdapInvalidData         "ldap.invalid_data";
        LdapRequestNotFound     "ldap.request_not_found";
        LdapTooManyTransactions "ldap.too_many_transactions";
        LdapTooManyResponses    "ldap.too_many_responses";
        LdapMessageTooLarge     "ldap.message_too_large";
    }

    frames [Ldap] {
        LdapPdu "pdu";
    }

    record Ldap "Each LDAP request, with its responses" {
        name: "ldap",
    }
}

/// The second is Active Directory's global catalogue.
const PORTS: [u16; 2] = [389, 3268];
/// Two headers and a message's number take no more.
const LONGEST_START: usize = 18;

fn probe(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    if !uses_any(PORTS, tuple) {
        return ProbeResult::None;
    }
    match Message::parse(bytes) {
        Some(message) if message.is_request() => {
            ProbeResult::Is(AppProto::Ldap, Some(Direction::ToServer))
        }
        Some(_) => ProbeResult::Is(AppProto::Ldap, Some(Direction::ToClient)),
        None if bytes.len() < LONGEST_START => ProbeResult::Short,
        None => ProbeResult::None,
    }
}
