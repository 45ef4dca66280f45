//! An inspector with some rules, and a TCP connection to feed it.

use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;
use weir_detect::{
    Engine, Event, Inspector, Job, Mode, OverLimit, Progress, Provenance, Settings, Verdict,
};
use weir_measure::{Cycles, Stats, Timestamp};
use weir_packet::build::Builder;
use weir_packet::header::tcp_flag::{ACK, FIN, SYN};
use weir_packet::{Fragment, Link};
use weir_rules::{Rule, RuleSet, Variables};
use weir_text::Source;

pub const CLIENT: usize = 0;
pub const SERVER: usize = 1;
pub const START: Timestamp = Timestamp::from_secs(1_700_000_000);

/// Each line is a rule, whose sid is the line's number. `ACTION PROTOCOL (OPTIONS)` is about any endpoints.
pub fn rule_text(lines: &[impl AsRef<str>]) -> String {
    let complete = |(line, sid): (&str, u32)| {
        let (header, options) = line.split_once('(').unwrap();
        let ends = if header.contains('>') {
            ""
        } else {
            "any any -> any any "
        };
        format!("{header}{ends}(sid:{sid}; {options}\n")
    };
    let text: String = lines
        .iter()
        .map(AsRef::as_ref)
        .zip(1..)
        .map(complete)
        .collect();
    weir_seeds::keep("rules", [&text]);
    text
}

pub fn rules(lines: &[impl AsRef<str>]) -> Vec<Rule> {
    let text = rule_text(lines);
    let set = RuleSet::parse(&Source::decode("test.rules", text), &Variables::default());
    assert!(set.skipped.is_empty(), "{}", set.skipped[0].diagnostic);
    set.rules
}

pub fn engine(lines: &[impl AsRef<str>]) -> Arc<Engine> {
    Arc::new(Engine::compile(rules(lines), None, |_, _| {}).unwrap())
}

pub fn client(port: u16) -> Builder {
    Builder::new(([10, 0, 0, 1], port), ([192, 0, 2, 7], 80))
}

pub fn inline() -> Settings {
    Settings {
        mode: Mode::Ips,
        ..Settings::default()
    }
}

/// An IPv4 frame of `from`, cut after 8 and 16 bytes of its payload.
pub fn fragments(from: Builder, proto: u8, id: u32, frame: &[u8]) -> [Vec<u8>; 3] {
    let payload = &frame[34..];
    [0..8, 8..16, 16..payload.len()].map(|part| {
        let (offset, more) = (part.start as u16, part.end < payload.len());
        from.ip(proto, Some(Fragment { id, offset, more }), &payload[part])
    })
}

pub struct Rig {
    pub inspector: Inspector,
    pub events: Vec<Event>,
    pub now: Timestamp,
    fed: Vec<Vec<u8>>,
}

impl Drop for Rig {
    fn drop(&mut self) {
        weir_seeds::keep("packets", &self.fed);
    }
}

impl Rig {
    pub fn with(engine: Arc<Engine>, settings: Settings) -> Self {
        let settings = Settings {
            connections: settings.connections.min(64),
            ..settings
        };
        Self {
            inspector: Inspector::new(engine, settings),
            events: Vec::new(),
            now: START,
            fed: Vec::new(),
        }
    }

    pub fn ids(lines: &[impl AsRef<str>]) -> Self {
        Self::with(engine(lines), Settings::default())
    }

    pub fn ips(lines: &[impl AsRef<str>]) -> Self {
        Self::with(engine(lines), inline())
    }

    pub fn over_limit(mut self, over_limit: OverLimit) -> Self {
        self.inspector.set_over_limit(over_limit);
        self
    }

    /// Feeds each frame, and tells whether it is forwarded.
    pub fn passes(&mut self, frames: &[impl AsRef<[u8]>]) -> Vec<bool> {
        let verdicts = frames.iter().map(|frame| self.feed(frame.as_ref()));
        verdicts.map(|it| it == Verdict::Forward).collect()
    }

    pub fn feed(&mut self, frame: &[u8]) -> Verdict {
        self.fed.push(frame.to_vec());
        self.inspector
            .inspect(frame, Link::Ethernet, self.now, &mut self.events)
    }

    pub fn wait(&mut self, seconds: u64) {
        self.now = self.now + Duration::from_secs(seconds);
        self.inspector.housekeep(self.now, &mut self.events);
    }

    pub fn connect(&mut self, port: u16) -> Wire {
        let wire = Wire::new(port, 1000);
        for frame in wire.handshake() {
            self.feed(&frame);
        }
        wire
    }

    /// The sids of the alerts since the last call, in ascending order.
    pub fn alerts(&mut self) -> Vec<u32> {
        let mut sids: Vec<_> = self
            .events
            .drain(..)
            .filter_map(|event| Some(event.signature()?.sid))
            .collect();
        sids.sort_unstable();
        sids
    }

    /// The same for one frame.
    pub fn alerts_for(&mut self, frame: &[u8]) -> Vec<u32> {
        self.feed(frame);
        self.alerts()
    }

    /// The events since the last call.
    pub fn eve(&mut self) -> Vec<Value> {
        let parse = |event: Event| {
            let mut line = Vec::new();
            event.write_eve(&mut line, Provenance::default()).unwrap();
            assert_eq!(line.iter().filter(|&&byte| byte == b'\n').count(), 1);
            serde_json::from_slice(&line).unwrap()
        };
        self.events.drain(..).map(parse).collect()
    }

    pub fn finish(&mut self) -> &mut Self {
        self.inspector.finish(&mut self.events);
        self
    }

    pub fn total(&self, metric: &str) -> u64 {
        let mut stats = Stats::default();
        self.inspector.report(&mut stats);
        stats.total(metric, &[])
    }

    pub fn triage(&self, frame: &[u8]) -> Job {
        self.inspector.triage(frame, Link::Ethernet, self.now)
    }

    pub fn step(&mut self, job: &mut Job, frame: &[u8]) -> Progress {
        self.inspector
            .run(job, frame, Cycles::ZERO, &mut self.events)
    }

    /// A job that has yielded after the prefilter.
    pub fn pause(&mut self, frame: &[u8]) -> Job {
        let mut job = self.triage(frame);
        assert_eq!(self.step(&mut job, frame), Progress::Yielded);
        job
    }

    /// Runs a job in the smallest steps. Returns its verdict and how many it took.
    pub fn crawl(&mut self, mut job: Job, frame: &[u8]) -> (Verdict, usize) {
        for steps in 1..10_000 {
            if let Progress::Done(verdict) = self.step(&mut job, frame) {
                return (verdict, steps);
            }
        }
        panic!("the job makes no progress");
    }

    pub fn feed_in_steps(&mut self, frame: &[u8]) -> Verdict {
        self.crawl(self.triage(frame), frame).0
    }
}

/// Makes the frames of one TCP connection.
#[derive(Clone)]
pub struct Wire {
    pub ends: [Builder; 2],
    /// Each end's next sequence number.
    pub next: [u32; 2],
}

impl Wire {
    pub fn new(port: u16, first: u32) -> Self {
        Self {
            ends: [client(port), client(port).reversed()],
            next: [first, first.wrapping_add(77_777)],
        }
    }

    pub fn handshake(&self) -> [Vec<u8>; 3] {
        let ([client, server], [up, down]) = (self.ends, self.next);
        [
            client.tcp(up.wrapping_sub(1), 0, SYN, &[]),
            server.tcp(down.wrapping_sub(1), up, SYN | ACK, &[]),
            client.tcp(up, down, ACK, &[]),
        ]
    }

    pub fn send(&mut self, end: usize, bytes: impl AsRef<[u8]>) -> Vec<u8> {
        let frame = self.ends[end].tcp(self.next[end], self.next[1 - end], ACK, bytes.as_ref());
        self.next[end] = self.next[end].wrapping_add(bytes.as_ref().len() as u32);
        frame
    }

    pub fn close(&self, end: usize) -> Vec<u8> {
        self.ends[end].tcp(self.next[end], self.next[1 - end], FIN | ACK, &[])
    }
}

pub fn response(body: &str) -> String {
    format!(
        "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    )
}
