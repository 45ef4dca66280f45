//! Each kind of costly traffic, and the rules and flows that make it costly.
//!
//! Wherever it can, a load takes a new connection for each packet, so that nothing learnt about
//! one packet's connection helps with the next.

use std::io::Write;

use fastrand::Rng;
use flate2::Compression;
use flate2::write::GzEncoder;
use weir_packet::Fragment;
use weir_packet::build::Builder;
use weir_packet::header::{ip_proto, tcp_flag};

/// Costly frames come from this address, and leave by port 3. Ordinary ones leave by port 2.
const COSTLY_MAC: [u8; 6] = [2, 0, 0, 0, 0, 0x66];

/// Table 1 is an allow list. A packet that misses each entry at a different bit gets a mask of its own.
pub const FLOWS: &str = "\
priority=3,dl_src=02:00:00:00:00:66,udp,nw_dst=10.0.0.9,actions=goto_table:1
priority=2,dl_src=02:00:00:00:00:66,actions=output:3
priority=1,actions=output:2
table=1,priority=4,udp,tp_dst=0,actions=output:3
table=1,priority=3,udp,tp_src=0,actions=output:3
table=1,priority=2,ip,nw_src=0.0.0.0,actions=output:3
table=1,priority=1,actions=drop
";

const CANDIDATES_PORT: u16 = 7000;
const REGEX_PORT: u16 = 7001;
const ALERTS_PORT: u16 = 7002;
const REQUEST: &[u8] = b"GET / HTTP/1.1\r\n\r\n";

/// One kind of costly traffic.
pub struct Kind {
    pub name: &'static str,
    /// What the parameter counts.
    pub unit: &'static str,
    pub parameters: &'static [usize],
    /// Makes the next few frames.
    make: fn(&mut Rng, usize) -> Vec<Vec<u8>>,
}

pub const MANY_CANDIDATES: Kind = Kind {
    name: "many-candidates",
    unit: "rules",
    parameters: &[2, 8, 40],
    make: many_candidates,
};

pub const KINDS: [Kind; 11] = [
    Kind {
        name: "out-of-order",
        unit: "holes",
        parameters: &[10, 300, 7000],
        make: out_of_order,
    },
    Kind {
        name: "tiny-fragments",
        unit: "fragments",
        parameters: &[2, 64, 4000],
        make: tiny_fragments,
    },
    Kind {
        name: "compressed-bodies",
        unit: "kB inflated",
        parameters: &[4, 100, 1000],
        make: |rng, kilobytes| compressed_exchanges(rng, &vec![b'a'; kilobytes * 1000]),
    },
    Kind {
        name: "pipelined-requests",
        unit: "requests",
        parameters: &[1, 10, 80],
        make: |rng, requests| {
            vec![stranger(rng, 80).tcp(1, 1, tcp_flag::ACK, &REQUEST.repeat(requests))]
        },
    },
    Kind {
        name: "dns-queries",
        unit: "questions",
        parameters: &[1, 32],
        make: dns_query,
    },
    MANY_CANDIDATES,
    Kind {
        name: "slow-regex",
        unit: "bytes",
        parameters: &[24, 200, 1400],
        make: slow_regex,
    },
    Kind {
        name: "regex-in-a-body",
        unit: "kB inflated",
        parameters: &[4, 100],
        make: |rng, kilobytes| {
            let text = format!("slow{}", words(1400));
            compressed_exchanges(rng, text.repeat(kilobytes * 1000 / text.len()).as_bytes())
        },
    },
    Kind {
        name: "alert-flood",
        unit: "alerts",
        parameters: &[1, 15, 255],
        make: alert_flood,
    },
    Kind {
        name: "mask-explosion",
        unit: "fields",
        parameters: &[1, 2, 3],
        make: mask_explosion,
    },
    // No rule matches these. They show the floor that the fixed cost of a packet sets.
    Kind {
        name: "new-connections",
        unit: "bytes",
        parameters: &[0],
        make: |rng, len| vec![stranger(rng, 9).udp(&vec![0; len])],
    },
];

#[derive(clap::Args)]
pub struct Choice {
    /// Only these kinds of costly traffic
    #[arg(long, value_delimiter = ',', value_parser = KINDS.map(|kind| kind.name))]
    kinds: Vec<String>,
}

impl Choice {
    pub fn chosen(&self) -> impl Iterator<Item = &'static Kind> {
        let is_named = |kind: &Kind| self.kinds.iter().any(|name| name == kind.name);
        (KINDS.iter()).filter(move |kind| self.kinds.is_empty() || is_named(kind))
    }
}

impl Kind {
    /// An endless series of frames, the same on every run.
    pub fn frames(&self, parameter: usize) -> impl Iterator<Item = Vec<u8>> {
        let (mut rng, make) = (Rng::with_seed(1), self.make);
        std::iter::repeat_with(move || make(&mut rng, parameter))
            .flatten()
            .map(|mut frame| {
                frame[6..12].copy_from_slice(&COSTLY_MAC);
                frame.resize(frame.len().max(60), 0);
                frame
            })
    }

    /// About `bytes` of [`Kind::frames`], each with the bytes so far.
    pub fn alone(&self, parameter: usize, bytes: usize) -> impl Iterator<Item = (usize, Vec<u8>)> {
        self.frames(parameter).scan(0, move |carried, frame| {
            *carried += frame.len();
            (*carried <= bytes).then_some((*carried, frame))
        })
    }
}

pub fn rules() -> String {
    let repeated_words = |end| format!(r#"pcre:"/(\w+) (\w+) \2 \1 {end}=/";"#);
    let candidates = (0..40).map(|n| {
        format!(
            r#"udp any any -> any {CANDIDATES_PORT} (content:"token{n:02}"; {}"#,
            repeated_words(n)
        )
    });
    // A payload that starts with `flood` and a byte of n matches n of these.
    let alerts = (0..255).map(|n| {
        format!(
            r#"udp any any -> any {ALERTS_PORT} (content:"flood"; depth:5; byte_test:1,>,{n},5;"#
        )
    });
    let others = [
        format!(r#"udp any any -> any {REGEX_PORT} (content:"slow"; {}"#, repeated_words(0)),
        r#"http any any -> any any (flow:to_client; file.data; content:"aaaa"; content:"never there"; distance:0;"#.to_owned(),
        format!(r#"http any any -> any any (flow:to_client; file.data; content:"slow aaaa"; {}"#, repeated_words(0)),
        r#"dns any any -> any any (dns.query; content:"never.there";"#.to_owned(),
    ];
    let rules = candidates.chain(alerts).chain(others).zip(8_000_000..);
    rules
        .map(|(rule, sid)| format!("alert {rule} msg:\"costly\"; sid:{sid};)\n"))
        .collect()
}

/// From a new host of the benchmarking range 198.18.0.0/15.
fn stranger(rng: &mut Rng, port: u16) -> Builder {
    Builder::new(
        (
            [198, rng.u8(18..20), rng.u8(..), rng.u8(..)],
            rng.u16(1024..),
        ),
        ([10, 0, 0, 1], port),
    )
}

/// What comes before a load's first segment, which has 1 as both of its numbers.
pub fn handshake(client: &Builder) -> [Vec<u8>; 2] {
    [
        client.tcp(0, 0, tcp_flag::SYN, b""),
        (client.reversed()).tcp(0, 1, tcp_flag::SYN | tcp_flag::ACK, b""),
    ]
}

/// One-byte segments in random order that each leave a hole, on 50 connections at a time.
fn out_of_order(rng: &mut Rng, holes: usize) -> Vec<Vec<u8>> {
    let clients: Vec<_> = (0..50).map(|_| stranger(rng, 80)).collect();
    let mut places: Vec<_> = (0..holes as u32).map(|hole| 3 + 2 * hole).collect();
    rng.shuffle(&mut places);
    let segments = places.iter().flat_map(|&seq| {
        clients
            .iter()
            .map(move |client| client.tcp(seq, 1, tcp_flag::ACK, b"x"))
    });
    clients.iter().flat_map(handshake).chain(segments).collect()
}

/// A datagram in pieces of eight bytes, in random order.
fn tiny_fragments(rng: &mut Rng, count: usize) -> Vec<Vec<u8>> {
    let (sender, id) = (stranger(rng, 9), rng.u16(..).into());
    let whole = sender.udp(&vec![b'f'; count * 8 - 8]);
    let piece = |(number, bytes)| {
        sender.ip(
            ip_proto::UDP,
            Some(Fragment {
                id,
                offset: number as u16 * 8,
                more: number + 1 < count,
            }),
            bytes,
        )
    };
    let mut fragments: Vec<_> = whole[whole.len() - count * 8..]
        .chunks(8)
        .enumerate()
        .map(piece)
        .collect();
    rng.shuffle(&mut fragments);
    fragments
}

/// Short requests, each answered with `text` in gzip.
fn compressed_exchanges(rng: &mut Rng, text: &[u8]) -> Vec<Vec<u8>> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::best());
    let body = encoder
        .write_all(text)
        .and_then(|()| encoder.finish())
        .expect("memory takes every write");
    let head = format!(
        "HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\nContent-Length: {}\r\n\r\n",
        body.len()
    );
    let (response, acknowledged) = ([head.as_bytes(), &body].concat(), 1 + REQUEST.len() as u32);
    let exchange = |server: Builder| {
        let last_ack =
            server
                .reversed()
                .tcp(acknowledged, 1 + response.len() as u32, tcp_flag::ACK, b"");
        [
            server.reversed().tcp(1, 1, tcp_flag::ACK, REQUEST),
            server.tcp(1, acknowledged, tcp_flag::ACK, &response),
            last_ack,
        ]
    };
    let mut server = || {
        let mut server = stranger(rng, 0);
        server.dst.set_port(server.src.port());
        server.src.set_port(80);
        server
    };
    (0..5000).flat_map(|_| exchange(server())).collect()
}

/// A query whose later questions point back at the first one's name.
fn dns_query(rng: &mut Rng, questions: usize) -> Vec<Vec<u8>> {
    const TYPE_A_CLASS_IN: [u8; 4] = [0, 1, 0, 1];
    let mut query = vec![0, 0, 1, 0, 0, questions as u8, 0, 0, 0, 0, 0, 0];
    query.extend([&b"\x01a\x07example\x00"[..], &TYPE_A_CLASS_IN].concat());
    query.extend(
        [&[0xc0, 12][..], &TYPE_A_CLASS_IN]
            .concat()
            .repeat(questions - 1),
    );
    vec![stranger(rng, 53).udp(&query)]
}

/// Two long words, on which a search for repeated words backtracks.
fn words(len: usize) -> String {
    format!(" {0} {0} =", "a".repeat(len / 2))
}

fn many_candidates(rng: &mut Rng, rules: usize) -> Vec<Vec<u8>> {
    let tokens: Vec<_> = (0..rules).map(|n| format!("token{n:02}")).collect();
    vec![stranger(rng, CANDIDATES_PORT).udp((tokens.join(" ") + &words(300)).as_bytes())]
}

fn slow_regex(rng: &mut Rng, len: usize) -> Vec<Vec<u8>> {
    vec![stranger(rng, REGEX_PORT).udp(format!("slow{}", words(len)).as_bytes())]
}

fn alert_flood(rng: &mut Rng, alerts: usize) -> Vec<Vec<u8>> {
    vec![stranger(rng, ALERTS_PORT).udp(&[&b"flood"[..], &[alerts as u8]].concat())]
}

/// Each field first differs from the allowed zero at a random bit: 16, 256 or 8,192 masks.
fn mask_explosion(rng: &mut Rng, fields: usize) -> Vec<Vec<u8>> {
    let mut field = |number, bits: u32| {
        let first_difference = if number <= fields { rng.u32(..bits) } else { 0 };
        (rng.u32(..) | 1 << 31) >> (32 - bits) >> first_difference
    };
    let (dst_port, src_port, src) = (field(1, 16) as u16, field(2, 16) as u16, field(3, 32));
    vec![Builder::new((src.to_be_bytes(), src_port), ([10, 0, 0, 9], dst_port)).udp(b"")]
}
