//! The IPv4 header and its options (RFC 791), and ICMP (RFC 792).

use weir_packet::header::{Icmp, Ipv4, ip_proto};
use weir_rules::PacketEvents;

use super::{raise, transport};

pub(super) fn check(bytes: &[u8], events: &mut PacketEvents) {
    let Some(fixed) = bytes.first_chunk::<{ Ipv4::LEN }>() else {
        return raise!(events, "decoder.ipv4.pkt_too_small");
    };
    let word = |at: usize| usize::from(u16::from_be_bytes([fixed[at], fixed[at + 1]]));
    let (header_len, len) = (usize::from(fixed[0] & 0x0f) * 4, word(2));
    match () {
        () if fixed[0] >> 4 != 4 => return raise!(events, "decoder.ipv4.wrong_ip_version"),
        () if header_len < Ipv4::LEN => return raise!(events, "decoder.ipv4.hlen_too_small"),
        () if len < header_len => return raise!(events, "decoder.ipv4.iplen_smaller_than_hlen"),
        () if bytes.len() < len => return raise!(events, "decoder.ipv4.trunc_pkt"),
        () => options(&bytes[Ipv4::LEN..header_len], events),
    }
    let (offset, has_more) = (8 * (word(6) & 0x1fff), word(6) & 0x2000 != 0);
    let payload = &bytes[header_len..len];
    match fixed[9] {
        _ if offset > 0 || has_more => {
            raise!(
                events,
                "decoder.ipv4.frag_pkt_too_large",
                offset + len > u16::MAX.into()
            )
        }
        ip_proto::ICMP => icmp(payload, &fixed[16..], events),
        ip_proto::ICMPV6 => raise!(events, "decoder.ipv4.icmpv6"),
        proto => transport::check(proto, payload, events),
    }
}

fn options(mut bytes: &[u8], events: &mut PacketEvents) {
    const ROUTES: [u8; 3] = [7, 131, 137];
    const TIMESTAMP: u8 = 68;
    const CIPSO: u8 = 134;
    let mut seen = [false; 256];
    loop {
        let option = match *bytes {
            [] | [0, ..] => return,
            [1, ..] => &bytes[..1],
            [_] => return raise!(events, "decoder.ipv4.opt_eol_required"),
            [_, len @ 2..=u8::MAX, ..] if bytes.len() >= len.into() => &bytes[..len.into()],
            _ => return raise!(events, "decoder.ipv4.opt_invalid_len"),
        };
        bytes = &bytes[option.len()..];
        let (kind, len) = (option[0], option.len());
        let lens = match kind {
            1 => continue,
            _ if ROUTES.contains(&kind) => 3..=40,
            TIMESTAMP => 5..=40,
            25 => 8..=40,
            130 | 133 => 3..=40,
            CIPSO => 10..=40,
            136 | 148 => 4..=4,
            _ => {
                raise!(events, "decoder.ipv4.opt_invalid");
                continue;
            }
        };
        let is_repeated = std::mem::replace(&mut seen[usize::from(kind)], true);
        raise!(events, "decoder.ipv4.opt_duplicate", is_repeated);
        if !lens.contains(&len) {
            return raise!(events, "decoder.ipv4.opt_invalid_len");
        }
        let points_at = |first, step| {
            let pointer = usize::from(option[2]);
            (first..=len + 1).contains(&pointer) && (pointer - first).is_multiple_of(step)
        };
        let is_sound = match kind {
            _ if ROUTES.contains(&kind) => points_at(4, 4),
            TIMESTAMP => points_at(5, if option[3] & 1 == 1 { 8 } else { 4 }),
            CIPSO => (2..=len - 6).contains(&option[7].into()),
            _ => true,
        };
        raise!(events, "decoder.ipv4.opt_malformed", !is_sound);
    }
}

fn icmp(bytes: &[u8], destination: &[u8], events: &mut PacketEvents) {
    let Some((&[kind, code, ..], quoted)) = bytes.split_first_chunk::<{ Icmp::LEN }>() else {
        return raise!(events, "decoder.icmpv4.pkt_too_small");
    };
    let last_code = match kind {
        0 | 4 | 8 | 13..=18 => 0,
        3 => 15,
        5 => 3,
        11 => 1,
        12 => 2,
        9 | 10 => u8::MAX,
        _ => return raise!(events, "decoder.icmpv4.unknown_type"),
    };
    match quoted.first_chunk::<{ Ipv4::LEN }>() {
        _ if code > last_code => raise!(events, "decoder.icmpv4.unknown_code"),
        _ if !matches!(kind, 3..=5 | 11 | 12) || quoted.is_empty() => {}
        None => raise!(events, "decoder.icmpv4.ipv4_trunc_pkt"),
        Some(header) if header[0] >> 4 != 4 => raise!(events, "decoder.icmpv4.ipv4_unknown_ver"),
        // An error goes back to the sender of the packet that it quotes.
        Some(header) => {
            raise!(
                events,
                "decoder.icmpv4.ipv4_emb_addr_mismatch",
                header[12..16] != *destination
            )
        }
    }
}
