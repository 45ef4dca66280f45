//! The `virtio_net_hdr` that precedes each frame on a packet socket or a tap.

use weir_packet::offload::{Checksum, Offloads, Segmentation};

use crate::Mbuf;

const NEEDS_CHECKSUM: u8 = 1;
const TCP_V4: u8 = 1;
const TCP_V6: u8 = 4;
const UDP_L4: u8 = 5;
const ECN: u8 = 0x80;

// Where its fields start.
const FLAGS: usize = 0;
const GSO_TYPE: usize = 1;
const HEADER_LEN: usize = 2;
const GSO_SIZE: usize = 4;
const CHECKSUM_START: usize = 6;
const CHECKSUM_OFFSET: usize = 8;

/// Says what is left to be done to the frame that follows it.
#[derive(Clone, Copy, Debug, Default)]
pub struct VirtioHeader(pub [u8; Self::LEN]);

impl VirtioHeader {
    /// Its size.
    pub const LEN: usize = 10;

    /// That of a frame which is sent as it is, once it has been [prepared](Mbuf::prepare_checksum).
    pub fn of(frame: &Mbuf) -> Self {
        let mut header = Self::default();
        if let Some(offload) = frame.tx_offload() {
            let Checksum { start, offset } = offload.checksum();
            header.0[FLAGS] = NEEDS_CHECKSUM;
            header.set(CHECKSUM_START, start);
            header.set(CHECKSUM_OFFSET, offset);
            if let Some(size) = offload.segment_size {
                header.0[GSO_TYPE] = if offload.is_ipv6 { TCP_V6 } else { TCP_V4 };
                header.set(HEADER_LEN, offload.header_len());
                header.set(GSO_SIZE, size.into());
            }
        }
        header
    }

    /// What it says.
    pub fn offloads(self) -> Offloads {
        Offloads {
            checksum: (self.0[FLAGS] & NEEDS_CHECKSUM != 0).then(|| Checksum {
                start: self.get(CHECKSUM_START),
                offset: self.get(CHECKSUM_OFFSET),
            }),
            segmentation: match self.0[GSO_TYPE] & !ECN {
                TCP_V4 | TCP_V6 => Some(Segmentation::Tcp(self.get(GSO_SIZE))),
                UDP_L4 => Some(Segmentation::Udp(self.get(GSO_SIZE))),
                _ => None,
            },
            vlan: None,
        }
    }

    fn get(self, at: usize) -> usize {
        u16::from_ne_bytes([self.0[at], self.0[at + 1]]).into()
    }

    fn set(&mut self, at: usize, value: usize) {
        self.0[at..at + 2].copy_from_slice(&(value as u16).to_ne_bytes());
    }
}
