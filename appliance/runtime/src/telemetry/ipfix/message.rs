//! IPFIX messages (RFC 7011): one with the templates, and others with one set of records each.

use weir_measure::Timestamp;
use weir_packet::FlowKey;

const VERSION: u16 = 10;
const HEADER_BYTES: usize = 16;
const SET_HEADER_BYTES: usize = 4;
const TEMPLATE_SET: u16 = 2;
/// What any IPv6 path carries in one UDP datagram.
const MOST_BYTES: usize = 1232;

#[derive(Clone, Copy)]
pub struct Header {
    pub seconds: u32,
    /// The number of records before this message.
    pub sequence: u32,
    pub domain: u32,
}

/// Where a `sample` action has seen a flow.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Point {
    pub id: u32,
    pub is_egress: bool,
}

pub struct Record {
    pub flow: FlowKey,
    pub point: Option<Point>,
    pub bytes: u64,
    pub packets: u64,
    pub first: Timestamp,
    pub last: Timestamp,
}

/// An information element's number at IANA, its length, and its value.
type Field = (u16, u16, fn(&Record) -> u128);

/// `sourceIPv4Address` and `destinationIPv4Address`; then the same for IPv6.
const ADDRESSES: [[Field; 2]; 2] = [
    [
        (8, 4, |r| r.flow.addresses()[0]),
        (12, 4, |r| r.flow.addresses()[1]),
    ],
    [
        (27, 16, |r| r.flow.addresses()[0]),
        (28, 16, |r| r.flow.addresses()[1]),
    ],
];
const OTHERS: [Field; 7] = [
    (7, 2, |r| r.flow.src().port().into()),  // sourceTransportPort
    (11, 2, |r| r.flow.dst().port().into()), // destinationTransportPort
    (4, 1, |r| r.flow.proto().into()),       // protocolIdentifier
    (1, 8, |r| r.bytes.into()),              // octetDeltaCount
    (2, 8, |r| r.packets.into()),            // packetDeltaCount
    (152, 8, |r| millis(r.first)),           // flowStartMilliseconds
    (153, 8, |r| millis(r.last)),            // flowEndMilliseconds
];
const POINT: [Field; 2] = [
    (138, 4, |r| r.point.map_or(0, |it| it.id.into())), // observationPointId
    (61, 1, |r| r.point.map_or(0, |it| it.is_egress.into())), // flowDirection
];

fn millis(time: Timestamp) -> u128 {
    (time.as_nanos() / 1_000_000).into()
}

/// The layout of the records of one version of IP, with or without a [`Point`].
#[derive(Clone, Copy, PartialEq)]
struct Template {
    is_ipv6: bool,
    has_point: bool,
}

impl Template {
    fn of(record: &Record) -> Self {
        Self {
            is_ipv6: record.flow.src().is_ipv6(),
            has_point: record.point.is_some(),
        }
    }

    fn id(self) -> u16 {
        256 + u16::from(self.is_ipv6) + 2 * u16::from(self.has_point)
    }

    fn fields(self) -> impl Iterator<Item = Field> {
        ADDRESSES[usize::from(self.is_ipv6)]
            .into_iter()
            .chain(OTHERS)
            .chain(POINT.into_iter().filter(move |_| self.has_point))
    }
}

/// Splits records into runs that each fit one [`data`] message.
pub fn parts(records: &[Record]) -> impl Iterator<Item = &[Record]> {
    let runs = records.chunk_by(|a, b| Template::of(a) == Template::of(b));
    runs.flat_map(|run| {
        let each: u16 = Template::of(&run[0]).fields().map(|field| field.1).sum();
        run.chunks((MOST_BYTES - HEADER_BYTES - SET_HEADER_BYTES) / usize::from(each))
    })
}

/// Those with a point are left out unless the `records` need them.
pub fn templates(header: Header, records: &[Record]) -> Vec<u8> {
    let has_points = records.iter().any(|record| record.point.is_some());
    let pair = |has_point| [false, true].map(|is_ipv6| Template { is_ipv6, has_point });
    let mut words = Vec::new();
    for template in pair(false)
        .into_iter()
        .chain(pair(true).into_iter().filter(|_| has_points))
    {
        words.extend([template.id(), template.fields().count() as u16]);
        words.extend(template.fields().flat_map(|(id, length, _)| [id, length]));
    }
    let set = Vec::from_iter(words.into_iter().flat_map(u16::to_be_bytes));
    message(header, TEMPLATE_SET, &set)
}

/// For one of the [`parts`].
pub fn data(header: Header, records: &[Record]) -> Vec<u8> {
    let (template, mut set) = (Template::of(&records[0]), Vec::new());
    for record in records {
        for (_, length, value) in template.fields() {
            set.extend(&value(record).to_be_bytes()[size_of::<u128>() - usize::from(length)..]);
        }
    }
    message(header, template.id(), &set)
}

fn message(header: Header, set_id: u16, set: &[u8]) -> Vec<u8> {
    let set_length = (SET_HEADER_BYTES + set.len()) as u16;
    let numbers = [header.seconds, header.sequence, header.domain].map(u32::to_be_bytes);
    let start = [VERSION, HEADER_BYTES as u16 + set_length].map(u16::to_be_bytes);
    let set_header = [set_id, set_length].map(u16::to_be_bytes);
    [
        start.as_flattened(),
        numbers.as_flattened(),
        set_header.as_flattened(),
        set,
    ]
    .concat()
}
