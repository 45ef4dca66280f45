//! EtherNet/IP's encapsulation, and the CIP messages in it. A transaction is a command and its reply.

mod cip;
mod encapsulation;
mod names;

use weir_stream::Direction::{self, ToClient, ToServer};
use weir_stream::Tuple;

use self::encapsulation::{HEADER, Header};
use self::names::COMMANDS;
use crate::cursor::Cursor;
use crate::descriptor::parser;
use crate::draft::Draft;
use crate::framing::{Frame, Framed, Framing, Length};
use crate::names::name_of;
use crate::parser::{Parser, Sink, Stop};
use crate::probe::{ProbeResult, on_port};
use crate::registry::describe;
use crate::{AppProto, Event, FrameType, Log};

const PORT: u16 = 44818;
const ENIP: &[AppProto] = &[AppProto::Enip];

/// Takes a part of the message at hand that is a frame.
type Mark<'a> = dyn FnMut(FrameType, &[u8]) + 'a;

describe! {
    protocol Enip {
        name: "enip",
        tcp_probe: Some(probe),
        tcp_parser: Some(parser::<Framed<Enip>>),
        udp_probe: Some(probe),
        udp_parser: Some(parser::<Enip>),
        log: Some(Log::Enip),
    }

    buffers {
        EnipCommand        "enip_command",            ENIP, BOTH, Opened, Value;
        EnipStatus         "enip.status",             ENIP, BOTH, Opened, Value;
        EnipVersion        "enip.protocol_version",   ENIP, BOTH, Opened, Values;
        EnipCapabilities   "enip.capabilities",       ENIP, BOTH, Opened, Values;
        EnipServiceName    "enip.service_name",       ENIP, BOTH, Opened, Many;
        EnipVendor         "enip.vendor_id",          ENIP, BOTH, Opened, Values;
        EnipDeviceType     "enip.device_type",        ENIP, BOTH, Opened, Values;
        EnipProductCode    "enip.product_code",       ENIP, BOTH, Opened, Values;
        EnipRevision       "enip.revision",           ENIP, BOTH, Opened, Values;
        EnipIdentityStatus "enip.identity_status",    ENIP, BOTH, Opened, Values;
        EnipSerial         "enip.serial",             ENIP, BOTH, Opened, Values;
        EnipProductName    "enip.product_name",       ENIP, BOTH, Opened, Many;
        EnipState          "enip.state",              ENIP, BOTH, Opened, Values;
        CipService         "cip_service",             ENIP, BOTH, Opened, Values;
        CipClass           "enip.cip_class",          ENIP, BOTH, Opened, Values;
        CipInstance        "enip.cip_instance",       ENIP, BOTH, Opened, Values;
        CipAttribute       "enip.cip_attribute",      ENIP, BOTH, Opened, Values;
        CipStatus          "enip.cip_status",         ENIP, BOTH, Opened, Values;
        CipExtendedStatus  "enip.cip_extendedstatus", ENIP, BOTH, Opened, Values;
    }

    keywords {
        "enip_command",            EnipCommand,        Integer { bits: 16, names: COMMANDS };
        "enip.status",             EnipStatus,         Integer { bits: 32, names: names::STATUSES };
        "enip.protocol_version",   EnipVersion,        Integer { bits: 16, names: &[] };
        "enip.capabilities",       EnipCapabilities,   Integer { bits: 16, names: &[] };
        "enip.vendor_id",          EnipVendor,         Integer { bits: 16, names: &[] };
        "enip.device_type",        EnipDeviceType,     Integer { bits: 16, names: &[] };
        "enip.product_code",       EnipProductCode,    Integer { bits: 16, names: &[] };
        "enip.revision",           EnipRevision,       Integer { bits: 16, names: &[] };
        "enip.identity_status",    EnipIdentityStatus, Integer { bits: 16, names: &[] };
        "enip.serial",             EnipSerial,         Integer { bits: 32, names: &[] };
        "enip.state",              EnipState,          Integer { bits: 8, names: &[] };
        "cip_service",             CipService,         Fields { usage: cip::USAGE, parse: cip::parse_keyword };
        "enip.cip_class",          CipClass,           Integer { bits: 32, names: &[] };
        "enip.cip_instance",       CipInstance,        Integer { bits: 32, names: &[] };
        "enip.cip_attribute",      CipAttribute,       Integer { bits: 32, names: &[] };
        "enip.cip_status",         CipStatus,          Integer { bits: 8, names: &[] };
        "enip.cip_extendedstatus", CipExtendedStatus,  Integer { bits: 16, names: &[] };
    }

    events Enip {
        EnipTooManyTransactions "enip.too_many_transactions";
        EnipInvalidPdu          "enip.invalid_pdu";
    }

    frames [Enip] {
        EnipHdr  "hdr";
        EnipData "data";
        EnipPdu  "pdu";
        EnipItem "enip.item";
        EnipCip  "cip";
    }

    record Enip "Each EtherNet/IP command, with its reply" {
        name: "enip",
    }
}

fn probe(bytes: &[u8], tuple: &Tuple) -> ProbeResult {
    on_port(AppProto::Enip, PORT, tuple, || {
        Some(
            name_of(COMMANDS, Cursor(bytes).u16_le()?).is_some()
                && Header::new(bytes)?.is_plausible(),
        )
    })
}

#[derive(Debug, Default)]
struct Enip;

impl Framing for Enip {
    fn length(&self, _: Direction, start: &[u8]) -> Length {
        Header::new(start).map_or(Length::Short, |header| Length::Is(HEADER + header.len))
    }

    fn read(
        &mut self,
        direction: Direction,
        frame: Frame<'_>,
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        let Some(header) = Header::new(frame.bytes) else {
            sink.transactions.report(direction, Event::EnipInvalidPdu);
            return Ok(());
        };
        let whole = HEADER + header.len;
        sink.frames.mark(FrameType::EnipHdr, frame.bytes, ..HEADER);
        sink.frames
            .mark(FrameType::EnipData, frame.bytes, HEADER..whole);
        sink.frames.mark(FrameType::EnipPdu, frame.bytes, ..whole);
        let mut fields = Draft::new(sink.is_recorded(Log::Enip));
        let (is_full, transactions) = (sink.transactions.is_full(), &mut sink.transactions);
        let transaction = match direction {
            ToServer if header.is_answered() => transactions.begin(),
            ToServer => transactions.begin_one_way(ToServer),
            ToClient => {
                let request = transactions.awaiting(ToClient, header.key());
                transactions.get_or_begin(&mut request.unwrap_or_default(), ToClient)
            }
        };
        transaction.halves_mut()[ToClient.index()].detail = header.key();
        let id = transaction.key();
        let half = transaction.update(direction);
        if is_full && direction == ToServer {
            half.raise(Event::EnipTooManyTransactions);
        }
        let data = frame.bytes[HEADER..].get(..header.len);
        let read = header.read(
            Cursor(data.unwrap_or(&frame.bytes[HEADER..])),
            half,
            &mut fields,
            &mut |kind, part| sink.frames.mark_part(kind, frame.bytes, part),
        );
        sink.frames.assign(id);
        if read.and(data).is_none() && frame.missing == 0 {
            half.raise(Event::EnipInvalidPdu);
        }
        fields.set_in(
            half.record(),
            if direction == ToServer {
                "request"
            } else {
                "response"
            },
        );
        half.complete();
        Ok(())
    }
}

/// Over UDP, a datagram is one message.
impl Parser for Enip {
    fn read(
        &mut self,
        direction: Direction,
        bytes: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        Framing::read(self, direction, Frame { bytes, missing: 0 }, sink)
    }

    fn is_replaceable(&self) -> bool {
        true
    }

    fn heap_bytes(&self) -> usize {
        0
    }
}
