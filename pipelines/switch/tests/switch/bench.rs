//! A switch on the bench: tables from text, frames in, and a record of what came out.

use std::sync::Arc;

use weir_measure::{Stats, Timestamp};
use weir_switch::{
    Decision, DropReason, Egress, Fate, Limits, OwnedFrame, PacketIn, PortId, Ports, Switch, Tables,
};
use weir_text::Source;

pub const START: Timestamp = Timestamp::from_secs(1_700_000_000);

pub const SMALL: Limits = Limits {
    microflows: 4096,
    megaflows: 1024,
    masks: 256,
    packet_ins_per_second: 100,
};

pub fn ports() -> Ports {
    Ports::new(["lan", "wan", "dmz", "vm-1"])
}

pub fn source(text: &str) -> Source {
    weir_seeds::keep("flows", [text]);
    Source::decode("test.flows", text)
}

pub fn tables(text: &str) -> Tables {
    Tables::parse(&source(text), ports(), START).unwrap_or_else(|e| panic!("{}", e[0]))
}

#[derive(Debug, Default)]
pub struct Sent {
    pub frames: Vec<(u16, Vec<u8>)>,
    pub dropped: Option<DropReason>,
    pub packet_ins: Vec<(PacketIn, Vec<u8>)>,
}

impl Sent {
    pub fn ports(&self) -> Vec<u16> {
        self.frames.iter().map(|&(port, _)| port).collect()
    }
}

impl Egress<OwnedFrame> for Sent {
    fn output(&mut self, port: PortId, frame: OwnedFrame) {
        self.frames.push((port.0, frame.bytes));
    }

    fn discard(&mut self, reason: DropReason, _: OwnedFrame) {
        assert_eq!(self.dropped.replace(reason), None, "discarded twice");
    }

    fn packet_in(&mut self, why: PacketIn, frame: &OwnedFrame) {
        self.packet_ins.push((why, frame.bytes.clone()));
    }
}

pub struct Bench {
    pub switch: Switch,
    pub now: Timestamp,
}

impl Bench {
    pub fn new(flows: &str) -> Self {
        Self::with(tables(flows), SMALL)
    }

    pub fn with(tables: Tables, limits: Limits) -> Self {
        Self {
            switch: Switch::new(Arc::new(tables), limits),
            now: START,
        }
    }

    /// Puts a change of the tables in force.
    pub fn edit(&mut self, change: impl FnOnce(&mut Tables)) {
        let mut tables = Tables::clone(self.switch.tables());
        change(&mut tables);
        self.switch.install(Arc::new(tables));
    }

    pub fn decide(&mut self, frames: &[OwnedFrame]) -> Vec<Decision> {
        let mut decisions = vec![Decision::MISS; frames.len()];
        self.switch.classify(frames, self.now, &mut decisions);
        for (decision, frame) in decisions.iter_mut().zip(frames) {
            if decision.is_miss() {
                *decision = self.switch.upcall(frame, self.now);
            }
        }
        decisions
    }

    /// Also checks that the frame is accounted for exactly once.
    pub fn execute(&mut self, decision: Decision, frame: OwnedFrame) -> Sent {
        let mut sent = Sent::default();
        let fate = self.switch.execute(decision, frame, self.now, &mut sent);
        assert_eq!(fate == Fate::Dropped, sent.dropped.is_some());
        assert_eq!(fate == Fate::Dropped, sent.frames.is_empty());
        sent
    }

    pub fn send(&mut self, frame: OwnedFrame) -> Sent {
        weir_seeds::keep("packets", [&frame.bytes]);
        let decision = self.decide(std::slice::from_ref(&frame))[0];
        self.execute(decision, frame)
    }

    pub fn settle(&mut self) {
        self.switch.settle();
        while !self.switch.is_settled() {
            self.switch.housekeep(self.now);
        }
    }

    pub fn metric(&self, name: &str, labels: &[(&'static str, &'static str)]) -> u64 {
        let mut stats = Stats::default();
        self.switch.report(&mut stats);
        stats.total(name, labels)
    }

    pub fn lookups(&self, result: &'static str) -> u64 {
        self.metric("weir_lookups_total", &[("result", result)])
    }
}
