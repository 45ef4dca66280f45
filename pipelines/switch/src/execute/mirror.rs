//! Makes the mirrors' copies of a frame.
//!
//! A copy is no output: it does not decide whether its packet is inspected or dropped, and is neither inspected
//! nor mirrored itself.

use std::mem::{replace, take};

use super::Run;
use super::normal::{is_link_local, tags_of};
use crate::extract::outer_tag;
use crate::frame::Volume;
use crate::mirror::{Direction, MirrorEntry};
use crate::vlan_mode::{Membership, Tagging};
use crate::{Egress, Frame, Metadata, Mirror, MirrorOutput, PortId, Ports, VlanSet};

impl<F: Frame, E: Egress<F>> Run<'_, F, E> {
    /// For a frame as it is on a port. One that the port would not admit is in no VLAN, and is not mirrored.
    #[inline(never)]
    pub(super) fn mirror(&mut self, port: PortId, direction: Direction, frame: &F) {
        let ports = self.bridges.ports_of(port);
        let selecting = self.pending_mirrors(ports, port, direction, frame);
        if selecting != 0
            && let Some((tci, ids)) = tags_of(frame.head())
            && let Some(membership) = ports.settings(port).vlans.admit(ids)
        {
            self.offer(ports, selecting, (membership, tci.unwrap_or(0)), frame);
        }
    }

    /// For one that `normal` is about to send with this `tagging`.
    #[inline(never)]
    pub(super) fn mirror_tagged(
        &mut self,
        ports: &Ports,
        port: PortId,
        (membership, tagging): (Membership, Tagging),
        frame: &F,
    ) {
        let selecting = self.pending_mirrors(ports, port, Direction::Out, frame);
        if selecting != 0
            && let Some(mut copy) = self.copy(frame)
            && self.tag(&mut copy, tagging)
        {
            // A second tag must not take a frame out of its VLAN, and so out of the mirror's sight.
            match tagging == Tagging::Strip && outer_tag(copy.head()).is_some() {
                true => self.offer(ports, selecting, (membership.uncovered(), 0), &copy),
                false => self.mirror(port, Direction::Out, &copy),
            }
        }
    }

    /// Gives a frame, whose outer tag has this `tci`, to those of the `selecting` mirrors that want its VLAN.
    fn offer(
        &mut self,
        ports: &Ports,
        selecting: u64,
        (membership, tci): (Membership, u16),
        frame: &F,
    ) {
        let fields = take(&mut self.executor.tunnelling.fields);
        let outcome = (
            self.sent,
            self.reason,
            replace(&mut self.is_inspected, true),
        );
        for entry in ports.mirror_table().iter().flat_map(|it| &it.entries) {
            if entry.identity.bit & selecting & !self.mirrored != 0
                && VlanSet::allows(&entry.mirror.vlans, membership.vlan)
            {
                self.mirrored |= entry.twins;
                if !self.executor.is_dry {
                    let Volume { packets, bytes } = Volume::of(frame);
                    (entry.identity.counters).add(packets.into(), bytes, self.now);
                }
                self.send_to_mirror(entry, ports, (membership, tci), frame);
            }
        }
        (self.sent, self.reason, self.is_inspected) = outcome;
        self.executor.tunnelling.fields = fields;
    }

    /// The bits of those that select a port and have not had the frame.
    fn pending_mirrors(
        &mut self,
        ports: &Ports,
        port: PortId,
        direction: Direction,
        frame: &F,
    ) -> u64 {
        self.mirrored |= frame.metadata().map_or(0, Metadata::mirrored);
        ports.mirrors_of(port, direction) & !self.mirrored
    }

    fn send_to_mirror(
        &mut self,
        entry: &MirrorEntry,
        ports: &Ports,
        (mut membership, tci): (Membership, u16),
        frame: &F,
    ) {
        let mut send = |port, membership| {
            let tagging = ports.tagging(port, membership, tci);
            self.send_copies(port, tagging, entry.mirror.snaplen, frame);
        };
        match entry.mirror.output {
            MirrorOutput::Port(_) => entry
                .port
                .into_iter()
                .for_each(|port| send(port, membership)),
            // Switches on the way would act on the frames of their own protocols.
            MirrorOutput::Vlan(vlan)
                if vlan == membership.vlan
                    || frame
                        .head()
                        .first_chunk()
                        .is_some_and(|&it| is_link_local(it)) => {}
            MirrorOutput::Vlan(vlan) => {
                membership.vlan = vlan;
                let carries = |&port: &PortId| {
                    ports.settings(port).vlans.carries(membership) && !ports.is_mirror_output(port)
                };
                (ports.others(PortId::RECIRCULATED).filter(carries))
                    .for_each(|port| send(port, membership));
            }
        }
    }

    /// A frame that stands for several packets is cut into those before they are cut short.
    fn send_copies(&mut self, port: PortId, tagging: Tagging, snaplen: Option<u16>, frame: &F) {
        let ports = self.bridges.ports_of(port);
        if ports.config(port).tx_refusal().is_some() || self.passes_for_bfd(port, 0, frame) {
            return self.executor.copies_lost += frame.packets() as u64;
        }
        let Some(mut copy) = self.copy(frame) else {
            return;
        };
        if !self.tag(&mut copy, tagging) {
            return self.lose_copy(frame);
        }
        let Some(snaplen) = snaplen else {
            return self.send_mirrored(port, copy);
        };
        for number in 0..copy.packets() {
            match copy.finished(number, snaplen.into()) {
                Some(packet) => self.send_mirrored(port, packet),
                None => self.executor.copies_lost += 1,
            }
        }
    }

    fn send_mirrored(&mut self, port: PortId, copy: F) {
        let refused = match self.bridges.ports_of(port).is_patch(port) {
            true => self.cross_patch(port, Tagging::Keep, Mirror::MAX as u16, copy),
            false => self.send_tagged(port, Tagging::Keep, copy),
        };
        self.executor.copies_lost += refused.map_or(0, |it| it.packets() as u64);
    }
}
