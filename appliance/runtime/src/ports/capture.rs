//! A capture file, as a series of Ethernet frames.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use weir_capture::{CaptureError, Reader};
use weir_measure::Timestamp;
use weir_packet::Link;

/// The destination and source that a packet from another kind of link is given.
const STAND_IN_ADDRESSES: [u8; 12] = [2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1];

pub struct Capture {
    path: PathBuf,
    reader: Reader,
}

impl Capture {
    pub fn open(path: &Path) -> Result<Self> {
        let reader =
            Reader::open(path).with_context(|| format!("cannot read {}", path.display()))?;
        Ok(Self {
            path: path.to_owned(),
            reader,
        })
    }

    /// The size of its file, or zero if that is not known.
    pub fn file_len(&self) -> usize {
        self.path.metadata().map_or(0, |file| file.len() as usize)
    }

    /// Calls `take` with the time and the parts of the next frame. Gives `None` at the end.
    #[inline]
    pub fn next<T>(&mut self, take: impl FnOnce(Timestamp, &[&[u8]]) -> T) -> Result<Option<T>> {
        let packet = match self.reader.next_packet() {
            Ok(Some(packet)) => packet,
            Ok(None) => return Ok(None),
            Err(cut @ CaptureError::CutShort { .. }) => {
                tracing::warn!("{}: {cut}", self.path.display());
                return Ok(None);
            }
            Err(error) => {
                return Err(error).with_context(|| format!("cannot read {}", self.path.display()));
            }
        };
        if packet.link == Link::Ethernet {
            return Ok(Some(take(packet.time, &[packet.frame])));
        }
        // A link header that cannot be read leaves a frame of no known type.
        let (ether_type, start) = packet.link.payload(packet.frame).unwrap_or((0, 0));
        Ok(Some(take(
            packet.time,
            &[
                &STAND_IN_ADDRESSES,
                &ether_type.to_be_bytes(),
                &packet.frame[start..],
            ],
        )))
    }
}
