//! The connection-oriented protocol, over TCP or through a pipe.

use std::collections::VecDeque;

use weir_stream::Direction::{self, ToClient, ToServer};

use super::call::{self, Call, Fragment, MAX_CALLS};
use super::contexts::{Context, Contexts};
use super::pdu::{
    ALTER_CONTEXT, ALTER_CONTEXT_RESPONSE, BIND, BIND_ACK, BIND_NAK, FAULT, Pdu, REQUEST, RESPONSE,
    starts_pdu,
};
use crate::carry::Carry;
use crate::parser::{Parser, Sink, Stop};
use crate::recent::remember;
use crate::transaction::TransactionId;
use crate::{Config, FrameType, Log, Transaction};

const VERSION: u8 = 5;
const LAST_TYPE: u8 = 20;
const HEADER_LEN: usize = 16;
/// Where the stub data of a request or a response starts, unless an object's UUID stands there.
const STUB_AT: usize = 24;
const UUID_LEN: usize = 16;
const LAST_FRAGMENT: u8 = 0x02;
const HAS_OBJECT: u8 = 0x80;

/// What the PDUs travel in. Suricata's records differ a little between the two.
pub(crate) trait Carrier {
    const IS_PIPE: bool;

    /// Whether anything but a call's buffers is asked for.
    fn wants_all(&self, sink: &Sink<'_>) -> bool;

    /// Begins a transaction, and its record if that is asked for.
    fn begin(&self, sink: &mut Sink<'_>) -> TransactionId;

    /// Adds what it knows of a PDU that has come in `direction`.
    fn annotate(&self, _transaction: &mut Transaction, _direction: Direction) {}

    fn stub_depth(config: &Config) -> Option<u64>;
}

struct Tcp;

impl Carrier for Tcp {
    const IS_PIPE: bool = false;

    fn wants_all(&self, sink: &Sink<'_>) -> bool {
        sink.is_recorded(Log::Dcerpc) || sink.is_watched()
    }

    fn begin(&self, sink: &mut Sink<'_>) -> TransactionId {
        let is_recorded = sink.is_recorded(Log::Dcerpc);
        let transaction = sink.transactions.begin();
        if is_recorded {
            let record = transaction.halves_mut()[ToServer.index()].record();
            record.put("rpc_version", "5.0");
        }
        transaction.key()
    }

    fn stub_depth(config: &Config) -> Option<u64> {
        config.stub_depth
    }
}

/// A call that waits for more.
#[derive(Clone, Copy, Debug)]
struct Waiting {
    id: u32,
    /// The type of its first PDU, unless that was not seen.
    kind: Option<u8>,
    call: Call,
}

#[derive(Debug, Default)]
pub(crate) struct Association {
    carries: [Carry; 2],
    /// By direction: what comes is not known to start a PDU.
    lost: [bool; 2],
    contexts: Contexts,
    waiting: VecDeque<Waiting>,
}

impl Parser for Association {
    fn read(
        &mut self,
        direction: Direction,
        input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        if starts_pdu(input) {
            self.resume(direction);
        }
        self.feed(direction, input, &Tcp, sink);
        Ok(())
    }

    fn gap(&mut self, direction: Direction, _: u64, sink: &mut Sink<'_>) -> Result<(), Stop> {
        self.cut(direction, &Tcp, sink);
        Ok(())
    }

    fn close(&mut self, direction: Direction, sink: &mut Sink<'_>) {
        self.cut(direction, &Tcp, sink);
    }

    fn heap_bytes(&self) -> usize {
        self.carries.iter().map(Carry::heap_bytes).sum::<usize>()
            + self.contexts.heap_bytes()
            + self.waiting.capacity() * size_of::<Waiting>()
    }
}

impl Association {
    pub(crate) fn is_within_pdu(&self, direction: Direction) -> bool {
        !self.carries[direction.index()].held().is_empty()
    }

    /// Takes the next bytes to start a PDU, if it has lost its place.
    pub(crate) fn resume(&mut self, direction: Direction) {
        self.lost[direction.index()] = false;
    }

    /// The transaction of the newest call that waits.
    pub(crate) fn latest(&self) -> Option<TransactionId> {
        Some(self.waiting.back()?.call.transaction)
    }

    pub(crate) fn feed<C: Carrier>(
        &mut self,
        direction: Direction,
        mut input: &[u8],
        carrier: &C,
        sink: &mut Sink<'_>,
    ) {
        while !self.lost[direction.index()] {
            let carry = &mut self.carries[direction.index()];
            let header = carry.peek::<HEADER_LEN>(&mut input);
            let start = header.as_ref().map_or(carry.held(), |header| &header[..]);
            let len = Pdu(start).u16(8).map_or(HEADER_LEN, usize::from);
            let fits = matches!(
                start,
                [] | [VERSION] | [VERSION, _] | [VERSION, _, ..=LAST_TYPE, ..]
            );
            if !fits || len < HEADER_LEN {
                carry.clear();
                self.lost[direction.index()] = true;
            } else if let Some(pdu) = carry.take(&mut input, len) {
                if !C::IS_PIPE {
                    sink.frames.seek(input);
                    sink.frames.mark(FrameType::DcerpcPdu, &pdu, ..);
                    sink.frames.mark(FrameType::DcerpcHdr, &pdu, ..HEADER_LEN);
                    sink.frames.mark(FrameType::DcerpcData, &pdu, HEADER_LEN..);
                }
                self.read_pdu(direction, Pdu(&pdu), carrier, sink);
            } else {
                break;
            }
        }
    }

    /// Reads the start of a PDU whose rest will not be seen.
    pub(crate) fn cut(
        &mut self,
        direction: Direction,
        carrier: &impl Carrier,
        sink: &mut Sink<'_>,
    ) {
        let start = self.carries[direction.index()].clear();
        self.read_pdu(direction, Pdu(&start), carrier, sink);
        self.lost[direction.index()] = true;
    }

    fn read_pdu<C: Carrier>(
        &mut self,
        direction: Direction,
        pdu: Pdu<'_>,
        carrier: &C,
        sink: &mut Sink<'_>,
    ) -> Option<()> {
        let (kind, id) = (pdu.u8(2)?, pdu.u32(12)?);
        let is_answer = matches!(
            kind,
            RESPONSE | FAULT | BIND_ACK | BIND_NAK | ALTER_CONTEXT_RESPONSE
        );
        let expects_answer = matches!(kind, REQUEST | BIND | ALTER_CONTEXT);
        if !is_answer && !expects_answer && !C::IS_PIPE {
            return None;
        }
        let fragment = fragment::<C>(pdu, kind);
        let interfaces = self.negotiate(id, kind, pdu, carrier.wants_all(sink));
        let mut waiting = match self.take(id, kind, direction, sink) {
            Some(waiting) => waiting,
            None if fragment.is_none() && !carrier.wants_all(sink) => return None,
            None => self.begin(id, Some(kind).filter(|_| !is_answer), pdu, carrier, sink),
        };
        let call = &mut waiting.call;
        let transaction = sink.transactions.get(call.transaction, direction)?;
        carrier.annotate(transaction, direction);
        let (half, depth) = (transaction.update(direction), C::stub_depth(sink.config));
        match &fragment {
            Some(fragment) => call.add(half, direction, fragment, sink.wanted, depth),
            None => half.complete(),
        }
        if let Some(record) = call::record(transaction) {
            let opnum = call.opnum.filter(|_| !C::IS_PIPE);
            match kind {
                REQUEST => record.set("req", call.describe(direction, opnum)),
                RESPONSE => record.set("res", call.describe(direction, None)),
                BIND | BIND_ACK if !interfaces.is_empty() => {
                    let described = interfaces.iter().map(|it| it.describe(true, C::IS_PIPE));
                    record.set("interfaces", Vec::from_iter(described));
                }
                _ => {}
            }
            if is_answer {
                call::describe_response(record, kind);
            }
        }
        if !expects_answer {
            transaction.end(direction.opposite());
        }
        if !transaction.is_complete() {
            remember(&mut self.waiting, waiting, MAX_CALLS);
        }
        Some(())
    }

    /// Follows a bind or its answer, and returns the contexts in it if they `are_listed`.
    fn negotiate(&mut self, id: u32, kind: u8, pdu: Pdu<'_>, are_listed: bool) -> Vec<Context> {
        let mut listed = Vec::new();
        let list = |context: &Context| listed.extend(are_listed.then_some(*context));
        match kind {
            BIND | ALTER_CONTEXT => _ = self.contexts.offer(id, pdu, list),
            BIND_ACK | ALTER_CONTEXT_RESPONSE => _ = self.contexts.settle(id, pdu, list),
            BIND_NAK => self.contexts.withdraw(id),
            _ => {}
        }
        listed
    }

    /// The call that a PDU continues, which is the newest of its id, or answers, which is the oldest.
    fn take(
        &mut self,
        id: u32,
        kind: u8,
        direction: Direction,
        sink: &mut Sink<'_>,
    ) -> Option<Waiting> {
        let follows = |first| match kind {
            REQUEST => first == Some(REQUEST),
            RESPONSE => matches!(first, None | Some(REQUEST)),
            BIND_ACK | BIND_NAK => first == Some(BIND),
            ALTER_CONTEXT_RESPONSE => first == Some(ALTER_CONTEXT),
            _ => kind == FAULT,
        };
        let is_open = |sink: &mut Sink<'_>, it: &Waiting, direction| {
            (sink.transactions.get(it.call.transaction, direction)).is_some()
        };
        let mut ids = self
            .waiting
            .iter()
            .map(|it| it.id == id && follows(it.kind));
        let index = match direction {
            ToServer => ids.rposition(|matches| matches),
            ToClient => ids.position(|matches| matches),
        }?;
        if is_open(sink, &self.waiting[index], direction) {
            return self.waiting.remove(index);
        }
        if !is_open(sink, &self.waiting[index], direction.opposite()) {
            self.waiting.remove(index);
        }
        None
    }

    fn begin<C: Carrier>(
        &self,
        id: u32,
        kind: Option<u8>,
        pdu: Pdu<'_>,
        carrier: &C,
        sink: &mut Sink<'_>,
    ) -> Waiting {
        let of_request = |at| pdu.u16(at).filter(|_| kind == Some(REQUEST));
        let context = of_request(20).and_then(|id| self.contexts.find(id));
        let (opnum, transaction) = (of_request(22), carrier.begin(sink));
        if let Some(record) = (sink.transactions.get(transaction, ToServer)).and_then(call::record)
        {
            call::describe_request(record, kind);
            record.put("call_id", id);
            record.put_some("opnum", opnum.filter(|_| C::IS_PIPE));
            let interfaces = context.map(|it| vec![it.describe(!C::IS_PIPE, false)]);
            record.put_some("interfaces", interfaces);
        }
        let interface = (context.filter(|it| !it.is_rejected())).map(|it| it.interface);
        let call = Call::new(transaction, interface, opnum);
        Waiting { id, kind, call }
    }
}

/// The stub data of a PDU that has some.
fn fragment<C: Carrier>(pdu: Pdu<'_>, kind: u8) -> Option<Fragment<'_>> {
    let flags = pdu.u8(3)?;
    // Suricata counts an object's UUID as stub data, and over TCP the fields of a response too.
    let (stub_at, counted_from) = match kind {
        REQUEST if flags & HAS_OBJECT != 0 => (STUB_AT + UUID_LEN, STUB_AT),
        RESPONSE if !C::IS_PIPE => (STUB_AT, HEADER_LEN),
        REQUEST | RESPONSE | FAULT => (STUB_AT, STUB_AT),
        _ => return None,
    };
    Some(Fragment {
        pdu,
        stub: pdu.0.get(stub_at..).unwrap_or_default(),
        size: pdu.0.len().saturating_sub(counted_from),
        is_last: flags & LAST_FRAGMENT != 0,
    })
}
