//! Joins each packet to those that acknowledge it.
//!
//! A half that waits for a packet has, as its `detail`, the [`key`] of the exchange.

use weir_stream::Direction;

use super::TYPES;
use super::packet::{
    AUTH, CONNACK, CONNECT, PUBACK, PUBCOMP, PUBLISH, PUBREC, PUBREL, Packet, Reader, SUBACK,
    SUBSCRIBE, UNASSIGNED, UNSUBACK, UNSUBSCRIBE,
};
use super::properties::variable_integer;
use crate::cursor::Cursor;
use crate::draft::Draft;
use crate::framing::{Frame, Framing, Length};
use crate::parser::{Sink, Stop};
use crate::transaction::Transactions;
use crate::{Buffer, Event, FrameType, Limit, Log, Progress, Transaction};

const MAX_HEADER: usize = 5;
/// The most packets that one end sends in a transaction, with those that it repeats.
const MAX_PACKETS: usize = 16;

#[derive(Debug, Default)]
pub(super) struct Mqtt {
    version: u8,
    /// CONNECT has been answered, or may have been in a gap.
    is_connected: bool,
}

/// Each end numbers its own packets, so the `opener` is part of what names an exchange.
fn key(opener: Direction, kind: u8, id: Option<u16>) -> u64 {
    (opener.index() as u64) << 24 | u64::from(kind) << 16 | u64::from(id.unwrap_or(0))
}

/// The type of packet that this type acknowledges, and the event for when there was none.
fn acknowledged(kind: u8) -> Option<(u8, Event)> {
    match kind {
        CONNACK => Some((CONNECT, Event::MqttMissingConnect)),
        PUBACK..=PUBCOMP => Some((PUBLISH, Event::MqttMissingPublish)),
        SUBACK => Some((SUBSCRIBE, Event::MqttMissingSubscribe)),
        UNSUBACK => Some((UNSUBSCRIBE, Event::MqttMissingUnsubscribe)),
        _ => None,
    }
}

impl Mqtt {
    /// Begins a transaction, and says whether it waits for an acknowledgement.
    fn open<'t>(
        &self,
        direction: Direction,
        packet: Packet<'_>,
        transactions: &'t mut Transactions<'_>,
    ) -> (&'t mut Transaction, bool) {
        let is_full = transactions.is_full();
        let transaction = transactions.begin();
        for half in transaction.halves_mut() {
            half.detail = key(direction, packet.kind, packet.id());
        }
        let half = transaction.update(direction);
        half.put(Buffer::MqttFlags, &[packet.flags]);
        half.put(Buffer::MqttQos, &[packet.qos()]);
        if let (Direction::ToServer, 1..) = (direction, self.version)
            && packet.kind != CONNECT
        {
            half.put(Buffer::MqttVersion, &[self.version]);
        }
        let (event, waits) = match (packet.kind, packet.qos()) {
            (UNASSIGNED, _) => (Some(Event::MqttUnassignedType), false),
            (CONNECT, _) if self.is_connected => (Some(Event::MqttDoubleConnect), false),
            (CONNECT, _) => (None, true),
            (PUBLISH | SUBSCRIBE | UNSUBSCRIBE, 3) => (Some(Event::MqttInvalidQos), false),
            (PUBLISH, 1..) if packet.id().is_none() => (Some(Event::MqttMissingId), false),
            (PUBLISH | SUBSCRIBE | UNSUBSCRIBE, qos) => (None, qos > 0),
            (kind, _) => (acknowledged(kind).map(|(_, event)| event), false),
        };
        let events = event
            .into_iter()
            .chain(is_full.then_some(Event::MqttTooManyTransactions));
        events.for_each(|event| half.raise(event));
        (transaction, waits)
    }
}

impl Framing for Mqtt {
    fn length(&self, _: Direction, start: &[u8]) -> Length {
        let mut rest = Cursor(&start[1..]);
        match variable_integer(&mut rest) {
            Some(len) => Length::Is(start.len() - rest.0.len() + len),
            None if start.len() < MAX_HEADER => Length::Short,
            None => Length::Invalid,
        }
    }

    fn read(
        &mut self,
        direction: Direction,
        frame: Frame<'_>,
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        let mut body = Cursor(frame.bytes);
        let (first, _) = body
            .u8()
            .zip(variable_integer(&mut body))
            .ok_or(Stop::Lost)?;
        let (header, whole) = (
            frame.bytes.len() - body.0.len(),
            frame.bytes.len() + frame.missing,
        );
        sink.frames.mark(FrameType::MqttPdu, frame.bytes, ..whole);
        sink.frames
            .mark(FrameType::MqttHeader, frame.bytes, ..header);
        sink.frames
            .mark(FrameType::MqttData, frame.bytes, header..whole);
        let (kind, flags) = (first >> 4, first & 15);
        let packet = Packet { kind, flags, body };
        let fields = Draft::new(sink.is_recorded(Log::Mqtt));
        let logs_password = !sink.config.without_mqtt_passwords;

        let opener = if kind == PUBREL {
            direction
        } else {
            direction.opposite()
        };
        let earlier = acknowledged(kind).and_then(|(opening, _)| {
            (sink.transactions).awaiting(direction, key(opener, opening, packet.id()))
        });
        self.is_connected |= kind == CONNACK && earlier.is_some();
        let (transaction, waits) = match sink
            .transactions
            .get(earlier.unwrap_or_default(), direction)
        {
            Some(transaction) => (transaction, matches!(kind, PUBREC | PUBREL)),
            None => self.open(direction, packet, &mut sink.transactions),
        };

        let half = transaction.update(direction);
        half.put(Buffer::MqttType, &[kind]);
        if !self.is_connected && !matches!(kind, UNASSIGNED | CONNECT | CONNACK | AUTH) {
            half.raise(Event::MqttUnintroduced);
        }
        let version = &mut self.version;
        let mut reader = Reader {
            body,
            half,
            fields,
            version,
            logs_password,
        };
        let is_sound = reader.read(packet).is_some();
        let mut fields = reader.fields;
        if frame.missing > 0 {
            fields.set("truncated", true);
            fields.set("skipped_length", frame.bytes.len() + frame.missing);
            half.reach(Limit::Body);
        } else if !is_sound {
            half.raise(Event::MqttMalformed);
        }
        fields.set_in(half.record(), TYPES[usize::from(kind)].0);
        half.advance(Progress::Opened);

        if half.instances(Buffer::MqttType).count() == MAX_PACKETS {
            half.raise(Event::MqttTooManyMessages);
            transaction.finish();
        } else if !waits {
            transaction.finish();
        } else if !matches!((kind, packet.qos()), (PUBLISH, 2) | (PUBREC, _)) {
            transaction.end(direction);
        }
        Ok(())
    }

    fn reject(&mut self, direction: Direction, sink: &mut Sink<'_>) -> Stop {
        sink.transactions.report(direction, Event::MqttMalformed);
        Stop::Lost
    }

    fn lose(&mut self, _: Direction) -> Result<(), Stop> {
        self.is_connected = true;
        Ok(())
    }
}
