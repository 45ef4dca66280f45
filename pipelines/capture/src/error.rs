//! Why a capture could not be read to its end.

use std::io;

/// What is wrong with a capture. The caller adds the file's name.
#[derive(Debug, thiserror::Error)]
pub enum CaptureError {
    /// The operating system or the decompressor refused.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The first bytes are those of no capture format.
    #[error("not a pcap or pcapng capture")]
    NotACapture,
    /// The file ends in the middle of a record. This deserves a warning and no more.
    #[error("the capture is cut short after packet {packets}")]
    CutShort {
        /// The whole packets before the cut.
        packets: u64,
    },
    /// A record contradicts itself, or is larger than [`crate::MAX_RECORD_BYTES`].
    #[error(
        "the capture is damaged after packet {packets}, at byte {offset}; `pcapfix` may repair it"
    )]
    Damaged {
        /// The whole packets before the damage.
        packets: u64,
        /// Where the bad record starts in the uncompressed file.
        offset: u64,
    },
    /// The packets start with a header that weir cannot decode.
    #[error("link type {0} is not supported; capture on an Ethernet, Wi-Fi or IP interface")]
    UnsupportedLink(u32),
}
