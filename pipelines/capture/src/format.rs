//! What the records of the two formats mean. `pcap-parser` finds their fields.

use std::ops::Range;

use pcap_parser::nom::{self, Offset};
use pcap_parser::{Block, PcapHeader};
use weir_measure::Timestamp;

/// A pcapng section may describe this many interfaces.
const MAX_INTERFACES: usize = 4096;

/// The format of a file, and what its earlier records said about the later ones.
pub(crate) enum Format {
    /// Nothing has been read.
    Unknown,
    Pcap(PcapHeader),
    Pcapng(Section),
}

/// One record of a file.
pub(crate) struct Record {
    /// Its size in the file.
    pub len: usize,
    /// The packet in it, if it holds one.
    pub packet: Option<Captured>,
}

/// A packet, as a range of its record.
pub(crate) struct Captured {
    pub time: Timestamp,
    pub link_type: u32,
    pub bytes: Range<usize>,
    pub wire_len: u32,
}

/// Why the bytes at hand are not a record.
pub(crate) enum NoRecord {
    Incomplete,
    Invalid,
}

impl<E> From<nom::Err<E>> for NoRecord {
    fn from(error: nom::Err<E>) -> Self {
        if error.is_incomplete() {
            Self::Incomplete
        } else {
            Self::Invalid
        }
    }
}

impl Format {
    /// Reads the record at the start of `input`.
    #[inline(always)]
    pub fn record(&mut self, input: &[u8]) -> Result<Record, NoRecord> {
        match self {
            Self::Pcap(header) => pcap_record(header, input),
            Self::Pcapng(section) => section.record(input),
            Self::Unknown if input.starts_with(&pcap_parser::SHB_MAGIC.to_le_bytes()) => {
                let mut section = Section::default();
                let record = section.record(input)?;
                *self = Self::Pcapng(section);
                Ok(record)
            }
            Self::Unknown => {
                let (rest, header) = pcap_parser::parse_pcap_header(input)?;
                *self = Self::Pcap(header);
                Ok(Record {
                    len: input.offset(rest),
                    packet: None,
                })
            }
        }
    }
}

#[inline(always)]
fn pcap_record(header: &PcapHeader, input: &[u8]) -> Result<Record, NoRecord> {
    let (rest, packet) = if header.is_bigendian() {
        pcap_parser::parse_pcap_frame_be(input)?
    } else if header.is_modified_format() {
        pcap_parser::parse_pcap_frame_modified(input)?
    } else {
        pcap_parser::parse_pcap_frame(input)?
    };
    let nanos_per_tick = if header.is_nanosecond_precision() {
        1
    } else {
        1000
    };
    let nanos =
        u64::from(packet.ts_sec) * 1_000_000_000 + u64::from(packet.ts_usec) * nanos_per_tick;
    let len = input.offset(rest);
    let packet = Captured {
        time: Timestamp::from_nanos(nanos),
        // The upper bits describe the frame check sequence.
        link_type: header.network.0 as u32 & 0xffff,
        bytes: len - packet.data.len()..len,
        wire_len: packet.origlen,
    };
    Ok(Record {
        len,
        packet: Some(packet),
    })
}

/// The state of a pcapng section.
#[derive(Default)]
pub(crate) struct Section {
    big_endian: bool,
    interfaces: Vec<Interface>,
    /// Simple packet blocks have no time, and take that of the packet before.
    latest: Timestamp,
}

struct Interface {
    link_type: u32,
    ticks_per_second: u64,
    offset_seconds: i64,
}

impl Section {
    fn record(&mut self, input: &[u8]) -> Result<Record, NoRecord> {
        let parse = if self.big_endian {
            pcap_parser::parse_block_be
        } else {
            pcap_parser::parse_block_le
        };
        let (rest, block) = parse(input)?;
        let captured = |interface: &Interface, time, padded: &[u8], len: u32, wire_len| {
            let start = input.offset(padded);
            Captured {
                time,
                link_type: interface.link_type,
                bytes: start..start + padded.len().min(len as usize),
                wire_len,
            }
        };
        let packet = match block {
            Block::SectionHeader(header) => {
                self.big_endian = header.big_endian();
                self.interfaces.clear();
                None
            }
            Block::InterfaceDescription(_) if self.interfaces.len() == MAX_INTERFACES => {
                return Err(NoRecord::Invalid);
            }
            Block::InterfaceDescription(description) => {
                self.interfaces.push(Interface {
                    link_type: description.linktype.0 as u32,
                    ticks_per_second: ticks_per_second(description.if_tsresol)
                        .ok_or(NoRecord::Invalid)?,
                    offset_seconds: description.if_tsoffset,
                });
                None
            }
            Block::EnhancedPacket(packet) => {
                let interface = self
                    .interfaces
                    .get(packet.if_id as usize)
                    .ok_or(NoRecord::Invalid)?;
                self.latest =
                    interface.time(u64::from(packet.ts_high) << 32 | u64::from(packet.ts_low));
                Some(captured(
                    interface,
                    self.latest,
                    packet.data,
                    packet.caplen,
                    packet.origlen,
                ))
            }
            Block::SimplePacket(packet) => {
                let interface = self.interfaces.first().ok_or(NoRecord::Invalid)?;
                Some(captured(
                    interface,
                    self.latest,
                    packet.data,
                    packet.origlen,
                    packet.origlen,
                ))
            }
            _ => None,
        };
        Ok(Record {
            len: input.offset(rest),
            packet,
        })
    }
}

fn ticks_per_second(resolution: u8) -> Option<u64> {
    let base: u64 = if resolution & 0x80 == 0 { 10 } else { 2 };
    base.checked_pow(u32::from(resolution & 0x7f))
}

impl Interface {
    fn time(&self, ticks: u64) -> Timestamp {
        let nanos = i128::from(ticks) * 1_000_000_000 / i128::from(self.ticks_per_second)
            + i128::from(self.offset_seconds) * 1_000_000_000;
        Timestamp::from_nanos(nanos.clamp(0, u64::MAX.into()) as u64)
    }
}
