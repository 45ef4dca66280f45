//! The conditions of a rule that read no payload.

use weir_packet::Transport;
use weir_packet::header::{Icmp, Ipv4, Tcp, ip_proto};
use weir_protocols::Recognition;
use weir_rules::{Amount, Check, Field, Layer, Name, Streams};
use weir_stream::Side;

use super::{DetectionContext, Frame};
use crate::engine::{Compiled, is_between};
use crate::hosts::HostTable;
use crate::pending::Target;

/// How much a side may send of no known protocol before rules stop waiting for the other side to tell
/// which it is. As in Suricata.
const RECOGNITION_PATIENCE: u64 = 100_000;
const TCP_OPTION_MSS: u8 = 2;
const ICMPV6_PACKET_TOO_BIG: u8 = 2;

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
                    Check::Flowbit(..)
                    | Check::Xbit(..)
                    | Check::Flowint(..)
                    | Check::FlowintSet(..) => CheckResult::NotNow,
                    Check::Application { .. }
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

    /// The protocol of what `sender` sends, as `app-layer-protocol` sees it.
    #[inline]
    pub(super) fn protocol_of(&self, sender: Side) -> Recognition {
        let session = &self.state.session;
        let is_overdue = self.packet.stream_sizes[sender.index()] > RECOGNITION_PATIENCE;
        match session.protocol() {
            Recognition::Pending if is_overdue && !session.is_undecided(sender) => {
                Recognition::Failed
            }
            protocol => protocol,
        }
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
                let bits = self
                    .state
                    .detail
                    .as_deref()
                    .map_or(&[][..], |detail| &detail.bits);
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
                let [client, server] = [packet.client, packet.client.peer()]
                    .map(|side| test.holds(packet.stream_sizes[side.index()]));
                is_tcp
                    && match streams {
                        Streams::Client => client,
                        Streams::Server => server,
                        Streams::Both => client && server,
                        Streams::Either => client || server,
                    }
            }
            Check::Application { protocols, negated } => match self.protocol_of(sender) {
                Recognition::Pending => false,
                Recognition::Failed => protocols.is_empty() != negated,
                Recognition::Known(protocol) => protocols.contains(&protocol) != negated,
            },
            // Asked of the transaction, with its buffers.
            Check::Event(_) => true,
            Check::Xbit(ref xbit, set) => {
                let key = (xbit.name.id, self.tracked(xbit.track, sender));
                set == self.worker.settings.hosts.update(
                    HostTable::Xbits,
                    key,
                    packet.time,
                    |bit| bit.is_some(),
                )
            }
            Check::FlowintSet(ref name, set) => self.flowint(name).is_some() == set,
            Check::Flowint(ref name, orderings, ref other) => self
                .flowint(name)
                .is_some_and(|value| orderings.contains(&value.cmp(&self.amount(other)))),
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

/// The kinds and values of IPv4 or TCP options, which are laid out alike.
fn options(mut bytes: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (option, rest) = match *bytes {
            [0, ..] => (&bytes[..1], &[][..]),
            [1, ..] => bytes.split_at(1),
            [_, len @ 2..=255, ..] => bytes.split_at_checked(len.into())?,
            _ => return None,
        };
        bytes = rest;
        Some((option[0], option.get(2..).unwrap_or_default()))
    })
}

impl<'a> Frame<'a> {
    #[inline]
    pub(super) fn header(&self, layer: Layer) -> Option<&'a [u8]> {
        let ip = self.layers.ip.as_ref()?;
        let transport = || {
            self.bytes
                .get(ip.payload.start as usize..self.layers.payload.start as usize)
        };
        match (layer, self.layers.transport) {
            (Layer::Ipv4, _) if ip.src.is_ipv4() => Some(ip.header.of(self.bytes)),
            (Layer::Ipv6, _) if ip.src.is_ipv6() => Some(ip.header.of(self.bytes)),
            (Layer::Tcp, Transport::Tcp { .. }) | (Layer::Udp, Transport::Udp { .. }) => {
                transport()
            }
            (Layer::Icmpv4, Transport::Icmp { .. }) if ip.proto == ip_proto::ICMP => transport(),
            (Layer::Icmpv6, Transport::Icmp { .. }) if ip.proto == ip_proto::ICMPV6 => transport(),
            _ => None,
        }
    }

    #[inline]
    pub(super) fn tcp(&self) -> Option<Tcp<'a>> {
        Tcp::new(self.header(Layer::Tcp)?).ok()
    }

    fn ipv4(&self) -> Option<Ipv4<'a>> {
        Ipv4::new(self.header(Layer::Ipv4)?).ok()
    }

    pub(super) fn icmp(&self) -> Option<Icmp<'a>> {
        Icmp::new(self.header(Layer::Icmpv4).or(self.header(Layer::Icmpv6))?).ok()
    }

    /// An ICMP request or reply, which has an id and a sequence number.
    fn icmp_query(&self) -> Option<Icmp<'a>> {
        let proto = self.layers.ip?.proto;
        self.icmp().filter(|icmp| {
            matches!(
                (proto, icmp.kind()),
                (ip_proto::ICMP, 0 | 8 | 13..=18) | (ip_proto::ICMPV6, 128 | 129)
            )
        })
    }

    fn field(&self, field: Field) -> Option<u64> {
        let ip = self.layers.ip.as_ref()?;
        Some(match field {
            Field::Dsize => self.payload().len() as u64,
            Field::Ttl => ip.ttl.into(),
            Field::IpProto => ip.proto.into(),
            // Suricata counts in the header's units of eight bytes for IPv4, and in bytes for IPv6.
            Field::FragOffset => match self.ipv4() {
                Some(_) => ip
                    .fragment
                    .map_or(0, |fragment| u64::from(fragment.offset) / 8),
                None => ip.fragment?.offset.into(),
            },
            Field::Tos => self.ipv4()?.tos().into(),
            Field::Id => self.ipv4()?.id().into(),
            Field::Seq => self.tcp()?.seq().into(),
            Field::Ack => self.tcp()?.ack().into(),
            Field::Window => self.tcp()?.window().into(),
            Field::Mss => {
                let (_, value) =
                    options(self.tcp()?.options()).find(|option| option.0 == TCP_OPTION_MSS)?;
                u16::from_be_bytes(value.try_into().ok()?).into()
            }
            Field::Itype => self.icmp()?.kind().into(),
            Field::Icode => self.icmp()?.code().into(),
            Field::IcmpId => self.icmp_query()?.id().into(),
            Field::IcmpSeq => self.icmp_query()?.seq().into(),
            Field::Icmpv6Mtu => match *self.header(Layer::Icmpv6)? {
                [ICMPV6_PACKET_TOO_BIG, _, _, _, a, b, c, d] => {
                    u32::from_be_bytes([a, b, c, d]).into()
                }
                _ => return None,
            },
        })
    }
}
