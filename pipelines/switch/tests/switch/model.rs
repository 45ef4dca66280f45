//! The plain model of the switch: a linear scan of a list of flows, with no cache, which applies
//! actions to a map of fields. It makes no program, and goes straight on where the switch recirculates.

mod connections;
mod edits;

use std::collections::BTreeMap;

use weir_switch::Field::{self, *};
use weir_switch::{Action, Bucket, Ct, CtZone as Zone, Flow, Group, GroupKind, OfPort};

pub use self::connections::Connection;
use self::connections::Tracked;
use self::edits::{get_slice, modify, set, set_slice};
use crate::packet::TestPacket;

/// The switch allows a few more passes in a row.
const MAX_PASSES: usize = 12;

#[derive(Default)]
pub struct Model {
    /// Oldest first, each with its count of packets.
    pub flows: Vec<(Flow, u64)>,
    pub groups: Vec<Group>,
    /// The OpenFlow number of each datapath id.
    pub ports: BTreeMap<u16, u16>,
    pub state: State,
}

/// What packets change.
#[derive(Clone, Default)]
pub struct State {
    pub connections: Vec<Connection>,
    /// How many more packets the one meter lets pass.
    pub tokens: u32,
}

/// What a packet's way through the model comes to.
#[derive(Default)]
pub struct Way {
    pub frames: Vec<(u16, Vec<u8>)>,
    /// The places of the flows that it matched.
    pub flows: Vec<usize>,
    pub state: State,
    /// It met something that the model leaves open, such as a hash or a TCP window.
    pub is_unspecified: bool,
    /// How often it would be recirculated.
    pub passes: u32,
    /// The last pass on which the state was used.
    stateful_pass: Vec<u32>,
}

/// A packet or a copy of it, with all that the tables keep beside it.
#[derive(Clone, Default)]
struct Walk {
    packet: TestPacket,
    stack: Vec<u128>,
    action_set: Vec<Action>,
    tracked: Option<Tracked>,
    is_exiting: bool,
    /// A meter has dropped it. The flows of the present pass still count it.
    is_dropped: bool,
    /// The passes that lead to the present one.
    pass: Vec<u32>,
    /// The stack and the action set when it first left for another pass.
    left_behind: Option<(Vec<u128>, Vec<Action>)>,
    is_bucket: bool,
    /// NAT has changed it on this pass, and the tables would still read its old addresses.
    is_translated: bool,
}

impl Model {
    pub fn add(&mut self, flow: Flow) {
        let same = |old: &&mut (Flow, u64)| {
            (old.0.table, old.0.priority, &old.0.pattern)
                == (flow.table, flow.priority, &flow.pattern)
        };
        match self.flows.iter_mut().find(same) {
            Some(old) => old.0 = flow,
            None => self.flows.push((flow, 0)),
        }
    }

    /// The packet's `in_port` is a datapath id, as a frame's is.
    pub fn switch(&self, packet: &TestPacket) -> Way {
        let mut way = Way {
            state: self.state.clone(),
            ..Way::default()
        };
        if let Some(&number) = self.ports.get(&(packet.get(InPort) as u16)) {
            let mut walk = Walk {
                packet: packet.clone().with(InPort, number.into()),
                ..Walk::default()
            };
            way.is_unspecified = self.pipeline(0, &mut walk, &mut way).is_none();
        }
        way
    }

    fn pipeline(&self, table: u8, walk: &mut Walk, way: &mut Way) -> Option<()> {
        self.look_up(table, walk, way)?;
        self.run_action_set(walk, way)
    }

    fn run_action_set(&self, walk: &mut Walk, way: &mut Way) -> Option<()> {
        let set = std::mem::take(&mut walk.action_set);
        self.run(&in_set_order(&set), walk, way)
    }

    fn look_up(&self, table: u8, walk: &mut Walk, way: &mut Way) -> Option<()> {
        let output = match in_set_order(&walk.action_set).last() {
            Some(&Action::Output(port)) => port,
            _ => OfPort::UNSET,
        };
        let packet = walk.packet.clone().with(ActsetOutput, output.0.into());
        let Some(place) = self.best_flow(table, &packet) else {
            return Some(());
        };
        way.flows.push(place);
        self.run(&self.flows[place].0.actions, walk, way)
    }

    fn best_flow(&self, table: u8, packet: &TestPacket) -> Option<usize> {
        let matching = |packet: &TestPacket| {
            let matches = |flow: &Flow| {
                flow.table == table
                    && (flow.pattern.fields())
                        .all(|(field, value, mask)| packet.get(field) & mask == value)
            };
            Vec::from_iter((0..self.flows.len()).filter(|&it| matches(&self.flows[it].0)))
        };
        let priority = |&place: &usize| self.flows[place].0.priority;
        let clauses = |place: usize| {
            self.flows[place]
                .0
                .actions
                .iter()
                .filter_map(|action| match *action {
                    Action::Conjunction(clause) => Some(clause),
                    _ => None,
                })
        };
        let best = |places: Vec<usize>| {
            let plain = places
                .into_iter()
                .filter(|&it| clauses(it).next().is_none());
            plain.max_by_key(|it| (priority(it), std::cmp::Reverse(*it)))
        };
        let matched = matching(packet);
        let plain = best(matched.clone());
        let mut levels = Vec::from_iter(matched.iter().map(priority));
        levels.retain(|&level| Some(level) > plain.as_ref().map(priority));
        levels.sort_unstable();
        let conjunctive = levels.into_iter().rev().find_map(|level| {
            let places = matched.iter().filter(|it| priority(it) == level);
            let met = Vec::from_iter(places.flat_map(|&place| clauses(place)));
            let whole = met.iter().filter(|it| {
                (0..it.clauses)
                    .all(|clause| met.contains(&weir_switch::Conjunction { clause, ..**it }))
            });
            let with_id = |it: &weir_switch::Conjunction| packet.clone().with(ConjId, it.id.into());
            best(whole.flat_map(|it| matching(&with_id(it))).collect())
        });
        conjunctive.or(plain)
    }

    fn output(&self, port: OfPort, max_len: u32, walk: &Walk, way: &mut Way) {
        let in_port = walk.packet.get(InPort) as u16;
        let wanted = |&(_, &number): &(&u16, &u16)| match port {
            _ if walk.is_dropped => false,
            OfPort::IN_PORT => number == in_port,
            OfPort::FLOOD | OfPort::ALL => number != in_port,
            _ => number == port.0 && number != in_port,
        };
        let mut bytes = walk.packet.frame().bytes;
        bytes.truncate(max_len as usize);
        let ids = self.ports.iter().filter(wanted).map(|(&id, _)| id);
        way.frames.extend(ids.map(|id| (id, bytes.clone())));
    }

    fn is_live(&self, port: OfPort) -> bool {
        self.ports.values().any(|&number| number == port.0)
    }

    fn run(&self, actions: &[Action], walk: &mut Walk, way: &mut Way) -> Option<()> {
        for action in actions {
            let packet = &mut walk.packet;
            match *action {
                _ if walk.is_exiting => break,
                _ if walk.is_translated && !matches!(action, Action::Output(_)) => return None,
                Action::DecTtl if !packet.has(IpTtl) => {}
                Action::DecTtl | Action::DecMplsTtl => {
                    let ttl = if *action == Action::DecTtl {
                        IpTtl
                    } else {
                        MplsTtl
                    };
                    match packet.get(ttl) {
                        ..=1 => break,
                        left => set(packet, ttl, left - 1, 0xff),
                    }
                }
                Action::CheckPktLarger { len, to } => {
                    let frame = packet.frame().bytes.len() - 4 * packet.tags.len().min(1);
                    set_slice(packet, to, (frame > len.into()).into());
                    walk.recirculate(way)?;
                }
                _ => self.act(action, walk, way)?,
            }
        }
        Some(())
    }

    fn act(&self, action: &Action, walk: &mut Walk, way: &mut Way) -> Option<()> {
        let packet = &mut walk.packet;
        match *action {
            Action::Output(port) | Action::Enqueue { port, .. } => {
                self.output(port, u32::MAX, walk, way)
            }
            Action::OutputTruncated { port, max_len } => self.output(port, max_len, walk, way),
            Action::OutputTo(from) => {
                self.output(OfPort(get_slice(packet, from) as u16), u32::MAX, walk, way);
            }
            Action::Bundle(ref bundle)
                if bundle.algorithm == weir_switch::BundleAlgorithm::ActiveBackup =>
            {
                let member = bundle.members.iter().copied().find(|&it| self.is_live(it));
                match (bundle.to, member.unwrap_or(OfPort::ANY)) {
                    (Some(to), port) => set_slice(packet, to, port.0.into()),
                    (None, port) => self.output(port, u32::MAX, walk, way),
                }
            }
            Action::GotoTable(table) => self.look_up(table, walk, way)?,
            Action::Resubmit { table, .. } => self.look_up(table?, walk, way)?,
            Action::Group(id) => {
                self.group(self.groups.iter().find(|it| it.id == id)?, walk, way)?
            }
            Action::Clone(ref actions) => {
                let mut copy = walk.copy(false);
                self.run(actions, &mut copy, way)?;
                self.run_action_set(&mut copy, way)?;
                walk.is_exiting = copy.is_exiting && copy.left_behind.is_none();
            }
            Action::Exit => walk.is_exiting = true,
            Action::WriteActions(ref set) => walk.action_set.extend_from_slice(set),
            Action::ClearActions => walk.action_set.clear(),
            Action::Push(from) => walk.stack.push(get_slice(packet, from)),
            Action::Pop(to) => walk
                .stack
                .pop()
                .into_iter()
                .for_each(|it| set_slice(packet, to, it)),
            Action::Meter(_) if walk.is_dropped => {}
            Action::Meter(_) => {
                let tokens = &mut walk.state(way)?.tokens;
                (walk.is_dropped, *tokens) = (*tokens == 0, tokens.saturating_sub(1));
            }
            Action::Ct(ref ct) => self.track(ct, walk, way)?,
            Action::CtClear => {
                // What `ct` has found stays with the frame unless the tables were shown it.
                if packet.get(CtState) != 0 {
                    walk.tracked = None;
                }
                untrack(packet);
            }
            Action::PopMpls(eth_type) if !packet.labels.is_empty() => {
                edits::pop_label(packet, eth_type)?;
                walk.recirculate(way)?;
            }
            _ => edit(action, packet)?,
        }
        Some(())
    }

    fn group(&self, group: &Group, walk: &mut Walk, way: &mut Way) -> Option<()> {
        let is_live = |it: &&Bucket| it.watched_port().is_none_or(|port| self.is_live(port));
        let buckets = match group.kind {
            GroupKind::All | GroupKind::Indirect => Vec::from_iter(&group.buckets),
            GroupKind::FastFailover => Vec::from_iter(group.buckets.iter().find(is_live)),
            GroupKind::Select => return None,
        };
        for bucket in buckets {
            let mut copy = walk.copy(true);
            self.run(&in_set_order(&bucket.actions), &mut copy, way)?;
            (walk.stack, walk.action_set) = match copy.left_behind.clone() {
                Some(left_behind) => self.run_action_set(&mut copy, way).and(Some(left_behind))?,
                None => (copy.stack, copy.action_set),
            };
        }
        Some(())
    }

    fn track(&self, ct: &Ct, walk: &mut Walk, way: &mut Way) -> Option<()> {
        let packet = &walk.packet;
        let zone = match ct.zone {
            Zone::Number(zone) => zone.into(),
            Zone::Field(from) => get_slice(packet, from),
        };
        let is_plain = packet.has(Ipv4Src) && packet.has(UdpSrc) && packet.tags.len() < 2;
        let has_ports = packet.get(UdpSrc) != 0 && packet.get(UdpDst) != 0;
        (is_plain && has_ports && !walk.is_dropped).then_some(())?;
        let (list, mut translated) = (&mut walk.state(way)?.connections, walk.packet.clone());
        let tracked = connections::track(list, &mut translated, (ct, zone), walk.tracked)?;
        let is_translated = translated.fields != walk.packet.fields;
        (walk.packet, walk.tracked) = (translated, Some(tracked));
        untrack(&mut walk.packet);
        if let Some(table) = ct.table {
            let mut copy = walk.copy(false);
            copy.packet.fields.extend(tracked.fields());
            copy.recirculate(way)?;
            self.pipeline(table, &mut copy, way)?;
        }
        walk.is_translated |= is_translated;
        Some(())
    }
}

impl Walk {
    fn copy(&self, is_bucket: bool) -> Self {
        Self {
            left_behind: None,
            is_bucket,
            ..self.clone()
        }
    }

    /// Goes on in another pass, which would see nothing behind a second tag.
    fn recirculate(&mut self, way: &mut Way) -> Option<()> {
        if self.left_behind.is_none() {
            self.left_behind = Some((self.stack.clone(), self.action_set.clone()));
            self.action_set.retain(|_| !self.is_bucket);
        }
        way.passes += 1;
        self.pass.push(way.passes);
        self.is_translated = false;
        (self.packet.tags.len() < 2 && self.pass.len() < MAX_PASSES && !self.is_dropped)
            .then_some(())
    }

    /// Copies that have parted ways for other passes use the state in no fixed order.
    fn state<'w>(&self, way: &'w mut Way) -> Option<&'w mut State> {
        let is_in_order = self.pass.starts_with(&way.stateful_pass);
        way.stateful_pass.clone_from(&self.pass);
        is_in_order.then_some(&mut way.state)
    }
}

fn untrack(packet: &mut TestPacket) {
    packet
        .fields
        .retain(|field: &Field, _| !field.name().starts_with("ct_"));
}

fn edit(action: &Action, packet: &mut TestPacket) -> Option<()> {
    match *action {
        Action::SetField { field, value, mask } => set(packet, field, value, mask),
        Action::Load { to, value } => set_slice(packet, to, value.into()),
        Action::Move { from, to } if packet.has(from.field()) => {
            set_slice(packet, to, get_slice(packet, from))
        }
        Action::Modify { field, value } => modify(packet, field, value.into()),
        Action::WriteMetadata { value, mask } => set(packet, Metadata, value.into(), mask.into()),
        Action::PushVlan(tag_type) => packet.tags.push((tag_type, 0)),
        Action::PopVlan => drop(packet.tags.pop()),
        Action::PushMpls(eth_type) => edits::push_label(packet, eth_type),
        Action::Move { .. } | Action::PopMpls(_) => {}
        Action::Note(_) | Action::Sample(_) | Action::SetQueue(_) => {}
        _ => return None,
    }
    Some(())
}

/// The actions of a set that run, in the order in which they do.
fn in_set_order(set: &[Action]) -> Vec<Action> {
    use Action::*;
    type Kind = fn(&Action) -> bool;
    let once: [Kind; 6] = [
        |it| matches!(it, PopVlan),
        |it| matches!(it, PopMpls(_)),
        |it| matches!(it, PushMpls(_)),
        |it| matches!(it, PushVlan(_)),
        |it| matches!(it, DecTtl),
        |it| matches!(it, DecMplsTtl),
    ];
    let ends: [Kind; 5] = [
        |it| matches!(it, Group(_)),
        |it| matches!(it, Output(_) | OutputTo(_)),
        |it| matches!(it, Resubmit { .. }),
        |it| matches!(it, CtClear),
        |it| matches!(it, Ct(_)),
    ];
    let last = |is_of_kind: Kind| set.iter().rfind(|it| is_of_kind(it));
    let Some(end) = ends.into_iter().find_map(last) else {
        return Vec::new();
    };
    let sets = (set.iter()).filter(|it| {
        matches!(
            it,
            SetField { .. } | Load { .. } | Move { .. } | Modify { .. }
        )
    });
    let all = once.into_iter().filter_map(last).chain(sets).chain([end]);
    all.cloned().collect()
}
