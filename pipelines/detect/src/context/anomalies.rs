//! Rules on the decoder's and the stream's events, and the `anomaly` records of those.

use weir_rules::PacketEvents;
use weir_stream::Placement;

use super::{DetectionContext, Planner, WorkerState};
use crate::anomalies::{self, raise};
use crate::event::Body;
use crate::pending::Target;
use crate::{Engine, Mode};

impl WorkerState {
    #[inline]
    pub fn wants_decoder_events(&self, engine: &Engine) -> bool {
        engine.groups.reads_decoder_events || self.options.decode_anomalies
    }

    #[inline]
    fn wants_stream_events(&self, engine: &Engine) -> bool {
        engine.groups.reads_stream_events || self.options.stream_anomalies
    }
}

impl DetectionContext<'_> {
    /// Lists the rules that the packet's events bring up. `placed` is what reassembly has made of it,
    /// and whether that gave a hole up.
    #[inline]
    pub(super) fn plan_anomalies(&mut self, placed: Option<(Placement, bool)>) {
        if self.worker.wants_decoder_events(self.engine)
            || self.worker.wants_stream_events(self.engine)
        {
            self.find_anomalies(placed);
        }
    }

    #[inline(never)]
    fn find_anomalies(&mut self, placed: Option<(Placement, bool)>) {
        let Some(frame) = self.frame else { return };
        let mut events = match self.worker.wants_decoder_events(self.engine) {
            true => anomalies::decode(frame.bytes, frame.link),
            false => PacketEvents::default(),
        };
        if let Some((placement, has_gap)) = placed
            && self.worker.wants_stream_events(self.engine)
            && let Some(segment) = frame.segment(self.packet.side == self.packet.client)
        {
            let is_inline = self.worker.settings.mode == Mode::Ips;
            let watch = self.state.detail().tcp_watch.get_or_insert_default();
            watch.check(&segment, is_inline, &mut events);
            self.state.update_memuse();
            raise!(events, "stream.reassembly_seq_gap", has_gap);
            raise!(
                events,
                "stream.reassembly_overlap_different_data",
                placement == Placement::Conflict
            );
            raise!(
                events,
                "stream.reassembly_insert_memcap",
                placement == Placement::Refused
            );
        }
        self.receive_events(events);
    }

    /// Logs the events if that is asked for, and lists the rules that have all of theirs among them.
    pub fn receive_events(&mut self, events: PacketEvents) {
        if events.is_empty() {
            return;
        }
        for event in events.iter() {
            let (kind, is_logged) = match event.is_of_stream() {
                true => ("stream", self.worker.options.stream_anomalies),
                false => ("decode", self.worker.options.decode_anomalies),
            };
            if is_logged {
                let (event, transaction) = (event.name(), None);
                self.emit(
                    self.packet.side,
                    Body::Anomaly {
                        kind,
                        event,
                        transaction,
                    },
                );
            }
        }
        self.plan_events(events);
    }

    pub(super) fn plan_events(&mut self, events: PacketEvents) {
        let planner = Planner::new(self.engine, self.worker, self.traffic(self.packet.side));
        for &(needed, id) in &self.engine.groups.packet_events {
            if events.includes(needed) {
                planner.consider(
                    id,
                    Target::Packet,
                    planner.traffic.payload_len,
                    &mut self.work.tasks,
                );
            }
        }
        self.work.tasks.arrange();
    }
}
