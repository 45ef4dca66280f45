//! Writes Ethernet frames as a pcap file with microsecond times, which every tool reads.

use std::io::{self, Write};

use weir_measure::Timestamp;

const MAGIC: u32 = 0xa1b2_c3d4;
const VERSION_2_4: u32 = 4 << 16 | 2;
const SNAP_LENGTH: u32 = 256 << 10;
const ETHERNET: u32 = 1;

/// Writes a pcap file. It does not buffer.
#[derive(Debug)]
pub struct Writer<W>(W);

impl<W: Write> Writer<W> {
    /// Writes the file header.
    pub fn new(mut output: W) -> io::Result<Self> {
        let header = [MAGIC, VERSION_2_4, 0, 0, SNAP_LENGTH, ETHERNET];
        output.write_all(header.map(u32::to_le_bytes).as_flattened())?;
        Ok(Self(output))
    }

    /// Appends a frame.
    pub fn write(&mut self, time: Timestamp, frame: &[u8]) -> io::Result<()> {
        let (micros, len) = (time.as_nanos() / 1000 % 1_000_000, frame.len() as u32);
        let header = [time.as_secs() as u32, micros as u32, len, len];
        self.0
            .write_all(header.map(u32::to_le_bytes).as_flattened())?;
        self.0.write_all(frame)
    }

    /// The output, for a caller that takes what has been written out of it.
    pub fn get_mut(&mut self) -> &mut W {
        &mut self.0
    }

    /// Flushes the output.
    pub fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
