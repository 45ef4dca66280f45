//! What the agent does with the flows that a worker has learnt.

use std::sync::Arc;

use weir_switch::{
    Action, DropReason, Egress, Limits, OfPort, OwnedFrame, PacketIn, PortId, Switch,
};

use crate::peer::*;
use crate::restarts::{place, start};

const FLOW_REMOVED: u8 = 11;

pub const LEARNER: &str =
    "actions=learn(table=1,hard_timeout=5,send_flow_rem,eth_src,output:in_port)";

struct Nowhere;

impl Egress<OwnedFrame> for Nowhere {
    fn output(&mut self, _: PortId, _: OwnedFrame) {}
    fn discard(&mut self, _: DropReason, _: OwnedFrame) {}
    fn packet_in(&mut self, _: PacketIn, _: &OwnedFrame) {}
}

/// A worker sees one station on this port.
pub fn teach(bench: &mut Bench, port: u16) {
    let limits = Limits {
        microflows: 0,
        megaflows: 1,
        ..Limits::default()
    };
    let mut worker = Switch::new(Arc::new(bench.agent.tables().clone()), limits);
    let frame = OwnedFrame::new(PortId(port), vec![0x88; 60]);
    worker.inject(
        &[Action::Output(OfPort::TABLE)],
        frame,
        bench.now,
        &mut Nowhere,
    );
}

#[test]
fn a_learnt_flow_is_in_the_next_dump_and_its_removal_is_announced() {
    let mut bench = Bench::new(LEARNER);
    teach(&mut bench, 1);
    bench.ask(&dump_request());
    assert_eq!(bench.contents().len(), 2);
    assert_eq!(bench.agent.datapath().published[0].flow_count(), 2);
    bench.wait(5);
    assert_eq!(bench.listen()[0].0, FLOW_REMOVED);
}

#[test]
fn a_learnt_flow_is_not_saved() {
    let (_folder, path) = place();
    let mut first = start(LEARNER, &path, 0);
    teach(&mut first, 1);
    first.agent.take_learnt(START);
    first.tell(&add(1, MATCH_ALL, ""));
    first.agent.finish_saving();
    assert_eq!(
        [
            first.contents().len(),
            start(LEARNER, &path, 0).contents().len()
        ],
        [3, 2]
    );
}
