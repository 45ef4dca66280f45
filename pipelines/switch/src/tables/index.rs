//! Finds the flows that a selector picks without reading all the others.
//!
//! The classifier finds a flow by its exact match. A controller may also pick flows by cookie, by
//! output or by part of a match, under masks of its own choosing. Once it has done so a few times in
//! one way, that way gets an index, which goes again when keeping it costs more than it saves.

use std::sync::Arc;

use ahash::RandomState;
use imbl::OrdMap;

use crate::bits::Context;
use crate::{Action, Flow, FlowEntry, Selector};

/// An index costs about this many scans to build.
const SCANS_BEFORE_INDEX: u32 = 16;
/// Each index adds to the cost of every change.
const MAX_INDEXES: usize = 16;
const MAX_COUNTED_SHAPES: usize = 256;
/// Fewer flows than this are scanned.
const MIN_FLOWS: usize = 64;

/// What a selector looks at, apart from the values that it wants there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Shape {
    has_table: bool,
    cookie_mask: u64,
    mask: Context,
    output: Option<Output>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Output {
    Port,
    Group,
}

impl Shape {
    /// Nothing for a selector that the classifier serves by itself.
    fn of(selector: &Selector) -> Option<Self> {
        let shape = Self {
            has_table: selector.table.is_some(),
            cookie_mask: selector.cookie_mask,
            mask: selector.pattern.mask(),
            output: (selector.out_port.and(Some(Output::Port)))
                .or(selector.out_group.and(Some(Output::Group))),
        };
        let is_narrow = shape.cookie_mask != 0 || !shape.mask.is_zero() || shape.output.is_some();
        (is_narrow && selector.strict_priority.is_none()).then_some(shape)
    }
}

#[derive(Clone, Debug)]
struct Index {
    shape: Shape,
    keys: RandomState,
    /// By a hash of what the shape looks at, and then by serial number.
    flows: OrdMap<(u64, u64), Arc<FlowEntry>>,
    edits_since_use: usize,
}

impl Index {
    fn hash(&self, table: u8, cookie: u64, value: &Context, output: u32) -> u64 {
        let shape = &self.shape;
        let table = shape.has_table.then_some(table);
        (self.keys).hash_one((
            table,
            cookie & shape.cookie_mask,
            *value & shape.mask,
            output,
        ))
    }

    fn edit(&mut self, entry: &Arc<FlowEntry>, is_addition: bool) {
        let Flow {
            table,
            cookie,
            ref pattern,
            ref actions,
            ..
        } = entry.flow;
        if !pattern.mask().contains(&self.shape.mask) {
            return;
        }
        let output = self.shape.output;
        let mut edit = |output: u32| {
            let key = (
                self.hash(table, cookie, &pattern.value(), output),
                entry.serial,
            );
            match is_addition {
                true => drop(self.flows.insert(key, entry.clone())),
                false => drop(self.flows.remove(&key)),
            }
        };
        match output {
            None => edit(0),
            Some(Output::Port) => Action::ports_in(actions).for_each(|port| edit(port.0.into())),
            Some(Output::Group) => Action::groups_in(actions).for_each(|group| edit(group.0)),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Indexes {
    /// The least recently used first.
    built: Vec<Index>,
    /// The shapes without an index, and how often each has been scanned for.
    scans: Vec<(Shape, u32)>,
}

impl Indexes {
    /// Notes that `selector` is about to be used on these flows, of which there are `count`.
    pub fn prepare<'a>(
        &mut self,
        selector: &Selector,
        flows: impl Iterator<Item = &'a Arc<FlowEntry>>,
        count: usize,
    ) {
        let Some(shape) = Shape::of(selector) else {
            return;
        };
        let mut index = match self.built.iter().position(|index| index.shape == shape) {
            Some(place) => self.built.remove(place),
            None if count >= MIN_FLOWS && self.count_scan(shape) => {
                let mut index = Index {
                    shape,
                    keys: RandomState::new(),
                    flows: OrdMap::new(),
                    edits_since_use: 0,
                };
                flows.for_each(|entry| index.edit(entry, true));
                index
            }
            None => return,
        };
        index.edits_since_use = 0;
        if self.built.len() == MAX_INDEXES {
            self.built.remove(0);
        }
        self.built.push(index);
    }

    /// Returns whether the shape has earned an index.
    fn count_scan(&mut self, shape: Shape) -> bool {
        let place = self.scans.iter().position(|counted| counted.0 == shape);
        let scans = 1 + place.map_or(0, |place| self.scans.remove(place).1);
        if scans < SCANS_BEFORE_INDEX {
            if self.scans.len() == MAX_COUNTED_SHAPES {
                self.scans.remove(0);
            }
            self.scans.push((shape, scans));
        }
        scans == SCANS_BEFORE_INDEX
    }

    /// The flows that `selector` picks, table by table, if an index knows them.
    pub fn select(&self, selector: &Selector) -> Option<Vec<&Arc<FlowEntry>>> {
        let shape = Shape::of(selector)?;
        let index = self.built.iter().find(|index| index.shape == shape)?;
        let output = (selector.out_port.map(|port| port.0.into()))
            .or(selector.out_group.map(|group| group.0));
        let (table, pattern) = (selector.table, &selector.pattern);
        let hash = index.hash(
            table.unwrap_or(0),
            selector.cookie,
            &pattern.value(),
            output.unwrap_or(0),
        );
        let candidates = index.flows.range((hash, 0)..=(hash, u64::MAX));
        let mut flows = Vec::from_iter(candidates.map(|(_, entry)| entry).filter(|entry| {
            let flow = &entry.flow;
            table.is_none_or(|table| table == flow.table)
                && pattern.covers(&flow.pattern)
                && selector.admits(flow)
        }));
        flows.sort_by_key(|entry| entry.flow.table);
        Some(flows)
    }

    /// Follows a flow that has come or gone, which leaves `count`.
    pub fn edit(&mut self, entry: &Arc<FlowEntry>, is_addition: bool, count: usize) {
        self.built.retain_mut(|index| {
            index.edit(entry, is_addition);
            index.edits_since_use += 1;
            index.edits_since_use <= count
        });
    }
}
