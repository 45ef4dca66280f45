//! Gathers the bytes that events show: their packet, its payload, and the messages of HTTP.

use weir_packet::header::ip_proto;
use weir_protocols::Transaction;
use weir_stream::{Chunk, Direction, Side};

use super::{DetectionContext, Frame};
use crate::Verdict;
use crate::event::{Body, Details, HttpMessage, LoggedPacket, Payload, Reject};
use crate::options::Gathered;

/// How much of its packet an anomaly shows.
const PACKET_HEADER_LEN: usize = 32;

impl Frame<'_> {
    pub(super) fn logged(&self) -> LoggedPacket {
        match self.layers.ip.as_ref() {
            Some(ip) if self.defragmented => {
                LoggedPacket::joined(self.bytes, self.link, ip, self.tunnelled)
            }
            ip => LoggedPacket::new(self.bytes, self.link, ip, self.tunnelled),
        }
    }
}

impl DetectionContext<'_> {
    /// That of the packet, or else the newest bytes in the stream of `sender`.
    pub(super) fn payload_of_alert(&self, sender: Side, is_stream: bool) -> Payload {
        let stream = self.stream(sender).filter(|_| is_stream);
        let Some(stream) = stream.filter(|it| !it.window.bytes().is_empty()) else {
            let own = self.frame.filter(|_| sender == self.packet.side);
            let bytes = own.map_or(Vec::new(), |frame| frame.payload().to_vec());
            return Payload {
                bytes,
                is_stream,
                missing: 0,
            };
        };
        let window = stream.window.bytes();
        let excess = window
            .len()
            .saturating_sub(self.worker.options.gathered.payload);
        let history = self
            .state
            .detail
            .as_ref()
            .and_then(|it| it.history.as_ref());
        let gap = history.map(|history| &history.senders[sender.index()].gap);
        let gap = gap.filter(|gap| gap.end == stream.window.offset() + excess as u64);
        Payload {
            bytes: window[excess..].to_vec(),
            is_stream,
            missing: gap.map_or(0, |gap| gap.end - gap.start),
        }
    }

    /// Notes the gap before `chunk`, if events will show it.
    #[cold]
    pub(super) fn note_gap(&mut self, chunk: &Chunk<'_>) {
        if self.worker.options.gathered.details {
            self.state.history().senders[chunk.side.index()].gap =
                chunk.offset - chunk.gap..chunk.offset;
        }
    }

    /// Adds what only some kinds of event show.
    pub(super) fn add_evidence(&self, body: &Body, details: &mut Details) {
        let gathered = self.worker.options.gathered;
        match *body {
            Body::Alert { transaction, .. } => {
                self.add_verdict(details);
                details.http = self.http_messages(transaction, gathered.http_bodies);
            }
            Body::Transaction { id, .. } => details.http = self.http_messages(Some(id), false),
            Body::Drop { .. } => self.add_verdict(details),
            Body::Anomaly {
                kind: "decode" | "stream",
                ..
            } if gathered.packet_header => {
                details.packet = self.frame.map(|frame| frame.logged());
                (details.packet.iter_mut()).for_each(|it| it.bytes.truncate(PACKET_HEADER_LEN));
            }
            _ => {}
        }
    }

    /// Suricata calls a rejected packet's sender the client, whichever end that is.
    fn add_verdict(&self, details: &mut Details) {
        details.is_dropped = self.work.verdict != Verdict::Forward;
        let Verdict::Reject(frames) = &self.work.verdict else {
            return;
        };
        let target = match (&frames.to_sender, &frames.to_receiver) {
            (Some(_), Some(_)) => "both",
            (Some(_), None) => "to_client",
            (None, Some(_)) => "to_server",
            (None, None) => return,
        };
        let notice = match self.packet.tuple.protocol {
            ip_proto::TCP => "tcp-reset",
            _ => "icmp-prohib",
        };
        details.reject = Some(Reject { target, notice });
    }

    /// Those of the transaction with this `id`, or else of the latest.
    fn http_messages(&self, id: Option<u64>, with_bodies: bool) -> Vec<HttpMessage> {
        if !self.worker.options.gathered.http_headers && !with_bodies {
            return Vec::new();
        }
        let is_meant = |it: &&Transaction| id.is_none_or(|id| id == it.id());
        let Some(transaction) = self.state.session.transactions().rfind(is_meant) else {
            return Vec::new();
        };
        let message = |direction: Direction| {
            let at = direction.index();
            let fields = transaction.instances(Gathered::HTTP_HEADERS[at], direction);
            let body = transaction.buffer(Gathered::HTTP_BODIES[at], direction, 0);
            HttpMessage {
                fields: fields.map(|field| field.bytes.to_vec()).collect(),
                body: body.filter(|_| with_bodies).unwrap_or_default().to_vec(),
            }
        };
        Direction::BOTH.map(message).into()
    }
}
