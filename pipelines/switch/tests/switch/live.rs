//! A bench whose tables change as it runs, and whose frames have all their passes.

use std::sync::Arc;
use std::time::Duration;

use weir_measure::Timestamp;
use weir_switch::{
    Decision, DropReason, Egress, Origin, OwnedFrame, PacketIn, PortId, Removal, Tables,
    WithMetadata, parse_change,
};

use crate::bench::{Bench, source};

type Carrier = WithMetadata<OwnedFrame>;

/// What has become of a frame.
#[derive(Debug, Default)]
pub struct Passes {
    pub frames: Vec<(u16, Vec<u8>)>,
    pub drops: Vec<DropReason>,
    /// The passes on which it missed, and could have been shed by a busy worker.
    pub misses: usize,
    recirculated: Vec<Carrier>,
}

impl Passes {
    pub fn ports(&self) -> Vec<u16> {
        self.frames.iter().map(|&(port, _)| port).collect()
    }
}

impl Egress<Carrier> for Passes {
    fn output(&mut self, port: PortId, frame: Carrier) {
        self.frames.push((port.0, frame.frame.bytes));
    }

    fn discard(&mut self, reason: DropReason, _: Carrier) {
        self.drops.push(reason);
    }

    fn packet_in(&mut self, _: PacketIn, _: &Carrier) {}

    fn recirculate(&mut self, frame: Carrier) {
        self.recirculated.insert(0, frame);
    }
}

pub fn apply(tables: &mut Tables, changes: &str, now: Timestamp) -> Vec<Removal> {
    let mut removals = Vec::new();
    for line in source(changes).lines() {
        let change = parse_change(&line, tables.ports()).unwrap_or_else(|e| panic!("{e}"));
        let applied = tables.apply(change.unwrap(), Origin::Controller, now);
        removals.extend(applied.unwrap_or_else(|e| panic!("{}: {e}", line.text)));
    }
    removals
}

impl Bench {
    pub fn run_passes(&mut self, frame: OwnedFrame) -> Passes {
        let (frame, mut decision) = ([Carrier::from(frame)], [Decision::MISS]);
        self.switch.classify(&frame, self.now, &mut decision);
        let (mut passes, [frame]) = (Passes::default(), frame);
        let mut next = Some((decision[0], frame));
        while let Some((decision, frame)) = next {
            passes.misses += usize::from(decision.is_miss());
            self.switch.execute(decision, frame, self.now, &mut passes);
            let frame = passes.recirculated.pop();
            next = frame.map(|frame| (self.switch.reclassify(&frame, self.now), frame));
        }
        passes
    }

    pub fn let_pass(&mut self, millis: u32) {
        for _ in 0..millis {
            self.now = self.now + Duration::from_millis(1);
            self.switch.housekeep(self.now);
        }
    }

    pub fn edit_tables<T>(&mut self, edit: impl FnOnce(&mut Tables) -> T) -> T {
        let mut tables = Tables::clone(self.switch.tables());
        let result = edit(&mut tables);
        self.switch.install(Arc::new(tables));
        result
    }

    /// Makes the changes on some lines of a flow file, and installs them together.
    pub fn apply(&mut self, changes: &str) -> Vec<Removal> {
        let now = self.now;
        self.edit_tables(|tables| apply(tables, changes, now))
    }
}
