//! What the receiver of one direction will take, as far as its connection's headers show.

use weir_packet::header::Tcp;
use weir_packet::{Layers, Transport};

const MAX_SCALE: u8 = 14;

/// What a segment says beyond its [`TcpHeader`](crate::TcpHeader), by which a receiver may discard it.
/// The default says nothing.
#[derive(Clone, Copy, Debug, Default)]
pub struct SegmentDetails {
    window: Option<u16>,
    scale: u8,
    /// Zero if there is none.
    timestamp: u32,
    is_signed: bool,
    is_unverified: bool,
}

impl SegmentDetails {
    /// Of a decoded frame. `is_unverified` says that it is not known to reach its destination with a right
    /// checksum.
    #[inline]
    pub fn new(frame: &[u8], layers: &Layers, is_unverified: bool) -> Self {
        let ip = (layers.ip.as_ref()).filter(|_| matches!(layers.transport, Transport::Tcp { .. }));
        let Some(tcp) = ip.and_then(|ip| Tcp::new(ip.payload.of(frame)).ok()) else {
            return Self::default();
        };
        let mut details = Self {
            window: Some(tcp.window()),
            is_unverified,
            ..Self::default()
        };
        match *tcp.options() {
            [] => {}
            [1, 1, 8, 10, a, b, c, d, _, _, _, _] => {
                details.timestamp = u32::from_be_bytes([a, b, c, d])
            }
            _ => details.read_options(tcp.options()),
        }
        details
    }

    /// A receiver stops at an option whose length is wrong, and keeps the segment.
    #[inline(never)]
    fn read_options(&mut self, mut options: &[u8]) {
        const NO_OPERATION: u8 = 1;
        const WINDOW_SCALE: u8 = 3;
        const TIMESTAMPS: u8 = 8;
        const MD5: u8 = 19;
        const AUTHENTICATION: u8 = 29;
        loop {
            let len = match *options {
                [NO_OPERATION, ..] => 1,
                [2..=u8::MAX, len @ 2..=u8::MAX, ..] => len,
                _ => return,
            };
            match options.split_off(..usize::from(len)) {
                Some(&[WINDOW_SCALE, 3, scale]) => self.scale = scale.min(MAX_SCALE),
                Some(&[TIMESTAMPS, 10, a, b, c, d, ..]) => {
                    self.timestamp = u32::from_be_bytes([a, b, c, d])
                }
                Some([MD5 | AUTHENTICATION, ..]) => self.is_signed = true,
                Some(_) => {}
                None => return,
            }
        }
    }
}

/// It is packed to fit the padding of a [`Reassembly`](crate::reassembly::Reassembly).
#[derive(Clone, Copy, Debug, Default)]
#[repr(Rust, packed)]
pub(crate) struct Receiver {
    /// Of the latest segment in order, as RFC 7323's `TS.Recent`. Zero if there was none.
    timestamp: u32,
    /// As advertised, before scaling.
    window: u16,
    known: u8,
}

/// The bits of [`Receiver::known`].
impl Receiver {
    /// One more than the scale of its windows, or zero if its SYN was missed.
    const SCALE: u8 = 0x0f;
    const HAS_ACKNOWLEDGED: u8 = 0x10;
    /// What the sender's SYN was like, if that was seen.
    const SIGNED: u8 = 0x20;
    const UNSIGNED: u8 = 0x40;
    const VERIFIED: u8 = 0x80;
}

impl Receiver {
    /// Of several SYNs, the one that allows most counts.
    pub fn note_own_syn(&mut self, syn: &SegmentDetails) {
        if syn.window.is_some() {
            self.known = self.known & !Self::SCALE | (self.known & Self::SCALE).max(syn.scale + 1);
        }
    }

    pub fn note_senders_syn(&mut self, syn: &SegmentDetails) {
        self.known |= if syn.is_signed {
            Self::SIGNED
        } else {
            Self::UNSIGNED
        };
        self.known |= if syn.is_unverified { 0 } else { Self::VERIFIED };
    }

    /// `advances` says that the acknowledgement is of more than any before. If it is of as much, it may
    /// have been overtaken, and a window does not shrink.
    #[inline]
    pub fn note_window(&mut self, acknowledgement: &SegmentDetails, advances: bool) {
        let window = acknowledgement.window.unwrap_or(u16::MAX);
        self.window = if advances {
            window
        } else {
            window.max(self.window)
        };
        self.known |= Self::HAS_ACKNOWLEDGED;
    }

    #[inline]
    pub fn note_segment_in_order(&mut self, segment: &SegmentDetails) {
        if segment.timestamp != 0 && !self.finds_old(segment) {
            self.timestamp = segment.timestamp;
        }
    }

    #[inline]
    pub fn has_acknowledged(&self) -> bool {
        self.known & Self::HAS_ACKNOWLEDGED != 0
    }

    /// No less than the bytes that it will take beyond those that it has acknowledged.
    #[inline]
    pub fn window(&self) -> u64 {
        match self.has_acknowledged() {
            true => self.scaled(self.window),
            false => self.largest_window(),
        }
    }

    #[inline]
    pub fn largest_window(&self) -> u64 {
        self.scaled(u16::MAX)
    }

    #[inline]
    fn scaled(&self, window: u16) -> u64 {
        u64::from(window)
            << (self.known & Self::SCALE)
                .checked_sub(1)
                .unwrap_or(MAX_SCALE)
    }

    /// Whether PAWS would discard the segment. Linux allows one tick.
    #[inline]
    pub fn finds_old(&self, segment: &SegmentDetails) -> bool {
        let age = { self.timestamp }
            .wrapping_sub(segment.timestamp)
            .cast_signed();
        age > 1 && segment.timestamp != 0 && self.timestamp != 0
    }

    /// Whether the segment has an MD5 or AO option and the SYN had none, or the reverse.
    #[inline]
    pub fn finds_signature_odd(&self, segment: &SegmentDetails) -> bool {
        let other = if segment.is_signed {
            Self::UNSIGNED
        } else {
            Self::SIGNED
        };
        self.known & (Self::SIGNED | Self::UNSIGNED) == other
    }

    /// Whether the segment could not be verified, although the SYN could.
    #[inline]
    pub fn finds_checksum_odd(&self, segment: &SegmentDetails) -> bool {
        segment.is_unverified && self.known & Self::VERIFIED != 0
    }
}
