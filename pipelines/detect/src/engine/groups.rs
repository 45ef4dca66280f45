//! Sorts rules into groups, so that a packet or a buffer meets only the rules that are about it.

use std::cmp::Reverse;

use hyperscan::Scratch;
use weir_packet::header::ip_proto::{TCP, UDP};
use weir_protocols::{AppProto, Buffer, FrameType};
use weir_rules::{Check, Field, Form, Layer, PacketEvents, Rule, Search, Subject, Transform};
use weir_stream::Direction;

use super::compiled::{Compiled, RuleType};
use super::index::AddressIndex;
use super::literal::{Literal, Popularity};
use super::lookback::LOOKBACK;
use super::packet_group::PacketGroup;
use super::prefilter::{Literals, Prefilter};
use super::rule_id::RuleId;
use super::unseen::Unseen;
use crate::matching::Transformer;

/// TCP, UDP and everything else.
const TRANSPORTS: usize = 3;

fn transport_index(protocol: u8) -> usize {
    match protocol {
        TCP => 0,
        UDP => 1,
        _ => 2,
    }
}

/// The rules that are found by one buffer or frame in one direction, after the same transforms.
#[derive(Default)]
pub(crate) struct BufferGroup {
    transforms: Vec<Transform>,
    unfiltered: Vec<RuleId>,
    prefilter: Prefilter,
    literals: Literals,
}

impl BufferGroup {
    /// Adds a rule to the one of `groups` that has these transforms.
    fn insert(
        groups: &mut Vec<Self>,
        id: RuleId,
        transforms: &[Transform],
        literal: Option<&Literal>,
    ) {
        let known = groups.iter().position(|it| it.transforms == transforms);
        let at = known.unwrap_or_else(|| {
            groups.push(Self {
                transforms: transforms.to_vec(),
                ..Self::default()
            });
            groups.len() - 1
        });
        let group = &mut groups[at];
        match literal {
            Some(literal) => group.literals.entry(literal.clone()).or_default().push(id),
            None => group.unfiltered.push(id),
        }
    }

    /// Gives `consider` the rules that could match `bytes`, of which the first `seen` were scanned before.
    #[inline]
    pub fn scan(
        &self,
        bytes: &[u8],
        seen: usize,
        transformer: &mut Transformer,
        scratch: Option<&Scratch>,
        mut consider: impl FnMut(&[RuleId]),
    ) {
        consider(&self.unfiltered);
        let unseen = match &self.transforms[..] {
            [] => Unseen::after(seen, bytes),
            transforms => Unseen::all(transformer.apply(transforms, bytes)),
        };
        self.prefilter.scan(unseen, scratch, &mut consider);
        // That rules nothing out. Each rule meets the limit again, and has it reported.
        if transformer.take_gave_up() {
            consider(self.prefilter.rules());
        }
    }
}

#[derive(Default)]
pub(crate) struct Groups {
    packets: [[PacketGroup; 2]; TRANSPORTS],
    /// By buffer and direction.
    buffers: Vec<[Vec<BufferGroup>; 2]>,
    /// By kind of frame and direction.
    frames: Vec<[Vec<BufferGroup>; 2]>,
    pub ip_only: AddressIndex,
    pub protocol_only: Vec<RuleId>,
    /// Those that a parser's event alone brings up.
    pub events: Vec<RuleId>,
    /// Those that no buffer brings up either, and so are tried whenever a transaction gets further.
    pub progress: Vec<RuleId>,
    /// Those that a packet's events bring up, each with the events that it needs.
    pub packet_events: Vec<(PacketEvents, RuleId)>,
    pub reads_decoder_events: bool,
    pub reads_stream_events: bool,
    pub reads_detection_events: bool,
    /// Those that are about fragments before they are joined.
    pub fragments: Vec<RuleId>,
    /// Those that look further back in a stream than all do, the furthest first.
    pub long_lookback: Vec<RuleId>,
}

fn directions(rule: &Rule) -> impl Iterator<Item = usize> {
    let allowed =
        |&direction: &Direction| rule.scope.direction.is_none_or(|only| only == direction);
    Direction::BOTH
        .into_iter()
        .filter(allowed)
        .map(Direction::index)
}

fn transports(rule: &Rule) -> Vec<usize> {
    let allows = |protocol: u8| {
        let scope = &rule.scope;
        let excludes = |check: &Check| matches!(check, Check::Field(Field::IpProto, test) if !test.holds(protocol.into()));
        let carries = |application: &AppProto| {
            protocol == TCP || protocol == UDP && application.runs_over_udp()
        };
        (scope.transports.is_empty() || scope.transports.contains(&protocol))
            && (scope.applications.is_empty() || scope.applications.iter().any(carries))
            && !rule.checks.iter().any(excludes)
    };
    let carried = |&at: &usize| {
        (0..=u8::MAX).any(|protocol| transport_index(protocol) == at && allows(protocol))
    };
    (0..TRANSPORTS).filter(carried).collect()
}

fn is_about_fragments(rule: &Rule) -> bool {
    let asks = |check: &Check| {
        matches!(
            check,
            Check::FragmentBits(_) | Check::Field(Field::FragOffset, _)
        )
    };
    let reads =
        |search: &Search| matches!(search.subject, Subject::Header(Layer::Ipv4 | Layer::Ipv6));
    rule.checks.iter().any(asks) || rule.searches.iter().any(reads)
}

impl Groups {
    /// The groups, with their prefilters yet to be made from [`Groups::unbuilt`].
    pub(super) fn new(rules: &[Compiled]) -> Self {
        let popularity = Popularity::among(rules.iter().map(|compiled| &compiled.rule));
        let mut groups = Self::default();
        groups
            .buffers
            .resize_with(Buffer::ALL.len(), Default::default);
        (groups.frames).resize_with(FrameType::ALL.len(), Default::default);
        for (compiled, id) in rules.iter().zip((0..).map(RuleId)) {
            let rule = &compiled.rule;
            match compiled.rule_type {
                Some(RuleType::IpOnly) => {
                    groups.ip_only.insert(id, &rule.header);
                    let ends = [&rule.header.source, &rule.header.destination];
                    if ends.iter().any(|end| end.addresses.has_negation()) {
                        groups.add_for_packets(id, compiled, RuleType::IpOnly, &popularity);
                    }
                }
                Some(RuleType::ProtocolOnly) => groups.protocol_only.push(id),
                Some(RuleType::Event) => groups.add_for_events(id, rule.packet_events()),
                Some(rule_type) => groups.add_for_packets(id, compiled, rule_type, &popularity),
                None => {}
            }
            if compiled.reads_transaction {
                groups.add_for_transactions(id, rule, &popularity);
            }
            if let Some(kind) = compiled.frame {
                groups.add_for_frames(id, rule, kind, &popularity);
            }
            if is_about_fragments(rule) && compiled.rule_type != Some(RuleType::Event) {
                groups.fragments.push(id);
            }
            if compiled.lookback > LOOKBACK && rule.scope.form != Form::Packet {
                groups.long_lookback.push(id);
            }
        }
        (groups.long_lookback).sort_by_key(|id| Reverse(rules[id.index()].lookback));
        groups.ip_only.seal();
        groups
    }

    fn add_for_events(&mut self, id: RuleId, events: PacketEvents) {
        self.packet_events.push((events, id));
        self.reads_decoder_events |= events.iter().any(|event| event.is_of_decoder());
        self.reads_detection_events |= events.iter().any(|event| event.is_of_detection());
        self.reads_stream_events |= events.iter().any(|event| event.is_of_stream());
    }

    fn add_for_packets(
        &mut self,
        id: RuleId,
        compiled: &Compiled,
        rule_type: RuleType,
        popularity: &Popularity<'_>,
    ) {
        let rule = &compiled.rule;
        let literal = popularity.choose(
            rule.searches
                .iter()
                .filter(|search| search.subject == Subject::Payload),
        );
        for transport in transports(rule) {
            for direction in directions(rule) {
                let group = &mut self.packets[transport][direction];
                match &literal {
                    Some(choice) => group.insert(id, compiled, &choice.literal),
                    None if rule_type == RuleType::Payload => {
                        group.unfiltered.insert(id, &rule.header)
                    }
                    None => group.bare.insert(id, &rule.header),
                }
            }
        }
    }

    fn add_for_transactions(&mut self, id: RuleId, rule: &Rule, popularity: &Popularity<'_>) {
        let mut searches = rule
            .searches
            .iter()
            .filter(|search| matches!(search.subject, Subject::Buffer(_)))
            .filter(|search| !search.reads_request() && search.if_absent().is_none());
        let (search, literal) = match popularity.choose(searches.clone()) {
            Some(choice) => (Some(choice.search), Some(choice.literal)),
            None => (searches.next_back(), None),
        };
        let Some(&Search {
            subject: Subject::Buffer(buffer),
            ref transforms,
            ..
        }) = search
        else {
            return match rule.checks.iter().any(|it| matches!(it, Check::Event(_))) {
                true => self.events.push(id),
                false => self.progress.push(id),
            };
        };
        for direction in directions(rule) {
            let variants = &mut self.buffers[buffer.index()][direction];
            BufferGroup::insert(variants, id, transforms, literal.as_ref());
        }
    }

    fn add_for_frames(
        &mut self,
        id: RuleId,
        rule: &Rule,
        kind: FrameType,
        popularity: &Popularity<'_>,
    ) {
        let searches = (rule.searches.iter()).filter(|it| it.subject == Subject::Frame(kind));
        let choice = popularity.choose(searches);
        let transforms = choice.as_ref().map_or(&[][..], |it| &it.search.transforms);
        for direction in directions(rule) {
            let variants = &mut self.frames[kind as usize][direction];
            BufferGroup::insert(
                variants,
                id,
                transforms,
                choice.as_ref().map(|it| &it.literal),
            );
        }
    }

    /// Each group's literals, and the place for the prefilter that is made from them.
    pub(super) fn unbuilt(&mut self) -> Vec<(Literals, &mut Prefilter)> {
        let packets = self
            .packets
            .iter_mut()
            .flatten()
            .map(|group| (&mut group.literals, &mut group.prefilter));
        let buffers = self
            .buffers
            .iter_mut()
            .chain(&mut self.frames)
            .flatten()
            .flatten()
            .map(|group| (&mut group.literals, &mut group.prefilter));
        let all = packets.chain(buffers);
        all.map(|(literals, prefilter)| (std::mem::take(literals), prefilter))
            .collect()
    }

    pub(super) fn read_tcp_payloads(&self) -> bool {
        self.packets[transport_index(TCP)]
            .iter()
            .any(PacketGroup::reads_payloads)
    }

    #[inline]
    pub fn for_packets(&self, protocol: u8, direction: Direction) -> &PacketGroup {
        &self.packets[transport_index(protocol)][direction.index()]
    }

    #[inline]
    pub fn for_buffer(&self, buffer: Buffer, direction: Direction) -> &[BufferGroup] {
        &self.buffers[buffer.index()][direction.index()]
    }

    pub fn for_frame(&self, kind: FrameType, direction: Direction) -> &[BufferGroup] {
        &self.frames[kind as usize][direction.index()]
    }
}
