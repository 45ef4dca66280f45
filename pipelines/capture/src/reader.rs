//! Hands out the packets of a capture, one at a time, from a buffer that it refills.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::Path;

use weir_measure::Timestamp;
use weir_packet::Link;

use crate::compression::{self, Input};
use crate::format::{Captured, Format, NoRecord, Record};
use crate::{CaptureError, MAX_RECORD_BYTES};

/// Small enough to stay in the processor's cache between the read and the inspection.
const FIRST_BUFFER_BYTES: usize = 128 << 10;

/// A packet of a capture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CapturedPacket<'a> {
    /// When it was captured.
    pub time: Timestamp,
    /// What `frame` starts with.
    pub link: Link,
    /// The bytes that were captured.
    pub frame: &'a [u8],
    /// Its size on the wire, which a snap length makes larger than `frame`.
    pub wire_len: u32,
}

impl Captured {
    #[inline]
    fn within<'a>(&self, buffer: &'a [u8], link: Link) -> CapturedPacket<'a> {
        CapturedPacket {
            time: self.time,
            link,
            frame: &buffer[self.bytes.clone()],
            wire_len: self.wire_len,
        }
    }
}

/// Reads a pcap or pcapng capture.
pub struct Reader {
    input: Input,
    format: Format,
    buffer: Vec<u8>,
    /// `buffer[start..end]` is read and not yet parsed.
    start: usize,
    end: usize,
    position: u64,
    packets: u64,
    /// The packets last handed out, with their places in `buffer`.
    burst: Vec<(Captured, Link)>,
    /// The number in the file of the first of those.
    burst_start: u64,
    /// A packet that has been stepped over, and is the next to be handed out.
    held: Option<(Captured, Link)>,
    /// The link type of a packet that was passed over, to be reported at the end.
    unsupported: Option<u32>,
    passed_over: u64,
}

impl Reader {
    /// Opens the file at `path`, or standard input for `-`.
    pub fn open(path: &Path) -> Result<Self, CaptureError> {
        if path == Path::new("-") {
            Self::new(io::stdin())
        } else {
            Self::new(File::open(path)?)
        }
    }

    /// Reads the file header from `input`, which may be compressed with gzip, zstd, xz, bzip2 or lz4.
    pub fn new(input: impl Read + Send + 'static) -> Result<Self, CaptureError> {
        let (input, is_compressed) = compression::undo(input)?;
        let mut reader = Self {
            input,
            format: Format::Unknown,
            buffer: vec![0; FIRST_BUFFER_BYTES],
            start: 0,
            end: 0,
            position: 0,
            packets: 0,
            burst: Vec::new(),
            burst_start: 0,
            held: None,
            unsupported: None,
            passed_over: 0,
        };
        match reader.next_record() {
            Ok(Some(_)) => Ok(reader),
            Err(error @ CaptureError::Io(_)) => Err(error),
            Err(error @ CaptureError::CutShort { .. }) if is_compressed && reader.end == 0 => {
                Err(error)
            }
            Ok(None) | Err(_) => Err(CaptureError::NotACapture),
        }
    }

    /// The next packet, or `None` at the end.
    ///
    /// A pcapng file can mix link types. Packets that weir cannot decode are passed over, and
    /// reported by [`CaptureError::UnsupportedLink`] in place of the end.
    #[inline]
    pub fn next_packet(&mut self) -> Result<Option<CapturedPacket<'_>>, CaptureError> {
        self.burst.clear();
        let captured = self.first_captured()?;
        Ok(captured.map(|(packet, link)| packet.within(&self.buffer, link)))
    }

    /// The same, and then up to `limit` packets in all, without waiting for more input. None is the end.
    #[inline]
    pub fn next_burst(
        &mut self,
        limit: usize,
    ) -> Result<impl ExactSizeIterator<Item = CapturedPacket<'_>> + Clone, CaptureError> {
        self.gather(limit, Timestamp::from_nanos(u64::MAX))?;
        Ok(self.burst())
    }

    /// Takes the next packet, and up to `limit` in all for as long as they are no later than `until`.
    /// They follow each other in the file. [`Reader::burst`] then has them, and none is the end.
    #[inline]
    pub fn gather(&mut self, limit: usize, until: Timestamp) -> Result<(), CaptureError> {
        self.burst.clear();
        if let Some(first) = self.first_captured()? {
            self.burst.push(first);
            self.burst_start = self.packets;
            // A refill would move the packets. A fault is met again by the next call.
            while self.burst.len() < limit
                && let Ok(record) = self.buffered_record()
            {
                let is_packet = record.packet.is_some();
                match self.packet_of(record) {
                    Some(captured) if captured.0.time <= until => self.burst.push(captured),
                    None if !is_packet => {}
                    later => {
                        self.held = later;
                        break;
                    }
                }
            }
        }
        Ok(())
    }

    /// The packets that were last gathered.
    #[inline]
    pub fn burst(&self) -> impl ExactSizeIterator<Item = CapturedPacket<'_>> + Clone {
        (self.burst.iter()).map(|(packet, link)| packet.within(&self.buffer, *link))
    }

    /// The number in the file of the first of those, counting from 1.
    pub fn burst_start(&self) -> u64 {
        self.burst_start
    }

    /// When the next packet was captured, or `None` at the end. It empties [`Reader::burst`].
    pub fn next_time(&mut self) -> Result<Option<Timestamp>, CaptureError> {
        self.burst.clear();
        self.held = self.first_captured()?;
        Ok(self.held.as_ref().map(|(packet, _)| packet.time))
    }

    /// How many packets were of link types that weir cannot decode.
    pub fn passed_over(&self) -> u64 {
        self.passed_over
    }

    /// The bytes of the uncompressed capture that have been read.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// The next packet, for which the buffer may be refilled.
    ///
    /// This and what it calls are always inlined. A record that is returned through memory stalls the
    /// processor, since it is written field by field and copied whole.
    #[inline(always)]
    fn first_captured(&mut self) -> Result<Option<(Captured, Link)>, CaptureError> {
        if self.held.is_some() {
            return Ok(self.held.take());
        }
        while let Some(record) = self.next_record()? {
            if let Some(captured) = self.packet_of(record) {
                return Ok(Some(captured));
            }
        }
        match self.unsupported.take() {
            Some(link_type) => Err(CaptureError::UnsupportedLink(link_type)),
            None => Ok(None),
        }
    }

    /// The packet of the record just stepped over, with its place in the buffer, if weir can decode it.
    #[inline(always)]
    fn packet_of(&mut self, record: Record) -> Option<(Captured, Link)> {
        let (mut packet, base) = (record.packet?, self.start - record.len);
        self.packets += 1;
        packet.bytes = base + packet.bytes.start..base + packet.bytes.end;
        let link = Link::from_link_type(packet.link_type);
        if link.is_none() {
            self.unsupported = Some(packet.link_type);
            self.passed_over += 1;
        }
        Some((packet, link?))
    }

    /// Steps over the next record, which then ends at `self.start`.
    #[inline(always)]
    fn next_record(&mut self) -> Result<Option<Record>, CaptureError> {
        loop {
            match self.buffered_record() {
                Ok(record) => return Ok(Some(record)),
                Err(NoRecord::Invalid) => return Err(self.damaged()),
                Err(NoRecord::Incomplete) if self.refill()? => {}
                Err(NoRecord::Incomplete) if self.start == self.end => return Ok(None),
                Err(NoRecord::Incomplete) => {
                    return Err(CaptureError::CutShort {
                        packets: self.packets,
                    });
                }
            }
        }
    }

    #[inline(always)]
    fn buffered_record(&mut self) -> Result<Record, NoRecord> {
        let record = self.format.record(&self.buffer[self.start..self.end])?;
        self.start += record.len;
        self.position += record.len as u64;
        Ok(record)
    }

    /// Reads more, and tells whether there was any.
    #[cold]
    fn refill(&mut self) -> Result<bool, CaptureError> {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        if self.end >= MAX_RECORD_BYTES {
            return Err(self.damaged());
        }
        if self.end == self.buffer.len() {
            self.buffer.resize(self.end * 2, 0);
        }
        loop {
            match self.input.read(&mut self.buffer[self.end..]) {
                Ok(read) => {
                    self.end += read;
                    return Ok(read > 0);
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                    return Err(CaptureError::CutShort {
                        packets: self.packets,
                    });
                }
                Err(error) => return Err(error.into()),
            }
        }
    }

    fn damaged(&self) -> CaptureError {
        CaptureError::Damaged {
            packets: self.packets,
            offset: self.position,
        }
    }
}
