//! The flow tables, groups and meters of a bridge.

mod change;
mod cookies;
mod file;
mod groups;
mod history;
mod index;
mod learn;
mod meters;
mod ports;
mod timeouts;

use std::array;
use std::cmp::Reverse;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use imbl::OrdMap;
use parking_lot::Mutex;
use weir_conntrack::Conntrack;
use weir_measure::Timestamp;
use weir_packet::header::tcp_flag;

use self::cookies::Cookies;
use self::history::History;
pub(crate) use self::history::{Edit, Version};
use self::index::Indexes;
pub use self::learn::Learnt;
use crate::classifier::Classifier;
use crate::flow_mod::{EffectCounts, FlowModQueue};
use crate::learning::Stations;
use crate::recirculation::Recirculations;
use crate::{
    Action, BridgeId, Counters, Field, Flow, FlowEntry, FragmentMode, GroupEntry, GroupId,
    LAST_TABLE, MeterEntry, MeterId, Origin, Pattern, Ports, Selection, Selector, Station, request,
};

/// What the first bridge is called where there are others.
const FIRST_BRIDGE: &str = "weir";

/// A bridge: its ports, flow tables and groups, as a persistent value.
///
/// A clone is cheap, and changing it leaves the original as it was. The two go on sharing their
/// counters and learnt addresses. Workers only ever see whole values, so changes are atomic.
#[derive(Clone, Debug)]
pub struct Tables {
    bridge: BridgeId,
    ports: Ports,
    /// Whether they began as the [standard](Self::standard) ones, which follow the number of ports.
    is_standard: bool,
    /// Up to the highest table that has had a flow.
    classifiers: Vec<Arc<Classifier>>,
    groups: OrdMap<GroupId, Arc<GroupEntry>>,
    /// Of the groups that have a selection method.
    selections: OrdMap<GroupId, Arc<Selection>>,
    meters: OrdMap<MeterId, Arc<MeterEntry>>,
    /// With who set it, if anybody has.
    fragments: Option<(FragmentMode, Origin)>,
    /// Whether the flow file has no say in that.
    has_fixed_fragments: bool,
    /// Whether any flow or group has ever chosen a queue, and whether any has ever sampled.
    has_had_queues: bool,
    has_had_samples: bool,
    shows_misses: bool,
    /// The flows with timeouts, by serial number.
    timed: OrdMap<u64, Arc<FlowEntry>>,
    /// Likewise those that use meters.
    metered: OrdMap<u64, Arc<FlowEntry>>,
    indexes: Indexes,
    flow_count: usize,
    /// The flows that [read PSH](Self::read_psh), and whether any group has ever done so.
    psh_flows: usize,
    has_had_psh_group: bool,
    /// The flows with a `bundle`, which looks at the links of ports.
    bundle_flows: usize,
    /// Those with `normal`.
    normal_flows: usize,
    /// The flows that [learn](Self::learns), and those that have been learnt.
    learning_flows: usize,
    learnt_flows: usize,
    cookies: Cookies,
    /// The number of the first flow mod in the queue that has not been made here.
    first_unmade: u64,
    /// For the next new flow.
    serial: u64,
    history: History,
    shared: Arc<Shared>,
}

/// What all the states of one bridge have in common.
#[derive(Debug)]
struct Shared {
    name: String,
    datapath: Arc<DatapathWide>,
    stations: Stations,
    flow_mods: FlowModQueue,
    /// Of those on the master copy. No worker takes this lock.
    effects: Mutex<EffectCounts>,
    lookups: [Lookups; 256],
}

/// What all bridges have in common.
#[derive(Debug, Default)]
struct DatapathWide {
    recirculations: Recirculations,
    conntrack: OnceLock<Arc<Conntrack>>,
    last_bridge: AtomicU32,
    /// The bits that mirrors have.
    mirror_bits: Arc<std::sync::atomic::AtomicU64>,
}

/// The packets that were looked up in one table.
#[derive(Debug, Default)]
pub(crate) struct Lookups {
    pub matched: Arc<Counters>,
    pub missed: Arc<Counters>,
}

impl Tables {
    /// The most flows in all tables together.
    pub const MAX_FLOWS: usize = request::MAX_FLOWS;
    /// The most different masks in one table.
    pub const MAX_MASKS: usize = request::MAX_MASKS;
    /// The most groups.
    pub const MAX_GROUPS: usize = request::MAX_GROUPS;
    /// The most meters.
    pub const MAX_METERS: usize = request::MAX_METERS;
    /// The most bands of a meter.
    pub const MAX_BANDS: usize = request::MAX_BANDS;
    /// The most actions in a flow, or actions and buckets in a group. One message has room for about that many.
    pub const MAX_ACTIONS: usize = request::MAX_ACTIONS;

    /// Tables without flows, which drop everything.
    pub fn empty(ports: Ports) -> Self {
        Self::of_bridge(BridgeId::default(), FIRST_BRIDGE, ports, Arc::default())
    }

    /// A bridge without ports or flows, which can be one of the same [`Bridges`](crate::Bridges).
    pub fn another_bridge(&self, name: &str) -> Self {
        let datapath = self.shared.datapath.clone();
        let id = BridgeId(datapath.last_bridge.fetch_add(1, Relaxed) + 1);
        let ports = Ports::default().with_bypass_mark(self.ports.bypass_mark());
        Self::of_bridge(id, name, ports, datapath)
    }

    fn of_bridge(bridge: BridgeId, name: &str, ports: Ports, datapath: Arc<DatapathWide>) -> Self {
        Self {
            bridge,
            ports,
            is_standard: false,
            classifiers: Vec::new(),
            groups: OrdMap::new(),
            selections: OrdMap::new(),
            meters: OrdMap::new(),
            fragments: None,
            has_fixed_fragments: false,
            has_had_queues: false,
            has_had_samples: false,
            shows_misses: false,
            timed: OrdMap::new(),
            metered: OrdMap::new(),
            indexes: Indexes::default(),
            flow_count: 0,
            psh_flows: 0,
            has_had_psh_group: false,
            bundle_flows: 0,
            normal_flows: 0,
            learning_flows: 0,
            learnt_flows: 0,
            cookies: Cookies::default(),
            first_unmade: 0,
            serial: 0,
            history: History::default(),
            shared: Arc::new(Shared {
                name: name.to_owned(),
                datapath,
                stations: Stations::new(),
                flow_mods: FlowModQueue::new(),
                effects: Mutex::default(),
                lookups: array::from_fn(|_| Lookups::default()),
            }),
        }
    }

    /// Becomes equal to `later`. If that is a few flows ahead of this, their changes are repeated in
    /// place. That is far cheaper than to take a clone, which makes the next change copy its paths.
    pub fn catch_up_with(&mut self, later: &Self) {
        // A copy that only follows selects no flows.
        self.indexes = Indexes::default();
        let Some(edits) = later.history.since(self.version()) else {
            return *self = later.clone();
        };
        edits.for_each(|edit| self.edit_flows(edit));
        *self = Self {
            classifiers: std::mem::take(&mut self.classifiers),
            timed: std::mem::take(&mut self.timed),
            indexes: Indexes::default(),
            ..later.clone()
        };
    }

    /// Which bridge they are.
    #[inline]
    pub fn bridge(&self) -> BridgeId {
        self.bridge
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.shared.name
    }

    /// The bridge's ports.
    #[inline]
    pub fn ports(&self) -> &Ports {
        &self.ports
    }

    /// The number of flows in all tables.
    pub fn flow_count(&self) -> usize {
        self.flow_count
    }

    /// Whether TCP's PSH flag may make a difference to what becomes of a packet.
    #[inline]
    pub fn read_psh(&self) -> bool {
        self.psh_flows > 0 || self.has_had_psh_group
    }

    /// Every flow, table by table.
    pub fn flows(&self) -> impl Iterator<Item = &Arc<FlowEntry>> {
        self.select(&Selector::ALL)
    }

    /// Every flow, the oldest first.
    pub fn flows_by_age(&self) -> impl Iterator<Item = &Arc<FlowEntry>> {
        let mut flows = Vec::from_iter(self.flows());
        flows.sort_unstable_by_key(|entry| entry.serial);
        flows.into_iter()
    }

    /// The flows that `selector` picks, table by table and in the order in which they win.
    pub fn list(&self, selector: &Selector) -> Vec<&Arc<FlowEntry>> {
        let mut flows = Vec::from_iter(self.select(selector));
        flows.sort_by_cached_key(|entry| (entry.flow.table, Reverse(entry.rank())));
        flows
    }

    /// The flows that `selector` picks, table by table.
    pub fn select<'a>(&'a self, selector: &Selector) -> impl Iterator<Item = &'a Arc<FlowEntry>> {
        let indexed = self.indexes.select(selector);
        let scanned = indexed.is_none().then(|| self.scan(selector));
        (indexed.into_iter().flatten()).chain(scanned.into_iter().flatten())
    }

    /// Says that `selector` is about to be used. Many of one kind then take no longer than their
    /// results need. [`apply`](Self::apply) does this by itself.
    pub fn prepare_for(&mut self, selector: &Selector) {
        let flows = (self.classifiers.iter()).flat_map(|table| table.within(&Pattern::ANY));
        self.indexes.prepare(selector, flows, self.flow_count);
    }

    fn scan<'a>(&'a self, selector: &Selector) -> impl Iterator<Item = &'a Arc<FlowEntry>> {
        let tables = selector.table.map_or(0..=LAST_TABLE, |table| table..=table);
        let picked = |table: &'a Classifier| {
            let strict = selector.strict_priority;
            let found = strict.and_then(|priority| table.find(&selector.pattern, priority));
            let scanned = strict.is_none().then(|| table.within(&selector.pattern));
            found.into_iter().chain(scanned.into_iter().flatten())
        };
        let candidates = tables.map_while(|id| self.classifier(id)).flat_map(picked);
        candidates.filter(|entry| selector.admits(&entry.flow))
    }

    /// The flow that has the table, pattern and priority of this one.
    pub fn counterpart(&self, flow: &Flow) -> Option<&Arc<FlowEntry>> {
        (self.classifier(flow.table)?).find(&flow.pattern, flow.priority)
    }

    /// What the flows see of IP fragments.
    pub fn fragment_mode(&self) -> FragmentMode {
        self.fragments.map(|(mode, _)| mode).unwrap_or_default()
    }

    /// Sets that mode in the place of the flow file's, on a reload too. A controller can still change it.
    pub fn fix_fragment_mode(&mut self, mode: FragmentMode) {
        self.set_fragment_mode(mode, Origin::File);
        self.has_fixed_fragments = true;
    }

    /// Whether a flow or a group has had `set_queue` or `enqueue`. Ports have one queue, so those choose nothing.
    pub fn has_had_queues(&self) -> bool {
        self.has_had_queues
    }

    /// Whether a flow has had `sample`.
    pub fn has_had_samples(&self) -> bool {
        self.has_had_samples
    }

    fn note_actions(&mut self, actions: &[Action]) {
        for action in Action::flatten(actions) {
            self.has_had_queues |= matches!(action, Action::SetQueue(_) | Action::Enqueue { .. });
            self.has_had_samples |= matches!(action, Action::Sample(_));
        }
    }

    /// Whether a packet that matches no flow goes to the controllers, as in OpenFlow 1.0.
    pub fn shows_misses(&self) -> bool {
        self.shows_misses
    }

    /// Chooses that, and tells whether it is a change.
    pub fn show_misses(&mut self, is_so: bool) -> bool {
        let is_change = std::mem::replace(&mut self.shows_misses, is_so) != is_so;
        if is_change {
            self.history.forget();
        }
        is_change
    }

    /// For one table: its flows, the packets looked up in it, and those that matched.
    pub fn table_counts(&self, table: u8) -> (usize, u64, u64) {
        let flows = self.classifier(table).map_or(0, Classifier::flow_count);
        let lookups = self.lookups(table);
        let matched = lookups.matched.packets();
        (flows, matched + lookups.missed.packets(), matched)
    }

    /// The addresses that `normal` has learnt and not yet forgotten.
    pub fn stations(&self, now: Timestamp) -> impl Iterator<Item = Station> {
        self.shared.stations.iter(&self.ports, now)
    }

    /// Has `normal` forget the addresses that `picks` accepts, each of which comes with its VLAN.
    pub fn forget_stations(&self, picks: impl Fn([u8; 6], u16) -> bool) {
        self.learnt().forget(picks);
    }

    #[inline]
    pub(crate) fn learnt(&self) -> &Stations {
        &self.shared.stations
    }

    /// The connections that `ct` tracks, for these tables and all that are made from them.
    pub fn conntrack(&self) -> &Arc<Conntrack> {
        self.shared.datapath.conntrack.get_or_init(Arc::default)
    }

    /// Chooses that table. It is given back if there is one already.
    pub fn set_conntrack(&self, conntrack: Arc<Conntrack>) -> Result<(), Arc<Conntrack>> {
        self.shared.datapath.conntrack.set(conntrack)
    }

    pub(crate) fn recirculations(&self) -> &Recirculations {
        &self.shared.datapath.recirculations
    }

    pub(crate) fn lookups(&self, table: u8) -> &Lookups {
        &self.shared.lookups[usize::from(table)]
    }

    pub(crate) fn has_normal(&self) -> bool {
        self.normal_flows > 0
    }

    pub(crate) fn classifier(&self, table: u8) -> Option<&Classifier> {
        self.classifiers.get(usize::from(table)).map(|c| &**c)
    }

    pub(crate) fn version(&self) -> Version {
        self.history.version
    }

    /// The edits that have led here from `earlier`, if they are known.
    pub(crate) fn changes_since(&self, earlier: Version) -> Option<impl Iterator<Item = &Edit>> {
        self.history.since(earlier)
    }

    fn classifier_mut(&mut self, table: u8) -> &mut Classifier {
        let table = usize::from(table);
        if self.classifiers.len() <= table {
            self.classifiers.resize_with(table + 1, Arc::default);
        }
        Arc::make_mut(&mut self.classifiers[table])
    }

    fn insert(&mut self, entry: FlowEntry) {
        self.edit(Edit::Added(Arc::new(entry)));
    }

    fn remove(&mut self, entry: &Arc<FlowEntry>) {
        self.edit(Edit::Removed(entry.clone()));
    }

    fn edit(&mut self, edit: Edit) {
        self.edit_flows(&edit);
        self.follow_cookies(&edit);
        self.follow_metered(&edit);
        self.history.record(edit);
    }

    fn edit_flows(&mut self, edit: &Edit) {
        let (Some(entry), is_addition) = (edit.entry(), matches!(edit, Edit::Added(_))) else {
            return;
        };
        let (_, flags) = entry.flow.pattern.get(Field::TcpFlags);
        let reads_psh = flags & u128::from(tcp_flag::PSH) != 0
            || Action::read(&entry.flow.actions, Field::TcpFlags);
        let has_bundle =
            Action::flatten(&entry.flow.actions).any(|it| matches!(it, Action::Bundle(_)));
        let has_normal = Action::flatten(&entry.flow.actions)
            .any(|it| *it == Action::Output(crate::OfPort::NORMAL));
        let learns = Action::flatten(&entry.flow.actions)
            .any(|it| matches!(it, Action::Learn(_) | Action::FinTimeout { .. }));
        let is_learnt = entry.origin == Origin::Learnt;
        if is_addition {
            if entry.flow.has_timeout() {
                self.timed.insert(entry.serial, entry.clone());
            }
            self.note_actions(&entry.flow.actions);
            self.flow_count += 1;
            self.psh_flows += usize::from(reads_psh);
            self.bundle_flows += usize::from(has_bundle);
            self.normal_flows += usize::from(has_normal);
            self.learning_flows += usize::from(learns);
            self.learnt_flows += usize::from(is_learnt);
            self.classifier_mut(entry.flow.table).insert(entry.clone());
        } else {
            self.timed.remove(&entry.serial);
            self.flow_count -= 1;
            self.psh_flows -= usize::from(reads_psh);
            self.bundle_flows -= usize::from(has_bundle);
            self.normal_flows -= usize::from(has_normal);
            self.learning_flows -= usize::from(learns);
            self.learnt_flows -= usize::from(is_learnt);
            self.classifier_mut(entry.flow.table).remove(entry);
        }
        self.indexes.edit(entry, is_addition, self.flow_count);
    }
}
