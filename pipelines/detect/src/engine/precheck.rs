//! A rule's cheapest conditions in a few bytes, so that most candidates are turned away without
//! touching the rule itself. A precheck may admit too much, never too little.

use std::ops::RangeInclusive;

use weir_packet::header::has_ports;
use weir_protocols::{ProtocolSet, Recognition};
use weir_rules::{Bits, Check, Field, Form, Header, Ports, address_number};
use weir_stream::{Direction, Tuple};

use super::compiled::{Anchoring, Compiled};

/// The forms in which some bytes are on offer, or in which a rule takes them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Forms(u8);

impl Forms {
    /// The reassembled stream.
    pub const STREAM: Self = Self(1);
    /// A segment that is also part of the stream that is being inspected.
    pub const SEGMENT: Self = Self(2);
    /// A segment that was, or will be, inspected in the stream at another time.
    pub const STRAY_SEGMENT: Self = Self(4);
    /// A packet that is in no stream.
    pub const DATAGRAM: Self = Self(8);

    pub const fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub const fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

/// What prechecks are told about the traffic at hand.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Traffic {
    /// From the sender's point of view.
    pub tuple: Tuple,
    pub direction: Direction,
    pub recognition: Recognition,
    pub tcp_flags: u8,
    pub payload_len: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Interval(u16, u16);

impl Interval {
    const ANY: Self = Self(0, u16::MAX);

    fn of(ports: &Ports) -> Self {
        let ends = ports.spans().first().zip(ports.spans().last());
        ends.map_or(Self::ANY, |(first, last)| {
            Self(first.0 as u16, last.1 as u16)
        })
    }

    fn contains(self, value: u16) -> bool {
        self.0 <= value && value <= self.1
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Precheck {
    pub key: u32,
    pub forms: Forms,
    source_ports: Interval,
    destination_ports: Interval,
    payload_len: Interval,
    tcp_flags: Option<Bits>,
    direction: Option<Direction>,
    /// Empty if the rule names none.
    applications: ProtocolSet,
}

impl Precheck {
    pub fn new(compiled: &Compiled) -> Self {
        let (header, scope) = (&compiled.rule.header, &compiled.rule.scope);
        let ports = |ports| {
            if header.both_ways {
                Interval::ANY
            } else {
                Interval::of(ports)
            }
        };
        let mut precheck = Self {
            key: compiled.key(),
            forms: match scope.form {
                Form::Stream => Forms::STREAM,
                Form::Packet => Forms::SEGMENT
                    .and(Forms::STRAY_SEGMENT)
                    .and(Forms::DATAGRAM),
                Form::Either if compiled.anchoring >= Anchoring::Loose => {
                    Forms::STREAM.and(Forms::STRAY_SEGMENT).and(Forms::DATAGRAM)
                }
                Form::Either => Forms::STREAM.and(Forms::DATAGRAM),
            },
            source_ports: ports(&header.source.ports),
            destination_ports: ports(&header.destination.ports),
            payload_len: Interval::ANY,
            tcp_flags: None,
            direction: scope.direction,
            applications: scope.applications.iter().copied().collect(),
        };
        // The transaction's part of a rule passes this precheck too, perhaps with another packet.
        for check in compiled
            .rule
            .checks
            .iter()
            .filter(|_| !compiled.reads_transaction)
        {
            match *check {
                Check::TcpFlags(bits) => precheck.tcp_flags = Some(bits),
                Check::Field(Field::Dsize, size) => {
                    let (least, most) = size.bounds();
                    precheck.payload_len = Interval(saturate(least), saturate(most));
                }
                _ => {}
            }
        }
        precheck
    }

    /// Whether both admit the same traffic.
    pub fn is_like(&self, other: &Self) -> bool {
        *self
            == Self {
                key: self.key,
                forms: self.forms,
                ..*other
            }
    }

    pub fn payload_lens(&self) -> RangeInclusive<u16> {
        self.payload_len.0..=self.payload_len.1
    }

    /// Whether it admits a protocol that the traffic is, or could yet be.
    #[inline]
    pub fn admits_protocol(&self, recognition: Recognition) -> bool {
        self.applications.is_empty()
            || match recognition {
                Recognition::Known(protocol) => self.applications.contains(protocol),
                Recognition::Pending => true,
                Recognition::Failed => false,
            }
    }

    #[inline]
    pub fn admits(&self, traffic: &Traffic) -> bool {
        self.destination_ports.contains(traffic.tuple.dst_port)
            && self.source_ports.contains(traffic.tuple.src_port)
            && self.admits_protocol(traffic.recognition)
            && self.direction.is_none_or(|only| only == traffic.direction)
            && self
                .payload_len
                .contains(saturate(traffic.payload_len as u64))
            && self
                .tcp_flags
                .is_none_or(|bits| bits.holds(traffic.tcp_flags))
    }
}

/// Whether a header's addresses and ports take in `tuple`. A precheck knows only their bounds.
#[inline]
pub(crate) fn is_between(header: &Header, tuple: &Tuple) -> bool {
    let (src, dst) = (
        (address_number(tuple.src), tuple.src_port),
        (address_number(tuple.dst), tuple.dst_port),
    );
    let fits = |from: (u128, u16), to: (u128, u16)| {
        header.destination.addresses.contains(to.0)
            && header.source.addresses.contains(from.0)
            && header.destination.ports.contains(to.1)
            && header.source.ports.contains(from.1)
    };
    (fits(src, dst) || header.both_ways && fits(dst, src))
        && (has_ports(tuple.protocol) || !names_ports(header))
}

/// Such a header is not about packets that have no ports, even if it only leaves some out.
pub(crate) fn names_ports(header: &Header) -> bool {
    !(header.source.ports.is_any() && header.destination.ports.is_any())
}

fn saturate(value: u64) -> u16 {
    value.try_into().unwrap_or(u16::MAX)
}
