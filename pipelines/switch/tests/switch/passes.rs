//! Takes a frame and its copies through all their passes.

use weir_switch::{DropReason, Egress, OwnedFrame, PacketIn, PortId, WithMetadata};

use crate::bench::{Bench, START, Sent};

type Recirculable = WithMetadata<OwnedFrame>;

#[derive(Default)]
pub struct Passes {
    pub sent: Sent,
    waiting: Vec<Recirculable>,
    pub count: usize,
    /// The frame at each pass that was to be inspected.
    pub inspected: Vec<Vec<u8>>,
}

impl Egress<Recirculable> for Passes {
    fn output(&mut self, port: PortId, frame: Recirculable) {
        self.sent.output(port, frame.frame);
    }

    fn discard(&mut self, reason: DropReason, _: Recirculable) {
        self.sent.dropped = Some(reason);
    }

    fn packet_in(&mut self, _: PacketIn, _: &Recirculable) {}

    fn recirculate(&mut self, frame: Recirculable) {
        self.waiting.push(frame);
    }
}

pub fn pass(bench: &mut Bench, port: u16, bytes: &[u8]) -> Passes {
    let mut passes = Passes::default();
    passes
        .waiting
        .push(OwnedFrame::new(PortId(port), bytes.into()).into());
    while let Some(frame) = passes.waiting.pop() {
        let decision = bench.switch.upcall(&frame, START);
        passes.count += 1;
        passes
            .inspected
            .extend(decision.inspect().then(|| frame.frame.bytes.clone()));
        bench.switch.execute(decision, frame, START, &mut passes);
    }
    passes
}
