//! The decoder's events of packets that rules do not otherwise meet: the malformed, and those that are not IP.

use std::net::Ipv4Addr;

use weir_measure::Cycles;
use weir_packet::{Layers, Link, Offsets, Span, Transport};
use weir_rules::{PacketEvent, PacketEvents};
use weir_stream::Tuple;

use super::Inspector;
use super::call::Call;
use super::job::Headers;
use crate::anomalies::{decode, raise};
use crate::context::Frame;
use crate::costs::Meter;
use crate::packet_context::PacketContext;

impl Inspector {
    #[cold]
    pub(super) fn report_undecoded(&mut self, bytes: &[u8], link: Link, call: &mut Call<'_>) {
        if self.worker.wants_decoder_events(&self.engine) {
            self.report_events(decode(bytes, link), bytes, link, call);
        }
    }

    /// The same for the datagram that a fragment has completed, or else for the packet in a tunnel.
    #[cold]
    pub(super) fn report_undecoded_inner(
        &mut self,
        outermost: &[u8],
        outer: &Headers,
        call: &mut Call<'_>,
    ) {
        let bytes = outer.offsets.frame.of(outermost);
        if outer.layers.ip.is_some_and(|ip| ip.fragment.is_some()) {
            self.report_undecoded(outermost, outer.offsets.link, call);
        } else if let Some(tunnel) = outer.layers.tunnel(bytes) {
            self.report_undecoded(tunnel.frame.of(bytes), tunnel.link, call);
        }
    }

    #[cold]
    pub(super) fn report_overlap(
        &mut self,
        outermost: &[u8],
        fragment: &Headers,
        call: &mut Call<'_>,
    ) {
        if !self.worker.wants_decoder_events(&self.engine) {
            return;
        }
        let Offsets {
            frame, link, ip, ..
        } = fragment.offsets;
        let (bytes, mut events) = (frame.of(outermost), PacketEvents::default());
        // The defragmenter calls a datagram that is too large a conflict too.
        let is_too_large = |it: PacketEvent| it.name().ends_with("frag_pkt_too_large");
        match ip.is_some_and(|ip| ip.is_ipv6) {
            _ if decode(bytes, link).iter().any(is_too_large) => return,
            true => raise!(events, "decoder.ipv6.frag_overlap"),
            false => raise!(events, "decoder.ipv4.frag_overlap"),
        }
        self.report_events(events, bytes, link, call);
    }

    /// Only the few rules on these events are tried, on no payload, so this does not yield.
    fn report_events(
        &mut self,
        events: PacketEvents,
        bytes: &[u8],
        link: Link,
        call: &mut Call<'_>,
    ) {
        let offsets = Offsets::parse(bytes, link).ok();
        let ip = offsets.and_then(|it| it.ip);
        let [src, dst] =
            (ip.and_then(|ip| ip.addresses(bytes))).unwrap_or([Ipv4Addr::UNSPECIFIED.into(); 2]);
        let tuple = Tuple {
            src,
            dst,
            src_port: 0,
            dst_port: 0,
            protocol: ip.map_or(0, |ip| ip.proto),
            vlans: offsets.map_or([0; 2], |it| it.vlans),
        };
        let layers = Layers {
            vlans: tuple.vlans,
            ip: None,
            transport: Transport::Other,
            payload: Span::default(),
        };
        let frame = Frame {
            bytes,
            layers: &layers,
            link,
            defragmented: false,
            tunnelled: false,
            guests: call.guests,
            carrier: None,
        };
        let unlimited = Meter::start(self.counter, Cycles::UNLIMITED, false);
        let meter = std::mem::replace(&mut call.meter, unlimited);
        let packet = PacketContext::alone(tuple, call.time);
        self.examine(Some(frame), packet, None, call, |context| {
            context.receive_events(events)
        });
        call.meter = meter;
    }
}
