//! Workers that share what they learn, with a control side that publishes when it gets round to it.

use std::sync::Arc;
use std::time::Duration;

use weir_measure::Stats;
use weir_switch::{OwnedFrame, Tables};

use super::{bridge, learns, learnt, talk};
use crate::bench::{Bench, SMALL, START, tables};
use crate::live::{Passes, apply};

pub struct Appliance {
    pub master: Tables,
    pub workers: [Bench; 2],
}

impl Appliance {
    pub fn new(master: Tables) -> Self {
        let workers = [(); 2].map(|()| Bench::with(master.clone(), SMALL));
        Self { master, workers }
    }

    pub fn send(&mut self, worker: usize, frame: OwnedFrame) -> Passes {
        let worker = &mut self.workers[worker];
        if worker.switch.lacks_learnt() {
            worker.switch.adopt_learnt();
        }
        worker.run_passes(frame)
    }

    pub fn publish(&mut self) {
        let snapshot = Arc::new(self.master.clone());
        (self.workers.iter_mut()).for_each(|worker| drop(worker.switch.install(snapshot.clone())));
    }

    fn metric(&self, name: &str, labels: &[(&'static str, &'static str)]) -> u64 {
        let mut stats = Stats::default();
        self.master.report_learnt(&mut stats);
        stats.total(name, labels)
    }
}

#[test]
fn an_answer_finds_the_flow_on_another_worker_before_the_control_side_has_it() {
    let mut appliance = Appliance::new(tables(&bridge("hard_timeout=60")));
    assert_eq!(appliance.send(1, talk(2, 20, 10)).ports(), [1, 3, 4]);
    assert_eq!(appliance.send(0, talk(1, 10, 20)).ports(), [2]);
    assert_eq!(appliance.send(1, talk(2, 20, 10)).ports(), [1]);

    apply(&mut appliance.master, "table=9 actions=drop", START);
    appliance.publish();
    assert_eq!(appliance.send(1, talk(2, 20, 10)).ports(), [1]);
    assert_eq!(appliance.master.take_learnt().unwrap().flows.len(), 2);
    appliance.publish();
    let upcalls = appliance.workers[1].lookups("slow_path");
    assert_eq!(appliance.send(1, talk(2, 20, 10)).ports(), [1]);
    assert_eq!(appliance.workers[1].lookups("slow_path"), upcalls);

    appliance.workers.iter_mut().for_each(Bench::settle);
    let flows = appliance.master.flows_by_age().skip(3);
    assert_eq!(
        Vec::from_iter(flows.map(|entry| entry.counters.packets())),
        [1, 3]
    );
}

#[test]
fn a_burst_of_one_megaflow_asks_once() {
    let mut appliance = Appliance::new(tables(&bridge("priority=1")));
    for _ in 0..50 {
        appliance.workers[0].run_passes(talk(1, 10, 20));
    }
    appliance.master.take_learnt();
    assert_eq!(appliance.metric("weir_learns_total", &[]), 1);
}

#[test]
fn the_next_upcall_finds_the_flow_within_the_burst() {
    let mut worker = Bench::new(
        "ip actions=load:3->reg0,learn(table=1,limit=2,cookie=7,result_dst=reg1[0],eth_src,output:reg0[0..15]),\
            resubmit(,2),ct(table=1)
        table=1,priority=0 actions=2
        table=2,reg1=0 actions=4",
    );
    let ways = [10, 11, 12].map(|station| worker.run_passes(talk(1, station, 20)).ports());
    assert_eq!(ways, [vec![3], vec![3], vec![4, 2]]);
}

#[test]
fn learnt_flows_stop_at_their_limit_and_frames_are_still_forwarded() {
    let mut worker = super::alone(&bridge("priority=1"));
    for station in 0..Tables::MAX_LEARNT_FLOWS as u128 + 5 {
        assert_eq!(
            worker.run_passes(talk(1, station + 1, 0)).ports(),
            [2, 3, 4]
        );
    }
    let kept = worker.metric("weir_learnt_flows", &[]);
    assert_eq!(
        (kept as usize, learns(&worker, "full")),
        (Tables::MAX_LEARNT_FLOWS, 5)
    );
}

#[test]
fn a_flow_that_is_learnt_while_its_action_is_deleted_does_not_stay() {
    let mut appliance = Appliance::new(tables(&bridge("cookie=7,delete_learned")));
    appliance.send(0, talk(1, 10, 20));
    appliance.send(1, talk(1, 11, 20));
    apply(&mut appliance.master, "delete table=0", START);
    appliance.master.take_learnt();
    appliance.publish();
    assert!(learnt(&appliance.master).is_empty());
    assert!(learnt(appliance.workers[1].switch.tables()).is_empty());
}

#[test]
fn a_flood_is_forwarded_and_learnt_from_at_a_bounded_rate() {
    for (takes, interval, refusal) in [(true, 0, "rate"), (false, 1000, "backlog")] {
        let mut appliance = Appliance::new(tables(&bridge("priority=1")));
        for station in 100..5100 {
            appliance.workers[0].now = START + Duration::from_micros(interval * station);
            assert_eq!(
                appliance.send(0, talk(1, station.into(), 0)).ports(),
                [2, 3, 4]
            );
            if takes && station % 100 == 0 && appliance.master.take_learnt().is_some() {
                appliance.publish();
            }
        }
        appliance.master.take_learnt();
        let kept = appliance.metric("weir_learnt_flows", &[]);
        assert!((4000..=4096).contains(&kept), "{kept}");
        assert_eq!(learns(&appliance.workers[0], refusal), 5000 - kept);

        appliance.workers[0].now = START + Duration::from_secs(9);
        appliance.send(0, talk(1, 5099, 0));
        assert_eq!(appliance.send(1, talk(2, 100, 5099)).ports(), [1]);
    }
}
