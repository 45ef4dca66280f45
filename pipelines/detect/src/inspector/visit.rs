//! One call's way through a frame: each packet in it is checked, joined, tracked and examined.

use weir_measure::{Cycles, Timestamp};
use weir_packet::{Layers, Span, Tunnel};
use weir_stream::{Defragmented, Direction, Fragment, Handle, Locator, Packet, Side, Tuple};

use super::Inspector;
use super::job::{Place, Stage};
use crate::agenda::Parked;
use crate::case::{Case, Frame};
use crate::contact::Contact;
use crate::costs::Meter;
use crate::state::{Fate, State};
use crate::{DropReason, EventSink, Mode};

/// What all steps of one call share.
pub(super) struct Call<'a> {
    pub time: Timestamp,
    pub meter: Meter,
    /// Of the next packet to arrive, if the job has it.
    pub locator: Option<&'a Locator>,
    pub events: &'a mut dyn EventSink,
    /// What the job may cost without its connection being charged, less what earlier calls have spent.
    pub fair_cost: Cycles,
    /// Set on yielding: what is left.
    pub estimate: Cycles,
}

impl<'a> Call<'a> {
    #[inline]
    pub fn new(time: Timestamp, meter: Meter, events: &'a mut dyn EventSink) -> Self {
        Self {
            time,
            meter,
            locator: None,
            events,
            fair_cost: Cycles::ZERO,
            estimate: Cycles::ZERO,
        }
    }
}

/// The endpoints of any IP packet. A fragment has no ports.
pub(super) fn endpoints(frame: &[u8], layers: &Layers) -> Option<Tuple> {
    let ip = layers.ip?;
    let whole = Packet::new(frame, layers).map(|packet| packet.tuple);
    Some(whole.unwrap_or(Tuple {
        src: ip.src,
        dst: ip.dst,
        src_port: 0,
        dst_port: 0,
        protocol: ip.proto,
        vlans: layers.vlans,
    }))
}

impl Inspector {
    /// Returns whether the frame is done with. If not, `place` says where to go on.
    #[inline]
    pub(super) fn visit(&mut self, place: &mut Place, frame: &[u8], call: &mut Call<'_>) -> bool {
        loop {
            let view = Frame {
                bytes: place.bytes(frame),
                layers: &place.layers,
                link: place.link,
                defragmented: place.joined.is_some(),
                tunnelled: place.depth > 0,
            };
            let unfinished = match place.stage {
                Stage::Arriving => self.arrive(view, call),
                Stage::Examining {
                    contact,
                    connection,
                    parked,
                } => self.resume(view, contact, connection, parked, call),
            };
            if let Some(stage) = unfinished {
                place.stage = stage;
                return false;
            }
            if !self.go_inside(place, frame, call.time) {
                return true;
            }
        }
    }

    /// Moves on to the datagram that a fragment completes, or to the packet in a tunnel, if there is one.
    #[inline]
    fn go_inside(&mut self, place: &mut Place, frame: &[u8], time: Timestamp) -> bool {
        let bytes = place.bytes(frame);
        if let Some(fragment) = Fragment::new(bytes, &place.layers) {
            if !self.tools.settings.checksums.accept(bytes, &place.layers) {
                return false;
            }
            let datagram = match self.defragmenter.insert(&fragment, time) {
                Defragmented::Complete(datagram) => datagram,
                Defragmented::Held => return false,
                Defragmented::Conflict => {
                    self.discard(DropReason::Overlap);
                    return false;
                }
            };
            place.span = Span {
                start: 0,
                end: datagram.len() as u32,
            };
            place.joined = Some(datagram);
        } else if let Some(Tunnel { link, frame: inner }) = place.layers.tunnel(bytes) {
            if place.depth == Tunnel::MAX_DEPTH {
                self.malformed(weir_packet::Malformed::Link, true);
                return false;
            }
            place.span = Span {
                start: place.span.start + inner.start,
                end: place.span.start + inner.end,
            };
            (place.link, place.depth) = (link, place.depth + 1);
        } else {
            return false;
        }
        match Layers::decode(place.bytes(frame), place.link) {
            Ok(layers) => {
                (place.layers, place.stage) = (layers, Stage::Arriving);
                true
            }
            Err(reason) => {
                // What only looks like a tunnel is not at fault.
                self.malformed(reason, place.depth == 0);
                false
            }
        }
    }

    pub(super) fn malformed(&mut self, reason: weir_packet::Malformed, discard: bool) {
        self.tools.counts.malformed[reason as usize] += 1;
        if discard {
            self.discard(DropReason::Malformed);
        }
    }

    fn discard(&mut self, reason: DropReason) {
        if self.tools.settings.mode == Mode::Ips {
            self.work.verdict.drop_for(reason);
        }
    }

    /// This and the functions below return the stage to go on from, unless the packet is done with.
    #[inline]
    fn arrive(&mut self, frame: Frame<'_>, call: &mut Call<'_>) -> Option<Stage> {
        let known = call.locator.take();
        let intact = self
            .tools
            .settings
            .checksums
            .accept(frame.bytes, frame.layers);
        if !intact {
            self.tools.counts.bad_checksums += 1;
            self.discard(DropReason::Checksum);
        }
        let Some(packet) = Packet::new(frame.bytes, frame.layers).filter(|_| intact) else {
            return self.arrive_alone(frame, call);
        };
        let locator = match known {
            Some(locator) => locator,
            None => &self.table.locate(&packet.tuple),
        };
        if self.parked > 0 && !self.finish_parked(locator, call) {
            return Some(Stage::Arriving);
        }
        let Some(mut tracked) = self.table.track(&packet, locator, call.time) else {
            self.discard(DropReason::Memory);
            return self.arrive_alone(frame, call);
        };
        let mut case = Case {
            engine: &self.engine,
            tools: &mut self.tools,
            work: &mut self.work,
            events: call.events,
            contact: Contact {
                time: call.time,
                tuple: packet.tuple,
                side: tracked.side,
                client: tracked.flow.sender(Direction::ToServer),
                established: tracked.established,
                stream_sizes: [Side::Low, Side::High].map(|side| tracked.chunks.stream_size(side)),
            },
            frame: Some(frame),
            flow: Some(tracked.flow),
            state: tracked.state,
        };
        case.receive(tracked.placement, &mut tracked.chunks);
        case.work.agenda.ending |= tracked.closed && case.state.is_unsettled();
        proceed(
            case,
            Some(tracked.handle),
            &mut call.meter,
            call.fair_cost,
            &mut call.estimate,
            &mut self.parked,
        )
    }

    /// A fragment, or a packet that must stay out of its connection.
    fn arrive_alone(&mut self, frame: Frame<'_>, call: &mut Call<'_>) -> Option<Stage> {
        let contact = Contact::alone(endpoints(frame.bytes, frame.layers)?, call.time);
        self.examine(Some(frame), contact, None, call, |case| {
            match frame.layers.ip.and_then(|ip| ip.fragment) {
                Some(_) => case.receive_fragment(),
                None => case.receive_alone(),
            }
        })
    }

    fn resume(
        &mut self,
        frame: Frame<'_>,
        contact: Contact,
        connection: Option<Handle>,
        parked: bool,
        call: &mut Call<'_>,
    ) -> Option<Stage> {
        let alive = connection.filter(|&handle| self.table.get_mut(handle).is_some());
        if parked && alive.is_none() {
            // The rest of the verdict has left with the connection.
            self.discard(DropReason::Memory);
        }
        self.examine(Some(frame), contact, alive, call, |_| {})
    }

    /// Does what an earlier job has left with a connection. Returns whether that is all done.
    fn finish_parked(&mut self, locator: &Locator, call: &mut Call<'_>) -> bool {
        let Some(&Parked {
            contact, handle, ..
        }) = self.table.state_of(locator).and_then(State::parked)
        else {
            return true;
        };
        self.examine(None, contact, Some(handle), call, |_| {})
            .is_none()
    }

    /// Lets `prepare` add to the work, and then does it, together with any that waits in `connection`.
    pub(super) fn examine(
        &mut self,
        frame: Option<Frame<'_>>,
        contact: Contact,
        connection: Option<Handle>,
        call: &mut Call<'_>,
        prepare: impl FnOnce(&mut Case<'_>),
    ) -> Option<Stage> {
        let mut blank = State::default();
        let (flow, state) = match connection.and_then(|handle| self.table.get_mut(handle)) {
            Some(connection) => (Some(connection.flow), connection.state),
            None => (None, &mut blank),
        };
        if let Some(parked) = state.unpark() {
            self.work.agenda = parked.agenda;
            self.parked -= 1;
        }
        let (engine, tools, work) = (&*self.engine, &mut self.tools, &mut self.work);
        let mut case = Case {
            engine,
            tools,
            work,
            events: call.events,
            contact,
            frame,
            flow,
            state,
        };
        prepare(&mut case);
        proceed(
            case,
            connection,
            &mut call.meter,
            call.fair_cost,
            &mut call.estimate,
            &mut self.parked,
        )
    }
}

/// Works on a case for as long as `meter` allows. Then either charges the connection for what the job
/// cost beyond a fair price, or parks the connection's share of the work.
#[inline]
fn proceed(
    mut case: Case<'_>,
    connection: Option<Handle>,
    meter: &mut Meter,
    fair_cost: Cycles,
    estimate: &mut Cycles,
    parked_agendas: &mut usize,
) -> Option<Stage> {
    let finished = case.pursue(meter);
    let Case {
        work,
        state,
        contact,
        ..
    } = case;
    if state.fate == Fate::Blocked {
        work.verdict.drop_for(DropReason::Rule);
    }
    if finished {
        if meter.is_running() {
            meter.lap();
            state.charge(meter.spent() - fair_cost);
        }
        return None;
    }
    *estimate = work.estimate();
    let parked = !work.agenda.is_empty();
    if let Some(handle) = connection.filter(|_| parked) {
        let (agenda, estimate) = (work.agenda.take(), *estimate);
        state.park(Parked {
            agenda,
            contact,
            handle,
            estimate,
        });
        *parked_agendas += 1;
    }
    Some(Stage::Examining {
        contact,
        connection,
        parked,
    })
}
