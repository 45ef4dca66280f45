//! Reads any bytes as a set-up and a history of frames, table changes, reloads and overload.
//!
//! The property test plays random bytes, and the fuzzer its own.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use arbitrary::{Result, Unstructured};
use weir_datapath::{Overload, Pressure, QueueConfig};
use weir_detect::{Engine, Mode};
use weir_measure::Stats;
use weir_packet::header::tcp_flag::{ACK, FIN, PSH, RST, SYN};
use weir_surge::Discipline;
use weir_switch::{Action, MAX_BURST, PortId};

use crate::invariants::{Checker, Origin, check_deadline};
use crate::rig::{self, PORTS, Rig, Setup};
use crate::traffic::{CLIENT, Connection, SERVER, Wrapping, ecn_capable, fragments, server};

/// Each with the servers' ports that it exempts from inspection, where it can see them.
const TABLES: [(&str, &[u16]); 7] = [
    ("in_port=1 actions=2\nin_port=2 actions=1", &[]),
    (
        "priority=9,udp,tp_dst=7 actions=bypass,2
         priority=9,tcp,tp_dst=80 actions=bypass,2
         priority=1,in_port=1 actions=2
         priority=1,in_port=2 actions=1",
        &[7, 80],
    ),
    (
        "priority=9,tcp,tcp_flags=+psh,tp_dst=80 actions=mod_nw_tos:16,2,3
         priority=8,udp,tp_dst=9 actions=drop
         priority=7,udp,nw_dst=100.0.0.2 actions=mod_vlan_vid:5,2
         priority=1 actions=flood",
        &[],
    ),
    (
        "priority=9,udp,tp_dst=9 actions=bypass,all\npriority=1 actions=normal",
        &[9],
    ),
    (
        "priority=9,udp,tp_dst=7,hard_timeout=1 actions=controller,2
         priority=1,in_port=1 actions=dec_ttl,2
         priority=1,in_port=2 actions=1",
        &[],
    ),
    (
        "priority=9,ip actions=ct(table=1)
         priority=1 actions=resubmit(,2)
         table=1,priority=9,ct_state=+trk+new,ip actions=ct(commit,table=2)
         table=1,priority=1 actions=resubmit(,2)
         table=2,priority=9,udp,tp_dst=9 actions=bypass,2
         table=2,priority=1,in_port=1 actions=2
         table=2,priority=1,in_port=2 actions=1",
        &[9],
    ),
    (
        "priority=9,udp,tp_dst=9 actions=ct(table=0)
         priority=8,in_port=1,ip actions=ct(zone=1,table=1),ct(zone=2,table=2)
         priority=1 actions=flood
         table=1 actions=2
         table=2,udp actions=3",
        &[],
    ),
];

/// Every set of rules drops a datagram with this.
const FORBIDDEN: &str = r#"drop udp any any -> any any (content:"attack"; pcre:"/at+ack/";)"#;
static ENGINES: LazyLock<[Arc<Engine>; 2]> = LazyLock::new(|| {
    let more = [
        FORBIDDEN,
        r#"alert ip any any -> any any (content:"a"; pcre:"/(a+)+b/";)"#,
        r#"drop tcp any any -> any any (content:"attack";)"#,
        r#"pass tcp any any -> any any (content:"trusted";)"#,
        r#"reject tcp any any -> any any (content:"stop";)"#,
        r#"alert http any any -> any any (http.uri; content:"/";)"#,
    ];
    [rig::engine(&[FORBIDDEN]), rig::engine(&more)]
});
const PAYLOADS: [&[u8]; 8] = [
    b"",
    b"hello",
    b"aaaaaaaaaaaa attack",
    b"aaaaaaaaaaaaaa",
    b"trusted",
    b"stop",
    b"GET / HTTP/1.1\r\nHost: a\r\n\r\n",
    &[b'x'; 900],
];

/// Gathering every count takes far longer than a step.
const STEPS_A_COUNT: usize = 16;

struct Sender {
    connection: Connection,
    wrapping: Wrapping,
    is_udp: bool,
    port: u16,
}

struct History<'a> {
    script: Unstructured<'a>,
    rig: Rig,
    checker: Checker,
    senders: Vec<Sender>,
}

/// Plays the history, checks the invariants along the way, and gives the last counts.
pub fn play(bytes: &[u8]) -> Stats {
    let mut script = Unstructured::new(bytes);
    let setup = setup(&mut script).expect("choices have defaults");
    let mut history = History {
        script,
        rig: Rig::new(&setup),
        checker: Checker::new(&setup),
        senders: senders(),
    };
    let mut steps = 0_usize;
    while !history.script.is_empty() && history.step().is_ok() {
        history.checker.check_sent(&history.rig);
        steps += 1;
        if steps.is_multiple_of(STEPS_A_COUNT) {
            history.checker.check_counts(&history.rig);
        }
    }
    history.rig.finish();
    history.checker.check_at_end(&history.rig);
    history.rig.stats()
}

fn setup(script: &mut Unstructured) -> Result<Setup> {
    let overload = *script.choose(&[Overload::Drop, Overload::Forward])?;
    let mode = *script.choose(&[Mode::Ips, Mode::Ips, Mode::Ids])?;
    let queue = QueueConfig {
        target: (script.ratio(3, 4)? && mode == Mode::Ips).then_some(Duration::from_millis(5)),
        discipline: *script.choose(&Discipline::ALL)?,
        ..rig::queue(*script.choose(&[4, 16, 200])?, overload)
    };
    let is_live = script.ratio(7, 8)?;
    Ok(Setup {
        flows: TABLES[0].0,
        engine: script.ratio(7, 8)?.then(|| ENGINES[1].clone()),
        mode,
        workers: script.int_in_range(1..=3)?,
        queue: is_live.then_some(queue),
        has_device: script.ratio(1, 4)?,
        // A capture would wait for its answers, on this very thread.
        has_blocklist: script.ratio(1, 3)? && is_live,
    })
}

fn senders() -> Vec<Sender> {
    let (gre, vxlan) = (Wrapping::Gre(1), Wrapping::Vxlan(2));
    let wrappings = [Wrapping::Plain; 3].into_iter();
    let hosts = (1..).zip(wrappings.chain([Wrapping::Mpls, gre, vxlan]));
    let services = [(true, 7), (true, 9), (false, 80)];
    let sender = |(host, wrapping), (is_udp, port)| Sender {
        connection: match is_udp {
            true => Connection::udp(host, port),
            false => Connection::tcp(host, port),
        },
        wrapping,
        is_udp,
        port,
    };
    Vec::from_iter(hosts.flat_map(|host| services.map(|service| sender(host, service))))
}

impl History<'_> {
    fn step(&mut self) -> Result<()> {
        let (script, rig) = (&mut self.script, &mut self.rig);
        match script.int_in_range(0..=21)? {
            0..=8 => self.burst()?,
            9..=11 => rig.round(),
            12 => rig.serve_all(),
            13 => {
                let (flows, exempt_ports) = *script.choose(&TABLES)?;
                rig.load_flows(flows);
                self.checker.exempt_ports = exempt_ports;
            }
            14 => rig.load_rules(script.choose(&*ENGINES)?),
            15 => rig.answer_lookups(server(3)),
            16 | 19 => rig.wait(Duration::from_millis(
                *script.choose(&[1, 20, 110, 110, 1500, 90_000])?,
            )),
            17 => rig::set_cycles_per_reading(*script.choose(&[10, 300, 5000, 60_000])?),
            18 => rig.pool.set_exhausted(script.ratio(1, 4)?),
            20 => check_deadline(rig),
            _ if script.arbitrary()? => {
                let frame = Connection::udp(1, 1).send(CLIENT, b"from a controller");
                rig.packet_out(frame, &[Action::Output(PortId::ALL)]);
            }
            _ => rig.change_tables(|tables| match tables.ports().find("c") {
                Some(port) => tables.remove_port(port).unwrap(),
                None => drop(tables.add_port("c", None).unwrap()),
            }),
        }
        Ok(())
    }

    fn burst(&mut self) -> Result<()> {
        let end = *self.script.choose(&[CLIENT, CLIENT, SERVER])?;
        let pressures = [Pressure::Calm, Pressure::Backlog, Pressure::Flood];
        let (pressure, mut burst) = (*self.script.choose(&pressures)?, Vec::new());
        for _ in 0..self.script.int_in_range(1..=8)? {
            self.add_frames(end, &mut burst)?;
        }
        burst.truncate(MAX_BURST);
        let (frames, origins): (_, Vec<_>) = burst.into_iter().unzip();
        self.checker.origins.extend(origins);
        self.rig.receive(PORTS[end], frames, pressure);
        Ok(())
    }

    /// Some frames of one connection, or some that belong to none.
    fn add_frames(&mut self, end: usize, burst: &mut Vec<(Vec<u8>, Option<Origin>)>) -> Result<()> {
        let script = &mut self.script;
        let number = script.choose_index(self.senders.len())?;
        let (sender, payload) = (&mut self.senders[number], *script.choose(&PAYLOADS)?);
        let flags = *script.choose(&[ACK, ACK, ACK, ACK | PSH, ACK | PSH, SYN, FIN | ACK, RST])?;
        let origin = Origin {
            connection: (number, end),
            is_forbidden: sender.is_udp && payload.ends_with(b"attack"),
            is_ecn_capable: script.ratio(3, 4)?,
            visible_port: Some(sender.port)
                .filter(|_| end == CLIENT && sender.wrapping == Wrapping::Plain),
        };
        let mut send = || {
            let frame = sender.connection.send_with(end, flags, payload);
            sender.wrapping.wrap(if origin.is_ecn_capable {
                ecn_capable(frame)
            } else {
                frame
            })
        };
        match script.int_in_range(0..=15)? {
            0 => {
                let len = script.int_in_range(0..=80)?.min(script.len());
                burst.push((script.bytes(len)?.to_vec(), None));
            }
            1 => {
                let mut damaged = send();
                let place = script.choose_index(damaged.len().min(100))?;
                damaged[place] = script.arbitrary()?;
                damaged.truncate(damaged.len() - script.int_in_range(0..=1)? * place);
                burst.push((damaged, None));
            }
            2 => {
                let frame = Wrapping::Gre(3).wrap(Connection::udp(9, 9).send(end, &[0; 200]));
                let pieces = fragments(&frame, script.int_in_range(0..=3)?, 64);
                for _ in 0..4 {
                    burst.push((script.choose(&pieces)?.clone(), None));
                }
            }
            count => burst.extend((0..=count % 6).map(|_| (send(), Some(origin)))),
        }
        Ok(())
    }
}
