//! GRE (RFC 1701), its version for PPTP (RFC 2637), and ERSPAN.

use weir_packet::header::word;
use weir_rules::PacketEvents;

use super::raise;

const CHECKSUM: u16 = 0x8000;
const ROUTING: u16 = 0x4000;
const KEY: u16 = 0x2000;
const SEQUENCE: u16 = 0x1000;
const STRICT_ROUTE: u16 = 0x0800;
const RECURSION: u16 = 0x0700;
const ACKNOWLEDGEMENT: u16 = 0x0080;
const RESERVED: u16 = 0x0078;
const VERSION: u16 = 0x0007;

const PPP: u16 = 0x880b;
const ERSPAN: u16 = 0x88be;

pub(super) fn gre(bytes: &[u8], events: &mut PacketEvents) {
    let Some((flags, kind)) = word(bytes, 0).zip(word(bytes, 2)) else {
        return raise!(events, "decoder.gre.pkt_too_small");
    };
    let has = |flag: u16| flags & flag != 0;
    let fields = [CHECKSUM | ROUTING, KEY, SEQUENCE, ACKNOWLEDGEMENT];
    let rest = bytes.get(4 + 4 * fields.into_iter().filter(|&flag| has(flag)).count()..);
    match (flags & VERSION, rest) {
        (0, _) if has(RECURSION) => raise!(events, "decoder.gre.version0_recur"),
        (0, _) if has(ACKNOWLEDGEMENT | RESERVED) => raise!(events, "decoder.gre.version0_flags"),
        (0, None) => raise!(events, "decoder.gre.version0_hdr_too_big"),
        (0, Some(rest)) if has(ROUTING) => {
            raise!(
                events,
                "decoder.gre.version0_malformed_sre_hdr",
                !route_ends(rest)
            )
        }
        (0, Some(rest)) if kind == ERSPAN && has(SEQUENCE) => match rest.first_chunk::<8>() {
            Some(header) => raise!(
                events,
                "decoder.erspan.unsupported_version",
                header[0] >> 4 != 1
            ),
            None => raise!(events, "decoder.erspan.header_too_small"),
        },
        (0, _) => {}
        (1, _) if has(CHECKSUM) => raise!(events, "decoder.gre.version1_chksum"),
        (1, _) if has(ROUTING) => raise!(events, "decoder.gre.version1_route"),
        (1, _) if has(STRICT_ROUTE) => raise!(events, "decoder.gre.version1_ssr"),
        (1, _) if has(RECURSION) => raise!(events, "decoder.gre.version1_recur"),
        (1, _) if has(RESERVED) => raise!(events, "decoder.gre.version1_flags"),
        (1, _) if kind != PPP => raise!(events, "decoder.gre.version1_wrong_protocol"),
        (1, _) if !has(KEY) => raise!(events, "decoder.gre.version1_no_key"),
        (1, _) => raise!(events, "decoder.gre.version1_hdr_too_big", rest.is_none()),
        _ => raise!(events, "decoder.gre.wrong_version"),
    }
}

/// Whether a source route comes to its empty last entry.
fn route_ends(mut bytes: &[u8]) -> bool {
    while let [_, _, _, len, rest @ ..] = bytes {
        if *len == 0 {
            return true;
        }
        bytes = rest.get(usize::from(*len)..).unwrap_or_default();
    }
    false
}
