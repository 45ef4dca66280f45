//! Capture files: pcap and pcapng in, compressed or not, and pcap out.
//!
//! A [`Reader`] streams, so a capture of any size is read in a fixed amount of memory. When it
//! fails, every packet that it handed out before is good.

#![forbid(unsafe_code)]

mod compression;
mod deprecated;
mod error;
mod format;
mod reader;
mod writer;

#[allow(deprecated)]
pub use deprecated::*;
pub use error::CaptureError;
pub use reader::{CapturedPacket, Reader};
pub use writer::Writer;

/// The largest packet or pcapng block that is read.
pub const MAX_RECORD_BYTES: usize = 16 << 20;
