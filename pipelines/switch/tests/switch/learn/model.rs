//! `learn` for the plain model, and both ways of learning held equal to it.
//!
//! Each flow here has its `learn` first, if it has one, and that reads only headers, which no action changes. So
//! the model needs only the packet as it came, and the flows that it matched.

use fastrand::Rng;
use proptest::prelude::*;
use weir_switch::Field::*;
use weir_switch::{Action, Flow, Learn, LearnSource, LearnSpec, OfPort, Slice, Tables};

use super::workers::Appliance;
use crate::bench::{Bench, SMALL, START, tables};
use crate::live::apply;
use crate::model::Model;
use crate::packet::TestPacket;

/// With its flows as they are written, the oldest first.
#[derive(Default)]
struct LearningModel(Vec<Flow>);

fn is_counterpart(ours: &Flow, theirs: &Flow) -> bool {
    (ours.table, ours.priority, &ours.pattern) == (theirs.table, theirs.priority, &theirs.pattern)
}

fn learn_of(flow: &Flow) -> Option<&Learn> {
    match flow.actions.first()? {
        Action::Learn(learn) => Some(learn),
        _ => None,
    }
}

fn flow_for(learn: &Learn, packet: &TestPacket) -> Flow {
    let read = |from: Slice| (packet.get(from.field()) & from.mask()) >> from.offset();
    let (table, priority, cookie) = (learn.table, learn.priority, learn.cookie);
    let mut flow = Flow {
        table,
        priority,
        cookie,
        ..Flow::default()
    };
    for spec in &learn.specs {
        let value = match spec.source() {
            LearnSource::Field(from) => read(from),
            LearnSource::Value(value) => value,
        };
        match *spec {
            LearnSpec::Match { to, .. } => {
                flow.pattern
                    .set(to.field(), value << to.offset(), to.mask())
            }
            LearnSpec::Load { to, .. } => flow.actions.push(Action::Load {
                to,
                value: value as u64,
            }),
            LearnSpec::Output(_) => flow.actions.push(Action::Output(OfPort(value as u16))),
        }
    }
    flow
}

impl LearningModel {
    fn change(&mut self, change: impl FnOnce(&mut Vec<Flow>)) {
        let deleters = |flows: &[Flow]| {
            let learns = flows
                .iter()
                .filter_map(learn_of)
                .filter(|it| it.delete_learned);
            Vec::from_iter(learns.map(|learn| (learn.table, learn.cookie)))
        };
        let before = deleters(&self.0);
        change(&mut self.0);
        let after = deleters(&self.0);
        for gone in before.into_iter().filter(|it| !after.contains(it)) {
            self.0.retain(|flow| (flow.table, flow.cookie) != gone);
        }
    }

    fn put(&mut self, flow: Flow) {
        self.change(
            |flows| match flows.iter_mut().find(|old| is_counterpart(old, &flow)) {
                Some(old) => *old = flow,
                None => flows.push(flow),
            },
        );
    }

    /// The flow that an action makes of a packet, unless the limit keeps it out.
    fn admit(&self, learn: &Learn, packet: &TestPacket) -> Option<Flow> {
        let flow = flow_for(learn, packet);
        let alike = (self.0.iter()).filter(|it| (it.table, it.cookie) == (flow.table, flow.cookie));
        let has_room = learn.limit == 0 || alike.count() < learn.limit as usize;
        (has_room || self.0.iter().any(|old| is_counterpart(old, &flow))).then_some(flow)
    }

    fn switch(&mut self, packet: &TestPacket) -> Vec<(u16, Vec<u8>)> {
        let mut model = Model::default();
        model.ports.extend((1..=4).map(|port| (port, port)));
        for mut flow in self.0.clone() {
            if let Some(learn) = learn_of(&flow) {
                let value = self.admit(learn, packet).is_some().into();
                let result = learn.result.map(|to| Action::Load { to, value });
                flow.actions.splice(..1, result);
            }
            model.add(flow);
        }
        let way = model.switch(packet);
        let learns = way
            .flows
            .iter()
            .filter_map(|&place| learn_of(&self.0[place]).cloned());
        for learn in Vec::from_iter(learns) {
            self.admit(&learn, packet)
                .into_iter()
                .for_each(|flow| self.put(flow));
        }
        way.frames
    }
}

/// Tables 0 and 1 learn into 2 and 3, and table 4 shows the registers.
const SHOW: &str = "table=4 actions=move:reg0[0..15]->eth_src[0..15],output:4";

fn learner(random: &mut Rng) -> String {
    let (table, cookie, n) = (random.u8(..2), random.u8(1..3), random.u8(1..4));
    let mut some = |parts: &[&str]| {
        let chosen = parts.iter().filter(|_| random.u8(..5) < 2);
        String::from_iter(chosen.map(|part| part.replace('N', &n.to_string()) + ","))
    };
    let pattern = some(&["in_port=N", "tp_dst=N", "priority=N"]);
    let arguments = some(&[
        "priority=N",
        "limit=N",
        "result_dst=reg0[N]",
        "delete_learned",
        "eth_dst=eth_src",
        "ip_dst[0..1]",
        "udp_src=udp_dst",
        "load:udp_dst[0..1]->reg0[8..9]",
        "load:N->reg0[12..15]",
        "output:in_port",
    ]);
    let (target, next) = (table + 2, ["1", "4"][usize::from(table)]);
    let learn =
        format!("learn(eth_type=0x800,nw_proto=17,{arguments}table={target},cookie={cookie})");
    format!("table={table},{pattern}udp actions={learn},resubmit(,{target}),resubmit(,{next})")
}

fn packet(random: &mut Rng) -> TestPacket {
    let fields = [InPort, EthSrc, EthDst, Ipv4Dst, UdpSrc, UdpDst];
    (fields.into_iter()).fold(TestPacket::ipv4(17), |it, field| {
        it.with(field, random.u128(1..4))
    })
}

fn flows_of(tables: &Tables) -> Vec<Flow> {
    tables
        .flows_by_age()
        .map(|entry| entry.flow.clone())
        .collect()
}

fn run(seed: u64) {
    let random = &mut Rng::with_seed(seed);
    let mut model = LearningModel(flows_of(&tables(SHOW)));
    let (mut alone, mut shared) = (
        Bench::with(tables(SHOW), SMALL),
        Appliance::new(tables(SHOW)),
    );
    alone.switch.learn_alone();
    let packets = Vec::from_iter((0..20).map(|_| packet(random)));
    for step in 0..250 {
        if step < 6 || random.u8(..20) == 0 {
            let (mut change, doomed) = (learner(random), random.u8(..4));
            if step < 6 || random.u8(..3) > 0 {
                model.put(flows_of(&tables(&change)).remove(0));
            } else {
                change = format!("delete table={doomed}");
                model.change(|flows| flows.retain(|flow| flow.table != doomed));
            }
            alone.apply(&change);
            shared.master.take_learnt();
            apply(&mut shared.master, &change, START);
            shared.publish();
        }
        match random.u8(..12) {
            0 => drop(shared.master.take_learnt()),
            1 => shared.publish(),
            2 => (shared.workers.iter_mut().chain([&mut alone])).for_each(|it| it.let_pass(300)),
            _ => {}
        }
        let packet = &packets[random.usize(..packets.len())];
        let expected = model.switch(packet);
        assert_eq!(
            alone.run_passes(packet.frame()).frames,
            expected,
            "step {step}"
        );
        assert_eq!(
            shared.send(random.usize(..2), packet.frame()).frames,
            expected,
            "step {step}"
        );
    }
    shared.master.take_learnt();
    assert_eq!(flows_of(alone.switch.tables()), model.0);
    assert_eq!(flows_of(&shared.master), model.0);
}

proptest! {
    #![proptest_config(crate::seeded(24))]

    #[test]
    fn one_worker_alone_and_two_together_equal_the_model(seed: u64) {
        run(seed);
    }
}
