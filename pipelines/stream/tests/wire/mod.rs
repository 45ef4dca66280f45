//! Sends real frames between a client and a server, past a table.

#![allow(dead_code, reason = "each test file uses a part")]

use std::net::SocketAddr;

use proptest::test_runner::{Config, RngSeed};
use weir_measure::Timestamp;
use weir_packet::build::Builder;
use weir_packet::header::tcp_flag::{ACK, SYN};
use weir_packet::{Layers, Link};
use weir_stream::Direction::{self, ToClient, ToServer};
use weir_stream::{Attached, Chunks, Ending, Flow, Limits, Packet, Placement, Table};

pub fn seeded() -> Config {
    Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

/// Attached state that claims to hold `self.0` bytes.
#[derive(Debug, Default)]
pub struct Ballast(pub usize);

impl Attached for Ballast {
    fn heap_bytes(&self) -> usize {
        self.0
    }

    fn rest(&mut self) {
        self.0 = 0;
    }
}

/// What one packet did.
#[derive(Debug)]
pub struct Seen {
    pub direction: Direction,
    pub established: bool,
    pub closed: bool,
    pub placement: Placement,
    pub handle: weir_stream::Handle,
}

pub struct Wire {
    pub table: Table<Ballast>,
    pub now: Timestamp,
    pub client_port: u16,
    /// The sequence numbers of each direction's first byte.
    pub origins: [u32; 2],
    /// What was delivered in each direction, with `None` for a byte in a gap.
    pub streams: [Vec<Option<u8>>; 2],
    pub fins: [usize; 2],
    /// The client's port and the reason, for each connection that has left.
    pub evicted: Vec<(u16, Ending)>,
}

fn collect(
    chunks: &mut Chunks<'_, '_>,
    flow: &Flow,
    streams: &mut [Vec<Option<u8>>; 2],
    fins: &mut [usize; 2],
) {
    while let Some(chunk) = chunks.pull() {
        let index = flow.direction(chunk.side).index();
        streams[index].extend((0..chunk.gap).map(|_| None));
        streams[index].extend(chunk.bytes.iter().copied().map(Some));
        fins[index] += usize::from(chunk.fin);
    }
}

pub fn with_packet<R>(frame: &[u8], act: impl FnOnce(&Packet<'_>) -> R) -> R {
    let layers = Layers::decode(frame, Link::Ethernet).unwrap();
    act(&Packet::new(frame, &layers).unwrap())
}

impl Wire {
    pub fn new(inline: bool) -> Self {
        Self::with(Limits {
            connections: 64,
            inline,
            ..Limits::default()
        })
    }

    pub fn with(limits: Limits) -> Self {
        Self {
            table: Table::new(limits),
            now: Timestamp::from_secs(1000),
            client_port: 40_000,
            origins: [100, 5000],
            streams: Default::default(),
            fins: [0; 2],
            evicted: Vec::new(),
        }
    }

    pub fn builder(&self, direction: Direction) -> Builder {
        let client = SocketAddr::from(([10, 0, 0, 9], self.client_port));
        let builder = Builder::new(client, ([10, 0, 0, 2], 80));
        if direction == ToServer {
            builder
        } else {
            builder.reversed()
        }
    }

    /// A segment at `offset` that acknowledges `acked` bytes. A SYN is at offset -1.
    pub fn frame(
        &self,
        direction: Direction,
        flags: u8,
        offset: i64,
        acked: i64,
        payload: &[u8],
    ) -> Vec<u8> {
        let number =
            |way: Direction, offset: i64| self.origins[way.index()].wrapping_add(offset as u32);
        self.builder(direction).tcp(
            number(direction, offset),
            number(direction.opposite(), acked),
            flags,
            payload,
        )
    }

    pub fn pass(&mut self, frame: &[u8]) -> Seen {
        let seen = with_packet(frame, |packet| {
            let locator = self.table.locate(&packet.tuple);
            let mut tracked = self
                .table
                .track(packet, &locator, self.now)
                .expect("there is room");
            collect(
                &mut tracked.chunks,
                tracked.flow,
                &mut self.streams,
                &mut self.fins,
            );
            Seen {
                direction: tracked.flow.direction(tracked.side),
                established: tracked.established,
                closed: tracked.closed,
                placement: tracked.placement,
                handle: tracked.handle,
            }
        });
        self.sweep();
        seen
    }

    pub fn send(
        &mut self,
        direction: Direction,
        flags: u8,
        offset: i64,
        acked: i64,
        payload: &[u8],
    ) -> Seen {
        self.pass(&self.frame(direction, flags, offset, acked, payload))
    }

    /// Data from the client.
    pub fn data(&mut self, offset: usize, payload: &[u8]) -> Placement {
        self.send(ToServer, ACK, offset as i64, 0, payload)
            .placement
    }

    /// The server acknowledges `bytes`.
    pub fn ack(&mut self, bytes: usize) {
        self.send(ToClient, ACK, 0, bytes as i64, b"");
    }

    pub fn handshake(&mut self) -> Seen {
        self.send(ToServer, SYN, -1, 0, b"");
        self.send(ToClient, SYN | ACK, -1, 0, b"");
        self.send(ToServer, ACK, 0, 0, b"")
    }

    pub fn sweep(&mut self) {
        while let Some(mut evicted) = self.table.evict(self.now) {
            collect(
                &mut evicted.chunks,
                &evicted.flow,
                &mut self.streams,
                &mut self.fins,
            );
            self.evicted.push((evicted.tuple.src_port, evicted.ending));
        }
    }

    pub fn wait(&mut self, seconds: u64) {
        self.now = Timestamp::from_secs(self.now.as_secs() + seconds);
        self.sweep();
    }

    pub fn drain(&mut self) {
        while let Some(mut evicted) = self.table.drain() {
            collect(
                &mut evicted.chunks,
                &evicted.flow,
                &mut self.streams,
                &mut self.fins,
            );
        }
    }

    /// One direction's stream, with `_` for each byte in a gap.
    pub fn text(&self, direction: Direction) -> String {
        self.streams[direction.index()]
            .iter()
            .map(|byte| byte.map_or('_', char::from))
            .collect()
    }

    pub fn stat(&self, name: &str) -> u64 {
        let mut stats = weir_measure::Stats::default();
        self.table.report(&mut stats);
        stats.total(name, &[])
    }
}
