//! The host against a sorted map, through a cable and a device that fail in every way.
//!
//! The device here is a few lines that follow `docs/bbq.md`. The end-to-end tests use the RTL.

use std::cell::RefCell;
use std::collections::{BTreeSet, VecDeque};
use std::rc::Rc;
use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use weir_bbq::wire::{Header, Operation, kind, verdict};
use weir_bbq::{Bbq, Cable, Change, Fault, Seat};
use weir_surge::{Answer, End, Limits, Rank, RankQueue, Tag, Tick};

const REPORT: [u32; 3] = [4 << 16 | 12 << 8 | 16, 16_383, 370 << 16 | 16_384];
const BUFFER_SHARE: usize = 4096;

#[derive(Default)]
struct Device {
    /// With the next sequence number.
    session: Option<(u32, u32)>,
    entries: BTreeSet<u32>,
    report: Vec<u32>,
    /// Flipped in the answers to the next batch.
    lie: u32,
    /// The frames on their way to it, and those on their way back.
    cable: [VecDeque<Vec<u8>>; 2],
    changes: Vec<Change>,
}

impl Device {
    fn serve(&mut self) {
        while let Some(frame) = self.cable[0].pop_front() {
            if let Some((request, words)) = Header::read(&frame) {
                let (verdict, words) = self.answer(&request, words.collect());
                let mut reply = Vec::new();
                let header = Header {
                    kind: request.kind | kind::REPLY,
                    verdict,
                    ..request
                };
                header.write(words.into_iter(), &mut reply);
                self.cable[1].push_back(reply);
            }
        }
    }

    fn answer(&mut self, request: &Header, words: Vec<u32>) -> (u8, Vec<u32>) {
        let next = self.session.filter(|open| open.0 == request.session);
        let verdict = match (request.kind, next) {
            (kind::RESET, None) => {
                self.entries.clear();
                verdict::OK
            }
            (_, None) => verdict::NO_SESSION,
            (kind::BATCH, Some((_, next))) if request.sequence == next => verdict::OK,
            (kind::BATCH, Some((_, next))) if request.sequence > next => verdict::GAP,
            _ => verdict::REPEATED,
        };
        if verdict == verdict::OK {
            self.session = Some((request.session, request.sequence + 1));
        }
        if (request.kind, verdict) != (kind::BATCH, verdict::OK) {
            return (verdict, self.report.clone());
        }
        let lie = std::mem::take(&mut self.lie);
        let run = |word: u32| match word >> 30 {
            0 => word,
            1 => word | u32::from(!self.entries.insert(word << 2 >> 2)) << 29,
            2 => word | self.entries.pop_first().unwrap_or(Operation::EMPTY),
            _ => word | self.entries.pop_last().unwrap_or(Operation::EMPTY),
        };
        (
            verdict,
            words.into_iter().map(run).map(|word| word ^ lie).collect(),
        )
    }
}

struct Plug(Rc<RefCell<Device>>);

impl Cable for Plug {
    fn send(&mut self, frame: &[u8]) -> bool {
        self.0.borrow_mut().cable[0].push_back(frame.to_vec());
        true
    }

    fn receive(&mut self, frame: &mut Vec<u8>) -> bool {
        let next = self.0.borrow_mut().cable[1].pop_front();
        next.map(|next| *frame = next).is_some()
    }

    fn announce(&mut self, change: Change) {
        self.0.borrow_mut().changes.push(change);
    }
}

#[derive(Clone, Copy, Debug)]
enum Step {
    Push(u16),
    Pop(End),
    Exchange,
    Serve,
    Wait(u64),
    Arrivals(u64),
    /// These three befall the oldest frame in one direction.
    Lose(usize),
    Repeat(usize),
    Garble(usize, usize),
    Reset,
    Lie(u32),
}

struct Rig {
    host: Bbq<Plug>,
    device: Rc<RefCell<Device>>,
    tick: Tick,
    /// Ranks are never repeated, so that the model has no ties to break.
    model: BTreeSet<u16>,
    used: BTreeSet<u16>,
    expected: [VecDeque<Answer>; 2],
}

impl Rig {
    fn new(report: &[u32]) -> Self {
        let device = Rc::new(RefCell::new(Device {
            report: report.to_vec(),
            ..Device::default()
        }));
        let seat = Seat {
            host: [2; 6],
            partition: 3,
            workers: 4,
            first_session: u32::MAX,
            limits: Limits {
                jobs: 1600,
                bytes: 1 << 20,
            },
        };
        let mut rig = Self {
            host: Bbq::new(Plug(device.clone()), seat),
            device,
            tick: Tick::default(),
            model: BTreeSet::new(),
            used: BTreeSet::new(),
            expected: Default::default(),
        };
        rig.run(&[Step::Exchange, Step::Serve, Step::Exchange]);
        rig
    }

    fn run(&mut self, steps: &[Step]) {
        for &step in steps {
            self.take(step);
            for end in [End::Min, End::Max] {
                while let Some(answer) = self.host.answer(end) {
                    assert_eq!(Some(answer), self.expected[end as usize].pop_front());
                }
            }
        }
    }

    fn take(&mut self, step: Step) {
        let device = || self.device.borrow_mut();
        match step {
            Step::Push(rank) if self.used.insert(rank) => {
                self.model.insert(rank);
                self.host.push(Rank::new(rank), Tag(rank.into()));
            }
            Step::Push(_) => {}
            Step::Pop(end) => {
                let rank = match end {
                    End::Min => self.model.pop_first(),
                    End::Max => self.model.pop_last(),
                };
                let answer = rank.map_or(Answer::Empty, |rank| Answer::Entry(Tag(rank.into())));
                self.expected[end as usize].push_back(answer);
                self.host.pop(end);
            }
            Step::Exchange => self.host.exchange(self.tick),
            Step::Serve => device().serve(),
            Step::Wait(millis) => self.tick.now = self.tick.now + Duration::from_millis(millis),
            Step::Arrivals(count) => self.tick.arrivals += count,
            Step::Lose(way) => _ = device().cable[way].pop_front(),
            Step::Repeat(way) => {
                let frames = &mut device().cable[way];
                frames.extend(frames.front().cloned());
            }
            Step::Garble(way, at) => {
                if let Some(frame) = device().cable[way].front_mut() {
                    frame[12 + at] ^= 1;
                }
            }
            Step::Reset => device().session = None,
            Step::Lie(bits) => device().lie = bits,
        }
    }

    /// Lets time pass with nothing going wrong, and then every pop must have been answered.
    fn settle(&mut self) {
        self.take(Step::Lie(0));
        self.run(&[Step::Exchange, Step::Serve, Step::Wait(100)].repeat(40));
        assert!(self.expected.iter().all(VecDeque::is_empty));
    }

    fn changes(&self) -> Vec<Change> {
        self.device.borrow().changes.clone()
    }
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        30 => (0..4000u16).prop_map(Step::Push),
        10 => Just(Step::Pop(End::Min)),
        10 => Just(Step::Pop(End::Max)),
        20 => Just(Step::Exchange),
        15 => Just(Step::Serve),
        3 => prop_oneof![Just(50), Just(1100)].prop_map(Step::Wait),
        1 => Just(Step::Arrivals(60)),
        1 => (0..2usize).prop_map(Step::Lose),
        1 => (0..2usize).prop_map(Step::Repeat),
        1 => (0..2usize, 0..20usize).prop_map(|(way, at)| Step::Garble(way, at)),
        1 => Just(Step::Reset),
        1 => (0..32u32).prop_map(|bit| Step::Lie(1 << bit)),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 200, ..ProptestConfig::default() })]

    #[test]
    fn whatever_fails_every_pop_gets_the_answer_of_a_sorted_map(steps in vec(step(), 0..400)) {
        let mut rig = Rig::new(&REPORT);
        rig.run(&steps);
        rig.settle();
        prop_assert_eq!(rig.changes().last().copied(), Some(Change::Offloaded));
        prop_assert_eq!(rig.device.borrow().entries.len(), rig.model.len());
        rig.run(&vec![Step::Pop(End::Min); rig.model.len() + 1]);
        rig.settle();
    }

    #[test]
    fn no_frame_is_too_odd_to_read(bytes in vec(0..3u8, 0..64)) {
        prop_assert!(Header::read(&bytes).is_none());
    }
}

#[test]
fn each_fault_is_named_and_followed_by_a_return() {
    use Step::*;
    for (fault, steps) in [
        (Fault::Silent, &[Wait(300)][..]),
        (Fault::Late, &[Arrivals(101)]),
        (Fault::Reset, &[Reset, Serve]),
        (Fault::Lost, &[Lose(0), Serve]),
        (Fault::Lost, &[Serve, Garble(1, 18)]),
        (Fault::Wrong, &[Lie(1), Serve]),
    ] {
        let mut rig = Rig::new(&REPORT);
        rig.run(&[Push(7), Exchange, Pop(End::Min), Exchange]);
        rig.run(steps);
        rig.run(&[Exchange]);
        assert!(rig.expected[0].is_empty(), "{fault:?}");
        rig.settle();
        let away = Change::InSoftware(fault);
        assert_eq!(rig.changes(), [Change::Offloaded, away, Change::Offloaded]);
    }
}

#[test]
fn the_death_of_an_idle_device_is_noticed_and_told_once() {
    let mut rig = Rig::new(&REPORT);
    rig.run(&[Step::Wait(100), Step::Exchange].repeat(100));
    let away = Change::InSoftware(Fault::Silent);
    assert_eq!(rig.changes(), [Change::Offloaded, away]);
}

#[test]
fn a_smaller_device_is_not_used() {
    let rig = Rig::new(&[REPORT[0], 1023, REPORT[2]]);
    assert_eq!(rig.changes(), [Change::InSoftware(Fault::Unsuitable)]);
}

#[test]
fn requests_in_flight_stay_within_a_share_of_the_buffer() {
    let mut rig = Rig::new(&REPORT);
    rig.run(&(0..4000).map(Step::Push).collect::<Vec<_>>());
    rig.run(&[Step::Exchange; 3]);
    let in_flight: usize = rig.device.borrow().cable[0].iter().map(Vec::len).sum();
    assert!((BUFFER_SHARE / 2..=BUFFER_SHARE).contains(&in_flight));
    rig.run(&[Step::Serve, Step::Exchange].repeat(8));
    assert_eq!(rig.device.borrow().entries.len(), 4000);
}
