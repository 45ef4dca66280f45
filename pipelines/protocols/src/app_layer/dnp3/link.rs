//! The link layer's frames, and the transport function that joins them into fragments.
//!
//! A frame with a wrong CRC is reported and passed over, as a station would discard it.

use weir_stream::Direction::{self, ToServer};

use super::application;
use crate::draft::Draft;
use crate::framing::{Frame, Framing, Length};
use crate::json::Object;
use crate::parser::{Sink, Stop};
use crate::{Event, Limit, Log};

pub(super) const START: [u8; 2] = [0x05, 0x64];
const HEADER: usize = 10;
/// The bytes of the header that its length counts.
const COUNTED: u8 = 5;
const BLOCK: usize = 16;
const CRC: usize = 2;
const FINAL: u8 = 0x80;
const FIRST: u8 = 0x40;
/// A full segment for each sequence number.
const MAX_FRAGMENT: usize = 64 * 249;
/// More requests than this in a row, without a response, are a flood.
const MAX_UNANSWERED: u16 = 500;

const CRC_TABLE: [u16; 256] = {
    let (mut table, mut step) = ([0; 256], 0);
    while step < 256 * 8 {
        let crc = if step % 8 == 0 {
            (step / 8) as u16
        } else {
            table[step / 8]
        };
        table[step / 8] = (crc >> 1) ^ ((crc & 1) * 0xa6bc);
        step += 1;
    }
    table
};

/// A block without the CRC that ends it, if that is right.
fn checked(block: &[u8]) -> Option<&[u8]> {
    let (data, sent) = block.split_last_chunk()?;
    let crc = (data.iter()).fold(0_u16, |crc, &byte| {
        (crc >> 8) ^ CRC_TABLE[usize::from(crc as u8 ^ byte)]
    });
    (!crc == u16::from_le_bytes(*sent)).then_some(data)
}

#[derive(Debug, Default)]
pub(super) struct Dnp3 {
    /// By direction: the segments so far.
    fragments: [Vec<u8>; 2],
    unanswered: u16,
}

impl Dnp3 {
    /// Adds a frame's segment to its fragment, and says whether that is to be read now.
    fn join(&mut self, direction: Direction, frame: &[u8]) -> Result<bool, Event> {
        let (header, blocks) = frame.split_at(HEADER);
        checked(header).ok_or(Event::Dnp3BadLinkCrc)?;
        // Only confirmed and unconfirmed user data go further.
        match (header[2], header[3] & 0xf) {
            (..COUNTED, _) | (COUNTED, 3 | 4) => return Err(Event::Dnp3ShortLength),
            (_, 3 | 4) => {}
            _ => return Ok(false),
        }
        let mut segment = Vec::with_capacity(blocks.len());
        for block in blocks.chunks(BLOCK + CRC) {
            segment.extend_from_slice(checked(block).ok_or(Event::Dnp3BadTransportCrc)?);
        }
        let (transport, data) = segment.split_first().ok_or(Event::Dnp3ShortLength)?;
        let fragment = &mut self.fragments[direction.index()];
        if transport & FIRST != 0 {
            fragment.clear();
        } else if fragment.is_empty() {
            return Ok(false);
        }
        fragment.extend_from_slice(data);
        Ok(transport & FINAL != 0 || fragment.len() > MAX_FRAGMENT)
    }
}

fn describe(header: &[u8], fields: &mut Object) {
    let mut control = Object::default();
    for (name, bit) in [("dir", 0x80), ("pri", 0x40), ("fcb", 0x20), ("fcv", 0x10)] {
        control.put(name, header[3] & bit != 0);
    }
    fields.put("control", control.with("function_code", header[3] & 0xf));
    fields.put("src", u16::from_le_bytes([header[6], header[7]]));
    fields.put("dst", u16::from_le_bytes([header[4], header[5]]));
}

impl Framing for Dnp3 {
    fn length(&self, _: Direction, start: &[u8]) -> Length {
        match start.first_chunk::<3>() {
            None => Length::Short,
            Some(&[first, second, len]) if [first, second] == START => {
                let data = usize::from(len.saturating_sub(COUNTED));
                Length::Is(HEADER + data + CRC * data.div_ceil(BLOCK))
            }
            Some(_) => Length::Invalid,
        }
    }

    fn read(
        &mut self,
        direction: Direction,
        frame: Frame<'_>,
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        if frame.missing > 0 {
            return self.lose(direction);
        }
        match self.join(direction, frame.bytes) {
            Ok(true) => {}
            Ok(false) => return Ok(()),
            Err(event) => {
                sink.transactions.report(direction, event);
                return Ok(());
            }
        }
        let fragment = std::mem::take(&mut self.fragments[direction.index()]);
        let mut fields = Draft::new(sink.is_recorded(Log::Dnp3));
        let half = sink.transactions.begin_one_way(direction).update(direction);
        self.unanswered = if direction == ToServer {
            self.unanswered + 1
        } else {
            0
        };
        if self.unanswered > MAX_UNANSWERED {
            half.raise(Event::Dnp3Flooded);
            self.unanswered = 0;
        }
        if fragment.len() > MAX_FRAGMENT {
            half.raise(Event::Dnp3LongReassembly);
            half.reach(Limit::Body);
        }
        fields.write(|it| describe(frame.bytes, it));
        if application::read(direction, &fragment, half, &mut fields).is_none() {
            half.raise(Event::Dnp3Malformed);
        }
        fields.write(|it| std::mem::swap(it, half.record()));
        half.complete();
        Ok(())
    }

    fn lose(&mut self, direction: Direction) -> Result<(), Stop> {
        self.fragments[direction.index()].clear();
        Ok(())
    }

    fn heap_bytes(&self) -> usize {
        self.fragments.iter().map(Vec::capacity).sum()
    }
}
