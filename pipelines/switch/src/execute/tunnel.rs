//! Puts a tunnel's headers on a frame, and takes them off.
//!
//! Either way the frame starts at the first table again, as from another port. The exception is a packet
//! whose path is the kernel's, which goes to the tunnel port's own queue.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use arrayvec::ArrayVec;
use weir_packet::encap::{Carrier, Outer, Protocol, ecn, flow_hash};
use weir_packet::offload::TxOffload;

use super::{Branch, Exit, Run};
use crate::bits::{TUNNEL, in_extension};
use crate::entry::Entry;
use crate::frame::{Volume, metadata_of};
use crate::tunnel::{TunnelFields, read_outer};
use crate::{
    Bridges, DropReason, Egress, Frame, Metadata, NextHop, OrFlow, PortId, Ports, TunnelPort,
};

/// RFC 7348 has source ports come from the dynamic range.
const DYNAMIC_PORTS: u16 = 0xc000;
/// The recirculations that a tunnel's packet may have. A flood makes one for each tunnel, and they share no
/// budget. None of them can enter another tunnel, so that does not compound.
const OUTER_BUDGET: u16 = 16;

impl<F: Frame, E: Egress<F>> Run<'_, F, E> {
    /// Any output that is held back leaves first, with its own.
    #[inline(never)]
    pub(super) fn choose_tunnel_fields(&mut self, branch: &mut Branch<F>, fields: &TunnelFields) {
        self.release(branch);
        self.executor.tunnelling.fields.clone_from(fields);
    }

    #[inline(never)]
    pub(super) fn end_tunnel(
        &mut self,
        branch: &mut Branch<F>,
        learns: Option<(PortId, u16)>,
        among: u16,
    ) {
        self.release(branch);
        if let Some((port, generation)) = learns {
            // The upcall has seen that the port admits it.
            let tables = self.bridges.of_port(port);
            self.learn(&branch.frame, tables, (port, Some(generation)))
                .ok();
        }
        branch.held_output = Some(Exit::OutOfTunnel(among));
    }

    /// This and the next give the frame back if it cannot go that way.
    #[inline(never)]
    pub(super) fn decapsulate(&mut self, among: u16, mut frame: F) -> Option<F> {
        match self.take_off_headers(&mut frame) {
            Ok(entry) => {
                // Whatever inspection has seen of the outer packet, it may not have known it for a tunnel's.
                let was_inspected = std::mem::replace(&mut self.is_inspected, false);
                let refused = self.start_again(entry, among, frame);
                self.is_inspected = was_inspected;
                refused
            }
            Err(reason) => self.refuse(reason, frame),
        }
    }

    #[inline(never)]
    pub(super) fn encapsulate(&mut self, port: PortId, mut frame: F) -> Option<F> {
        let (volume, fields) = (Volume::of(&frame), self.executor.tunnelling.fields.clone());
        let refused = match self.outer_for(port, &fields, &frame) {
            Ok((outer, next_hop)) if volume.packets > 1 => {
                self.send_segments(port, outer, next_hop, frame)
            }
            Ok((mut outer, next_hop)) => {
                match self.put_on_headers(&mut outer, next_hop, &mut frame) {
                    Ok(()) => self.send_outer(port, next_hop, frame),
                    Err(reason) => self.refuse(reason, frame),
                }
            }
            Err(reason) => self.refuse(reason, frame),
        };
        if refused.is_none() {
            let tunnelling = &mut self.executor.tunnelling;
            (tunnelling.traffic_of(port, self.bridges)).count_tx(volume);
        }
        refused
    }

    fn refuse(&mut self, reason: DropReason, frame: F) -> Option<F> {
        self.reason = reason;
        (self.executor.tunnelling).count_refusal(reason, frame.packets());
        Some(frame)
    }

    fn take_off_headers(&mut self, frame: &mut F) -> Result<Entry, DropReason> {
        let bridges = self.bridges;
        let receivers = bridges.tunnel_receivers().ok_or(DropReason::NoTunnel)?;
        frame.complete_checksum();
        let carrier = Carrier::of(frame.head()).ok_or(DropReason::TunnelHeader)?;
        let protocol = receivers
            .protocol_of(&carrier)
            .ok_or(DropReason::NoTunnel)?;
        let packet = carrier.open(protocol, frame.head(), frame.len())?;
        let (port, tunnel) = receivers.find(&packet.outer).ok_or(DropReason::NoTunnel)?;
        packet.verify(|covered| frame.sum_of(covered))?;
        let words = read_outer(&packet.outer, tunnel, bridges.ports_of(*port).tlv_map())?;
        let (tos, headers) = (packet.outer.tos, packet.inner.start);
        ecn::decapsulate(tos, &mut frame.head_mut()[headers..])?;
        (frame.strip_headers(headers).then_some(())).ok_or(DropReason::TunnelHeader)?;

        let metadata = metadata_of(frame).ok_or(DropReason::RecirculationState)?;
        metadata.leave_tunnel(*port);
        metadata.extension[in_extension(TUNNEL)].copy_from_slice(&words[in_extension(TUNNEL)]);
        (self.executor.tunnelling.traffic_of(*port, bridges)).count_rx(Volume::of(frame));
        Ok(Entry::Decapsulated(*port))
    }

    /// The headers for a frame, which are the same for all its segments.
    fn outer_for<'f>(
        &self,
        port: PortId,
        fields: &'f TunnelFields,
        frame: &F,
    ) -> Result<(Outer<'f>, Option<NextHop>), DropReason> {
        let ports = self.bridges.ports_of(port);
        let tunnel = ports.tunnel(port).ok_or(DropReason::NoSuchPort)?;
        if frame.metadata().is_some_and(Metadata::is_encapsulated)
            || is_own_packet(self.bridges, ports, frame.head())
        {
            return Err(DropReason::TunnelLoop);
        }
        let dst = (tunnel.remote.fixed().or(fields.remote)).ok_or(DropReason::NoRoute)?;
        let path = ports.underlay().paths.get(&dst);
        if path.is_some_and(|path| path.is_unreachable) {
            return Err(DropReason::NoNeighbour);
        }
        let local = tunnel
            .local
            .and_then(|local| local.fixed().or(fields.local));
        let src = match (local.or(path.map(|path| path.source)), dst) {
            (Some(src), _) if src.is_ipv6() == dst.is_ipv6() => src,
            (Some(_), _) => return Err(DropReason::NoRoute),
            (None, IpAddr::V4(_)) => Ipv4Addr::UNSPECIFIED.into(),
            (None, IpAddr::V6(_)) => Ipv6Addr::UNSPECIFIED.into(),
        };
        let outer = outer_of(tunnel, [src, dst], fields, frame.head());
        Ok((outer, path.and_then(|path| path.next_hop)))
    }

    /// No device cuts a frame that is inside a tunnel, so that is done first. All segments go, or none.
    #[inline(never)]
    fn send_segments(
        &mut self,
        port: PortId,
        mut outer: Outer<'_>,
        next_hop: Option<NextHop>,
        frame: F,
    ) -> Option<F> {
        let mut segments = ArrayVec::<F, { TxOffload::MAX_SEGMENTS }>::new();
        let made = (0..frame.packets()).try_for_each(|number| {
            let mut segment = frame.cut(number..number + 1).ok_or(DropReason::NoBuffer)?;
            self.put_on_headers(&mut outer, next_hop, &mut segment)?;
            segments.try_push(segment).map_err(|_| DropReason::NoBuffer)
        });
        if let Err(reason) = made {
            return self.refuse(reason, frame);
        }
        // They have the same metadata, so only the first can be refused.
        let is_refused = segments
            .drain(..)
            .any(|segment| self.send_outer(port, next_hop, segment).is_some());
        is_refused.then_some(frame)
    }

    fn put_on_headers(
        &mut self,
        outer: &mut Outer<'_>,
        next_hop: Option<NextHop>,
        frame: &mut F,
    ) -> Result<(), DropReason> {
        if next_hop.is_some_and(|hop| outer.overhead() + frame.len() > hop.mtu) {
            return Err(DropReason::BadLength);
        }
        if !outer.dont_fragment {
            outer.id = self.executor.tunnelling.next_id();
        }
        frame.complete_checksum();
        let (macs, mut room) = (next_hop.map(|hop| hop.macs).unwrap_or_default(), [0; _]);
        let headers = outer.write(
            macs,
            frame.len(),
            || frame.sum_of(0..frame.len()),
            &mut room,
        );
        let has_room = frame.push_headers(headers.ok_or(DropReason::BadLength)?);
        has_room.then_some(()).ok_or(DropReason::NoBuffer)
    }

    fn send_outer(&mut self, port: PortId, next_hop: Option<NextHop>, mut frame: F) -> Option<F> {
        let Some(NextHop { port: internal, .. }) = next_hop else {
            self.send(port, frame);
            return None;
        };
        if let Some(metadata) = metadata_of(&mut frame) {
            metadata.enter_tunnel(internal);
            metadata.budget = metadata.budget.min(OUTER_BUDGET);
        }
        self.start_again(Entry::Encapsulated(internal), 1, frame)
    }

    /// With its headers put on or taken off, it is a packet that no mirror has had.
    #[inline(always)]
    fn start_again(&mut self, entry: Entry, among: u16, frame: F) -> Option<F> {
        let mirrored = std::mem::take(&mut self.mirrored);
        let refused = self.recirculate(entry.id(), among, frame);
        self.mirrored = mirrored;
        refused
    }
}

/// One that the kernel has carried has no metadata to tell. With the underlay in the same broadcast domain
/// as its tunnels, it would go round and multiply.
fn is_own_packet(bridges: &Bridges, ports: &Ports, head: &[u8]) -> bool {
    let (endpoints, receivers) = (&ports.underlay().endpoints, bridges.tunnel_receivers());
    Carrier::of(head).is_some_and(|carrier| {
        receivers.is_some_and(|it| it.protocol_of(&carrier).is_some())
            && endpoints.iter().any(|end| end.address == carrier.src)
    })
}

fn outer_of<'f>(
    tunnel: &TunnelPort,
    [src, dst]: [IpAddr; 2],
    fields: &'f TunnelFields,
    inner: &[u8],
) -> Outer<'f> {
    let (tos, ttl) = ecn::tos_and_ttl(inner).unwrap_or((0, TunnelPort::DEFAULT_TTL));
    let protocol = tunnel.protocol;
    let mut outer = Outer {
        tos: tunnel.tos.unwrap_or(tos & !ecn::MASK) | ecn::encapsulate(tos),
        ttl: tunnel.ttl.unwrap_or(ttl),
        dont_fragment: tunnel.dont_fragment,
        has_checksum: (tunnel.checksum).unwrap_or(dst.is_ipv6() && protocol != Protocol::Gre),
        key: match tunnel.out_key {
            OrFlow::Fixed(key) => key,
            OrFlow::Flow => fields.id & protocol.max_key(),
        },
        ..Outer::between(protocol, src, dst)
    };
    if protocol != Protocol::Gre {
        (outer.src_port, outer.dst_port) = (DYNAMIC_PORTS | flow_hash(inner), tunnel.dst_port);
    }
    if protocol == Protocol::Geneve {
        (outer.is_oam, outer.options) = (fields.is_oam, &fields.options);
    } else if tunnel.has_policy {
        (outer.policy_flags, outer.policy_id) = (fields.policy_flags, fields.policy_id);
    }
    outer
}
