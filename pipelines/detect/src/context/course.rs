//! The conditions on how a connection has gone so far: `flow_start`, `tcp.session` and `flow.elephant`.

use weir_packet::header::ip_proto;
use weir_packet::header::tcp_flag::{ACK, FIN, RST, SYN};
use weir_rules::{Rate, SessionPhase};
use weir_stream::Direction::{self, ToServer};

use super::DetectionContext;

impl DetectionContext<'_> {
    /// Whether the packet is the first in its direction.
    pub(super) fn starts_flow(&self) -> bool {
        let direction = self.packet.direction(self.packet.side);
        (self.flow.as_ref()).is_some_and(|flow| flow.traffic(direction).packets == 1)
    }

    pub(super) fn is_in_phase(&self, phase: SessionPhase) -> bool {
        let Some((flow, frame)) = self.flow.as_deref().zip(self.frame) else {
            return false;
        };
        let Some(tcp) = frame
            .tcp()
            .filter(|_| self.packet.tuple.protocol == ip_proto::TCP)
        else {
            return false;
        };
        let [client, server] = Direction::BOTH.map(|direction| flow.tcp_flags(direction));
        let is_bare_ack = tcp.flags() == ACK && frame.payload().is_empty();
        let ends_handshake = is_bare_ack
            && self.packet.side == self.packet.client
            && client & SYN != 0
            && flow.traffic(ToServer).packets == 2;
        let is_closed = (client | server) & RST != 0 || client & server & FIN != 0 && is_bare_ack;
        match phase {
            SessionPhase::Setup => !self.packet.established || ends_handshake,
            SessionPhase::Established => self.packet.established && !ends_handshake,
            SessionPhase::Closing => (client | server) & FIN != 0 && !is_closed,
        }
    }

    pub(super) fn track_rate(&mut self, rate: Rate) {
        let (side, second) = (self.packet.side, self.packet.time.as_secs());
        let sent = (self.flow.as_ref()).map_or(0, |flow| flow.traffic(flow.direction(side)).bytes);
        self.state.rare_mut().rates[side.index()].update(second, sent, rate);
    }
}
