//! A host, a cable, and a device of a few lines that follow `docs/internals/bbq-protocol.md`. The end-to-end tests use the RTL.

use std::cell::RefCell;
use std::collections::{BTreeSet, VecDeque};
use std::rc::Rc;
use std::time::Duration;

use weir_bbq::wire::{Header, Operation, kind, verdict};
use weir_bbq::{Bbq, BbqConfig, BbqTransport, Change};
use weir_surge::{Answer, End, Limits, Rank, RankQueue, Tag, Tick};

pub const REPORT: [u32; 3] = [4 << 16 | 12 << 8 | 16, 16_383, 370 << 16 | 16_384];

#[derive(Default)]
pub struct Device {
    /// With the next sequence number.
    session: Option<(u32, u32)>,
    pub entries: BTreeSet<u32>,
    report: Vec<u32>,
    /// Flipped in the answers to the next batch.
    lie: u32,
    /// The frames on their way to it, and those on their way back.
    pub cable: [VecDeque<Vec<u8>>; 2],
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

pub struct Plug(Rc<RefCell<Device>>);

impl BbqTransport for Plug {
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
pub enum Step {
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

pub struct Rig {
    pub host: Bbq<Plug>,
    pub device: Rc<RefCell<Device>>,
    tick: Tick,
    /// Ranks are never repeated, so that the model has no ties to break.
    pub model: BTreeSet<u16>,
    pub used: BTreeSet<u16>,
    pub expected: [VecDeque<Answer>; 2],
}

impl Rig {
    pub fn new(report: &[u32]) -> Self {
        let device = Rc::new(RefCell::new(Device {
            report: report.to_vec(),
            ..Device::default()
        }));
        let config = BbqConfig {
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
            host: Bbq::new(Plug(device.clone()), config),
            device,
            tick: Tick::default(),
            model: BTreeSet::new(),
            used: BTreeSet::new(),
            expected: Default::default(),
        };
        rig.run(&[Step::Exchange, Step::Serve, Step::Exchange]);
        rig
    }

    pub fn run(&mut self, steps: &[Step]) {
        for &step in steps {
            self.take(step);
            for end in [End::Min, End::Max] {
                while let Some(answer) = self.host.answer(end) {
                    assert_eq!(Some(answer), self.expected[end as usize].pop_front());
                }
            }
        }
    }

    pub fn take(&mut self, step: Step) {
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
    pub fn settle(&mut self) {
        self.take(Step::Lie(0));
        self.run(&[Step::Exchange, Step::Serve, Step::Wait(100)].repeat(40));
        assert!(self.expected.iter().all(VecDeque::is_empty));
    }

    pub fn changes(&self) -> Vec<Change> {
        self.device.borrow().changes.clone()
    }
}
