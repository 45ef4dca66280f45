//! Workers with their rings, ports and resolver, on one thread and on a simulated clock.

#[path = "../../../surge/tests/device/mod.rs"]
mod device;

use std::cell::Cell;
use std::collections::VecDeque;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

use weir_datapath::{
    Affinity, Config, Datapath, InspectionConfig, Now, Overload, Pressure, QueueConfig, Scheduler,
    Steering,
};
use weir_detect::{Engine, Hosts, Mode, Settings};
use weir_measure::{CycleCounter, Cycles, Label, Metric, Stats, Timestamp};
use weir_packet::Decoder;
use weir_packet::offload::TxOffload;
use weir_reputation::{
    Blocklist, BlocklistConfig, Channel, HomeNet, Listing, OnFailure, Reply, Responder,
};
use weir_rules::{RuleSet, Variables};
use weir_surge::Discipline;
use weir_switch::{Action, Frame, MAX_BURST, PacketOut, PortId, Ports, Tables};
use weir_text::Source;

use self::device::Device;
use crate::frame::{Pool, TestFrame};
use crate::outputs::{Outputs, WorkerIo};

pub const PORTS: [PortId; 3] = [PortId(1), PortId(2), PortId(3)];
pub const DEADLINE: Duration = Duration::from_secs(1);
const START: Timestamp = Timestamp::from_secs(1_700_000_000);

thread_local! {
    /// The counter's value, and how far it moves with each reading.
    static COUNTER: Cell<(u64, u64)> = const { Cell::new((0, 0)) };
}

const SIMULATED: CycleCounter = CycleCounter::Simulated(|| {
    let (value, step) = COUNTER.get();
    COUNTER.set((value + step, step));
    Cycles(value)
});

/// Makes all work seem to cost this much between two readings of the counter.
pub fn set_cycles_per_reading(step: u64) {
    COUNTER.set((COUNTER.get().0, step));
}

/// Each line is a rule without its sid, which is the line's number.
pub fn engine(lines: &[&str]) -> Arc<Engine> {
    let numbered = |(line, sid): (&&str, u32)| line.replacen('(', &format!("(sid:{sid}; "), 1);
    let text = Vec::from_iter(lines.iter().zip(1..).map(numbered)).join("\n");
    let set = RuleSet::parse(&Source::decode("test.rules", text), &Variables::default());
    assert!(set.skipped.is_empty(), "{}", set.skipped[0].diagnostic);
    let engine = Engine::compile(set.rules, None, |_, _| {}).unwrap();
    engine.prepare_regexes();
    Arc::new(engine)
}

#[derive(Clone)]
pub struct Setup {
    pub flows: &'static str,
    pub engine: Option<Arc<Engine>>,
    pub mode: Mode,
    pub workers: usize,
    /// Without it, the input is a capture.
    pub queue: Option<QueueConfig>,
    /// Whether the rank queue answers late, as a device does.
    pub has_device: bool,
    pub has_blocklist: bool,
}

pub fn queue(jobs: usize, overload: Overload) -> QueueConfig {
    QueueConfig {
        discipline: Discipline::Wsjf,
        limits: weir_surge::Limits {
            jobs,
            bytes: jobs as u64 * 1000,
        },
        overload,
        deadline: DEADLINE,
        target: Some(Duration::from_millis(5)),
    }
}

struct Worker {
    steering: Steering<TestFrame>,
    datapath: Datapath,
    scheduler: Option<Scheduler<TestFrame>>,
    responder: Responder<Listing>,
    ring: VecDeque<TestFrame>,
}

pub struct Rig {
    workers: Vec<Worker>,
    tables: Tables,
    time: Timestamp,
    pub pool: Pool,
    pub received: usize,
    pub outputs: Outputs,
}

impl Rig {
    pub fn new(setup: &Setup) -> Self {
        Self::with_decoder(setup, &Decoder::default())
    }

    pub fn with_decoder(setup: &Setup, decoder: &Decoder) -> Self {
        Self::with_ports(setup, decoder, Ports::new(["a", "b", "c"]))
    }

    pub fn with_ports(setup: &Setup, decoder: &Decoder, ports: Ports) -> Self {
        COUNTER.set((0, 10));
        let source = Source::decode("test.flows", setup.flows);
        let tables = Tables::parse(&source, ports, START).unwrap();
        let affinity =
            (setup.workers > 1).then(|| Arc::new(Affinity::new(decoder.clone(), &tables)));
        let hosts = Hosts::default();
        let worker = |number| {
            let worker = Worker::new(number, setup, &tables, &hosts);
            Worker {
                steering: worker.steering.with_affinity(affinity.clone()),
                datapath: worker.datapath.with_decoder(decoder.clone()),
                ..worker
            }
        };
        Self {
            workers: Vec::from_iter((0..setup.workers).map(worker)),
            tables,
            time: START,
            pool: Pool::default(),
            received: 0,
            outputs: Outputs::default(),
        }
    }

    fn now(&self) -> Now {
        match self.workers[0].scheduler {
            Some(_) => Now::Live(self.time),
            None => Now::Capture(self.time),
        }
    }

    /// Each port has one rx queue. The frames get the next ids.
    pub fn receive(&mut self, port: PortId, frames: Vec<Vec<u8>>, pressure: Pressure) {
        let frames = frames.into_iter().map(|bytes| (bytes, None));
        self.receive_unfinished(port, frames, pressure);
    }

    /// The same for frames that may have work left to be done.
    pub fn receive_unfinished(
        &mut self,
        port: PortId,
        frames: impl IntoIterator<Item = (Vec<u8>, Option<TxOffload>)>,
        pressure: Pressure,
    ) {
        let numbered = frames.into_iter().zip(self.received..);
        let frame = |((bytes, offload), id)| {
            let mut frame = self.pool.frame(id, port, bytes, self.time);
            frame.offload = offload;
            frame
        };
        let mut burst = Vec::from_iter(numbered.map(frame));
        self.received += burst.len();
        let (number, now) = (port.index() % self.workers.len(), self.now());
        let mut handed_off = Vec::new();
        let worker = &mut self.workers[number];
        (worker.steering).keep_ours(&mut burst, |to, batch| {
            handed_off.push((to, std::mem::take(batch)))
        });
        worker.receive(burst, pressure, now, &mut self.outputs);
        for (to, batch) in handed_off {
            self.workers[to].ring.extend(batch);
        }
        self.hand_off();
    }

    /// Moves the recirculated frames that have been steered to other workers to their rings.
    fn hand_off(&mut self) {
        let mut batches = Vec::new();
        for worker in &mut self.workers {
            (worker.steering).hand_off(|to, batch| batches.push((to, std::mem::take(batch))));
        }
        for (to, batch) in batches {
            self.workers[to].ring.extend(batch);
        }
    }

    /// Each worker takes a burst from its ring, serves its queue and keeps house.
    pub fn round(&mut self) {
        let now = self.now();
        let outputs = &mut self.outputs;
        for worker in &mut self.workers {
            let burst = Vec::from_iter(worker.ring.drain(..worker.ring.len().min(MAX_BURST)));
            worker.receive(burst, Pressure::Backlog, now, outputs);
            if let Some(scheduler) = &mut worker.scheduler {
                let steering = &mut worker.steering;
                (worker.datapath).serve(scheduler, now, &mut WorkerIo { steering, outputs });
            }
            worker.datapath.housekeep(now, outputs);
        }
        self.hand_off();
    }

    /// Goes round until no job waits.
    pub fn serve_all(&mut self) {
        let is_busy = |worker: &Worker| {
            !worker.ring.is_empty() || worker.scheduler.as_ref().is_some_and(Scheduler::has_jobs)
        };
        for _ in 0..100_000 {
            self.round();
            if !self.workers.iter().any(is_busy) {
                return;
            }
        }
        panic!("jobs wait for ever");
    }

    /// Stops as a worker does, but sheds at once whatever waits.
    pub fn finish(&mut self) {
        while self.workers.iter().any(|worker| !worker.ring.is_empty()) {
            self.round();
        }
        let now = self.now();
        for worker in &mut self.workers {
            if let Some(scheduler) = &mut worker.scheduler {
                worker.datapath.shed_all(scheduler, now, &mut self.outputs);
            }
            while (worker.datapath).finish_some(Cycles::UNLIMITED, &mut self.outputs) {}
        }
    }

    pub fn wait(&mut self, time: Duration) {
        self.time = self.time + time;
    }

    /// Brings the flows' counters up to date.
    pub fn settle(&mut self) {
        self.workers.iter_mut().for_each(|it| it.datapath.settle());
        while !(self.workers.iter()).all(|it| it.datapath.switch().is_settled()) {
            self.round();
        }
    }

    pub fn tables(&self) -> &Tables {
        &self.tables
    }

    pub fn change_tables(&mut self, change: impl FnOnce(&mut Tables)) {
        change(&mut self.tables);
        let tables = Arc::new(self.tables.clone());
        for worker in &mut self.workers {
            (worker.datapath).install_tables(tables.clone(), worker.scheduler.as_mut());
        }
    }

    pub fn load_flows(&mut self, flows: &str) {
        let (source, now) = (Source::decode("test.flows", flows), self.time);
        self.change_tables(|tables| drop(tables.reload(&source, now).unwrap()));
    }

    pub fn load_rules(&mut self, engine: &Arc<Engine>) {
        for worker in &mut self.workers {
            worker.datapath.install_rules(engine.clone());
        }
    }

    pub fn packet_out(&mut self, bytes: Vec<u8>, actions: &[Action]) {
        let mut frame = self.pool.frame(0, PORTS[0], bytes, self.time);
        frame.id = None;
        let now = self.now();
        (self.workers[0].datapath).packet_out(frame, actions, now, &mut self.outputs);
    }

    /// Gives back the packets that have been paused, as a controller does that has nothing to say about them.
    pub fn resume_paused(&mut self) {
        for (port, bytes, details) in std::mem::take(&mut self.outputs.paused) {
            let request = PacketOut::resuming(details.fields, details.continuation.unwrap());
            let (frame, now) = (self.pool.frame(0, port, bytes, self.time), self.now());
            let (worker, outputs) = (&mut self.workers[0], &mut self.outputs);
            let steering = &mut worker.steering;
            (worker.datapath).packet_out_with(
                frame,
                &request,
                now,
                &mut WorkerIo { steering, outputs },
            );
        }
        self.hand_off();
    }

    /// Answers every lookup that has been asked for. Answers last for a second.
    pub fn answer_lookups(&mut self, listed: Ipv4Addr) {
        for responder in self.workers.iter().map(|worker| &worker.responder) {
            while let Some(address) = responder.next_question() {
                let listing = Listing {
                    zone: "bl.example".parse().unwrap(),
                    code: Ipv4Addr::new(127, 0, 0, 2),
                };
                let found = Ok((address == IpAddr::V4(listed)).then_some(listing));
                let ttl = Some(Duration::from_secs(1));
                responder.reply(address, Reply { found, ttl });
            }
        }
    }

    pub fn in_rings(&self) -> usize {
        self.workers.iter().map(|worker| worker.ring.len()).sum()
    }

    pub fn stats(&self) -> Stats {
        let mut stats = Stats::default();
        for worker in &self.workers {
            worker.datapath.report(&mut stats);
            (worker.scheduler.iter()).for_each(|scheduler| scheduler.report(&mut stats));
        }
        stats
    }

    pub fn sum(&self, metric: &Metric, labels: &[Label]) -> u64 {
        self.stats().sum(metric, labels)
    }
}

impl Worker {
    fn new(number: usize, setup: &Setup, tables: &Tables, hosts: &Hosts) -> Self {
        let settings = Settings {
            mode: setup.mode,
            connections: 64,
            memory: 1 << 20,
            hosts: hosts.clone(),
            ..Settings::default()
        };
        let config = Config {
            tables: Arc::new(tables.clone()),
            caches: weir_switch::Limits {
                microflows: 64,
                megaflows: 32,
                masks: 8,
                ..Default::default()
            },
            inspection: setup.engine.clone().map(|engine| InspectionConfig {
                engine,
                settings,
                over_limit: Default::default(),
                options: Default::default(),
                profiles_rules: false,
            }),
            counter: SIMULATED,
        };
        let (channel, responder) = Channel::open();
        let blocklist = (setup.has_blocklist).then(|| Blocklist::new(lists(setup.mode), channel));
        let device = setup.has_device.then(|| Box::new(Device::new(1024)) as _);
        Self {
            steering: Steering::new(number, setup.workers),
            datapath: Datapath::new(config, blocklist),
            scheduler: (setup.queue).map(|queue| Scheduler::new(queue, device, SIMULATED)),
            responder,
            ring: VecDeque::new(),
        }
    }

    fn receive(
        &mut self,
        mut burst: Vec<TestFrame>,
        pressure: Pressure,
        now: Now,
        outputs: &mut Outputs,
    ) {
        let steering = &mut self.steering;
        let io = &mut WorkerIo { steering, outputs };
        let recirculated = burst.extract_if(.., |frame| frame.metadata().is_some());
        (self.datapath).take_over(recirculated, self.scheduler.as_mut(), now, io);
        if !burst.is_empty() {
            (self.datapath).receive(&mut burst, pressure, self.scheduler.as_mut(), now, io);
            assert!(burst.is_empty());
        }
    }
}

fn lists(mode: Mode) -> BlocklistConfig {
    BlocklistConfig {
        home: HomeNet::new(&Variables::default()),
        zones: vec!["bl.example".parse().unwrap()],
        resolver: ([10, 0, 0, 53], 53).into(),
        inline: mode == Mode::Ips,
        on_failure: OnFailure::Pass,
        limits: weir_reputation::Limits {
            entries: 64,
            policy: weir_delayed::Policy::LruMad,
            rate: 1000.0,
            timeout: Duration::from_secs(1),
        },
    }
}
