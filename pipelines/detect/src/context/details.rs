//! Gathers the [`Details`] of events, as far as some output will write them.

use weir_packet::Link;
use weir_packet::header::{Ethernet, ip_proto};
use weir_protocols::Log;
use weir_rules::VariableScope;
use weir_stream::{Direction, Flow, Side};

use super::{DetectionContext, Frame};
use crate::engine::Engine;
use crate::event::{Details, EthernetFields, History};
use crate::state::State;
use crate::{EveFormat, Mode};

impl Frame<'_> {
    fn ethernet(&self) -> Option<EthernetFields> {
        let header = (Ethernet::new(self.bytes).ok()).filter(|_| self.link == Link::Ethernet)?;
        Some(EthernetFields {
            src: header.src(),
            dst: header.dst(),
            ether_type: header.ether_type(),
        })
    }

    fn source(&self) -> &'static str {
        match self.carrier {
            _ if self.defragmented => "defrag",
            None => "wire/pcap",
            Some(carrier) => carrier.source,
        }
    }

    /// The ids of its VLANs, if its tuple does not have them all.
    fn further_vlans(&self) -> Option<Vec<u16>> {
        let mirrored = self.carrier.and_then(|carrier| carrier.vlan());
        if mirrored.is_none() && self.layers.vlans[1] == 0 {
            return None;
        }
        let tags = self.vlan_ids().into_iter().filter(|&id| id != 0);
        let all = Vec::from_iter(mirrored.into_iter().chain(tags));
        (mirrored.is_some() || all.len() > self.layers.vlans.len()).then_some(all)
    }

    fn spi(&self) -> Option<u32> {
        self.layers.ip.filter(|ip| ip.proto == ip_proto::ESP)?;
        Some(u32::from_be_bytes(*self.payload().first_chunk()?))
    }
}

impl State {
    /// What any event of this connection says.
    pub fn details(&self, engine: &Engine) -> Box<Details> {
        let mut details = Box::<Details>::default();
        details.protocols = [Side::Low, Side::High].map(|side| self.session.protocol_of(side));
        if let Some(detail) = &self.detail {
            let name = |id: &u64| engine.variable_names.get(id).cloned();
            let named = |(id, number): &(u64, u32)| Some((name(id)?, *number));
            details.flowbits = detail.bits.iter().filter_map(name).collect();
            details.flowints = detail.numbers.iter().filter_map(named).collect();
            if let Some(rare) = &detail.rare {
                details.variables = rare.variables.clone();
                details.variables.forget(VariableScope::Packet);
            }
            details.history = detail.history.as_deref().cloned().unwrap_or_default();
        }
        details
    }

    pub fn history(&mut self) -> &mut History {
        self.detail().history.get_or_insert_default()
    }
}

impl DetectionContext<'_> {
    /// Those of an event about what `sender` sent.
    pub(super) fn details(&self, sender: Side) -> Option<Box<Details>> {
        if !self.worker.options.gathered.details {
            return None;
        }
        let mut details = self.state.details(self.engine);
        if let Some(rare) = self.state.rare().filter(|_| self.frame.is_some()) {
            details
                .variables
                .adopt(&rare.variables, VariableScope::Packet);
        }
        details.source = Some(self.frame.map_or("stream (flow timeout)", |it| it.source()));
        if let Some(vlans) = self.frame.and_then(|frame| frame.further_vlans()) {
            details.history.vlans = vlans;
        }
        details.ethernet = (self.frame.and_then(|frame| frame.ethernet())).map(|mut header| {
            if sender != self.packet.side {
                (header.src, header.dst) = (header.dst, header.src);
            }
            header
        });
        Some(details)
    }

    /// Those of an alert, on a packet or else on the stream of `sender`.
    pub(super) fn alert_details(&self, sender: Side, in_stream: bool) -> Option<Box<Details>> {
        let (mut details, gathered) = (self.details(sender)?, self.worker.options.gathered);
        details.tunnel = self.frame.and_then(|frame| frame.carrier.copied());
        details.packet = (self.frame.filter(|_| gathered.packet)).map(|it| it.logged());
        details.payload = (gathered.payload > 0).then(|| self.payload_of_alert(sender, in_stream));
        Some(details)
    }

    /// The end that the record of a parser's event in `direction` names as its source. Suricata parses a
    /// stream that it only watches when that is acknowledged, and names the packet that does so.
    pub(super) fn source_of_anomaly(&self, direction: Direction) -> Side {
        let is_answered = |flow: &&mut Flow| flow.traffic(direction.opposite()).packets > 0;
        let waits_for_ack = self.worker.options.parsing.format == EveFormat::V8
            && self.worker.settings.mode == Mode::Ids
            && self.frame.is_some_and(|frame| frame.tcp().is_some())
            && self.flow.as_ref().is_some_and(is_answered);
        self.packet.sender(if waits_for_ack {
            direction.opposite()
        } else {
            direction
        })
    }

    /// Notes what the connection's records will say of this packet.
    pub(super) fn note_packet(&mut self) {
        let (Some(frame), side) = (self.frame, self.packet.side) else {
            return;
        };
        let (logs, gathered) = (self.worker.logs, self.worker.options.gathered);
        let has_netflow = logs.contains(Log::Netflow);
        if !has_netflow && !logs.contains(Log::Flow) {
            return;
        }
        let icmp = frame.icmp();
        let ip = frame.layers.ip.filter(|_| has_netflow);
        let ethernet = gathered.ethernet.then(|| frame.ethernet()).flatten();
        let (vlans, spi) = (frame.further_vlans(), frame.spi());
        if icmp.is_none() && ip.is_none() && ethernet.is_none() && vlans.is_none() && spi.is_none()
        {
            return;
        }
        let history = self.state.history();
        (history.vlans, history.spi) = (vlans.unwrap_or_default(), spi);
        let senders = &mut history.senders;
        if let Some(icmp) = icmp {
            (senders[side.index()].icmp).get_or_insert((icmp.kind(), icmp.code()));
        }
        if let Some(ip) = ip {
            senders[side.index()].note_ttl(ip.ttl);
        }
        if let Some(header) = ethernet {
            senders[side.index()].note_mac(header.src);
            senders[side.peer().index()].note_mac(header.dst);
        }
        self.state.update_memuse();
    }
}
