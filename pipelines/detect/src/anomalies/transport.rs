//! The headers that both versions of IP carry.

use weir_packet::header::{Tcp, Udp, ip_proto, word};
use weir_rules::PacketEvents;

use super::{raise, tunnel};

const ESP: u8 = 50;
const SCTP: u8 = 132;

pub(super) const MAX_WINDOW_SCALE: u8 = 14;

pub(super) fn is_known(proto: u8) -> bool {
    matches!(
        proto,
        ip_proto::TCP | ip_proto::UDP | ip_proto::GRE | ESP | SCTP
    )
}

pub(super) fn check(proto: u8, bytes: &[u8], events: &mut PacketEvents) {
    match proto {
        ip_proto::TCP => tcp(bytes, events),
        ip_proto::UDP => match word(bytes, 4).map(usize::from) {
            _ if bytes.len() < Udp::LEN => raise!(events, "decoder.udp.hlen_too_small"),
            Some(..Udp::LEN) => raise!(events, "decoder.udp.len_invalid"),
            len => raise!(events, "decoder.udp.pkt_too_small", len > Some(bytes.len())),
        },
        ip_proto::GRE => tunnel::gre(bytes, events),
        ESP => raise!(events, "decoder.esp.pkt_too_small", bytes.len() < 8),
        SCTP => raise!(events, "decoder.sctp.pkt_too_small", bytes.len() < 12),
        _ => {}
    }
}

fn tcp(bytes: &[u8], events: &mut PacketEvents) {
    if bytes.len() < Tcp::LEN {
        return raise!(events, "decoder.tcp.pkt_too_small");
    }
    match usize::from(bytes[12] >> 4) * 4 {
        ..Tcp::LEN => raise!(events, "decoder.tcp.invalid_optlen"),
        len if len > bytes.len() => raise!(events, "decoder.tcp.hlen_too_small"),
        len => tcp_options(&bytes[Tcp::LEN..len], events),
    }
}

fn tcp_options(mut bytes: &[u8], events: &mut PacketEvents) {
    let mut seen = 0_u64;
    loop {
        let len = match *bytes {
            [] | [0, ..] | [_] => return,
            [1, ..] => 1,
            [_, len @ 2..=u8::MAX, ..] if bytes.len() >= len.into() => len.into(),
            _ => return raise!(events, "decoder.tcp.opt_invalid_len"),
        };
        let option;
        (option, bytes) = bytes.split_at(len);
        let has_right_len = match option[0] {
            2 => len == 4,
            3 => len == 3,
            4 => len == 2,
            5 => len % 8 == 2,
            8 => len == 10,
            19 => len == 18,
            29 => len >= 4,
            34 => len == 2 || (6..=18).contains(&len) && len.is_multiple_of(2),
            _ => continue,
        };
        raise!(events, "decoder.tcp.opt_invalid_len", !has_right_len);
        raise!(
            events,
            "decoder.tcp.opt_duplicate",
            seen & 1 << option[0] != 0
        );
        seen |= 1 << option[0];
        if let [3, 3, scale] = *option {
            raise!(
                events,
                "decoder.tcp.opt_wscale_over_max",
                scale > MAX_WINDOW_SCALE
            );
        }
    }
}
