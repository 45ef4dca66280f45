//! WebSocket (RFC 6455), which an HTTP/1 connection is upgraded to: each frame is a transaction.

mod deflate;
mod parser;

use base64::prelude::{BASE64_STANDARD, Engine};
use weir_stream::Direction;

pub(super) use self::parser::WebSocket;
use crate::descriptor::parser;
use crate::json::{Object, printable};
use crate::parser::Sink;
use crate::registry::describe;
use crate::{AppProto, Buffer, Config, Log, Transaction};

const WEBSOCKET: &[AppProto] = &[AppProto::WebSocket];

const FIN: u8 = 0x80;
const COMPRESSED: u8 = 0x40;
const OPCODES: &[(&str, u64)] = &[
    ("continuation", 0),
    ("text", 1),
    ("binary", 2),
    ("close", 8),
    ("ping", 9),
    ("pong", 10),
];

describe! {
    protocol WebSocket {
        name: "websocket",
        tcp_parser: Some(parser::<WebSocket>),
        log: Some(Log::WebSocket),
    }

    buffers {
        WebSocketPayload "websocket.payload", WEBSOCKET, BOTH, Complete, One;
        WebSocketOpcode  "websocket.opcode",  WEBSOCKET, BOTH, Complete, Value;
        WebSocketFlags   "websocket.flags",   WEBSOCKET, BOTH, Complete, Value;
        WebSocketMask    "websocket.mask",    WEBSOCKET, BOTH, Complete, Value;
    }

    keywords {
        "websocket.opcode", WebSocketOpcode, Integer { bits: 8, names: OPCODES };
        "websocket.flags",  WebSocketFlags,  Flags(&[("fin", FIN as u64), ("comp", COMPRESSED as u64)]);
        "websocket.mask",   WebSocketMask,   Integer { bits: 32, names: &[] };
    }

    events WebSocket {
        WebSocketFrameTooLong   "websocket.skip_end_of_payload", needs WebSocketPayload;
        WebSocketMessageTooLong "websocket.reassembly_limit_reached", needs WebSocketPayload;
        WebSocketBomb           "websocket.decompression_bomb", needs WebSocketPayload;
    }

    frames [WebSocket] {
        WebSocketHeader "header";
        WebSocketPdu    "pdu";
        WebSocketData   "data";
    }

    record WebSocket "Each WebSocket frame" {
        name: "websocket",
        in_alert: in_alert,
        in_log: Some(|it| Vec::from_iter(describe(it))),
        sender: sender,
    }
}

/// Whether a rule or a record reads frames.
pub(super) fn is_asked_for(sink: &Sink<'_>) -> bool {
    sink.is_recorded(Log::WebSocket)
        || sink.wanted_frames.has_any(AppProto::WebSocket)
        || sink.wants_any(&[
            Buffer::WebSocketPayload,
            Buffer::WebSocketOpcode,
            Buffer::WebSocketFlags,
            Buffer::WebSocketMask,
        ])
}

/// In a frame's `detail`: the forms in which an alert shows its payload.
const IN_BASE64: u64 = 1;
const AS_TEXT: u64 = 2;

fn shown_forms(config: &Config) -> u64 {
    (u64::from(config.websocket_payload) * IN_BASE64)
        | (u64::from(config.websocket_payload_printable) * AS_TEXT)
}

fn reads_payload(sink: &Sink<'_>) -> bool {
    sink.wanted.contains(Buffer::WebSocketPayload) || shown_forms(sink.config) != 0
}

fn in_alert(transaction: &Transaction) -> Option<Object> {
    let (mut frame, half) = (
        describe(transaction)?,
        transaction.half(sender(transaction)),
    );
    let payload = |form| {
        half.get(Buffer::WebSocketPayload)
            .filter(|_| half.detail & form != 0)
    };
    frame.put_some(
        "payload_base64",
        payload(IN_BASE64).map(|it| BASE64_STANDARD.encode(it)),
    );
    frame.put_some("payload_printable", payload(AS_TEXT).map(printable));
    Some(frame)
}

fn sender(transaction: &Transaction) -> Direction {
    match transaction.carries(Direction::ToServer) {
        true => Direction::ToServer,
        false => Direction::ToClient,
    }
}

fn describe(transaction: &Transaction) -> Option<Object> {
    let half = transaction.half(sender(transaction));
    let is_final = half.integer(Buffer::WebSocketFlags)? & u64::from(FIN) != 0;
    let mut frame = Object::default().with("fin", is_final);
    frame.put_some("mask", half.integer(Buffer::WebSocketMask));
    let opcode = half.integer(Buffer::WebSocketOpcode)?;
    Some(match OPCODES.iter().find(|known| known.1 == opcode) {
        Some(&(name, _)) => frame.with("opcode", name),
        None => frame.with("opcode", format!("unknown-{opcode}")),
    })
}
