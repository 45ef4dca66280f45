//! How long a connection may be silent before it is forgotten.

use std::time::Duration;

use weir_packet::header::ip_proto;

/// The time-outs of each protocol.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timeouts {
    /// Those of TCP.
    pub tcp: ProtocolTimeouts,
    /// Those of UDP.
    pub udp: ProtocolTimeouts,
    /// Those of ICMP and ICMPv6.
    pub icmp: ProtocolTimeouts,
    /// Those of every other protocol.
    pub other: ProtocolTimeouts,
}

/// The seconds of silence that a connection outlasts in each state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ProtocolTimeouts {
    /// In its handshake or, in a protocol without one, not yet answered.
    pub new: u32,
    /// Past its handshake, and seen in one direction only.
    pub one_sided: u32,
    /// Seen in both.
    pub established: u32,
    /// After both FINs, or a reset.
    pub closed: u32,
}

impl Default for ProtocolTimeouts {
    fn default() -> Self {
        Self {
            new: 60,
            one_sided: 60,
            established: 600,
            closed: 10,
        }
    }
}

impl Timeouts {
    #[inline]
    pub(crate) fn of(&self, protocol: u8) -> &ProtocolTimeouts {
        match protocol {
            ip_proto::TCP => &self.tcp,
            ip_proto::UDP => &self.udp,
            ip_proto::ICMP | ip_proto::ICMPV6 => &self.icmp,
            _ => &self.other,
        }
    }

    /// After this long, any connection that is not pinned has ended.
    pub fn longest_silence(&self) -> Duration {
        let protocols = [self.tcp, self.udp, self.icmp, self.other].into_iter();
        let all = protocols.flat_map(|it| [it.new, it.one_sided, it.established, it.closed]);
        Duration::from_secs(u64::from(all.fold(0, u32::max)) + 1)
    }
}
