//! The action `normal`: a learning switch with VLANs.

use super::{Branch, Exit, Run};
use crate::extract::{ether, outer_tag};
use crate::{DropReason, Egress, Frame, PortId, VlanSet, rewrite};

const PRIORITY: u16 = 0xe000;
const DROP_ELIGIBLE: u16 = 0x1000;

/// A frame that its port has admitted.
pub(super) struct Admitted {
    destination: [u8; 6],
    vlan: u16,
    /// That of its outer tag.
    tci: Option<u16>,
}

impl<F: Frame, E: Egress<F>> Run<'_, F, E> {
    /// Nothing is learnt without the `generation` of the port.
    #[inline(always)]
    pub(super) fn learn(
        &self,
        frame: &F,
        in_port: PortId,
        generation: Option<u16>,
    ) -> Result<Admitted, DropReason> {
        let head = frame.head();
        let (&[destination, source], _) = head[..ether::HEADER].as_chunks::<6>() else {
            return Err(DropReason::Runt);
        };
        if is_link_local(destination) {
            return Err(DropReason::LinkLocal);
        }
        let tag = outer_tag(head).transpose().map_err(|_| DropReason::Runt)?;
        let (tci, ports) = (tag.map(|tag| tag.tci()), self.tables.ports());
        let mut vlan = tci.unwrap_or(0) & VlanSet::MAX_ID;
        if ports.have_vlan_modes() {
            vlan = (ports.settings(in_port).vlans.admit(vlan)).ok_or(DropReason::Vlan)?;
        }
        if source[0] & 1 == 0
            && let Some(generation) = generation
        {
            (self.tables.learnt()).learn(source, vlan, in_port, generation, self.now);
        }
        Ok(Admitted {
            destination,
            vlan,
            tci,
        })
    }

    pub(super) fn normal(
        &mut self,
        branch: &mut Branch<F>,
        in_port: PortId,
        generation: Option<u16>,
    ) {
        let Admitted {
            destination,
            vlan,
            tci,
        } = match self.learn(&branch.frame, in_port, generation) {
            Ok(admitted) => admitted,
            Err(reason) => return self.reason = reason,
        };
        let ports = self.tables.ports();
        // A tag with neither a VLAN nor a priority is taken off, as Open vSwitch does.
        let has_empty_tag = tci.is_some_and(|tci| tci & !DROP_ELIGIBLE == 0);
        let leaves_as_it_is =
            !has_empty_tag && !ports.have_vlan_modes() && ports.tunnel_receivers().is_none();
        let known = (self.tables.learnt()).find(destination, vlan, ports, self.now);
        let mut output = |port| match ports.config(port).tx_refusal() {
            Some(reason) => self.reason = reason,
            None if leaves_as_it_is => self.output(branch, port),
            None => match ports
                .settings(port)
                .vlans
                .tci_for(vlan, tci.unwrap_or(0) & PRIORITY)
            {
                Some(tci) => {
                    self.release(branch);
                    branch.held_output = Some(Exit::Tagged(port, tci));
                }
                None => self.reason = DropReason::Vlan,
            },
        };
        match known {
            Some(port) if port == in_port => {}
            Some(port) => output(port),
            None => ports.others(in_port).for_each(output),
        }
    }

    /// Sends a frame with this outer tag, or without its own for 0.
    #[inline(never)]
    pub(super) fn send_tagged(&mut self, port: PortId, tci: u16, mut frame: F) -> Option<F> {
        let is_tagged = match (outer_tag(frame.head()).is_some(), tci) {
            (false, 0) => true,
            (false, _) => rewrite::push_tag(&mut frame, ether::VLAN, tci),
            (true, 0) => rewrite::pop_tag(&mut frame),
            (true, _) => {
                rewrite::set_tag(frame.head_mut(), tci, u16::MAX);
                true
            }
        };
        if !is_tagged {
            self.reason = DropReason::NoBuffer;
            return Some(frame);
        } else if self.tables.ports().tunnel(port).is_some() {
            return self.encapsulate(port, frame);
        }
        self.send(port, frame);
        None
    }
}

/// The destinations that an Open vSwitch bridge keeps to itself: IEEE 802.1D's reserved ones, and
/// those of Extreme's and Cisco's discovery and spanning-tree protocols.
fn is_link_local(destination: [u8; 6]) -> bool {
    matches!(
        destination,
        [0x01, 0x80, 0xc2, 0, 0, 0..=0x0f]
            | [0x00, 0xe0, 0x2b, 0, 0, 0 | 4 | 6]
            | [0x01, 0x00, 0x0c, 0, 0, 0]
            | [0x01, 0x00, 0x0c, 0xcc, 0xcc, 0xc0..=0xc7 | 0xcc | 0xcd]
            | [0x01, 0x00, 0x0c, 0xcd, 0xcd, 0xcd]
    )
}
