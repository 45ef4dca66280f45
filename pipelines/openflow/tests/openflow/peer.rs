//! A peer that writes messages byte by byte, and an agent for it to talk to.

use std::sync::Arc;
use std::time::Duration;

use weir_measure::Timestamp;
use weir_openflow::{Agent, Datapath, Peer, PortState, SessionId, Traffic};
use weir_switch::{Action, PacketOut, PortId, Ports, Tables};
use weir_text::Source;

pub const START: Timestamp = Timestamp::from_secs(1_700_000_000);

pub const V10: u8 = 1;
pub const V13: u8 = 4;
pub const V14: u8 = 5;
pub const V15: u8 = 6;
pub const VERSIONS: [u8; 4] = [V10, V13, V14, V15];

pub const ERROR: u8 = 1;
pub const VENDOR: u8 = 4;
pub const FLOW_MOD: u8 = 14;
pub const GROUP_MOD: u8 = 15;
pub const MULTIPART: u8 = 18;
pub const BARRIER: u8 = 20;

pub const ADD: u8 = 0;
pub const MODIFY: u8 = 1;
pub const DELETE: u8 = 3;

pub const MATCH_ALL: &str = "0001 0004 00000000";
pub const MATCH_ARP: &str = "0001 000a 80000a02 0806 000000000000";
pub const OUTPUT_2: &str = "0004 0018 00000000 0000 0010 00000002 0000 000000000000";

/// Keeps what the agent hands to the workers.
#[derive(Debug, Default)]
pub struct Workers {
    pub published: Vec<Arc<Tables>>,
    pub injected: Vec<(PortId, Vec<Action>, Vec<u8>)>,
    pub ports: [PortState; 2],
}

impl Datapath for Workers {
    fn publish(&mut self, tables: Arc<Tables>) {
        self.published.push(tables);
    }

    fn settle(&mut self) {}

    fn inject(&mut self, in_port: PortId, actions: Vec<Action>, frame: &[u8]) {
        self.injected.push((in_port, actions, frame.to_vec()));
    }

    fn inject_with(&mut self, in_port: PortId, request: PacketOut, frame: &[u8]) -> bool {
        self.inject(in_port, request.actions, frame);
        true
    }

    fn ports(&mut self) -> Vec<PortState> {
        self.ports.to_vec()
    }

    fn traffic(&mut self) -> Vec<[Traffic; 2]> {
        let received = |packets| Traffic {
            packets,
            ..Traffic::default()
        };
        Vec::from([10, 20].map(|packets| [received(packets), Traffic::default()]))
    }
}

pub fn hex(text: &str) -> Vec<u8> {
    let digits = Vec::from_iter(text.chars().filter_map(|c| c.to_digit(16)));
    digits.chunks(2).map(|d| (d[0] << 4 | d[1]) as u8).collect()
}

/// In OpenFlow 1.3.
pub fn message(kind: u8, body: &[u8]) -> Vec<u8> {
    let length = (8 + body.len() as u16).to_be_bytes();
    [&[V13, kind, length[0], length[1], 0, 0, 0, 7], body].concat()
}

pub fn in_version(version: u8, mut message: Vec<u8>) -> Vec<u8> {
    message[0] = version;
    message
}

/// `settings` are the idle and hard timeouts, the priority and the flags.
pub fn flow_mod(command: u8, settings: [u16; 4], rest: &str) -> Vec<u8> {
    let [idle, hard, priority, flags] = settings;
    let body = format!(
        "{:032x} 00 {command:02x} {idle:04x} {hard:04x} {priority:04x} {} {flags:04x} 0000 {rest}",
        0,
        "ff".repeat(12)
    );
    message(FLOW_MOD, &hex(&body))
}

pub fn add(priority: u16, pattern: &str, instructions: &str) -> Vec<u8> {
    flow_mod(
        ADD,
        [0, 0, priority, 0],
        &format!("{pattern} {instructions}"),
    )
}

pub fn dump_request() -> Vec<u8> {
    let body = format!(
        "0001 0000 00000000 ff000000 {} {:040x} {MATCH_ALL}",
        "ff".repeat(8),
        0
    );
    message(MULTIPART, &hex(&body))
}

pub struct Bench {
    pub agent: Agent<Workers>,
    pub session: SessionId,
    pub now: Timestamp,
}

impl Bench {
    pub fn new(flows: &str) -> Self {
        Self::with(flows, Ports::new(["a", "b"]))
    }

    pub fn with(flows: &str, ports: Ports) -> Self {
        let tables = Tables::parse(&Source::decode("f", flows), ports, START);
        let mut bench = Self {
            agent: Agent::new(tables.unwrap(), Workers::default(), 1, START),
            session: SessionId(0),
            now: START,
        };
        bench.connect();
        bench
    }

    /// Starts another session, which becomes the present one.
    pub fn connect(&mut self) -> SessionId {
        self.connect_in(V13)
    }

    pub fn connect_in(&mut self, version: u8) -> SessionId {
        self.session = self.agent.open(Peer::Controller, self.now);
        assert_eq!(self.ask(&in_version(version, message(0, &[]))).len(), 1);
        self.session
    }

    /// Everything that the agent has for the present session, as types and bodies.
    pub fn listen(&mut self) -> Vec<(u8, Vec<u8>)> {
        let mut messages = Vec::new();
        while let output @ [_, kind, high, low, ..] = self.agent.output(self.session) {
            let length = usize::from(u16::from_be_bytes([*high, *low]));
            messages.push((*kind, output[8..length].to_vec()));
            self.agent.sent(self.session, length, self.now);
        }
        messages
    }

    pub fn ask(&mut self, bytes: &[u8]) -> Vec<(u8, Vec<u8>)> {
        weir_seeds::keep("openflow", [bytes]);
        self.agent.receive(self.session, bytes, self.now);
        self.listen()
    }

    /// Sends messages that must be accepted in silence.
    pub fn tell(&mut self, bytes: &[u8]) {
        assert_eq!(self.ask(bytes), [], "{bytes:02x?}");
    }

    /// The type and code of the error that a message gets.
    pub fn refusal(&mut self, bytes: &[u8]) -> (u16, u16) {
        match self.ask(bytes).pop() {
            Some((ERROR, body)) => {
                let word = |at: usize| u16::from_be_bytes([body[at], body[at + 1]]);
                (word(0), word(2))
            }
            other => panic!("{bytes:02x?} got {other:?}"),
        }
    }

    pub fn wait(&mut self, seconds: u64) {
        self.now = self.now + Duration::from_secs(seconds);
        self.agent.time_out_flows(self.now);
        self.agent.tick(self.now);
    }

    /// The meters, groups and flows in force, as text.
    pub fn contents(&self) -> Vec<String> {
        let tables = self.agent.tables();
        let meters = tables.meters().map(|entry| entry.meter.to_string());
        let groups = tables.groups().map(|entry| {
            let selection = tables.group_selection(entry.group.id);
            entry.group.display_with(selection).to_string()
        });
        let flows = tables.flows_by_age().map(|entry| entry.flow.to_string());
        meters.chain(groups).chain(flows).collect()
    }
}
