//! Outputs to patch ports, which join two bridges.
//!
//! The upcall goes on in the peer's bridge, so a frame that hits the cache pays nothing for the crossing. Only under
//! `normal` does it take another pass, since there the frame tells the port.

use std::mem::{replace, take};
use std::sync::Arc;

use super::{Nesting, Step, Upcall};
use crate::program::{Op, Patches};
use crate::record::Dependency;
use crate::remainder::Remainder;
use crate::{DropReason, FragmentMode, OfPort, PortId, Tables};

impl<'t> Upcall<'_, 't> {
    /// Whether an output to `port` does nothing but take the packet into other bridges.
    pub(super) fn leads_only_to_patches(&mut self, port: OfPort) -> bool {
        let (ports, in_port) = (self.tables.ports(), self.in_port());
        let is_patch = |number| ports.id(number).is_some_and(|id| ports.is_patch(id));
        match port {
            _ if ports.patch_count() == 0 => false,
            OfPort::IN_PORT => is_patch(in_port),
            OfPort::FLOOD | OfPort::ALL => {
                (ports.others(ports.ingress_id(in_port))).all(|id| ports.is_patch(id))
            }
            number => is_patch(number),
        }
    }

    /// Takes a copy of the packet through the peer's bridge.
    #[inline(never)]
    pub(super) fn cross_patch(&mut self, port: PortId) {
        let Some(peer) = self.bridges.peer(port) else {
            return self.obstacle(DropReason::NoSuchPort);
        };
        let far = self.bridges.of_port(peer);
        let number = far.ports().ingress_number(peer);
        self.depend_on(Dependency::Port(number));
        if let Some(reason) = far.ports().config(peer).rx_refusal() {
            return self.obstacle(reason);
        }
        self.descend(true, |upcall| {
            let near = upcall.tables;
            (upcall.plan.credits).extend(near.ports().patch_counters(port).cloned());
            let (stack, action_set) = (take(&mut upcall.stack), upcall.action_set.take());
            upcall.branch(|upcall| upcall.receive_in(far, number));
            (upcall.stack, upcall.action_set) = (stack, action_set);
            (upcall.tables, upcall.is_exiting) = (near, false);
            upcall.note(Step::Return(near));
        });
    }

    fn receive_in(&mut self, bridge: &'t Tables, in_port: OfPort) {
        let near = replace(&mut self.tables, bridge);
        self.note(Step::Bridge(bridge));
        self.nesting = Nesting {
            depth: self.nesting.depth,
            backward_depth: self.nesting.backward_depth,
            ..Nesting::default()
        };
        self.clear_tracking();
        self.packet.cross_to(in_port);
        self.note_action_set();
        if near.fragment_mode() != FragmentMode::NxMatch {
            self.uncover_ports();
        }
        if self.arrive() {
            self.go_to(0);
            self.run_action_set();
        }
    }

    /// Puts off the inspection of a frame that `normal` may send to a patch port, if it is due. The bridge beyond
    /// may drop or translate the frame, and knows where it goes.
    pub(super) fn defer_inspection(&mut self, mut op: Op) -> Op {
        let has_patches = matches!(
            op,
            Op::Normal {
                patches: Some(_),
                ..
            }
        );
        if has_patches && self.plan.follows_nat && !self.is_encapsulated {
            let again = Remainder::new([&op], self.bridges, true);
            let inspected_in = self.tables.recirculations().intern(again.into());
            if let Op::Normal { patches, .. } = &mut op {
                *patches = Some(Arc::new(Patches {
                    among: 1,
                    inspected_in,
                }));
            }
        }
        op
    }
}
