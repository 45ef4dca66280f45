//! Plays a conversation, and writes down the transactions that come of it.

use std::collections::BTreeMap;

use proptest::prelude::RngExt;
use proptest::test_runner::{RngAlgorithm, TestRng};
use weir_measure::Timestamp;
use weir_packet::build::Builder;
use weir_packet::header::tcp_flag::ACK;
use weir_packet::{Layers, Link};
use weir_protocols::{
    Buffer, BufferSet, Config, EveFormat, Event, FrameSet, Log, Origin, Parsers, Recognition,
    Session, Transaction,
};
use weir_stream::Direction::{self, ToClient, ToServer};
use weir_stream::{Attached, Handle, Limits, Packet, Table};

#[derive(Clone, Copy, Debug)]
pub enum Step<'a> {
    Client(&'a [u8]),
    Server(&'a [u8]),
    /// So many bytes pass unseen.
    Lose(Direction, usize),
}

#[derive(Default)]
pub struct State(pub Session<()>);

impl Attached for State {
    fn heap_bytes(&self) -> usize {
        self.0.heap_bytes()
    }

    fn rest(&mut self) {
        self.0.rest();
    }
}

/// The bytes of each, and whether they are final.
type Instances = Vec<(Vec<u8>, bool)>;

/// A frame's direction, name and bytes.
pub type Marked = (Direction, &'static str, Vec<u8>);

/// A transaction as it last stood.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Seen {
    /// By direction and buffer.
    buffers: BTreeMap<(usize, Buffer), Instances>,
    pub events: Vec<&'static str>,
    pub context: String,
    /// The records that log it, once it is complete.
    pub logged: Vec<String>,
    /// Its `fileinfo` objects, without `tx_id`.
    pub files: Vec<serde_json::Value>,
}

impl Seen {
    fn of(transaction: &Transaction) -> Self {
        let mut seen = Self::default();
        for direction in Direction::BOTH {
            for buffer in transaction.present(direction).iter() {
                let instances = transaction
                    .instances(buffer, direction)
                    .map(|one| (one.bytes.to_vec(), one.is_final));
                seen.buffers
                    .insert((direction.index(), buffer), instances.collect());
            }
            let raised = Event::ALL
                .iter()
                .filter(|&&event| transaction.events(direction).contains(event));
            seen.events.extend(raised.map(|event| event.name()));
        }
        seen.context = serde_json::to_string(&transaction.context()).unwrap();
        if transaction.is_complete() {
            let json = |record| serde_json::to_string(&record).unwrap();
            seen.logged = transaction.log_records().into_iter().map(json).collect();
        }
        seen
    }

    pub fn bytes(&self, direction: Direction, name: &str) -> Vec<&[u8]> {
        let instances = self
            .buffers
            .get(&(direction.index(), Buffer::named(name).unwrap()));
        instances
            .into_iter()
            .flatten()
            .map(|(bytes, _)| &bytes[..])
            .collect()
    }

    /// The instances of a buffer, with `|` between them; `-` if there is none.
    fn text(&self, direction: Direction, name: &str) -> String {
        match self.bytes(direction, name) {
            none if none.is_empty() => "-".into(),
            some => String::from_utf8_lossy(&some.join(&b'|')).into(),
        }
    }

    /// The one record that logs it.
    pub fn record(&self) -> serde_json::Value {
        assert_eq!(self.logged.len(), 1, "{:?}", self.logged);
        serde_json::from_str(&self.logged[0]).unwrap()
    }

    pub fn request(&self, name: &str) -> String {
        self.text(ToServer, name)
    }

    pub fn response(&self, name: &str) -> String {
        self.text(ToClient, name)
    }
}

/// What inspection relies on: bytes that it has seen stay as they were, and changes are announced.
fn check_growth(before: &Seen, after: &Seen, transaction: &Transaction) {
    for (key, now) in &after.buffers {
        let earlier = before.buffers.get(key).map_or(&[][..], Vec::as_slice);
        assert!(
            earlier == now || transaction.has_news(Direction::BOTH[key.0]),
            "{key:?} changed in silence"
        );
        for ((old, was_final), (new, _)) in earlier.iter().zip(now) {
            assert!(
                if *was_final {
                    new == old
                } else {
                    new.starts_with(old)
                },
                "{key:?} changed"
            );
        }
    }
}

pub struct Talk {
    pub table: Table<State>,
    pub parsers: Parsers,
    pub ports: [u16; 2],
    pub seen: Vec<Seen>,
    /// Each that has ended, after its id.
    frames: Vec<(u64, Marked)>,
    /// The id of the present connection's first transaction in `seen`.
    first: usize,
    handle: Option<Handle>,
    sent: [u32; 2],
    /// Whether a backlog is worked off after each packet.
    pub eager: bool,
}

impl Talk {
    pub fn new(port: u16) -> Self {
        Self {
            table: Table::new(Limits {
                connections: 16,
                ..Limits::default()
            }),
            parsers: Parsers::new(BufferSet::ALL),
            ports: [40_000, port],
            seen: Vec::new(),
            frames: Vec::new(),
            first: 0,
            handle: None,
            sent: [0; 2],
            eager: true,
        }
    }

    /// The same in the format of Suricata 8, with every record on.
    pub fn recording(port: u16) -> Self {
        Self::recording_with(port, |_| {})
    }

    pub fn recording_with(port: u16, choose: impl FnOnce(&mut Config)) -> Self {
        let (mut talk, mut config) = (Self::new(port), Config::default());
        config.format = EveFormat::V8;
        choose(&mut config);
        talk.parsers.configure(config);
        (talk.parsers).set_recorded(Log::ALL.to_vec(), Default::default());
        talk
    }

    /// The same with every frame wanted.
    pub fn framing(port: u16) -> Self {
        let mut talk = Self::new(port);
        talk.parsers.set_frames(FrameSet::all());
        talk
    }

    /// The frames that have ended, but for `stream`: the client's as they were marked, then the server's.
    pub fn frames(&self) -> Vec<Marked> {
        let mut frames = self.frames.clone();
        frames.retain(|(_, frame)| frame.1 != "stream");
        frames.sort_by_key(|(id, frame)| (frame.0.index(), *id));
        frames.into_iter().map(|(_, frame)| frame).collect()
    }

    fn builder(&self, direction: Direction) -> Builder {
        let builder = Builder::new(
            ([10, 0, 0, 1], self.ports[0]),
            ([10, 0, 0, 2], self.ports[1]),
        );
        if direction == ToServer {
            builder
        } else {
            builder.reversed()
        }
    }

    pub fn session(&mut self) -> &mut Session<()> {
        &mut self.table.get_mut(self.handle.unwrap()).unwrap().state.0
    }

    pub fn protocol(&mut self) -> &'static str {
        match self.session().protocol() {
            Recognition::Known(protocol) => protocol.name(),
            Recognition::Pending => "pending",
            Recognition::Failed => "failed",
        }
    }

    fn pass(&mut self, frame: &[u8]) {
        let packet = Packet::new(frame, &Layers::decode(frame, Link::Ethernet).unwrap()).unwrap();
        let locator = self.table.locate(&packet.tuple);
        let mut tracked = self
            .table
            .track(&packet, &locator, Timestamp::default())
            .unwrap();
        let (tuple, side, session) = (&packet.tuple, tracked.side, &mut tracked.state.0);
        while let Some(chunk) = tracked.chunks.pull() {
            session.stream(
                &mut self.parsers,
                Origin {
                    tuple,
                    side,
                    flow: tracked.flow,
                },
                &chunk,
            );
        }
        if packet.tcp.is_none() {
            session.datagram(
                &mut self.parsers,
                Origin {
                    tuple,
                    side,
                    flow: tracked.flow,
                },
                packet.payload,
            );
        }
        if self.eager {
            while session.backlog().0 > 0 {
                session.catch_up();
            }
        }
        self.handle = Some(tracked.handle);
        self.inspect();
    }

    pub fn inspect(&mut self) {
        let session = &mut self.table.get_mut(self.handle.unwrap()).unwrap().state.0;
        for transaction in session.transactions() {
            let (index, mut now) = (
                self.first + transaction.id() as usize,
                Seen::of(transaction),
            );
            self.seen
                .resize_with(self.seen.len().max(index + 1), Seen::default);
            check_growth(&self.seen[index], &now, transaction);
            now.files = std::mem::take(&mut self.seen[index].files);
            let info = |record| {
                let mut info = serde_json::to_value(record).unwrap()["fileinfo"].take();
                info.as_object_mut().unwrap().remove("tx_id");
                info
            };
            (now.files).extend(transaction.file_records().into_iter().map(info));
            self.seen[index] = now;
        }
        for frame in session.frames().filter(|frame| frame.has_ended()) {
            let marked = (frame.direction, frame.kind.name(), frame.bytes().to_vec());
            self.frames.push((frame.id, marked));
        }
        session.release(&mut self.parsers);
    }

    pub fn datagram(&mut self, direction: Direction, payload: &[u8]) {
        self.pass(&self.builder(direction).udp(payload));
    }

    /// Plays `steps` in segments of the sizes that `size` gives.
    fn play_cut(&mut self, steps: &[Step<'_>], mut size: impl FnMut() -> usize) {
        for &step in steps {
            let (direction, mut bytes) = match step {
                Step::Client(bytes) => (ToServer, bytes),
                Step::Server(bytes) => (ToClient, bytes),
                Step::Lose(direction, len) => {
                    self.sent[direction.index()] += len as u32;
                    self.segment(direction.opposite(), &[]);
                    continue;
                }
            };
            while let Some(segment @ [_, ..]) = bytes.split_off(..size().min(bytes.len())) {
                self.segment(direction, segment);
            }
        }
    }

    fn segment(&mut self, direction: Direction, payload: &[u8]) {
        let (seq, ack) = (
            self.sent[direction.index()],
            self.sent[direction.opposite().index()],
        );
        self.pass(&self.builder(direction).tcp(seq, ack, ACK, payload));
        self.sent[direction.index()] += payload.len() as u32;
    }

    pub fn play(&mut self, steps: &[Step<'_>]) -> &mut Self {
        self.play_cut(steps, || 60_000);
        self
    }

    /// Ends the connection. The next packet begins another.
    pub fn finish(&mut self) -> Vec<Seen> {
        if let Some(connection) = self.handle.and_then(|handle| self.table.get_mut(handle)) {
            connection.state.0.finish(&mut self.parsers);
            self.inspect();
            assert_eq!(self.session().heap_bytes(), 0);
        }
        self.table.drain();
        (self.first, self.handle) = (self.seen.len(), None);
        self.seen.clone()
    }
}

fn seeded() -> TestRng {
    TestRng::deterministic_rng(RngAlgorithm::XorShift)
}

fn damaged(bytes: &[u8], rng: &mut TestRng) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for _ in 0..rng.random_range(0..4) {
        let (at, len) = (rng.random_range(0..bytes.len()), bytes.len());
        match rng.random_range(0..5) {
            0 => bytes.truncate(at + 1),
            1 => bytes.extend_from_within(at..len.min(at + 100)),
            2 => bytes[at] = rng.random(),
            _ => bytes[at] = b"\0\x01\x7f\x80\xff\r\n :"[rng.random_range(0..9)],
        }
    }
    bytes
}

/// In the form that `tests/fuzz/targets/protocols.rs` reads.
fn keep_as_seed<'a>(port: u16, messages: impl Iterator<Item = (u8, &'a [u8])>) {
    let pieces = messages.map(|(kind, bytes)| [&[kind], bytes].concat());
    weir_seeds::keep(
        "protocols",
        std::iter::once(port.to_be_bytes().to_vec()).chain(pieces),
    );
}

/// The transactions of a TCP conversation, which must not depend on how it is cut.
pub fn read(port: u16, steps: &[Step<'_>]) -> Vec<Seen> {
    read_with(Talk::new, port, steps)
}

/// The same in the format of Suricata 8, with every record on.
pub fn read_recording(port: u16, steps: &[Step<'_>]) -> Vec<Seen> {
    read_with(Talk::recording, port, steps)
}

/// The frames of a TCP conversation, as [`Talk::frames`] gives them. They must not depend on how it is cut.
pub fn frames(port: u16, steps: &[Step<'_>]) -> Vec<Marked> {
    read_with(Talk::framing, port, steps);
    let mut talk = Talk::framing(port);
    talk.play(steps).finish();
    talk.frames()
}

fn read_with<'a>(new: fn(u16) -> Talk, port: u16, steps: &[Step<'a>]) -> Vec<Seen> {
    let message = |&step: &Step<'a>| match step {
        Step::Client(bytes) => (b'c', bytes),
        Step::Server(bytes) => (b's', bytes),
        Step::Lose(direction, _) => (direction.index() as u8, &b"lost"[..]),
    };
    keep_as_seed(port, steps.iter().map(message));
    let mut uncut = new(port);
    let whole = uncut.play(steps).finish();
    let mut rng = seeded();
    for largest in [1, 3, 10, 40, 200] {
        let mut talk = new(port);
        talk.play_cut(steps, || rng.random_range(1..=largest));
        assert_eq!(talk.finish(), whole, "in segments of up to {largest} bytes");
        assert_eq!(
            talk.frames(),
            uncut.frames(),
            "in segments of up to {largest} bytes"
        );
    }
    for _ in 0..100 {
        let mut talk = new(port);
        for &step in steps {
            let largest = rng.random_range(20..500);
            match step {
                _ if rng.random_ratio(1, 20) => talk
                    .play(&[Step::Lose(Direction::BOTH[largest % 2], largest / 20), step])
                    .inspect(),
                Step::Client(bytes) => {
                    talk.play_cut(&[Step::Client(&damaged(bytes, &mut rng))], || largest)
                }
                Step::Server(bytes) => {
                    talk.play_cut(&[Step::Server(&damaged(bytes, &mut rng))], || largest)
                }
                Step::Lose(..) => {}
            }
        }
        talk.finish();
    }
    whole
}

/// The transactions of a UDP conversation.
pub fn read_datagrams(port: u16, messages: &[(Direction, &[u8])]) -> Vec<Seen> {
    keep_as_seed(
        port,
        messages
            .iter()
            .map(|&(direction, bytes)| (b"qr"[direction.index()], bytes)),
    );
    let (mut talk, mut rng) = (Talk::new(port), seeded());
    for &(direction, message) in messages {
        talk.datagram(direction, message);
    }
    let whole = talk.seen.clone();
    for round in 0..500 {
        if round == 250 {
            talk = Talk::recording(port);
        } else if round % 10 == 9 {
            talk.finish();
        }
        for &(direction, message) in messages {
            talk.datagram(direction, &damaged(message, &mut rng));
        }
    }
    whole
}

/// The same, in the format of Suricata 8 and with every record on.
pub fn record_datagrams(port: u16, messages: &[(Direction, &[u8])]) -> Vec<Seen> {
    read_datagrams(port, messages);
    let mut talk = Talk::recording(port);
    for &(direction, message) in messages {
        talk.datagram(direction, message);
    }
    talk.finish()
}

/// A value in the basic encoding of ASN.1.
pub fn ber(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    match parts.concat() {
        short if short.len() < 0x80 => [&[tag][..], &prefixed(1, &short)].concat(),
        long => [&[tag, 0x84][..], &prefixed(4, &long)].concat(),
    }
}

/// `bytes` after their length, big-endian in `width` bytes.
pub fn prefixed(width: usize, bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u64).to_be_bytes()[8 - width..], bytes].concat()
}

/// `len` zeroes, with `fields` at their offsets.
pub fn layout(len: usize, fields: &[(usize, &[u8])]) -> Vec<u8> {
    let mut bytes = vec![0; len];
    for (at, field) in fields {
        bytes[*at..at + field.len()].copy_from_slice(field);
    }
    bytes
}
