//! Takes a packet and its copies through the tables until each has left, in the order of a worker.

use std::time::Duration;

use weir_measure::Timestamp;
use weir_text::Printable;

use super::dry_run::{DryRun, Exit, TracedFrame};
use super::frame::frame_of;
use super::listing::Listing;
use super::megaflow::Megaflow;
use super::ofproto::listing::OfprotoListing;
use super::packet::{Packet, describe};
use super::tunnels;
use crate::bits::Context;
use crate::extract::extension::with_key;
use crate::extract::outer_tag;
use crate::program::Op;
use crate::recirculation::RecirculationId;
use crate::syntax::{PortNames, ct_state_flags};
use crate::upcall::{Plan, Step, origin_of, thawed};
use crate::{Bridges, Field, Frame, Metadata, OfPort, OwnedFrame, PortId, Tables};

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
    /// Where each copy that is not dropped has gone.
    pub outlets: Vec<Outlet>,
    pub course: Course,
}

/// The layout of the listings.
#[derive(Clone, Copy, Debug)]
pub(super) enum Style {
    Weir,
    Ofproto,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Outlet {
    /// With the copy's VLAN tag.
    Port(PortId, Option<u16>),
    Recirculation(RecirculationId),
}

/// How a pass starts and ends, in the names of its bridge.
#[derive(Debug, Default)]
pub(super) struct Course {
    pub bridge: String,
    /// Its id and its `ct_state`, if it comes from the tracker.
    pub after_tracker: Option<(RecirculationId, String)>,
    /// The frame's VLAN tag at the start.
    pub tag: Option<u16>,
    /// The packet's fields then, and at the end.
    pub first: String,
    pub last: String,
    pub megaflow: String,
}

impl Passes {
    pub fn of(
        packet: &Packet,
        bridges: &Bridges,
        tables: &Tables,
        (style, names): (Style, PortNames),
        now: Timestamp,
    ) -> Self {
        let mut tracer = Tracer {
            packet,
            bridges,
            tables,
            style,
            names,
            follows_ct: Vec::new(),
            times_tracked: 0,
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
    /// The bridge that the present pass starts in, and its names.
    tables: &'a Tables,
    names: PortNames<'a>,
    style: Style,
    /// The ids under which copies have come from a `ct`, and how many of those have had their pass.
    follows_ct: Vec<RecirculationId>,
    times_tracked: usize,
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
        let course = self.course_from(&key);
        Field::InPort.put(&mut key, in_port.0.into(), u128::MAX);
        self.run(frame, key, &steps, course)
    }

    fn later_pass(&mut self, frame: TracedFrame) -> Pass {
        let mut key = with_key(&frame, Context::of);
        let id = recirculation_of(&frame);
        let origin = origin_of(id, self.bridges);
        let (mut steps, mut packet) = (Vec::new(), format!("recirc_id={:#x}", id.0));
        let mut course = Course::default();
        match &origin {
            Ok(origin) => {
                let is_from_tracker = origin.state.is_tracked && self.follows_ct.contains(&id);
                if origin.state.is_tracked {
                    self.times_tracked += usize::from(is_from_tracker);
                    (self.packet).assume(&mut key, self.times_tracked.saturating_sub(1));
                }
                let start = thawed(key, &origin.state);
                let fields = describe(&start);
                if let Some(tables) = origin.state.bridge.and_then(|id| self.bridges.get(id)) {
                    (self.tables, self.names) =
                        (tables, PortNames(self.names.0.and(Some(tables.ports()))));
                    if !self.bridges.is_single() {
                        packet = format!("bridge {}, {packet}", Printable(tables.name()));
                    }
                }
                packet = format!("{packet},{}", self.names.pattern(&fields));
                (self.plan).resume(self.bridges, &key, &origin.state, Some(&mut steps));
                course = self.course_from(&start);
                course.after_tracker =
                    is_from_tracker.then(|| (id, ct_state_flags(Field::CtState.get(&start))));
            }
            Err(reason) => self.plan.refuse(self.bridges, &key, *reason),
        }
        self.plan.mask |= RecirculationId::MASK;
        Pass {
            packet: Some(packet),
            ..self.run(frame, key, &steps, course)
        }
    }

    /// That of the plan that has just been made for a packet with these fields.
    fn course_from(&self, start: &Context) -> Course {
        let [first, last] =
            [start, &self.plan.final_fields].map(|it| self.names.pattern(&describe(it)));
        Course {
            bridge: self.tables.name().to_owned(),
            first,
            last,
            ..Course::default()
        }
    }

    /// Carries out the plan that has been made for a frame with this key.
    fn run(
        &mut self,
        frame: TracedFrame,
        key: Context,
        steps: &[(usize, Step)],
        mut course: Course,
    ) -> Pass {
        let was_inspected = frame.metadata().is_some_and(Metadata::is_inspected);
        let (mut results, earlier) = (Vec::new(), self.recirculated.len());
        let leaves_tunnel = tunnels::are_left_by(&self.plan.program);
        let mut outlets = Vec::new();
        course.tag = tag_of(&frame);
        self.follows_ct
            .extend(self.plan.program.windows(2).filter_map(|pair| match pair {
                [Op::Conntrack(_), Op::Recirculate { to, .. }] => Some(to.id),
                _ => None,
            }));
        for exit in self.dry_run.run(&self.plan, frame) {
            match exit {
                Exit::Recirculated(frame) => {
                    outlets.push(Outlet::Recirculation(recirculation_of(&frame)));
                    self.recirculated.insert(earlier, frame);
                }
                Exit::Sent(port, frame) => {
                    outlets.push(Outlet::Port(port, tag_of(&frame)));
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
        let megaflow = Megaflow {
            key,
            bridges: self.bridges.clone(),
            mask: Context::of(&plan.mask, &plan.extension_mask),
            outcome: plan.outcome,
            program: plan.program.clone(),
            packets: 0,
            bytes: 0,
            idle: Duration::ZERO,
        };
        course.megaflow = megaflow.pattern_with(names);
        let listing = Listing { steps, names };
        Pass {
            packet: None,
            listing: match self.style {
                Style::Weir => listing.to_string(),
                Style::Ofproto => OfprotoListing(listing).to_string(),
            },
            inspection: match plan.outcome.inspect() {
                _ if was_inspected => "already",
                true => "yes",
                false if self.recirculated.len() > earlier || leaves_tunnel => "not on this pass",
                false => "no",
            },
            megaflow,
            outlets,
            course,
            results,
        }
    }

    fn headers_of(&self, frame: &OwnedFrame) -> String {
        let mut headers = with_key(frame, Context::of);
        Field::InPort.put(&mut headers, 0, u128::MAX);
        self.names.pattern(&describe(&headers))
    }
}

fn recirculation_of(frame: &TracedFrame) -> RecirculationId {
    (frame.metadata()).map_or(RecirculationId(0), Metadata::recirculation)
}

fn tag_of(frame: &TracedFrame) -> Option<u16> {
    Some(outer_tag(frame.head())?.ok()?.tci())
}
