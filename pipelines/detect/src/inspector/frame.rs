//! One call's way through a frame: each packet in it is checked, joined, tracked and examined.

use weir_packet::header::{ether_type, tcp_flag};
use weir_packet::{Layers, Malformed, Offsets, Transport, Tunnel, Unopened};
use weir_protocols::json::Object;
use weir_stream::{
    Attached, Direction, Flow, Locator, Packet, Placement, SegmentDetails, Side, Tuple,
};

use super::Inspector;
use super::call::Call;
use super::connections::counted_len;
use super::job::{CurrentPacket, Headers, InspectionStage, payload_cost};
use super::yielding::proceed;
use crate::checksums::Integrity;
use crate::context::{DetectionContext, Frame};
use crate::event::{Body, Carrier, Event, arp_fields};
use crate::packet_context::PacketContext;
use crate::state::State;
use crate::{DropReason, EveFormat, Log, Mode};

/// The endpoints of any IP packet. A fragment has no ports.
pub(super) fn endpoints(frame: &[u8], layers: &Layers) -> Option<Tuple> {
    let ip = layers.ip?;
    let whole = Packet::new(frame, layers).map(|packet| packet.tuple);
    Some(whole.unwrap_or(Tuple {
        src: ip.src,
        dst: ip.dst,
        src_port: 0,
        dst_port: 0,
        protocol: ip.proto,
        vlans: layers.vlans,
    }))
}

#[inline]
fn is_fragment(layers: &Layers) -> bool {
    layers.ip.is_some_and(|ip| ip.fragment.is_some())
}

fn asks_to_connect(packet: &Packet<'_>) -> bool {
    let control = tcp_flag::SYN | tcp_flag::ACK | tcp_flag::RST | tcp_flag::FIN;
    packet.payload.is_empty()
        && (packet.tcp).is_some_and(|tcp| tcp.flags & control == tcp_flag::SYN)
}

/// Whether neither end of a TCP connection has been seen to send a SYN, in this run or an earlier one.
fn is_midstream(flow: &Flow) -> bool {
    let lacks_syn = |&direction: &Direction| flow.tcp_flags(direction) & tcp_flag::SYN == 0;
    flow.roles_are_guessed() && Direction::BOTH.iter().all(lacks_syn)
}

impl Inspector {
    /// Returns whether the frame is done with. If not, `current` says where to go on.
    #[inline]
    pub(super) fn inspect_frame(
        &mut self,
        current: &mut CurrentPacket,
        frame: &[u8],
        call: &mut Call<'_>,
    ) -> bool {
        loop {
            let Headers {
                offsets, layers, ..
            } = &current.headers;
            let view = Frame {
                bytes: offsets.frame.of(current.outermost(frame)),
                layers,
                link: offsets.link,
                defragmented: current.joined.is_some(),
                tunnelled: offsets.depth > 0,
                carrier: current.carrier.as_ref(),
                guests: call.guests,
            };
            let unfinished = match current.stage {
                // A fragment has none of its own, and any that it is given is for its datagram.
                InspectionStage::Arriving => match call.locator.take_if(|_| !is_fragment(layers)) {
                    Some(locator) => self.arrive(view, Some(locator), call),
                    None => {
                        let locator =
                            self.locate(current.outermost(frame), &current.headers, call.time);
                        self.arrive(view, locator.as_ref(), call)
                    }
                },
                InspectionStage::Examining {
                    packet,
                    connection,
                    parked,
                    generation,
                } => self.resume(view, packet, connection, parked, generation, call),
            };
            if let Some(stage) = unfinished {
                current.stage = stage;
                return false;
            }
            if !self.enter_inner_packet(current, frame, call) {
                return true;
            }
        }
    }

    /// Moves on to the datagram that a fragment completes, or to the packet in a tunnel, if there is one.
    #[inline]
    fn enter_inner_packet(
        &mut self,
        current: &mut CurrentPacket,
        frame: &[u8],
        call: &mut Call<'_>,
    ) -> bool {
        let Headers {
            offsets,
            layers,
            tenant,
        } = &current.headers;
        let (outermost, mut depth) = (current.outermost(frame), offsets.depth);
        let bytes = offsets.frame.of(outermost);
        let inner = if let Some(fragment) = current.headers.fragment(bytes) {
            if call.is_in_damaged_tunnel {
                return false;
            }
            let Some(datagram) = self.join(&fragment, outermost, &current.headers, call) else {
                call.meter.lap();
                return false;
            };
            let datagram = current.joined.insert(datagram);
            Offsets::parse(datagram, offsets.link).map(|it| (Offsets { depth, ..it }, *tenant))
        } else if let Some(inner) = self.decoder.inner(outermost, offsets, *tenant) {
            if usize::from(depth) == Tunnel::MAX_DEPTH {
                self.malformed(Malformed::Link, true);
                return false;
            }
            depth += 1;
            if self.worker.options.gathered.details {
                let tunnel = endpoints(bytes, layers).zip(self.decoder.kind_of(outermost, offsets));
                let around = current.carrier;
                current.carrier = tunnel.map(|(tuple, kind)| Carrier::new(tuple, kind, around));
            }
            inner
        } else {
            if offsets.ether_type == ether_type::ARP {
                self.log_arp(bytes, offsets, call);
            }
            if let Some(reason) = Unopened::of(bytes, offsets, layers) {
                self.worker.counts.unopened[reason as usize] += 1;
            }
            return false;
        };
        match inner.and_then(|inner| Headers::at(current.outermost(frame), inner)) {
            Ok(headers) => {
                (current.headers, current.stage) = (headers, InspectionStage::Arriving);
                !(call.is_of_tunnel_end && depth == 0 && self.is_own_tunnel(&headers.layers))
            }
            Err(reason) => {
                self.report_undecoded_inner(current.outermost(frame), &current.headers, call);
                // What only looks like a tunnel is not at fault.
                self.malformed(reason, depth == 0);
                false
            }
        }
    }

    fn log_arp(&self, frame: &[u8], offsets: &Offsets, call: &mut Call<'_>) {
        if self.worker.logs.contains(Log::Arp)
            && let Some(arp) = frame.get(offsets.network as usize..).and_then(arp_fields)
        {
            let vlans = Vec::from_iter(offsets.vlans.into_iter().filter(|&id| id != 0));
            let mut fields = Object::default();
            fields.put_some("vlan", Some(vlans).filter(|vlans| !vlans.is_empty()));
            let (log, fields) = (Log::Arp, fields.with("arp", arp));
            (call.events).emit(Event::new(call.time, None, Body::Record { log, fields }));
        }
    }

    /// The host joins such a datagram too, and the frame in it is inspected when it comes out of its tunnel.
    fn is_own_tunnel(&self, layers: &Layers) -> bool {
        let port = match layers.transport {
            Transport::Udp { dst_port, .. } => dst_port,
            _ => 0,
        };
        (layers.ip).is_some_and(|ip| self.own_tunnels.contains(&(ip.proto, port)))
    }

    pub(super) fn malformed(&mut self, reason: Malformed, discard: bool) {
        self.worker.counts.malformed[reason as usize] += 1;
        if discard {
            self.discard(DropReason::Malformed);
        }
    }

    pub(super) fn discard(&mut self, reason: DropReason) {
        if self.worker.settings.mode == Mode::Ips {
            self.work.verdict.drop_for(reason);
        }
    }

    /// This and the functions below return the stage to go on from, unless the packet is done with.
    #[inline]
    fn arrive(
        &mut self,
        frame: Frame<'_>,
        locator: Option<&Locator>,
        call: &mut Call<'_>,
    ) -> Option<InspectionStage> {
        let is_summed = call.is_summed && !frame.tunnelled && !frame.defragmented;
        let checksums = self.worker.settings.checksums;
        let integrity = match checksums.judge(frame.bytes, frame.layers, is_summed) {
            // Around an unfinished checksum, a tunnel's is wrong only until that is finished.
            Integrity::Sound if call.is_in_damaged_tunnel => Integrity::Damaged,
            integrity => integrity,
        };
        let intact = integrity != Integrity::Damaged;
        if !intact && call.is_opaque {
            // It stays out of its connection, so its payload meets the rules after all.
            call.estimate = payload_cost(frame.bytes.len());
            return Some(InspectionStage::Arriving);
        }
        if !intact && !std::mem::replace(&mut call.is_in_damaged_tunnel, true) {
            self.worker.counts.bad_checksums += 1;
            self.discard(DropReason::Checksum);
        }
        let packet = Packet::new(frame.bytes, frame.layers).filter(|_| intact);
        let Some((mut packet, locator)) = packet.zip(locator) else {
            return self.arrive_alone(frame, call);
        };
        let Some(connection) = self.connection_for(frame.bytes, frame.layers, locator) else {
            self.count_icmp_error(frame, locator);
            return self.arrive_alone(frame, call);
        };
        let locator = &*connection;
        if let Some(tuple) = locator.translation() {
            packet.tuple = tuple;
        }
        if (frame.tunnelled || frame.defragmented)
            && self.worker.options.parsing.format == EveFormat::V8
        {
            packet.wire_len = counted_len(&frame);
        }
        if self.parked > 0 && !self.finish_parked(locator, call) {
            return Some(InspectionStage::Arriving);
        }
        if self.saved.is_some() {
            self.restore(&packet, locator, call.time);
        }
        let mut missed = None;
        let catch_up = |flow: &Flow, side: Side, state: &mut State| {
            missed = self
                .worker
                .reloads
                .catch_up(&mut state.generations, side, flow);
            missed.is_some_and(|seen| {
                let direction = flow.direction(side);
                (self.worker).review(state, &packet.tuple, direction, seen, &self.engine)
            })
        };
        let details = SegmentDetails::new(
            frame.bytes,
            frame.layers,
            integrity == Integrity::Unverified,
        );
        let Some(mut tracked) =
            (self.table).track_after(&packet, &details, locator, call.time, catch_up)
        else {
            self.discard(DropReason::Memory);
            return self.arrive_alone(frame, call);
        };
        if let Some(guests) = frame.guests {
            tracked.flow.note_guests(tracked.side, guests);
        }
        if tracked.state.is_pinned() && asks_to_connect(&packet) {
            // Only the other end can tell a new connection on these ports from a trick to lift the block.
            return self.arrive_alone(frame, call);
        }
        if self.worker.options.skips_midstream && packet.tcp.is_some() && is_midstream(tracked.flow)
        {
            // Its streams keep their place, so that a SYN after a stray segment still gets it inspected.
            while tracked.chunks.pull().is_some() {}
            (tracked.placement, tracked.established) = (Placement::Unassembled, false);
        }
        // As in Suricata, so that a catch-all rule on established traffic lets the handshake finish.
        let only_ends_handshake = tracked.ends_handshake && packet.payload.is_empty();
        let mut context = DetectionContext {
            engine: &self.engine,
            worker: &mut self.worker,
            work: &mut self.work,
            events: call.events,
            packet: PacketContext {
                time: call.time,
                tuple: packet.tuple,
                side: tracked.side,
                client: tracked.flow.sender(Direction::ToServer),
                established: tracked.established && !only_ends_handshake,
                stream_sizes: [Side::Low, Side::High].map(|side| tracked.chunks.stream_size(side)),
            },
            frame: Some(frame),
            flow: Some(tracked.flow),
            state: tracked.state,
        };
        context.receive(tracked.placement, &mut tracked.chunks, missed);
        context.work.pending.ending |= tracked.closed && context.state.is_unsettled();
        proceed(
            context,
            Some(tracked.handle),
            &mut call.meter,
            call.fair_cost,
            &mut call.estimate,
            &mut self.parked,
        )
    }

    /// A fragment, or a packet that must stay out of its connection.
    fn arrive_alone(&mut self, frame: Frame<'_>, call: &mut Call<'_>) -> Option<InspectionStage> {
        let Some(tuple) = endpoints(frame.bytes, frame.layers) else {
            self.report_undecoded(frame.bytes, frame.link, call);
            return None;
        };
        let packet = PacketContext::alone(tuple, call.time);
        self.examine(Some(frame), packet, None, call, |context| {
            match frame.layers.ip.and_then(|ip| ip.fragment) {
                Some(_) => context.receive_fragment(),
                None => context.receive_alone(),
            }
        })
    }
}
