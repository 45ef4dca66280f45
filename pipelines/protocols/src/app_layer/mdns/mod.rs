//! Multicast DNS (RFC 6762). It has DNS's format, but any host sends both queries and responses.

use weir_stream::{Direction, Tuple};

use super::dns::{self, Contents, Data, Dialect, Reader, Resource};
use crate::descriptor::parser;
use crate::json::Object;
use crate::messages::{self, Datagrams, MessageParser};
use crate::names::name_of;
use crate::parser::Sink;
use crate::probe::ProbeResult;
use crate::registry::describe;
use crate::transaction::Half;
use crate::{AppProto, Buffer, EveFormat, Event, FrameType, Log};

describe! {
    protocol Mdns {
        name: "mdns",
        udp_probe: Some(probe),
        udp_parser: Some(parser::<Datagrams<Mdns>>),
        log: Some(Log::Mdns),
    }

    buffers {
        MdnsQueryName      "mdns.queries.rrname",     &[AppProto::Mdns], BOTH, Opened, Many;
        MdnsAnswerName     "mdns.answers.rrname",     &[AppProto::Mdns], BOTH, Opened, Many;
        MdnsAuthorityName  "mdns.authorities.rrname", &[AppProto::Mdns], BOTH, Opened, Many;
        MdnsAdditionalName "mdns.additionals.rrname", &[AppProto::Mdns], BOTH, Opened, Many;
        MdnsResponseName   "mdns.response.rrname",    &[AppProto::Mdns], BOTH, Opened, Many;
    }

    events Mdns {
        MdnsMalformed          "mdns.malformed_data";
        MdnsNotRequest         "mdns.not_request";
        MdnsNotResponse        "mdns.not_response";
        MdnsZFlagSet           "mdns.z_flag_set";
        MdnsInvalidOpcode      "mdns.invalid_opcode";
        MdnsNameTooLong        "mdns.name_too_long";
        MdnsInfiniteLoop       "mdns.infinite_loop";
        MdnsTooManyLabels      "mdns.too_many_labels";
        MdnsInvalidAuthorities "mdns.invalid_authorities";
        MdnsInvalidAdditionals "mdns.invalid_additionals";
    }

    frames [Mdns] {
        MdnsPdu "pdu";
    }

    record Mdns "Each multicast DNS message" {
        name: "mdns",
        sender: messages::sender,
    }
}

const PORT: u16 = 5353;

const DIALECT: Dialect = Dialect {
    owners: [
        Buffer::MdnsQueryName,
        Buffer::MdnsAnswerName,
        Buffer::MdnsAuthorityName,
        Buffer::MdnsAdditionalName,
    ],
    response: Buffer::MdnsResponseName,
    types: None,
    malformed: [
        Event::MdnsMalformed,
        Event::MdnsMalformed,
        Event::MdnsInvalidAuthorities,
        Event::MdnsInvalidAdditionals,
    ],
    name_too_long: Event::MdnsNameTooLong,
    infinite_loop: Event::MdnsInfiniteLoop,
    too_many_labels: Event::MdnsTooManyLabels,
};

fn probe(message: &[u8], tuple: &Tuple) -> ProbeResult {
    let is_plausible = |(header, mut reader): (dns::Header, Reader<'_>)| {
        header.opcode_is_known() && header.counts != [0; 4] && reader.question(|_| ()).is_some()
    };
    match [tuple.src_port, tuple.dst_port].contains(&PORT)
        && Reader::new(message).is_some_and(is_plausible)
    {
        true => ProbeResult::Is(AppProto::Mdns, None),
        false => ProbeResult::None,
    }
}

#[derive(Debug, Default)]
struct Mdns;

impl MessageParser for Mdns {
    fn message(&mut self, direction: Direction, message: &[u8], sink: &mut Sink<'_>) {
        sink.frames.mark(FrameType::MdnsPdu, message, ..);
        let record = sink
            .is_recorded(Log::Mdns)
            .then(|| record(message))
            .flatten();
        let ports = sink
            .tuple
            .map_or([PORT; 2], |tuple| [tuple.src_port, tuple.dst_port]);
        messages::transact(direction, sink, |half| {
            *half.record() = record.unwrap_or_default();
            inspect(half, direction, ports, message);
        });
    }
}

/// `ports` are the client's and the server's.
fn inspect(half: &mut Half, direction: Direction, ports: [u16; 2], message: &[u8]) {
    let Some((header, reader)) = Reader::new(message) else {
        return half.raise(Event::MdnsMalformed);
    };
    // Only a one-shot query, which comes from another port, gives the two ends roles.
    if ports[0] != PORT && header.direction() != direction {
        half.raise([Event::MdnsNotRequest, Event::MdnsNotResponse][direction.index()]);
    }
    if header.reserved_flag() {
        half.raise(Event::MdnsZFlagSet);
    }
    if !header.opcode_is_known() {
        half.raise(Event::MdnsInvalidOpcode);
    }
    DIALECT.read(half, header, reader);
}

fn record(message: &[u8]) -> Option<Object> {
    let Contents {
        header,
        questions,
        sections,
    } = Contents::read(message, dns::MAX_RECORDS)?;
    let mut mdns = Object::default()
        .with("type", header.role())
        .with("id", header.id);
    for (name, _) in dns::FLAGS
        .into_iter()
        .filter(|(_, bit)| header.flags & bit != 0)
    {
        mdns.push("flags", name);
    }
    mdns.put("opcode", header.opcode());
    mdns.put("rcode", header.response_code());
    for question in questions {
        let query = Object::default().with("rrname", question.name);
        mdns.push("queries", query.with("rrtype", type_name(question.kind)));
    }
    for (name, records) in Contents::SECTIONS.into_iter().zip(&sections) {
        records
            .iter()
            .for_each(|record| mdns.push(name, resource(record)));
    }
    Some(mdns)
}

/// A record's data goes under the name of its type.
fn resource(record: &Resource<'_>) -> Object {
    let object = Object::default().with("rrname", record.owner.name.clone());
    let kind = type_name(record.owner.kind);
    match record.data(EveFormat::V8) {
        Some(Data::Text(text)) => object.with(kind, text),
        Some(Data::Strings(strings)) => object.with(kind, strings),
        Some(Data::Fields(_, fields)) => object.with(kind, fields),
        Some(Data::Options(options)) => object.with(kind, options),
        Some(Data::Opaque) => object.with(kind, record.bytes()),
        None => object,
    }
}

fn type_name(kind: u16) -> String {
    name_of(dns::TYPES, kind).map_or_else(|| kind.to_string(), str::to_ascii_lowercase)
}
