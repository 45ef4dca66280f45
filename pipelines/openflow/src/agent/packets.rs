//! Packets to and from the peers.

use weir_switch::{Field, OfPort, PacketIn, PacketInDetails, PacketInReason, PacketOut};

use super::Agent;
use crate::Datapath;
use crate::wire::packets::{Injection, Next, put_packet_in, reason_for};
use crate::wire::subscriptions::Event;
use crate::wire::{Decoded, ErrorCode, PacketInFormat, Version};

impl<D: Datapath> Agent<D> {
    /// Shows a frame to the peers that want it.
    pub fn packet_in(&mut self, why: &PacketIn, frame: &[u8]) {
        self.packet_in_with(&(*why).into(), frame);
    }

    /// The same, with all that the tables know of it.
    pub fn packet_in_with(&mut self, details: &PacketInDetails, frame: &[u8]) {
        let sessions = self.sessions.values_mut();
        for session in sessions.filter(|session| session.controller_id == details.controller) {
            let reason = reason_for(details, session.dialect.version);
            if reason.is_some_and(|reason| session.wants(Event::PacketIn, reason)) {
                let is_sent = session.announce(Event::PacketIn, |out, dialect| {
                    let continuation = (details.continuation.as_ref())
                        .filter(|_| dialect.packet_ins == PacketInFormat::Properties)
                        .map(|it| self.continuations.remember(it));
                    put_packet_in(out, dialect, (details, continuation), frame);
                });
                self.events_lost += u64::from(!is_sent);
            }
        }
    }

    /// Packets that match no flow are dropped, unless a peer of OpenFlow 1.0 listens for them.
    pub(super) fn show_misses_if_wanted(&mut self) {
        let is_wanted = self.sessions.values().any(|session| {
            (session.dialect.version, session.controller_id) == (Version::V10, 0)
                && session.wants(Event::PacketIn, PacketInReason::NoMatch as u8)
        });
        self.is_published &= !self.tables.show_misses(is_wanted);
    }

    pub(super) fn check_packet(&self, packet: &Injection) -> Decoded<()> {
        match &packet.next {
            Next::Actions(actions) => Ok(self.tables.check(actions, None)?),
            Next::Resume(id) => {
                (self.continuations.get(*id).map(drop)).ok_or(ErrorCode::ResumeStale)
            }
        }
    }

    /// Hands a packet that has been [checked](Self::check_packet) to the datapath.
    pub(super) fn inject(&mut self, packet: Injection) -> Decoded<()> {
        let Injection {
            fields,
            next,
            frame,
        } = packet;
        let in_port = OfPort(fields.get(Field::InPort).0 as u16);
        let in_port = self.tables.ports().ingress_id(in_port);
        let request = match next {
            Next::Actions(actions) if fields.fields().count() == 1 => {
                self.datapath.inject(in_port, actions, frame);
                return Ok(());
            }
            Next::Actions(actions) => PacketOut::new(fields, actions),
            Next::Resume(id) => {
                let continuation = self.continuations.get(id).ok_or(ErrorCode::ResumeStale)?;
                PacketOut::resuming(fields, continuation.clone())
            }
        };
        match self.datapath.inject_with(in_port, request, frame) {
            true => Ok(()),
            false => Err(ErrorCode::NotPermitted),
        }
    }
}
