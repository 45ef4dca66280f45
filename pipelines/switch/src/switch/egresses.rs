//! Tells who will receive a frame, before its actions are applied.

use weir_measure::Timestamp;
use weir_packet::encap::Carrier;
use weir_packet::{Link, Offsets};

use super::Switch;
use crate::decision::Route;
use crate::execute::tags_of;
use crate::preview::{Bridging, retag};
use crate::program::Op;
use crate::{Bridges, Decision, Field, Frame, PortId};

/// The ports by which the copies of one frame leave. Its storage serves one frame after another.
#[derive(Debug, Default)]
pub struct Egresses {
    /// Those of this pass. A tunnel counts as itself.
    pub ports: Vec<PortId>,
    /// A copy has another pass, which alone can tell where it goes.
    pub has_unknown: bool,
}

/// A packet of the switch's own tunnels that passes an internal port whole, since the kernel carries it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Carried {
    /// The frame in it had its turn to be inspected when it entered the tunnel.
    Outbound,
    /// A fragment from or for the host, which may be of such a packet.
    Fragment,
}

impl Switch {
    /// Where [`execute`](Self::execute) would send a frame.
    pub fn find_egresses(
        &mut self,
        mut decision: Decision,
        frame: &impl Frame,
        now: Timestamp,
        egresses: &mut Egresses,
    ) {
        egresses.ports.clear();
        egresses.has_unknown = false;
        decision = self.in_force(decision, frame, now);
        match decision.outcome.route() {
            Route::Drop(_) => {}
            Route::Output(port) => egresses.ports.push(port),
            Route::Program(_) => {
                let head = frame.head();
                let bridging = Bridging {
                    bridges: &self.bridges,
                    destination: head.first_chunk().copied(),
                    now,
                };
                let [outer, inner] = tags_of(head).unwrap_or_default().1.map(u64::from);
                egresses.follow(
                    &mut self.caches.program(decision),
                    bridging,
                    inner << 16 | outer,
                );
            }
        }
    }
}

impl Egresses {
    /// Up to the end of the present fork. `tags` are as [`retag`] takes them.
    fn follow<'p>(
        &mut self,
        program: &mut impl Iterator<Item = &'p Op>,
        mut bridging: Bridging<'_>,
        mut tags: u64,
    ) {
        while let Some(op) = program.next() {
            match *op {
                Op::Output(port) | Op::Encapsulate { port, .. } => self.ports.push(port),
                Op::Normal {
                    bridge, in_port, ..
                } => {
                    let Some(tables) = bridging.bridges.get(bridge) else {
                        continue;
                    };
                    bridging.copies(tables, in_port, tags, |port, _| {
                        match tables.ports().is_patch(port) {
                            true => self.has_unknown = true,
                            false => self.ports.push(port),
                        }
                    });
                }
                Op::Recirculate { .. } | Op::RecirculateByLength { .. } => self.has_unknown = true,
                Op::Rewrite(rewrite) if rewrite.meaning().0 == Field::EthDst => {
                    bridging.redirect(rewrite.meaning());
                }
                Op::Fork => self.follow(program, bridging, tags),
                Op::Join => return,
                _ => tags = retag(tags, op),
            }
        }
    }
}

impl Bridges {
    /// The IP protocol and the UDP port of each kind of tunnel that there is a port for.
    pub fn tunnel_services(&self) -> impl Iterator<Item = (u8, u16)> {
        let receivers = self.tunnel_receivers().into_iter();
        receivers.flat_map(|it| it.services.iter().map(|&(service, _)| service))
    }

    /// What a frame is to the tunnels, if it comes from the host at one of their addresses or goes there.
    #[inline]
    pub fn carried(&self, frame: &impl Frame) -> Option<Carried> {
        let (receivers, in_port, head) =
            (self.tunnel_receivers()?, frame.ingress_port(), frame.head());
        let ports = self.ports_of(in_port);
        let ends = ports.underlay().endpoints.iter();
        let mut ends = ends.filter(|end| end.port == in_port || head.starts_with(&end.mac));
        ends.find_map(|end| {
            let ip = Offsets::parse(head, Link::Ethernet).ok()?.ip?;
            let is_outbound = end.port == in_port;
            let own = ip.addresses(head)?[usize::from(!is_outbound)];
            if own != end.address || !ports.contains(end.port) {
                return None;
            } else if ip.fragment.is_some() {
                return Some(Carried::Fragment);
            }
            receivers.protocol_of(&Carrier::of(head)?)?;
            is_outbound.then_some(Carried::Outbound)
        })
    }
}
