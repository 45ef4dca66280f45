//! Modbus over TCP. A transaction is a request and its response.

mod function;
mod keyword;
mod pdu;

use weir_stream::Direction::{self, ToClient, ToServer};
use weir_stream::Tuple;

use self::pdu::Pdu;
use crate::cursor::Cursor;
use crate::descriptor::parser;
use crate::draft::Draft;
use crate::framing::{Frame, Framed, Framing, Length};
use crate::json::Object;
use crate::parser::{Sink, Stop};
use crate::probe::{ProbeResult, on_port};
use crate::registry::describe;
use crate::{AppProto, Buffer, Event, Log, Transaction};

const PORT: u16 = 502;
/// The bytes up to the length's end.
const PREFIX: usize = 6;
/// What that length can be.
const LENGTHS: std::ops::RangeInclusive<usize> = 2..=254;

describe! {
    protocol Modbus {
        name: "modbus",
        tcp_probe: Some(probe),
        tcp_parser: Some(parser::<Framed<Modbus>>),
        log: Some(Log::Modbus),
    }

    buffers {
        Modbus "modbus", &[AppProto::Modbus], REQUEST, Opened, Values;
    }

    keywords {
        "modbus", Modbus, Fields { usage: keyword::USAGE, parse: keyword::parse };
    }

    events Modbus {
        ModbusInvalidProtocol  "modbus.invalid_protocol_id";
        ModbusUnsolicited      "modbus.unsolicited_response";
        ModbusInvalidLength    "modbus.invalid_length";
        ModbusInvalidFunction  "modbus.invalid_function_code";
        ModbusInvalidValue     "modbus.invalid_value";
        ModbusInvalidException "modbus.invalid_exception_code";
        ModbusValueMismatch    "modbus.value_mismatch";
        ModbusFlooded          "modbus.flooded";
    }

    record Modbus "Each Modbus request, with its response" {
        name: "modbus",
        in_alert: exchange,
    }
}

fn probe(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    on_port(AppProto::Modbus, PORT, tuple, || {
        let mut header = Cursor(bytes.get(2..)?);
        Some(header.u16()? == 0 && LENGTHS.contains(&header.length(2)?))
    })
}

fn exchange(transaction: &Transaction) -> Option<Object> {
    let mut modbus = Object::default().with("id", transaction.id() + 1);
    modbus.extend(crate::record::as_recorded(transaction)?);
    Some(modbus)
}

#[derive(Debug, Default)]
struct Modbus;

impl Framing for Modbus {
    fn length(&self, _: Direction, start: &[u8]) -> Length {
        match start.get(4..).and_then(|rest| Cursor(rest).length(2)) {
            None => Length::Short,
            Some(len) => Length::Is(PREFIX + len),
        }
    }

    fn read(
        &mut self,
        direction: Direction,
        frame: Frame<'_>,
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        let pdu = match Pdu::new(frame.bytes) {
            _ if frame.missing > 0 => return Ok(()),
            Some(pdu) => pdu,
            None => {
                sink.transactions
                    .report(direction, Event::ModbusInvalidLength);
                return Ok(());
            }
        };
        let mut fields = Draft::new(sink.is_recorded(Log::Modbus));
        let transactions = &mut sink.transactions;
        if direction == ToServer {
            let is_full = transactions.is_full();
            let transaction = transactions.begin();
            transaction.halves_mut()[ToClient.index()].detail = pdu.key();
            let half = transaction.update(ToServer);
            if is_full {
                half.raise(Event::ModbusFlooded);
            }
            half.detail = pdu.operands().map_or(u64::MAX, u64::from);
            pdu.describe(ToServer, half, &mut fields);
            if sink.wanted.contains(Buffer::Modbus) {
                keyword::fill(&pdu, half);
            }
            fields.set_in(half.record(), "request");
            half.complete();
        } else {
            let request = transactions.awaiting(ToClient, pdu.key());
            let transaction = transactions.get_or_begin(&mut request.unwrap_or_default(), ToClient);
            let operands = u32::try_from(transaction.half(ToServer).detail);
            let half = transaction.update(ToClient);
            if request.is_none() {
                half.raise(Event::ModbusUnsolicited);
            } else if operands.is_ok_and(|operands| !pdu.answers(operands)) {
                half.raise(Event::ModbusValueMismatch);
            }
            pdu.describe(ToClient, half, &mut fields);
            fields.set_in(half.record(), "response");
            half.complete();
        }
        Ok(())
    }
}
