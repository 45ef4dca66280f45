//! Lets saved flows follow their ports by name, whatever numbers those have in this run.
//!
//! A port that this run lacks gets a number that no port has. Its flows stay in force as they do
//! when Open vSwitch loses a port: they match nothing from it and send nothing to it, and do all
//! else as before. The number is saved with the name, so they find the port when it is back.

use std::collections::{BTreeMap, HashMap, HashSet};

use tracing::{info, warn};
use weir_measure::Timestamp;
use weir_switch::{
    Action, Change, Field, Flow, Group, GroupCommand, OfPort, Origin, Ports, Selector, Slice,
    Tables,
};

/// A name as the file has it, which is on one line whatever the name holds.
pub(super) fn quoted(name: &str) -> String {
    format!("{name:?}")
}

/// The ports that a snapshot has lines for, with their [quoted] names.
pub(super) fn to_name(ports: &Ports, absent: &[(OfPort, String)]) -> Vec<(OfPort, String)> {
    let present = ports.iter().map(|(_, number, name)| (number, name));
    let known = (present.chain(ports.removed())).map(|(number, name)| (number, quoted(name)));
    known.chain(absent.iter().cloned()).collect()
}

pub(super) fn line((number, name): &(OfPort, String)) -> String {
    format!("port {} {name}", number.0)
}

/// Puts `new` for `old` in the flows and groups that peers have made.
pub(super) fn move_flows(tables: &mut Tables, old: OfPort, new: OfPort, now: Timestamp) {
    let mut renumbering = Renumbering {
        numbers: HashMap::from([(old, new), (new, new)]),
        ..Renumbering::default()
    };
    let (before, origin) = (tables.clone(), Origin::Controller);
    let mut outcome = Ok(());
    for entry in before.groups().filter(|it| it.origin == origin) {
        let mut group = entry.group.clone();
        renumbering.group(&mut group);
        if group != entry.group {
            let selection = before.group_selection(group.id).cloned();
            let change = Change::put_group(group, selection, GroupCommand::Modify);
            outcome = outcome.and(tables.apply(change, origin, now).map(drop));
        }
    }
    for entry in before.flows_by_age().filter(|it| it.origin == origin) {
        let mut flow = entry.flow.clone();
        renumbering.flow(&mut flow);
        if flow != entry.flow {
            let change = Change::DeleteFlows(Selector::exactly(&entry.flow));
            let moved = (tables.apply(change, origin, now))
                .and_then(|_| tables.restore_flow(flow.clone(), entry.modified));
            outcome = outcome.and(moved);
            (tables.counterpart(&flow)).inspect(|it| it.counters.touch(now));
        }
    }
    if let Err(error) = outcome {
        warn!("not every saved flow has followed its port to number {new}: {error}");
    }
}

/// Turns the port numbers of a file into those of this run.
#[derive(Default)]
pub(super) struct Renumbering {
    /// The file's ports.
    names: HashMap<OfPort, String>,
    numbers: HashMap<OfPort, OfPort>,
    /// The numbers that some number of the file becomes.
    taken: HashSet<OfPort>,
    /// The numbers of this run's ports.
    present: HashSet<OfPort>,
    /// How many numbers have been tried as spare ones, from the highest down.
    spares_tried: u16,
    /// The file's ports that its flows name, by their new numbers.
    used: BTreeMap<OfPort, OfPort>,
    /// Whether a flow takes a port's number from a field.
    reads_fields: bool,
}

impl Renumbering {
    pub fn new(names: HashMap<OfPort, String>, ports: &Ports) -> Self {
        let today = Vec::from_iter(ports.iter().map(|(_, number, name)| (quoted(name), number)));
        let by_name: HashMap<_, _> = today.iter().cloned().collect();
        let known: HashSet<_> = names.values().collect();
        let is_new = |number| {
            today
                .iter()
                .any(|it| it.1 == number && !known.contains(&it.0))
        };
        let follow = |(&old, name): (&OfPort, &String)| {
            // A port without a name is known by its place alone, and may have been given one.
            let was_unnamed = *name == quoted(&format!("p{}", old.0));
            let same_place = (was_unnamed && is_new(old)).then_some(old);
            Some((old, by_name.get(name).copied().or(same_place)?))
        };
        let numbers: HashMap<_, _> = names.iter().filter_map(follow).collect();
        Self {
            taken: numbers.values().copied().collect(),
            present: by_name.values().copied().collect(),
            numbers,
            names,
            ..Self::default()
        }
    }

    pub fn flow(&mut self, flow: &mut Flow) {
        if let (number, mask @ 1..) = flow.pattern.get(Field::InPort) {
            let number = self.number(OfPort(number as u16));
            flow.pattern.set(Field::InPort, number.0.into(), mask);
        }
        self.actions(&mut flow.actions);
    }

    pub fn group(&mut self, group: &mut Group) {
        (group.buckets.iter_mut()).for_each(|bucket| self.actions(&mut bucket.actions));
    }

    fn actions(&mut self, actions: &mut [Action]) {
        for action in actions {
            match action {
                Action::Output(port)
                | Action::OutputTruncated { port, .. }
                | Action::Enqueue { port, .. }
                | Action::WatchPort(port)
                | Action::Resubmit { port, .. }
                | Action::ResubmitCt { port, .. } => *port = self.number(*port),
                Action::Sample(sample) => sample.port = sample.port.map(|it| self.number(it)),
                Action::Bundle(bundle) => {
                    (bundle.members.iter_mut()).for_each(|port| *port = self.number(*port));
                }
                Action::SetField {
                    field: Field::InPort,
                    value,
                    ..
                } => *value = self.number(OfPort(*value as u16)).0.into(),
                Action::Load { to, value } if *to == Slice::from(Field::InPort) => {
                    *value = self.number(OfPort(*value as u16)).0.into();
                }
                Action::OutputTo(_) | Action::Learn(_) => self.reads_fields = true,
                Action::Move { from, to } => {
                    self.reads_fields |= [from.field(), to.field()].contains(&Field::InPort);
                }
                _ => self.actions(action.nested_mut()),
            }
        }
    }

    fn number(&mut self, old: OfPort) -> OfPort {
        if old.0 == 0 || old > OfPort::MAX {
            return old;
        }
        let is_named = self.names.contains_key(&old);
        let new = match self.numbers.get(&old) {
            Some(&new) => new,
            // A number that named no port means only itself, unless another port has moved there.
            None if !is_named && !self.taken.contains(&old) => old,
            None => self.spare(),
        };
        self.numbers.insert(old, new);
        self.taken.insert(new);
        self.used.extend(is_named.then_some((new, old)));
        new
    }

    fn spare(&mut self) -> OfPort {
        loop {
            let number = OfPort(OfPort::MAX.0.saturating_sub(self.spares_tried));
            self.spares_tried = self.spares_tried.saturating_add(1);
            if number.0 == 0 || !self.taken.contains(&number) && !self.present.contains(&number) {
                return number;
            }
        }
    }

    /// Says what has changed, and returns the ports that flows name and this run lacks.
    pub fn finish(self) -> Vec<(OfPort, String)> {
        let mut absent = Vec::new();
        for (new, old) in &self.used {
            let name = &self.names[old];
            if !self.present.contains(new) {
                warn!(
                    "saved flows name the port {name}, which this run lacks; \
                     they have the unused number {new} in its place until it is back"
                );
                absent.push((*new, name.clone()));
            } else if new != old {
                info!("saved flows follow the port {name} from number {old} to {new}");
            }
        }
        let has_moved = |old| self.numbers.get(old) != Some(old);
        if self.reads_fields && self.names.keys().any(has_moved) {
            warn!(
                "ports have changed their numbers, and saved flows keep some in fields, \
                 where weir cannot follow them"
            );
        }
        absent
    }
}
