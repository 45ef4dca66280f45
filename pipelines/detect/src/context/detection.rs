//! What rules and records learn of a connection's protocol: that of each end, its changes, and its events.

use weir_protocols::{
    AppProto, Detection, DetectionEvent, EveFormat, Log, RECOGNITION_PATIENCE, Recognition,
};
use weir_rules::{PacketEvents, ProtocolMode, ProtocolTest};
use weir_stream::Side;

use super::DetectionContext;
use crate::Disposition;
use crate::anomalies::raise;
use crate::event::Body;

#[rustfmt::skip]
fn events_of(detection: Detection) -> PacketEvents {
    use DetectionEvent::*;
    let mut events = PacketEvents::default();
    raise!(events, "app-layer.applayer_mismatch_protocol_both_directions",   detection.has(Mismatch));
    raise!(events, "app-layer.applayer_wrong_direction_first_data",          detection.has(WrongDirection));
    raise!(events, "app-layer.applayer_detect_protocol_only_one_direction",  detection.has(OneDirection));
    raise!(events, "app-layer.applayer_proto_detection_skipped",             detection.has(Skipped));
    raise!(events, "app-layer.applayer_no_tls_after_starttls",               detection.has(NoTls));
    raise!(events, "app-layer.applayer_unexpected_protocol",                 detection.has(Unexpected));
    events
}

impl DetectionContext<'_> {
    /// Acts on what the bytes of `sender` have shown.
    #[cold]
    pub(super) fn receive_detection(&mut self, detection: Detection, sender: Side) {
        if let Some(change) = detection.change()
            && (self.worker.options.gathered.details || self.engine.reads_original_protocol)
        {
            self.state.history().change = Some(change);
        }
        let events = events_of(detection);
        if self.worker.options.parsing.format == EveFormat::V8
            && self.worker.logs.contains(Log::Anomaly)
        {
            for event in events.iter() {
                let name = event.name().trim_start_matches("app-layer.");
                let source = self.source_of_anomaly(self.packet.direction(sender));
                self.emit(source, Body::Detection(name));
            }
        }
        if !events.is_empty() && self.state.disposition() == Disposition::Inspect {
            self.plan_events(events);
        }
    }

    /// The protocol, if it is known.
    #[inline]
    pub(super) fn known_protocol(&self) -> Option<AppProto> {
        match self.state.session.protocol() {
            Recognition::Known(protocol) => Some(protocol),
            _ => None,
        }
    }

    /// The connection's protocol, unless `sender` has sent so much of none that it is not waited for.
    #[inline]
    fn final_protocol(&self, sender: Side) -> Recognition {
        let session = &self.state.session;
        let is_overdue = self.packet.stream_sizes[sender.index()] > RECOGNITION_PATIENCE;
        match session.protocol() {
            Recognition::Pending if is_overdue && !session.is_undecided(sender) => {
                Recognition::Failed
            }
            protocol => protocol,
        }
    }

    /// The protocol of what `sender` sends. It is taken to be the connection's until it shows otherwise.
    #[inline]
    pub(super) fn protocol_of(&self, sender: Side) -> Recognition {
        match (
            self.final_protocol(sender),
            self.state.session.protocol_of(sender),
        ) {
            (Recognition::Known(_), own) if own != Recognition::Pending => own,
            (protocol, _) => protocol,
        }
    }

    pub(super) fn passes_protocol_test(&self, test: &ProtocolTest, sender: Side) -> bool {
        match test.mode() {
            ProtocolMode::Sender => test.holds(&[self.protocol_of(sender)]),
            ProtocolMode::Only(way) => test.holds(&[self.protocol_of(self.packet.sender(way))]),
            ProtocolMode::Either => {
                test.holds(&[sender, sender.peer()].map(|side| self.protocol_of(side)))
            }
            ProtocolMode::Final => test.holds(&[self.final_protocol(sender)]),
            ProtocolMode::Original => {
                let history = (self.state.detail.as_ref()).and_then(|it| it.history.as_ref());
                let original = history.and_then(|it| Some(Recognition::Known(it.change?.original)));
                test.holds(&[original.unwrap_or_default()])
            }
        }
    }
}
