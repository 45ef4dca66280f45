//! The protocol over UDP, in which every datagram names its interface and operation.
//!
//! Fragments are joined in the order in which they come.

use std::collections::VecDeque;

use weir_stream::Direction::{self, ToServer};
use weir_stream::Tuple;

use super::call::{self, Call, Fragment, MAX_CALLS};
use super::pdu::{FAULT, LITTLE_ENDIAN, Pdu, REJECT, REQUEST, RESPONSE, Uuid};
use crate::messages::MessageParser;
use crate::parser::Sink;
use crate::probe::ProbeResult;
use crate::recent::remember;
use crate::{AppProto, Log};

const HEADER_LEN: usize = 80;
const LAST_FRAGMENT: u8 = 0x02;
const IS_FRAGMENT: u8 = 0x04;

/// The activity and the sequence number.
type CallId = (Uuid, u32);

pub(super) fn probe(message: &[u8], _: &Tuple) -> ProbeResult {
    let stub_len = || Pdu(message).u16(74).map(usize::from);
    match message {
        [4, 0..=10, _, _, 0 | LITTLE_ENDIAN, 0, 0, ..]
            if stub_len().is_some_and(|len| HEADER_LEN + len <= message.len()) =>
        {
            ProbeResult::Is(AppProto::Dcerpc, None)
        }
        _ => ProbeResult::None,
    }
}

#[derive(Debug, Default)]
pub(super) struct Connectionless {
    calls: VecDeque<(CallId, Call)>,
}

impl MessageParser for Connectionless {
    fn message(&mut self, direction: Direction, message: &[u8], sink: &mut Sink<'_>) {
        // The other types only steer retransmission.
        if let [4, kind @ (REQUEST | RESPONSE | FAULT | REJECT), flags, ..] = *message {
            self.fragment(direction, kind, flags, Pdu(message), sink);
        }
    }

    fn is_replaceable(&self) -> bool {
        self.calls.is_empty()
    }

    fn heap_bytes(&self) -> usize {
        self.calls.capacity() * size_of::<(CallId, Call)>()
    }
}

impl Connectionless {
    fn fragment(
        &mut self,
        direction: Direction,
        kind: u8,
        flags: u8,
        pdu: Pdu<'_>,
        sink: &mut Sink<'_>,
    ) -> Option<()> {
        let stub = pdu.0.get(HEADER_LEN..)?;
        let fragment = Fragment {
            pdu,
            stub,
            size: stub.len().min(pdu.u16(74)?.into()),
            is_last: flags & IS_FRAGMENT == 0 || flags & LAST_FRAGMENT != 0,
        };
        let id = (pdu.uuid(40)?, pdu.u32(64)?);
        let known = self.calls.iter().position(|(own, call)| {
            *own == id && sink.transactions.get(call.transaction, direction).is_some()
        });
        let mut call = match known {
            Some(index) => self.calls.remove(index)?.1,
            None => begin(id, kind, pdu, sink),
        };
        let transaction = sink.transactions.get(call.transaction, direction)?;
        let (half, depth) = (transaction.update(direction), sink.config.stub_depth);
        call.add(half, direction, &fragment, sink.wanted, depth);
        if let Some(record) = call::record(transaction) {
            match kind {
                REQUEST => record.set("req", call.describe(direction, call.opnum)),
                RESPONSE => record.set("res", call.describe(direction, None)),
                _ => {}
            }
            if kind != REQUEST {
                call::describe_response(record, kind);
            }
        }
        if kind != REQUEST {
            transaction.end(direction.opposite());
        }
        if !transaction.is_complete() {
            remember(&mut self.calls, (id, call), MAX_CALLS);
        }
        Some(())
    }
}

fn begin((activity, sequence): CallId, kind: u8, pdu: Pdu<'_>, sink: &mut Sink<'_>) -> Call {
    let is_recorded = sink.is_recorded(Log::Dcerpc);
    let transaction = sink.transactions.begin();
    if is_recorded {
        let record = transaction.halves_mut()[ToServer.index()].record();
        call::describe_request(record, Some(kind).filter(|&kind| kind == REQUEST));
        record.put("activityuuid", activity.text());
        record.put("seqnum", sequence);
        record.put("rpc_version", "4.0");
    }
    Call::new(transaction.key(), pdu.interface(24, 60), pdu.u16(68))
}
