//! Resource records, read out of a message so that an event can describe them.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::message::{Header, MAX_QUESTIONS, Reader, kind};
use crate::EveFormat;
use crate::json::{Object, Value, lossy};
use crate::text::hex;

/// The most strings or options of one record that are described.
const MAX_ITEMS: usize = 256;

pub(crate) struct Question {
    pub(crate) name: String,
    pub(crate) kind: u16,
}

impl Question {
    fn read(reader: &mut Reader<'_>) -> Option<Self> {
        let name = name(reader)?;
        let (kind, _class) = (reader.rest.u16()?, reader.rest.u16()?);
        Some(Self { name, kind })
    }
}

pub(crate) struct Resource<'m> {
    pub(crate) owner: Question,
    pub(crate) ttl: u32,
    data: Reader<'m>,
}

/// A message as far as it can be read.
pub(crate) struct Contents<'m> {
    pub(crate) header: Header,
    pub(crate) questions: Vec<Question>,
    /// Answers, authorities and additional records.
    pub(crate) sections: [Vec<Resource<'m>>; 3],
}

impl<'m> Contents<'m> {
    pub(crate) const SECTIONS: [&'static str; 3] = ["answers", "authorities", "additionals"];

    /// Stops at a fault, or after the first section that has more than `most` records.
    pub(crate) fn read(message: &'m [u8], most: u16) -> Option<Self> {
        let (header, mut reader) = Reader::new(message)?;
        let questions: Vec<_> = (0..header.counts[0].min(MAX_QUESTIONS))
            .map_while(|_| Question::read(&mut reader))
            .collect();
        let mut is_whole = questions.len() == usize::from(header.counts[0]);
        let sections = [1, 2, 3].map(|section| {
            let count = if is_whole { header.counts[section] } else { 0 };
            let records: Vec<_> = (0..count.min(most))
                .map_while(|_| Resource::read(&mut reader))
                .collect();
            is_whole &= records.len() == usize::from(count);
            records
        });
        Some(Self {
            header,
            questions,
            sections,
        })
    }
}

/// What a record says.
pub(crate) enum Data {
    /// An address, a name, or bytes.
    Text(String),
    Strings(Vec<String>),
    /// Fields, and the name that they go under.
    Fields(&'static str, Object),
    Options(Vec<Object>),
    /// The data of a type that is not interpreted.
    Opaque,
}

impl<'m> Resource<'m> {
    fn read(reader: &mut Reader<'m>) -> Option<Self> {
        let owner = Question::read(reader)?;
        let (ttl, data) = reader.data()?;
        Some(Self { owner, ttl, data })
    }

    pub(crate) fn bytes(&self) -> &'m [u8] {
        self.data.rest.0
    }

    /// `None` if it is malformed.
    pub(crate) fn data(&self, format: EveFormat) -> Option<Data> {
        let (mut data, bytes) = (self.data, self.bytes());
        Some(match self.owner.kind {
            kind::A => Data::Text(Ipv4Addr::from(<[u8; 4]>::try_from(bytes).ok()?).to_string()),
            kind::AAAA => {
                let address = <[u8; 16]>::try_from(bytes).ok()?;
                Data::Text(match format {
                    EveFormat::V7 => Ipv6Addr::from(address).to_string(),
                    EveFormat::V8 => {
                        Vec::from_iter(address.chunks(2).map(|group| hex(group, None))).join(":")
                    }
                })
            }
            kind::CNAME | kind::NS | kind::PTR => Data::Text(name(&mut data)?),
            kind::MX => {
                let _preference = data.rest.u16()?;
                Data::Text(name(&mut data)?)
            }
            kind::NULL => Data::Text(lossy(bytes)),
            kind::TXT => {
                let strings = std::iter::from_fn(|| Some(data.rest.prefixed(1)?.0));
                Data::Strings(match format {
                    EveFormat::V7 => vec![lossy(&Vec::from_iter(strings).concat())],
                    EveFormat::V8 => strings.take(MAX_ITEMS).map(lossy).collect(),
                })
            }
            kind::SOA => {
                let mut soa = Object::default()
                    .with("mname", name(&mut data)?)
                    .with("rname", name(&mut data)?);
                for field in ["serial", "refresh", "retry", "expire", "minimum"] {
                    soa.put(field, data.rest.u32()?);
                }
                Data::Fields("soa", soa)
            }
            kind::SRV => {
                let mut srv = Object::default();
                for field in ["priority", "weight", "port"] {
                    srv.put(field, data.rest.u16()?);
                }
                Data::Fields("srv", srv.with("name", name(&mut data)?))
            }
            kind::SSHFP => {
                let (algorithm, digest) = (data.rest.u8()?, data.rest.u8()?);
                let sshfp = Object::default().with("fingerprint", hex(data.rest.0, Some(b':')));
                Data::Fields("sshfp", sshfp.with("algo", algorithm).with("type", digest))
            }
            kind::OPT => {
                let options = std::iter::from_fn(|| {
                    let (code, value) = (data.rest.u16()?, data.rest.prefixed(2)?.0);
                    Some(
                        Object::default()
                            .with("code", code)
                            .with("data", hex(value, None)),
                    )
                });
                Data::Options(options.take(MAX_ITEMS).collect())
            }
            _ => Data::Opaque,
        })
    }

    /// The fields that hold its data in a `dns` object. Each string of a text counts as a record.
    fn fields(&self, format: EveFormat) -> Vec<(&'static str, Value)> {
        match self.data(format) {
            Some(Data::Text(text)) => vec![("rdata", text.into())],
            Some(Data::Strings(strings)) => strings
                .into_iter()
                .map(|text| ("rdata", text.into()))
                .collect(),
            Some(Data::Fields(name, fields)) => vec![(name, fields.into())],
            Some(Data::Options(options)) if !options.is_empty() => vec![("opt", options.into())],
            _ => Vec::new(),
        }
    }
}

/// How a version of the `dns` object names a type.
pub(super) type TypeName = fn(u16) -> Value;

pub(super) fn question(question: &Question, type_name: TypeName) -> Object {
    let object = Object::with_capacity(4).with("rrname", question.name.clone());
    object.with("rrtype", type_name(question.kind))
}

/// Adds a section to a `dns` object, unless it is empty.
pub(super) fn put_section(
    dns: &mut Object,
    name: &'static str,
    records: &[Resource<'_>],
    format: EveFormat,
    type_name: TypeName,
) {
    let mut list = Vec::with_capacity(records.len());
    for record in records {
        let head = || question(&record.owner, type_name).with("ttl", record.ttl);
        let fields = record.fields(format);
        // Nearly every message has an OPT record without options.
        if fields.is_empty() && record.owner.kind != kind::OPT {
            list.push(head());
        }
        list.extend(
            fields
                .into_iter()
                .map(|(name, value)| head().with(name, value)),
        );
    }
    dns.put_some(name, Some(list).filter(|list| !list.is_empty()));
}

/// Adds the answers' data, by type.
pub(super) fn put_grouped(dns: &mut Object, answers: &[Resource<'_>], format: EveFormat) {
    let mut grouped = Object::default();
    for answer in answers
        .iter()
        .filter(|answer| answer.owner.kind != kind::OPT)
    {
        if let Some(kind) = crate::names::name_of(super::TYPES, answer.owner.kind) {
            for (_, value) in answer.fields(format) {
                grouped.push(kind, value);
            }
        }
    }
    if !grouped.is_empty() || format == EveFormat::V8 && !answers.is_empty() {
        dns.put("grouped", grouped);
    }
}

fn name(reader: &mut Reader<'_>) -> Option<String> {
    let mut name = Vec::new();
    reader.name(|text| name.extend_from_slice(text))?;
    Some(lossy(&name))
}
