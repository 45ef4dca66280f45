//! The fields of each control packet, as buffers and as an object of the record.

use super::{CONNECT_FLAGS, properties};
use crate::cursor::Cursor;
use crate::draft::Draft;
use crate::json::lossy;
use crate::transaction::Half;
use crate::{Buffer, Limit};

pub(super) const UNASSIGNED: u8 = 0;
pub(super) const CONNECT: u8 = 1;
pub(super) const CONNACK: u8 = 2;
pub(super) const PUBLISH: u8 = 3;
pub(super) const PUBACK: u8 = 4;
pub(super) const PUBREC: u8 = 5;
pub(super) const PUBREL: u8 = 6;
pub(super) const PUBCOMP: u8 = 7;
pub(super) const SUBSCRIBE: u8 = 8;
pub(super) const SUBACK: u8 = 9;
pub(super) const UNSUBSCRIBE: u8 = 10;
pub(super) const UNSUBACK: u8 = 11;
const DISCONNECT: u8 = 14;
pub(super) const AUTH: u8 = 15;

/// The most topics or reason codes that are read from one packet.
const MAX_TOPICS: usize = 1024;
/// How much of an application message a record has.
const LOGGED_MESSAGE: usize = 1024;

/// A control packet after its fixed header.
#[derive(Clone, Copy)]
pub(super) struct Packet<'a> {
    pub(super) kind: u8,
    pub(super) flags: u8,
    pub(super) body: Cursor<'a>,
}

impl Packet<'_> {
    pub(super) fn qos(&self) -> u8 {
        self.flags >> 1 & 3
    }

    /// The packet identifier, if it has one.
    pub(super) fn id(mut self) -> Option<u16> {
        match self.kind {
            PUBLISH if self.qos() > 0 => self.body.prefixed(2).and_then(|_| self.body.u16()),
            PUBACK..=UNSUBACK => self.body.u16(),
            _ => None,
        }
    }
}

/// Reads one packet. Its methods give `None` where they meet a fault.
pub(super) struct Reader<'a> {
    pub(super) body: Cursor<'a>,
    pub(super) half: &'a mut Half,
    pub(super) fields: Draft,
    /// That of the connection, which CONNECT sets.
    pub(super) version: &'a mut u8,
    pub(super) logs_password: bool,
}

impl<'a> Reader<'a> {
    pub(super) fn read(&mut self, packet: Packet<'_>) -> Option<()> {
        self.fields.set("qos", packet.qos());
        self.fields.set("retain", packet.flags & 1 != 0);
        self.fields.set("dup", packet.flags & 8 != 0);
        if (PUBACK..=UNSUBACK).contains(&packet.kind) {
            self.fields.set("message_id", self.body.u16()?);
        }
        match packet.kind {
            CONNECT => self.connect(),
            CONNACK => self.connack(),
            PUBLISH => self.publish(packet.qos()),
            PUBACK..=PUBCOMP | DISCONNECT | AUTH => self.outcome(packet.kind),
            SUBSCRIBE => self.list(Self::subscription),
            UNSUBSCRIBE => self.list(Self::unsubscription),
            SUBACK => self.list(|reader| reader.listed_code("qos_granted")),
            UNSUBACK => self.list(|reader| reader.listed_code("reason_codes")),
            _ => Some(()),
        }
    }

    fn string(&mut self, buffer: Buffer) -> Option<&'a [u8]> {
        let string = self.body.prefixed(2)?.0;
        self.half.put(buffer, string);
        Some(string)
    }

    fn field(&mut self, name: &'static str, buffer: Buffer) -> Option<()> {
        self.string(buffer)
            .map(|string| self.fields.set(name, string))
    }

    fn byte(&mut self, buffer: Buffer) -> Option<u8> {
        self.body
            .u8()
            .inspect(|&byte| self.half.put(buffer, &[byte]))
    }

    fn properties(&mut self) -> Option<()> {
        match *self.version {
            5 => properties::read(&mut self.body, self.half, &mut self.fields),
            _ => Some(()),
        }
    }

    fn connect(&mut self) -> Option<()> {
        self.field("protocol_string", Buffer::MqttProtocolString)?;
        *self.version = self.byte(Buffer::MqttVersion)?;
        self.fields.set("protocol_version", *self.version);
        let (bits, mut flags) = (self.byte(Buffer::MqttConnectFlags)?, self.fields.inner());
        for &(name, bit) in CONNECT_FLAGS {
            flags.set(name, u64::from(bits) & bit != 0);
        }
        self.fields.set("flags", flags);
        let _keep_alive = self.body.u16()?;
        self.properties()?;
        self.field("client_id", Buffer::MqttClientId)?;
        if bits & 4 != 0 {
            let mut will = self.fields.inner();
            if *self.version == 5 {
                properties::read(&mut self.body, self.half, &mut will)?;
            }
            will.set("topic", self.string(Buffer::MqttWillTopic)?);
            will.set("message", self.string(Buffer::MqttWillMessage)?);
            self.fields.set("will", will);
        }
        if bits & 0x80 != 0 {
            self.field("username", Buffer::MqttUsername)?;
        }
        if bits & 0x40 != 0 {
            let password = self.string(Buffer::MqttPassword)?;
            if self.logs_password {
                self.fields.set("password", password);
            }
        }
        Some(())
    }

    fn connack(&mut self) -> Option<()> {
        let present = self.body.u8()? & 1;
        self.half.put(Buffer::MqttSessionPresent, &[present]);
        self.fields.set("session_present", present == 1);
        let code = self.byte(Buffer::MqttReasonCode)?;
        self.fields.set("return_code", code);
        // A server that does not speak version 5 refuses it in the older form.
        if self.body.is_empty() {
            Some(())
        } else {
            self.properties()
        }
    }

    fn publish(&mut self, qos: u8) -> Option<()> {
        self.field("topic", Buffer::MqttPublishTopic)?;
        if qos > 0 {
            self.fields.set("message_id", self.body.u16()?);
        }
        self.properties()?;
        let message = self.body.0;
        self.half.put(Buffer::MqttPublishMessage, message);
        self.fields.write(|fields| {
            let (logged, rest) = message.split_at(message.len().min(LOGGED_MESSAGE));
            let mut text = lossy(logged);
            if !rest.is_empty() {
                text += &format!("[truncated {} additional bytes]", rest.len());
            }
            fields.put("message", text);
        });
        Some(())
    }

    /// A reason code and properties, which version 5 leaves out from the end if they say nothing.
    fn outcome(&mut self, kind: u8) -> Option<()> {
        if *self.version == 5 || kind == AUTH {
            let code = self.body.u8().unwrap_or(0);
            self.half.put(Buffer::MqttReasonCode, &[code]);
            self.fields.set("reason_code", code);
        }
        if self.body.is_empty() {
            Some(())
        } else {
            self.properties()
        }
    }

    fn list(&mut self, item: impl Fn(&mut Self) -> Option<()>) -> Option<()> {
        self.properties()?;
        for _ in 0..MAX_TOPICS {
            if self.body.is_empty() {
                break;
            }
            item(self)?;
        }
        if !self.body.is_empty() {
            self.half.reach(Limit::Parts);
        }
        Some(())
    }

    fn subscription(&mut self) -> Option<()> {
        let mut topic = self.fields.inner();
        topic.set("topic", self.string(Buffer::MqttSubscribeTopic)?);
        topic.set("qos", self.body.u8()?);
        self.fields.push("topics", topic);
        Some(())
    }

    fn unsubscription(&mut self) -> Option<()> {
        self.string(Buffer::MqttUnsubscribeTopic)
            .map(|topic| self.fields.push("topics", topic))
    }

    fn listed_code(&mut self, name: &'static str) -> Option<()> {
        self.byte(Buffer::MqttReasonCode)
            .map(|code| self.fields.push(name, code))
    }
}
