//! MQTT 3.1, 3.1.1 and 5. A transaction is a control packet with those that acknowledge it.

mod packet;
mod parser;
mod properties;

use weir_stream::Direction::{ToClient, ToServer};
use weir_stream::{Direction, Tuple};

use self::parser::Mqtt;
use crate::descriptor::parser;
use crate::framing::Framed;
use crate::probe::{CLIENT, ProbeResult, on_port};
use crate::registry::describe;
use crate::{AppProto, Buffer, Log, Transaction};

const PORT: u16 = 1883;
const MQTT: &[AppProto] = &[AppProto::Mqtt];

#[rustfmt::skip]
const TYPES: &[(&str, u64)] = &[
    ("unassigned", 0), ("connect", 1), ("connack", 2), ("publish", 3), ("puback", 4), ("pubrec", 5),
    ("pubrel", 6), ("pubcomp", 7), ("subscribe", 8), ("suback", 9), ("unsubscribe", 10), ("unsuback", 11),
    ("pingreq", 12), ("pingresp", 13), ("disconnect", 14), ("auth", 15),
];
const HEADER_FLAGS: &[(&str, u64)] = &[("retain", 1), ("dup", 8)];
#[rustfmt::skip]
const CONNECT_FLAGS: &[(&str, u64)] = &[
    ("username", 0x80), ("password", 0x40), ("will_retain", 0x20), ("will", 4), ("clean_session", 2),
];
const BOOLEANS: &[(&str, u64)] = &[("yes", 1), ("true", 1), ("no", 0), ("false", 0)];

describe! {
    protocol Mqtt {
        name: "mqtt",
        tcp_probe: Some(probe),
        tcp_parser: Some(parser::<Framed<Mqtt>>),
        log: Some(Log::Mqtt),
    }

    buffers {
        MqttType             "mqtt.type",                    MQTT, BOTH,     Complete, Values;
        MqttFlags            "mqtt.flags",                   MQTT, BOTH,     Opened,   Value;
        MqttQos              "mqtt.qos",                     MQTT, BOTH,     Opened,   Value;
        MqttReasonCode       "mqtt.reason_code",             MQTT, BOTH,     Complete, Values;
        MqttVersion          "mqtt.protocol_version",        MQTT, REQUEST,  Opened,   Value;
        MqttConnectFlags     "mqtt.connect.flags",           MQTT, REQUEST,  Opened,   Value;
        MqttProtocolString   "mqtt.connect.protocol_string", MQTT, REQUEST,  Opened,   Token;
        MqttClientId         "mqtt.connect.clientid",        MQTT, REQUEST,  Opened,   One;
        MqttUsername         "mqtt.connect.username",        MQTT, REQUEST,  Opened,   One;
        MqttPassword         "mqtt.connect.password",        MQTT, REQUEST,  Opened,   One;
        MqttWillTopic        "mqtt.connect.willtopic",       MQTT, REQUEST,  Opened,   One;
        MqttWillMessage      "mqtt.connect.willmessage",     MQTT, REQUEST,  Opened,   One;
        MqttSessionPresent   "mqtt.connack.session_present", MQTT, RESPONSE, Opened,   Value;
        MqttPublishTopic     "mqtt.publish.topic",           MQTT, BOTH,     Opened,   One;
        MqttPublishMessage   "mqtt.publish.message",         MQTT, BOTH,     Opened,   One;
        MqttSubscribeTopic   "mqtt.subscribe.topic",         MQTT, REQUEST,  Opened,   Many;
        MqttUnsubscribeTopic "mqtt.unsubscribe.topic",       MQTT, REQUEST,  Opened,   Many;
    }

    keywords {
        "mqtt.type",                    MqttType,           Integer { bits: 8, names: TYPES };
        "mqtt.flags",                   MqttFlags,          Flags(HEADER_FLAGS);
        "mqtt.qos",                     MqttQos,            Integer { bits: 2, names: &[] };
        "mqtt.reason_code",             MqttReasonCode,     Integer { bits: 8, names: &[] };
        "mqtt.connack.return_code",     MqttReasonCode,     Integer { bits: 8, names: &[] };
        "mqtt.protocol_version",        MqttVersion,        Integer { bits: 8, names: &[] };
        "mqtt.connect.flags",           MqttConnectFlags,   Flags(CONNECT_FLAGS);
        "mqtt.connack.session_present", MqttSessionPresent, Integer { bits: 1, names: BOOLEANS };
    }

    events Mqtt {
        MqttMissingConnect      "mqtt.missing_connect";
        MqttMissingPublish      "mqtt.missing_publish";
        MqttMissingSubscribe    "mqtt.missing_subscribe";
        MqttMissingUnsubscribe  "mqtt.missing_unsubscribe";
        MqttDoubleConnect       "mqtt.double_connect";
        MqttUnintroduced        "mqtt.unintroduced_message";
        MqttInvalidQos          "mqtt.invalid_qos_level";
        MqttMissingId           "mqtt.missing_msg_id";
        MqttUnassignedType      "mqtt.unassigned_msg_type";
        MqttTooManyTransactions "mqtt.too_many_transactions";
        MqttMalformed           "mqtt.malformed_traffic";
        MqttTooManyMessages     "mqtt.too_many_messages";
        MqttTooManyProperties   "mqtt.too_many_properties";
    }

    frames [Mqtt] {
        MqttPdu    "pdu";
        MqttHeader "header";
        MqttData   "data";
    }

    record Mqtt "Each MQTT packet, with those that acknowledge it" {
        name: "mqtt",
        sender: opener,
    }
}

/// A CONNECT packet has a signature. On the usual port, any header with the flags of its type will do.
fn probe(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    if let [0x10, rest @ ..] = bytes {
        let length = rest
            .iter()
            .take(3)
            .take_while(|&&byte| byte >= 0x80)
            .count()
            + 1;
        let name = rest.get(length..).unwrap_or_default();
        for signature in [&b"\0\x04MQTT"[..], b"\0\x06MQIsdp"] {
            if name.starts_with(signature) {
                return ProbeResult::Is(AppProto::Mqtt, CLIENT);
            } else if signature.starts_with(name) {
                return ProbeResult::Short;
            }
        }
    }
    on_port(AppProto::Mqtt, PORT, tuple, || {
        Some(matches!(
            bytes.first_chunk::<2>()?,
            [
                0x20 | 0x30..=0x3d | 0x40 | 0x50 | 0x62 | 0x70 | 0x82 | 0x90 | 0xa2 | 0xb0,
                2..=u8::MAX
            ] | [0xc0 | 0xd0, 0]
                | [0xe0 | 0xf0, _]
        ))
    })
}

/// Only the packet that opens a transaction gives its flags.
fn opener(transaction: &Transaction) -> Direction {
    match transaction.present(ToClient).contains(Buffer::MqttFlags) {
        true => ToClient,
        false => ToServer,
    }
}
