//! Tells a sender to slow down: by ECN where its packet allows that (RFC 3168), and else by a drop.

use weir_packet::header::Ipv4;
use weir_packet::{Offsets, checksum};

use crate::frame::PacketBuffer;

/// The ECN field in the second byte of each IP header. Both bits set say "congestion experienced".
const ECN_V4: u8 = 0x03;
const ECN_V6: u8 = 0x30;

/// Marks the frame, unless its sender would not notice. Of a tunnel the outer header is marked, which
/// the far end copies inwards (RFC 6040).
pub(crate) fn mark(frame: &mut impl PacketBuffer) -> bool {
    let Ok(Offsets { ip: Some(ip), .. }) = Offsets::parse(frame.head(), frame.link()) else {
        return false;
    };
    let header = &mut frame.head_mut()[ip.header.start as usize..];
    let (old, ecn) = (
        [header[0], header[1]],
        if ip.is_ipv6 { ECN_V6 } else { ECN_V4 },
    );
    if header[1] & ecn == 0 {
        return false;
    }
    header[1] |= ecn;
    if !ip.is_ipv6 {
        let stated = u16::from_be_bytes([header[Ipv4::CHECKSUM], header[Ipv4::CHECKSUM + 1]]);
        let updated = checksum::update(stated, &old, &header[..2]);
        header[Ipv4::CHECKSUM..][..2].copy_from_slice(&updated.to_be_bytes());
    }
    true
}
