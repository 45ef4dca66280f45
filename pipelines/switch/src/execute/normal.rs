//! The action `normal`: a learning switch with VLANs.

use weir_packet::header::Vlan;

use super::{Branch, Exit, Run};
use crate::entry::Entry;
use crate::extract::{ether, outer_tag};
use crate::frame::metadata_of;
use crate::program::Patches;
use crate::vlan_mode::{Membership, Tagging};
use crate::{DropReason, Egress, Frame, Metadata, PortId, Ports, Tables, rewrite};

const DROP_ELIGIBLE: u16 = 0x1000;

/// A frame that its port has admitted.
pub(super) struct Admitted {
    destination: [u8; 6],
    membership: Membership,
    /// That of its outer tag.
    tci: Option<u16>,
}

impl<F: Frame, E: Egress<F>> Run<'_, F, E> {
    /// Nothing is learnt without the `generation` of the port.
    #[inline(always)]
    pub(super) fn learn(
        &self,
        frame: &F,
        tables: &Tables,
        (in_port, generation): (PortId, Option<u16>),
    ) -> Result<Admitted, DropReason> {
        let head = frame.head();
        let (&[destination, source], _) = head[..ether::HEADER].as_chunks::<6>() else {
            return Err(DropReason::Runt);
        };
        let ports = tables.ports();
        if is_link_local(destination) && !ports.normal().forwards_bpdus {
            return Err(DropReason::LinkLocal);
        }
        let (tci, ids) = tags_of(head).ok_or(DropReason::Runt)?;
        let membership = match ports.are_plain() {
            true => Membership::on_trunk(ids),
            false => ports.admit(in_port, ids)?,
        };
        if source[0] & 1 == 0
            && ports.learns_in(membership.vlan)
            && let Some(generation) = generation
        {
            (tables.learnt()).learn(source, membership.vlan, in_port, generation, self.now);
        }
        Ok(Admitted {
            destination,
            membership,
            tci,
        })
    }

    pub(super) fn normal(
        &mut self,
        branch: &mut Branch<F>,
        tables: &Tables,
        (in_port, generation): (PortId, Option<u16>),
        patches: Option<&Patches>,
    ) {
        let Admitted {
            destination,
            membership,
            tci,
        } = match self.learn(&branch.frame, tables, (in_port, generation)) {
            Ok(admitted) => admitted,
            Err(reason) => return self.reason = reason,
        };
        let ports = tables.ports();
        // A tag with neither a VLAN nor a priority is taken off, as Open vSwitch does.
        let has_empty_tag = tci.is_some_and(|tci| tci & !DROP_ELIGIBLE == 0);
        let leaves_as_it_is = !has_empty_tag && ports.are_plain();
        let known = tables
            .learnt()
            .find(destination, membership.vlan, ports, self.now);
        let mut among = 1;
        if let Some(patches) = patches {
            if !known.is_some_and(|port| ports.is_patch(port)) && self.defer(branch, patches) {
                return;
            }
            let copies = known.map_or(ports.patch_count(), |_| 1);
            among = u16::try_from(copies * usize::from(patches.among)).unwrap_or(u16::MAX);
        }
        let tci = tci.unwrap_or(0);
        let mut output = |port| match ports.config(port).tx_refusal() {
            Some(reason) => self.reason = reason,
            None if leaves_as_it_is => self.output(branch, port),
            None => match ports.passage([in_port, port], membership, tci) {
                Ok(tagging) => {
                    self.output_tagged(branch, ports, port, (membership, tagging), among)
                }
                Err(reason) => self.reason = reason,
            },
        };
        match known {
            Some(port) if port == in_port => {}
            Some(port) => output(port),
            None => ports.others(in_port).for_each(output),
        }
    }

    #[inline(always)]
    fn output_tagged(
        &mut self,
        branch: &mut Branch<F>,
        ports: &Ports,
        port: PortId,
        (membership, tagging): (Membership, Tagging),
        among: u16,
    ) {
        let key = self.executor.tunnelling.fields.id;
        if ports.have_bfd() && self.passes_for_bfd(port, key, &branch.frame) {
            return;
        }
        self.release(branch);
        if ports.mirror_table().is_some() {
            self.mirror_tagged(ports, port, (membership, tagging), &branch.frame);
        }
        branch.held_output = Some(match ports.is_patch(port) {
            true => Exit::Patch(port, tagging, among),
            false => Exit::Tagged(port, tagging),
        });
    }

    /// Leaves a frame that is yet to be inspected to the pass that does so, and tells whether it has.
    fn defer(&mut self, branch: &mut Branch<F>, patches: &Patches) -> bool {
        let is_inspected =
            self.is_inspected || branch.frame.metadata().is_some_and(Metadata::is_inspected);
        let later = patches.inspected_in.as_ref().filter(|_| !is_inspected);
        if let Some(state) = later {
            self.release(branch);
            branch.held_output = Some(Exit::Recirculation(state.id, patches.among));
        }
        later.is_some()
    }

    /// This and the next give the frame back if it cannot go that way.
    #[inline(never)]
    pub(super) fn send_tagged(
        &mut self,
        port: PortId,
        tagging: Tagging,
        mut frame: F,
    ) -> Option<F> {
        if !self.tag(&mut frame, tagging) {
            return Some(frame);
        } else if self.bridges.ports_of(port).tunnel(port).is_some() {
            return self.encapsulate(port, frame);
        }
        self.send(port, frame);
        None
    }

    #[inline(never)]
    pub(super) fn cross_patch(
        &mut self,
        port: PortId,
        tagging: Tagging,
        among: u16,
        mut frame: F,
    ) -> Option<F> {
        if !self.tag(&mut frame, tagging) {
            return Some(frame);
        }
        let entry = match frame.metadata().is_some_and(Metadata::is_encapsulated) {
            true => Entry::EncapsulatedPatch(port),
            false => Entry::Patch(port),
        };
        if let Some(metadata) = metadata_of(&mut frame) {
            metadata.ct_state = 0;
        }
        self.recirculate(entry.id(), among, frame)
    }

    /// Returns whether there was room.
    #[inline(always)]
    pub(super) fn tag(&mut self, frame: &mut F, tagging: Tagging) -> bool {
        let is_done = match (outer_tag(frame.head()).is_some(), tagging) {
            (_, Tagging::Keep) | (false, Tagging::Strip) => true,
            (_, Tagging::Push(tag_type, tci)) => rewrite::push_tag(frame, tag_type, tci),
            (false, Tagging::Set(tci)) => rewrite::push_tag(frame, ether::VLAN, tci),
            (true, Tagging::Strip) => rewrite::pop_tag(frame),
            (true, Tagging::Set(tci)) => {
                rewrite::set_tag(frame.head_mut(), tci, u16::MAX);
                true
            }
        };
        if !is_done {
            self.reason = DropReason::NoBuffer;
        }
        is_done
    }
}

/// The TCI of a frame's outer tag, if it has one, and the ids of its first two. Nothing if it ends within the first.
#[inline(always)]
pub(crate) fn tags_of(head: &[u8]) -> Option<(Option<u16>, [u16; 2])> {
    let Some(outer) = outer_tag(head).transpose().ok()? else {
        return Some((None, [0; 2]));
    };
    let inner = Vlan::new(&head[ether::HEADER + ether::TAG..]).ok();
    let inner = inner.filter(|_| matches!(outer.ether_type(), ether::VLAN | ether::QINQ));
    Some((
        Some(outer.tci()),
        [outer.id(), inner.map_or(0, |it| it.id())],
    ))
}

/// The destinations that an Open vSwitch bridge keeps to itself: IEEE 802.1D's reserved ones, and
/// those of Extreme's and Cisco's discovery and spanning-tree protocols.
pub(super) fn is_link_local(destination: [u8; 6]) -> bool {
    matches!(
        destination,
        [0x01, 0x80, 0xc2, 0, 0, 0..=0x0f]
            | [0x00, 0xe0, 0x2b, 0, 0, 0 | 4 | 6]
            | [0x01, 0x00, 0x0c, 0, 0, 0]
            | [0x01, 0x00, 0x0c, 0xcc, 0xcc, 0xc0..=0xc7 | 0xcc | 0xcd]
            | [0x01, 0x00, 0x0c, 0xcd, 0xcd, 0xcd]
    )
}
