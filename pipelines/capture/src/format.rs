//! What the records of the two formats mean. `pcap-parser` finds their fields.

use std::ops::Range;

use pcap_parser::nom::{self, Needed, Offset};
use pcap_parser::{Block, OptionCode, PcapHeader};
use weir_measure::Timestamp;

use crate::MAX_RECORD_BYTES;

/// A pcapng section may describe this many interfaces.
const MAX_INTERFACES: usize = 4096;
/// What the enhanced packet block has replaced.
const OLD_PACKET_BLOCK: u32 = 2;
const FCS_LENGTH_OPTION: OptionCode = OptionCode(13);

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

impl Captured {
    /// The same without a frame check sequence of this many bytes, as a port would have received it.
    #[inline(always)]
    fn without_fcs(mut self, len: u32) -> Self {
        if len > 0 {
            self.wire_len = self.wire_len.saturating_sub(len);
            self.bytes.end = self
                .bytes
                .end
                .min(self.bytes.start + self.wire_len as usize);
        }
        self
    }
}

/// Why the bytes at hand are not a record.
pub(crate) enum NoRecord {
    Incomplete,
    Invalid,
}

impl<E> From<nom::Err<E>> for NoRecord {
    fn from(error: nom::Err<E>) -> Self {
        match error {
            // A file that ends before a record of this size does is damaged, and not merely cut short.
            nom::Err::Incomplete(Needed::Size(more)) if more.get() > MAX_RECORD_BYTES => {
                Self::Invalid
            }
            nom::Err::Incomplete(_) => Self::Incomplete,
            _ => Self::Invalid,
        }
    }
}

impl Format {
    /// Reads the record at the start of `input`.
    #[inline(always)]
    pub fn record(&mut self, input: &[u8]) -> Result<Record, NoRecord> {
        match self {
            _ if starts_file(input) => self.file_header(input),
            Self::Pcap(header) => pcap_record(header, input),
            Self::Pcapng(section) => section.record(input),
            Self::Unknown => self.file_header(input),
        }
    }

    #[cold]
    fn file_header(&mut self, input: &[u8]) -> Result<Record, NoRecord> {
        if input.starts_with(&pcap_parser::SHB_MAGIC.to_le_bytes()) {
            let mut section = Section::default();
            let record = section.record(input)?;
            *self = Self::Pcapng(section);
            return Ok(record);
        }
        let (rest, header) = pcap_parser::parse_pcap_header(input)?;
        *self = Self::Pcap(header);
        Ok(Record {
            len: input.offset(rest),
            packet: None,
        })
    }
}

/// Whether a capture starts here. One may follow another, as `cat` joins them.
#[inline(always)]
fn starts_file(input: &[u8]) -> bool {
    matches!(
        input,
        [
            0xd4 | 0x4d | 0x34,
            0xc3 | 0x3c | 0xcd,
            0xb2,
            0xa1,
            2,
            0,
            4,
            0,
            ..
        ] | [0xa1, 0xb2, 0xc3 | 0x3c, 0xd4 | 0x4d, 0, 2, 0, 4, ..]
            | [10, 13, 13, 10, _, _, _, _, 0x4d, 0x3c, 0x2b, 0x1a, ..]
            | [10, 13, 13, 10, _, _, _, _, 0x1a, 0x2b, 0x3c, 0x4d, ..]
    )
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
    // The upper bits may give the length of a frame check sequence, in words.
    let link = header.network.0 as u32;
    let fcs_len = (link >> 26 & 1) * (link >> 28) * 2;
    let packet = Captured {
        time: Timestamp::from_nanos(nanos),
        link_type: link & 0xffff,
        bytes: len - packet.data.len()..len,
        wire_len: packet.origlen,
    };
    Ok(Record {
        len,
        packet: Some(packet.without_fcs(fcs_len)),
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
    fcs_len: u32,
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
            .without_fcs(interface.fcs_len)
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
                let fcs = description
                    .options
                    .iter()
                    .find(|it| it.code == FCS_LENGTH_OPTION);
                self.interfaces.push(Interface {
                    // Some writers count bits, and others bytes.
                    fcs_len: match fcs.and_then(|option| option.value.first()) {
                        Some(&bits @ 8..) => u32::from(bits) / 8,
                        bytes => bytes.map_or(0, |&bytes| bytes.into()),
                    },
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
            Block::Unknown(_) if self.number(input, 0, 4)? == OLD_PACKET_BLOCK => {
                let (field, padded) = (
                    |at| self.number(input, at, 4),
                    input.get(28..input.offset(rest) - 4),
                );
                let interface = self.interfaces.get(self.number(input, 8, 2)? as usize);
                let (interface, padded) = interface.zip(padded).ok_or(NoRecord::Invalid)?;
                let time = interface.time(u64::from(field(12)?) << 32 | u64::from(field(16)?));
                Some(captured(interface, time, padded, field(20)?, field(24)?))
            }
            _ => None,
        };
        Ok(Record {
            len: input.offset(rest),
            packet,
        })
    }

    fn number(&self, block: &[u8], at: usize, len: usize) -> Result<u32, NoRecord> {
        let bytes = block.get(at..at + len).ok_or(NoRecord::Invalid)?.iter();
        let append = |high: u32, &byte: &u8| high << 8 | u32::from(byte);
        Ok(match self.big_endian {
            true => bytes.fold(0, append),
            false => bytes.rfold(0, append),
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
