//! The facts that a worker records about an event.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use weir_measure::{ClockStep, Timestamp};
use weir_packet::{DropReason, FlowKey};
use weir_protocols::json::Object;
use weir_protocols::{AppProto, Context, Log, Recognition};
use weir_rules::Signature;
use weir_stream::{Direction, Ending, Flow, Tuple};

use super::details::Details;
use super::listed::{self, Listed};
use crate::limit::Limit;

/// Takes the events of an [`Inspector`](crate::Inspector).
pub trait EventSink {
    /// Takes one event. It must not block.
    fn emit(&mut self, event: Event);
}

impl EventSink for Vec<Event> {
    fn emit(&mut self, event: Event) {
        self.push(event);
    }
}

/// An alert or another record. It displays as one readable line.
#[derive(Clone, Debug)]
pub struct Event {
    pub(crate) time: Timestamp,
    /// Added to each time that is shown. Identifiers are made from the times without it.
    pub(crate) clock_step: ClockStep,
    pub(crate) subject: Option<Subject>,
    pub(crate) body: Body,
    /// The subject's source and destination on the other side of the switch's NAT.
    pub(crate) translated: Option<Box<[SocketAddr; 2]>>,
    /// The logical port of traffic that has no connection to name one.
    iface_id: Option<Arc<str>>,
    in_port: Option<u32>,
}

/// The traffic that an event is about.
#[derive(Clone, Debug)]
pub(crate) struct Subject {
    /// From the sender's point of view.
    pub tuple: Tuple,
    pub direction: Direction,
    pub flow: Option<Flow>,
    pub recognition: Recognition,
    /// The type and code, if it is about an ICMP packet.
    pub icmp: Option<(u8, u8)>,
    pub details: Option<Box<Details>>,
}

impl Subject {
    pub(super) fn ends(&self) -> ((IpAddr, u16), (IpAddr, u16)) {
        (
            (self.tuple.src, self.tuple.src_port),
            (self.tuple.dst, self.tuple.dst_port),
        )
    }

    fn move_to(&mut self, flow: &FlowKey) {
        self.tuple = Tuple {
            vlans: self.tuple.vlans,
            ..Self::of_flow(flow).tuple
        };
    }

    pub fn of_flow(flow: &FlowKey) -> Self {
        let (src, dst) = (flow.src(), flow.dst());
        Self::between(Tuple {
            src: src.ip(),
            dst: dst.ip(),
            src_port: src.port(),
            dst_port: dst.port(),
            protocol: flow.proto(),
            vlans: [0; 2],
        })
    }

    /// Traffic of which only the endpoints are known.
    pub fn between(tuple: Tuple) -> Self {
        Self {
            tuple,
            direction: Direction::ToServer,
            flow: None,
            recognition: Recognition::Pending,
            icmp: None,
            details: None,
        }
    }
}

/// How a connection has ended.
#[derive(Clone, Debug)]
pub(crate) struct FlowEnd {
    pub ending: Ending,
    pub established: bool,
    pub closed: bool,
    pub alerted: bool,
    pub action: Option<&'static str>,
}

#[derive(Clone, Debug)]
pub(crate) enum Body {
    Alert {
        signature: Arc<Signature>,
        blocked: bool,
        transaction: Option<u64>,
        context: Option<Context>,
    },
    Listed(Listed),
    Transaction {
        id: u64,
        context: Context,
    },
    Flow(FlowEnd),
    /// What has travelled in the subject's direction.
    Netflow,
    /// A record that is about no transaction, with all its fields.
    Record {
        log: Log,
        fields: Object,
    },
    /// A packet was dropped. It names the rule, if it was one.
    Drop {
        reason: DropReason,
        headers: Object,
        signature: Option<Arc<Signature>>,
        /// An alert says so too.
        has_alert: bool,
    },
    /// An oddity that the decoder, reassembly or a parser has found.
    Anomaly {
        kind: &'static str,
        event: &'static str,
        transaction: Option<(AppProto, u64)>,
    },
    /// An oddity that recognition has found, by its name.
    Detection(&'static str),
    /// A limit has ended inspection.
    Uninspected {
        limit: Limit,
        blocked: bool,
    },
    /// A tagged packet, as an Ethernet frame or else from its IP header on.
    Packet {
        bytes: Vec<u8>,
        ethernet: bool,
    },
    Shed {
        packets: u64,
        bytes: u64,
        forwarded: bool,
    },
    /// A rule was given up at a limit on backtracking.
    Limit {
        signature: Arc<Signature>,
        blocked: bool,
    },
}

impl Event {
    pub(crate) fn new(time: Timestamp, subject: Option<Subject>, body: Body) -> Self {
        Self {
            time,
            clock_step: ClockStep::default(),
            subject,
            body,
            translated: None,
            iface_id: None,
            in_port: None,
        }
    }

    /// A `stats` event with these counters.
    pub fn stats(time: Timestamp, counters: Object) -> Self {
        let (log, fields) = (Log::Stats, Object::default().with("stats", counters));
        Self::new(time, None, Body::Record { log, fields })
    }

    /// The same event, about a packet that came in by the caller's port of this number.
    #[must_use]
    pub fn received_on(self, in_port: Option<u32>) -> Self {
        Self { in_port, ..self }
    }

    /// See [`Event::received_on`].
    pub fn in_port(&self) -> Option<u32> {
        self.in_port
    }

    /// Its `event_type` in EVE.
    pub fn kind(&self) -> &'static str {
        match &self.body {
            Body::Alert { .. } | Body::Listed(_) => "alert",
            Body::Transaction { context, .. } => context.name(),
            Body::Flow(_) => "flow",
            Body::Netflow => "netflow",
            Body::Record { log, .. } => log.name(),
            Body::Packet { .. } => "packet",
            Body::Shed { .. } => "shed",
            Body::Drop { .. } => "drop",
            Body::Anomaly { .. }
            | Body::Detection(_)
            | Body::Uninspected { .. }
            | Body::Limit { .. } => "anomaly",
        }
    }

    /// When it happened.
    pub fn time(&self) -> Timestamp {
        self.time + self.clock_step
    }

    /// The same event, with its times as they are on a clock that has since been set.
    pub fn redated(self, clock_step: ClockStep) -> Self {
        Self { clock_step, ..self }
    }

    /// The same event, if it is about `untranslated` in either direction, with what NAT makes of that.
    pub fn with_translation(mut self, untranslated: &FlowKey, translated: &FlowKey) -> Self {
        let ends = |flow: &FlowKey| [flow.src(), flow.dst()];
        let turned = |[src, dst]: [SocketAddr; 2]| [dst, src];
        let own =
            (self.subject.as_ref().map(Subject::ends)).map(|(src, dst)| [src.into(), dst.into()]);
        if own == Some(ends(untranslated)) {
            self.translated = Some(ends(translated).into());
        } else if own == Some(turned(ends(untranslated))) {
            self.translated = Some(turned(ends(translated)).into());
        } else if own == Some(ends(translated)) && self.is_of_the_packet_alone() {
            self.subject
                .iter_mut()
                .for_each(|it| it.move_to(untranslated));
            self.translated = Some(ends(translated).into());
        }
        self
    }

    /// The same event, about a packet that has passed this logical port.
    #[must_use]
    pub fn at_port(self, iface_id: Option<Arc<str>>) -> Self {
        Self { iface_id, ..self }
    }

    /// The logical port by which its connection entered or, failing that, left.
    pub fn iface_id(&self) -> Option<&str> {
        let flow = self.subject.as_ref().and_then(|it| it.flow.as_ref());
        (flow.and_then(Flow::iface_id).or(self.iface_id.as_ref())).map(|name| &**name)
    }

    /// Such an event names the packet as inspection saw it, which may be after NAT.
    fn is_of_the_packet_alone(&self) -> bool {
        matches!(
            self.body,
            Body::Drop {
                signature: None,
                ..
            }
        )
    }

    /// The rule that matched, if this is an alert.
    pub fn signature(&self) -> Option<&Signature> {
        match &self.body {
            Body::Alert { signature, .. } => Some(signature),
            Body::Listed(_) => Some(&listed::SIGNATURE),
            _ => None,
        }
    }

    /// The source and the destination, if it is about particular traffic.
    pub fn addresses(&self) -> Option<[IpAddr; 2]> {
        self.subject
            .as_ref()
            .map(|subject| [subject.tuple.src, subject.tuple.dst])
    }
}

impl Listed {
    /// The alert for a packet of `flow`.
    pub fn alert(self, flow: &FlowKey, time: Timestamp) -> Event {
        Event::new(time, Some(Subject::of_flow(flow)), Body::Listed(self))
    }
}
