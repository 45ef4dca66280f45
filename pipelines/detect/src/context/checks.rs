//! The conditions of a rule that read no payload.

use weir_packet::header::{Ipv4, ip_proto};
use weir_protocols::Recognition;
use weir_rules::{Amount, Check, Comparison, Counted, Layer, Name, Streams, VlanLayer};
use weir_stream::Side;

use super::fields::options;
use super::{DetectionContext, Frame};
use crate::engine::{Compiled, is_between};
use crate::hosts::HostTable;
use crate::pending::Target;

/// Whether a rule's conditions hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum CheckResult {
    No,
    /// They may come to hold for the same bytes.
    NotNow,
    Yes,
}

impl DetectionContext<'_> {
    /// Whether the header, the scope and the checks of a rule allow what `sender` sent.
    #[inline]
    pub(super) fn answer(&self, compiled: &Compiled, sender: Side, target: Target) -> CheckResult {
        let (rule, tuple) = (&compiled.rule, self.packet.tuple_from(sender));
        let scope = &rule.scope;
        let on_transaction = matches!(target, Target::Transaction(..));
        // The plan has seen to the endpoints, but perhaps under other rules or with the roles reversed.
        let applies = (scope.transports.is_empty() || scope.transports.contains(&tuple.protocol))
            && scope
                .direction
                .is_none_or(|only| only == self.packet.direction(sender))
            && is_between(&rule.header, &tuple);
        let mut answer = match self.state.session.protocol() {
            _ if !applies => return CheckResult::No,
            // A transaction or a frame may be of a protocol that the connection has left.
            _ if matches!(target, Target::Frame(..)) => CheckResult::Yes,
            _ if on_transaction || scope.applications.is_empty() => CheckResult::Yes,
            Recognition::Known(protocol) if scope.applications.contains(&protocol) => {
                CheckResult::Yes
            }
            Recognition::Pending => CheckResult::NotNow,
            _ => return CheckResult::No,
        };
        for check in &rule.checks {
            // Of a rule with two parts, the packet's part has the checks on packets and the other the rest.
            if compiled.reads_transaction && check.needs_packet() == on_transaction {
                continue;
            }
            if !self.holds(check, sender, target) {
                answer = match check {
                    _ if check.reads_state() => CheckResult::NotNow,
                    Check::Application { .. } | Check::Protocol(_)
                        if self.protocol_of(sender) == Recognition::Pending =>
                    {
                        CheckResult::NotNow
                    }
                    _ => CheckResult::No,
                };
                break;
            }
        }
        answer
    }

    fn holds(&self, check: &Check, sender: Side, target: Target) -> bool {
        let (packet, frame) = (
            &self.packet,
            self.frame.filter(|_| target == Target::Packet),
        );
        let is_tcp = packet.tuple.protocol == ip_proto::TCP;
        match *check {
            Check::Established(wanted) => {
                wanted == (packet.established || is_tcp && target != Target::Packet)
            }
            Check::Flowbit(ref names, set) => {
                let bits = (self.state.detail.as_deref()).map_or(&[][..], |detail| &detail.bits);
                names.iter().any(|name| bits.contains(&name.id) == set)
            }
            Check::Field(field, test) => frame
                .and_then(|frame| frame.field(field))
                .is_some_and(|value| test.holds(value)),
            Check::TcpFlags(bits) => frame
                .and_then(|frame| frame.tcp())
                .is_some_and(|tcp| bits.holds(tcp.flags())),
            Check::FragmentBits(bits) => {
                let header = frame.and_then(|frame| frame.header(Layer::Ipv4));
                header.is_some_and(|header| bits.holds(header[Ipv4::FRAGMENT] >> 5))
            }
            Check::IpOption(wanted) => frame.and_then(|frame| frame.ipv4()).is_some_and(|ipv4| {
                options(ipv4.options()).any(|(kind, _)| wanted.is_none_or(|wanted| wanted == kind))
            }),
            Check::SameAddress => packet.tuple.src == packet.tuple.dst,
            Check::Defragmented(wanted) => {
                wanted == self.frame.is_some_and(|frame| frame.defragmented)
            }
            Check::Age(test) => self
                .flow
                .as_ref()
                .is_some_and(|flow| test.holds(packet.time.since(flow.started()).as_secs())),
            Check::StreamSize(streams, test) => {
                is_tcp
                    && self.holds_for(streams, |side| {
                        test.holds(packet.stream_sizes[side.index()])
                    })
            }
            Check::Traffic(streams, counted, test) => self.flow.as_ref().is_some_and(|flow| {
                self.holds_for(streams, |side| {
                    let traffic = flow.traffic(flow.direction(side));
                    test.holds(match counted {
                        Counted::Packets => traffic.packets,
                        Counted::Bytes => traffic.bytes,
                    })
                })
            }),
            Check::VlanId(layer, test) => {
                frame.is_some_and(|frame| has_vlan(&frame.vlan_ids(), layer, test))
            }
            Check::Checksum {
                layer,
                is_ipv6,
                is_valid,
            } => frame.and_then(|it| self.has_valid_checksum(it, layer, is_ipv6)) == Some(is_valid),
            Check::Reputation(ref test) => {
                let tuple = packet.tuple_from(sender);
                test.holds(tuple.src, tuple.dst)
            }
            Check::Application { protocols, negated } => match self.protocol_of(sender) {
                Recognition::Pending => false,
                Recognition::Failed => protocols.is_empty() != negated,
                Recognition::Known(protocol) => protocols.contains(&protocol) != negated,
            },
            Check::Protocol(ref test) => self.passes_protocol_test(test, sender),
            // Asked of the transaction, with its buffers.
            Check::Event(_) | Check::Progress(_) | Check::Before(_) => true,
            // The rule is listed only by its events.
            Check::PacketEvent(_) => true,
            Check::Xbit(ref xbit, set) => {
                let key = self.key_of(xbit, sender, target.transaction());
                set == self.worker.settings.hosts.update(
                    HostTable::Xbits,
                    key,
                    packet.time,
                    |bit| bit.is_some(),
                )
            }
            Check::Variable(scope, ref name, ref bytes) => {
                self.variable_contains(scope, name, bytes)
            }
            Check::Session(ref phases) => phases.iter().any(|&phase| self.is_in_phase(phase)),
            Check::Packet { starts_flow } => !starts_flow || self.starts_flow(),
            Check::Elephant(streams, _) => self.state.rare().is_some_and(|rare| {
                self.holds_for(streams, |side| rare.rates[side.index()].is_elephant)
            }),
            Check::FlowintSet(ref name, set) => self.flowint(name).is_some() == set,
            Check::Flowint(ref name, orderings, ref other) => self
                .flowint(name)
                .is_some_and(|value| orderings.contains(&value.cmp(&self.amount(other)))),
        }
    }

    /// `None` unless the packet has this header over this version of IP.
    fn has_valid_checksum(&self, frame: Frame<'_>, layer: Layer, is_ipv6: bool) -> Option<bool> {
        let ip = (frame.layers.ip.as_ref()).filter(|ip| ip.src.is_ipv6() == is_ipv6)?;
        frame.header(layer)?;
        Some((self.worker.settings.checksums).accepts(layer, frame.bytes, ip, frame.layers))
    }

    fn holds_for(&self, streams: Streams, holds: impl Fn(Side) -> bool) -> bool {
        let (client, server) = (self.packet.client, self.packet.client.peer());
        match streams {
            Streams::Client => holds(client),
            Streams::Server => holds(server),
            Streams::Both => holds(client) && holds(server),
            Streams::Either => holds(client) || holds(server),
        }
    }

    pub(super) fn flowint(&self, name: &Name) -> Option<u32> {
        let numbers = &self.state.detail.as_ref()?.numbers;
        numbers
            .iter()
            .find(|number| number.0 == name.id)
            .map(|number| number.1)
    }

    pub(super) fn amount(&self, amount: &Amount) -> u32 {
        match amount {
            Amount::Fixed(value) => *value,
            Amount::Flowint(name) => self.flowint(name).unwrap_or(0),
        }
    }
}

fn has_vlan(ids: &[u16], layer: VlanLayer, test: Comparison) -> bool {
    let mut results = ids.iter().map(|&id| test.holds(id.into()));
    match layer {
        VlanLayer::Any => results.any(|it| it),
        VlanLayer::All => !ids.is_empty() && results.all(|it| it),
        VlanLayer::At(place @ 0..) => results.nth(place as usize) == Some(true),
        VlanLayer::At(place) => results.nth_back(!place as usize) == Some(true),
    }
}
