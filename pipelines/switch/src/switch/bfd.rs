//! Sends BFD's packets, and tells those that arrive from the traffic that may have to wait.

use std::time::Duration;

use weir_bfd::ControlPacket;
use weir_measure::Timestamp;
use weir_packet::encap::Carrier;

use super::Switch;
use crate::{Action, DropReason, Egress, Fate, Field, Frame, OfPort, PacketOut, Pattern};

/// A sender can make any number of frames look like BFD's, so only this many in a window are hurried.
const HURRIED_FRAMES: u32 = 256;
const WINDOW: Duration = Duration::from_millis(25);

#[derive(Debug, Default)]
pub(super) struct Hurried {
    since: Timestamp,
    frames: u32,
}

impl Switch {
    /// Sends a control packet out of the port that its frame has for an input port.
    pub fn send_bfd<F: Frame>(
        &mut self,
        frame: F,
        now: Timestamp,
        egress: &mut impl Egress<F>,
    ) -> Fate {
        let tables = self.bridges.of_port(frame.in_port());
        let Some(config) = tables.ports().bfd(frame.in_port()) else {
            egress.discard(DropReason::NoSuchPort, frame);
            return Fate::Dropped;
        };
        let mut fields = Pattern::ANY;
        fields.set(Field::TunFlags, config.oam.into(), u128::MAX);
        let request = PacketOut {
            bridge: Some(tables.bridge()),
            is_bfd: true,
            ..PacketOut::new(fields, vec![Action::Output(OfPort::IN_PORT)])
        };
        self.inject_with(&request, frame, now, egress)
    }

    /// Whether a frame is to have its upcall at once, since a BFD session would go down if such frames were shed.
    pub fn hurries(&mut self, frame: &impl Frame, now: Timestamp) -> bool {
        if !self.bridges.iter().any(|it| it.ports().have_bfd())
            || self.control_packet(frame).is_none()
        {
            return false;
        }
        let hurried = &mut self.hurried;
        if now < hurried.since || now.since(hurried.since) >= WINDOW {
            (hurried.since, hurried.frames) = (now, 0);
        }
        hurried.frames += 1;
        hurried.frames <= HURRIED_FRAMES
    }

    /// That for a session which a frame is, or has inside its tunnel.
    fn control_packet(&self, frame: &impl Frame) -> Option<ControlPacket> {
        let (in_port, head) = (frame.ingress_port(), frame.head());
        let ports = self.bridges.ports_of(in_port);
        ports
            .bfd(in_port)
            .and_then(|_| ControlPacket::in_frame(head))
            .or_else(|| {
                let (receivers, carrier) = (self.bridges.tunnel_receivers()?, Carrier::of(head)?);
                let packet = carrier
                    .open(receivers.protocol_of(&carrier)?, head, frame.len())
                    .ok()?;
                let &(tunnel, _) = receivers.find(&packet.outer)?;
                self.bridges.ports_of(tunnel).bfd(tunnel)?;
                let mut ends = ports.underlay().endpoints.iter();
                let is_on_underlay = (frame.metadata().is_none()
                    && ports.tunnel(in_port).is_some())
                    || ends.any(|end| end.address == carrier.dst && ports.contains(end.port));
                ControlPacket::in_frame(head.get(packet.inner.start..)?).filter(|_| is_on_underlay)
            })
    }
}
