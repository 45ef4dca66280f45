//! Takes a packet and its copies through the tables until each has left, in the order of a worker.

use std::time::Duration;

use weir_measure::Timestamp;
use weir_text::Printable;

use super::dry_run::{DryRun, Exit, TracedFrame};
use super::frame::frame_of;
use super::listing::Listing;
use super::megaflow::Megaflow;
use super::packet::{Packet, describe};
use super::tunnels;
use crate::bits::Context;
use crate::extract::extension::with_key;
use crate::recirculation::RecirculationId;
use crate::syntax::PortNames;
use crate::upcall::{Plan, Step, origin_of, thawed};
use crate::{Bridges, Field, Frame, Metadata, OfPort, OwnedFrame, Tables};

/// Flows that fork in a loop can make tens of thousands.
pub(super) const MAX_PASSES: usize = 64;

#[derive(Debug)]
pub(super) struct Passes {
    /// There is at least one.
    pub made: Vec<Pass>,
    /// How many copies were still to have one.
    pub left_out: usize,
}

#[derive(Debug)]
pub(super) struct Pass {
    /// What the tables see, unless it is the first pass.
    pub packet: Option<String>,
    pub listing: String,
    pub megaflow: Megaflow,
    pub inspection: &'static str,
    /// What has become of each copy that is not recirculated.
    pub results: Vec<String>,
}

impl Passes {
    pub fn of(
        packet: &Packet,
        bridges: &Bridges,
        tables: &Tables,
        names: PortNames,
        now: Timestamp,
    ) -> Self {
        let mut tracer = Tracer {
            packet,
            bridges,
            tables,
            names,
            plan: Plan::new(),
            dry_run: DryRun::new(bridges, now),
            recirculated: Vec::new(),
        };
        let mut made = vec![tracer.first_pass()];
        while made.len() < MAX_PASSES
            && let Some(frame) = tracer.recirculated.pop()
        {
            made.push(tracer.later_pass(frame));
        }
        let left_out = tracer.recirculated.len();
        Self { made, left_out }
    }

    pub fn meet_tracker(&self) -> bool {
        self.made.iter().any(Pass::tracks)
    }
}

impl Pass {
    /// Whether its actions say all that they do to the packet.
    pub fn is_plain(&self) -> bool {
        !self.tracks() && !tunnels::are_met_by(&self.megaflow.program)
    }

    fn tracks(&self) -> bool {
        self.megaflow.outcome.zone().is_some()
    }
}

struct Tracer<'a> {
    packet: &'a Packet,
    bridges: &'a Bridges,
    /// The bridge that the packet starts in.
    tables: &'a Tables,
    /// Those of the bridge that the present pass starts in.
    names: PortNames<'a>,
    plan: Plan,
    dry_run: DryRun<'a>,
    /// The next to have its pass is the last.
    recirculated: Vec<TracedFrame>,
}

impl Tracer<'_> {
    /// This starts from the match, which may have registers and a tunnel's fields as no frame has.
    fn first_pass(&mut self) -> Pass {
        let mut key = self.packet.fields.value();
        let in_port = (self.tables.ports()).ingress_id(OfPort(Field::InPort.get(&key) as u16));
        let mut frame = frame_of(&self.packet.fields, in_port).into();
        let state = tunnels::come_out(&mut frame, &key, self.bridges);
        let mut steps = Vec::new();
        match &state {
            Some(state) => (self.plan).resume(self.bridges, &key, state, Some(&mut steps)),
            None => (self.plan).receive(self.bridges, self.tables, &key, in_port, Some(&mut steps)),
        }
        Field::InPort.put(&mut key, in_port.0.into(), u128::MAX);
        self.run(frame, key, &steps)
    }

    fn later_pass(&mut self, frame: TracedFrame) -> Pass {
        let mut key = with_key(&frame, Context::of);
        let id = frame
            .metadata()
            .map_or(RecirculationId(0), Metadata::recirculation);
        let origin = origin_of(id, self.bridges);
        let (mut steps, mut packet) = (Vec::new(), format!("recirc_id={:#x}", id.0));
        match &origin {
            Ok(origin) => {
                if origin.state.is_tracked {
                    self.packet.assume(&mut key);
                }
                let fields = describe(&thawed(key, &origin.state));
                if let Some(tables) = origin.state.bridge.and_then(|id| self.bridges.get(id)) {
                    self.names = PortNames(self.names.0.and(Some(tables.ports())));
                    if !self.bridges.is_single() {
                        packet = format!("bridge {}, {packet}", Printable(tables.name()));
                    }
                }
                packet = format!("{packet},{}", self.names.pattern(&fields));
                (self.plan).resume(self.bridges, &key, &origin.state, Some(&mut steps));
            }
            Err(reason) => self.plan.refuse(self.bridges, &key, *reason),
        }
        self.plan.mask |= RecirculationId::MASK;
        Pass {
            packet: Some(packet),
            ..self.run(frame, key, &steps)
        }
    }

    /// Carries out the plan that has been made for a frame with this key.
    fn run(&mut self, frame: TracedFrame, key: Context, steps: &[(usize, Step)]) -> Pass {
        let was_inspected = frame.metadata().is_some_and(Metadata::is_inspected);
        let (mut results, earlier) = (Vec::new(), self.recirculated.len());
        let leaves_tunnel = tunnels::are_left_by(&self.plan.program);
        for exit in self.dry_run.run(&self.plan, frame) {
            match exit {
                Exit::Recirculated(frame) => self.recirculated.insert(earlier, frame),
                Exit::Sent(port, frame) => {
                    let (ports, headers) =
                        (self.bridges.ports_of(port), self.headers_of(&frame.frame));
                    let way = ports
                        .tunnel(port)
                        .map_or("", |_| ", for the kernel to route");
                    let port = self.names.port_of(self.bridges, port);
                    results.push(format!("Sent to {port}{way}: {headers}"));
                }
                Exit::Dropped(_) if leaves_tunnel => {}
                Exit::Dropped(reason) => results.push(format!("Dropped: {}", reason.name())),
                Exit::Held => results.push("Held until the first fragment comes".into()),
            }
        }
        results.extend(leaves_tunnel.then(|| tunnels::HOW_TO_GO_ON.to_owned()));
        let (plan, names) = (&self.plan, self.names);
        Pass {
            packet: None,
            listing: Listing { steps, names }.to_string(),
            inspection: match plan.outcome.inspect() {
                _ if was_inspected => "already",
                true => "yes",
                false if self.recirculated.len() > earlier || leaves_tunnel => "not on this pass",
                false => "no",
            },
            megaflow: Megaflow {
                key,
                bridges: self.bridges.clone(),
                mask: Context::of(&plan.mask, &plan.extension_mask),
                outcome: plan.outcome,
                program: plan.program.clone(),
                packets: 0,
                bytes: 0,
                idle: Duration::ZERO,
            },
            results,
        }
    }

    fn headers_of(&self, frame: &OwnedFrame) -> String {
        let mut headers = with_key(frame, Context::of);
        Field::InPort.put(&mut headers, 0, u128::MAX);
        self.names.pattern(&describe(&headers))
    }
}
