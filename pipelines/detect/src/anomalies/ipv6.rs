//! The IPv6 header and its extension headers (RFC 8200), and ICMPv6 (RFC 4443).

use weir_packet::header::{Icmp, Ipv4, Ipv6, ip_proto};
use weir_rules::PacketEvents;

use super::{raise, transport};

const HOP_BY_HOP: u8 = 0;
const IPV4: u8 = 4;
const IPV6: u8 = 41;
const ROUTING: u8 = 43;
const FRAGMENT: u8 = 44;
const AUTHENTICATION: u8 = 51;
const NO_NEXT_HEADER: u8 = 59;
const DESTINATION: u8 = 60;
/// Mobility, HIP and Shim6.
const OTHER_EXTENSIONS: [u8; 3] = [135, 139, 140];

pub(super) fn check(bytes: &[u8], events: &mut PacketEvents) {
    let Some((fixed, rest)) = bytes.split_first_chunk::<{ Ipv6::LEN }>() else {
        return raise!(events, "decoder.ipv6.pkt_too_small");
    };
    if fixed[0] >> 4 != 6 {
        return raise!(events, "decoder.ipv6.wrong_ip_version");
    }
    let Some(payload) = rest.get(..u16::from_be_bytes([fixed[4], fixed[5]]).into()) else {
        return raise!(events, "decoder.ipv6.trunc_pkt");
    };
    let Some((proto, payload)) = extensions(fixed[Ipv6::NEXT_HEADER], payload, events) else {
        return;
    };
    let version = payload.first().map(|it| it >> 4);
    match proto {
        IPV4 if payload.len() < Ipv4::LEN => raise!(events, "decoder.ipv6.ipv4_in_ipv6_too_small"),
        IPV4 => raise!(
            events,
            "decoder.ipv6.ipv4_in_ipv6_wrong_version",
            version != Some(4)
        ),
        IPV6 if payload.len() < Ipv6::LEN => raise!(events, "decoder.ipv6.ipv6_in_ipv6_too_small"),
        IPV6 => raise!(
            events,
            "decoder.ipv6.ipv6_in_ipv6_wrong_version",
            version != Some(6)
        ),
        NO_NEXT_HEADER => raise!(
            events,
            "decoder.ipv6.data_after_none_header",
            !payload.is_empty()
        ),
        ip_proto::ICMP => raise!(events, "decoder.ipv6.icmpv4"),
        ip_proto::ICMPV6 => icmp(payload, fixed[Ipv6::HOP_LIMIT], events),
        _ if transport::is_known(proto) => transport::check(proto, payload, events),
        _ => raise!(events, "decoder.ipv6.unknown_next_header"),
    }
}

/// What follows them, unless they are cut short or the packet is a fragment.
fn extensions<'a>(
    mut kind: u8,
    mut bytes: &'a [u8],
    events: &mut PacketEvents,
) -> Option<(u8, &'a [u8])> {
    let mut counts = [0_u16; 256];
    loop {
        let stated = bytes.get(1).map_or(0, |&len| usize::from(len));
        let len = match kind {
            FRAGMENT => 8,
            AUTHENTICATION => 4 * (stated + 2),
            HOP_BY_HOP | ROUTING | DESTINATION => 8 * (stated + 1),
            _ if OTHER_EXTENSIONS.contains(&kind) => 8 * (stated + 1),
            _ => return Some((kind, bytes)),
        };
        let Some((header, rest)) = bytes.split_at_checked(len) else {
            raise!(events, "decoder.ipv6.trunc_exthdr");
            return None;
        };
        counts[usize::from(kind)] += 1;
        // Destination options may stand once before a routing header, and once after it.
        let allowed = 1 + u16::from(kind == DESTINATION && counts[usize::from(ROUTING)] > 0);
        let is_repeated = counts[usize::from(kind)] > allowed;
        match kind {
            HOP_BY_HOP if is_repeated => raise!(events, "decoder.ipv6.exthdr_dupl_hh"),
            DESTINATION if is_repeated => raise!(events, "decoder.ipv6.exthdr_dupl_dh"),
            ROUTING if is_repeated => raise!(events, "decoder.ipv6.exthdr_dupl_rh"),
            FRAGMENT if is_repeated => raise!(events, "decoder.ipv6.exthdr_dupl_fh"),
            AUTHENTICATION if is_repeated => raise!(events, "decoder.ipv6.exthdr_dupl_ah"),
            HOP_BY_HOP | DESTINATION => options(&header[2..], kind == HOP_BY_HOP, events),
            ROUTING => raise!(events, "decoder.ipv6.rh_type_0", header[2] == 0),
            AUTHENTICATION => raise!(
                events,
                "decoder.ipv6.exthdr_ah_res_not_null",
                header[2..4] != [0, 0]
            ),
            FRAGMENT if is_partial(header, rest.len(), events) => return None,
            _ => {}
        }
        (kind, bytes) = (header[0], rest);
    }
}

/// Checks a fragment header that `len` bytes follow, and says whether those are only part of a datagram.
fn is_partial(header: &[u8], len: usize, events: &mut PacketEvents) -> bool {
    let word = usize::from(u16::from_be_bytes([header[2], header[3]]));
    let (offset, has_more) = (word & !7, word & 1 == 1);
    raise!(
        events,
        "decoder.ipv6.fh_non_zero_reserved_field",
        header[1] != 0
    );
    raise!(
        events,
        "decoder.ipv6.exthdr_useless_fh",
        offset == 0 && !has_more
    );
    raise!(
        events,
        "decoder.ipv6.frag_invalid_length",
        has_more && !len.is_multiple_of(8)
    );
    raise!(
        events,
        "decoder.ipv6.frag_pkt_too_large",
        offset + len > u16::MAX.into()
    );
    offset > 0 || has_more
}

fn options(mut bytes: &[u8], is_hop_by_hop: bool, events: &mut PacketEvents) {
    const ROUTER_ALERT: u8 = 5;
    const JUMBO: u8 = 0xc2;
    const HOME_ADDRESS: u8 = 0xc9;
    let (mut is_padding, mut has_unknown) = (true, false);
    while let Some(&kind) = bytes.first() {
        let len = match kind {
            0 => Some(1),
            _ => bytes.get(1).map(|&len| 2 + usize::from(len)),
        };
        let Some(option) = len.and_then(|len| bytes.split_off(..len)) else {
            return raise!(events, "decoder.ipv6.exthdr_invalid_optlen");
        };
        raise!(
            events,
            "decoder.ipv6.zero_len_padn",
            option == [1, 0] && is_padding
        );
        is_padding &= kind <= 1;
        has_unknown |= !matches!(kind, 0 | 1 | ROUTER_ALERT | JUMBO | HOME_ADDRESS);
    }
    if is_hop_by_hop {
        raise!(events, "decoder.ipv6.hopopts_only_padding", is_padding);
        raise!(events, "decoder.ipv6.hopopts_unknown_opt", has_unknown);
    } else {
        raise!(events, "decoder.ipv6.dstopts_only_padding", is_padding);
        raise!(events, "decoder.ipv6.dstopts_unknown_opt", has_unknown);
    }
}

fn icmp(bytes: &[u8], hop_limit: u8, events: &mut PacketEvents) {
    let Some((&[kind, code, ..], quoted)) = bytes.split_first_chunk::<{ Icmp::LEN }>() else {
        return raise!(events, "decoder.icmpv6.pkt_too_small");
    };
    let is_code_known = match kind {
        1 => code <= 6,
        3 => code <= 1,
        4 | 139 | 140 => code <= 2,
        138 => matches!(code, 0 | 1 | 255),
        150 | 155 => true,
        2 | 128..=159 => code == 0,
        100 | 101 | 200 | 201 => return raise!(events, "decoder.icmpv6.experimentation_type"),
        5..=126 | 160..=254 => return raise!(events, "decoder.icmpv6.unassigned_type"),
        _ => return raise!(events, "decoder.icmpv6.unknown_type"),
    };
    match kind {
        _ if !is_code_known => raise!(events, "decoder.icmpv6.unknown_code"),
        1..=4 if quoted.len() < Ipv6::LEN => raise!(events, "decoder.icmpv6.ipv6_trunc_pkt"),
        1..=4 => raise!(
            events,
            "decoder.icmpv6.ipv6_unknown_version",
            quoted[0] >> 4 != 6
        ),
        130..=132 => raise!(
            events,
            "decoder.icmpv6.mld_message_with_invalid_hl",
            hop_limit != 1
        ),
        _ => {}
    }
}
