//! One request or response: its fields, and the ways in which it can break the specification.

use weir_stream::Direction::{self, ToClient, ToServer};

use super::LENGTHS;
use super::function::{
    self, ACCESSES, CATEGORIES, DIAGNOSTIC, DIAGNOSTICS, ENCAPSULATED, EXCEPTIONS, FUNCTIONS,
    INTERFACES, MASK_WRITE, READ_WRITE,
};
use crate::Event;
use crate::cursor::Cursor;
use crate::draft::Draft;
use crate::names::{name_of, names_of_bits};
use crate::transaction::Half;

const EXCEPTION: u8 = 0x80;
/// The events that a record lists as `error_flags`.
const FAULTS: [(&str, Event); 6] = [
    ("DATA_VALUE", Event::ModbusInvalidValue),
    ("DATA_VALUE", Event::ModbusValueMismatch),
    ("DATA_LENGTH", Event::ModbusInvalidLength),
    ("EXC_CODE", Event::ModbusInvalidException),
    ("FUNC_CODE", Event::ModbusInvalidFunction),
    ("PROTO_ID", Event::ModbusInvalidProtocol),
];

pub(super) struct Pdu<'a> {
    transaction: u16,
    protocol: u16,
    pub(super) unit: u8,
    /// With the bit that marks an exception.
    pub(super) code: u8,
    pub(super) data: &'a [u8],
}

fn joined(names: &[&str]) -> String {
    if names.is_empty() {
        "NONE".into()
    } else {
        names.join(" | ")
    }
}

fn require(half: &mut Half, holds: bool, otherwise: Event) {
    if !holds {
        half.raise(otherwise);
    }
}

impl<'a> Pdu<'a> {
    pub(super) fn new(message: &'a [u8]) -> Option<Self> {
        let mut rest = Cursor(message);
        let (transaction, protocol, _len) = (rest.u16()?, rest.u16()?, rest.u16()?);
        let (unit, code) = (rest.u8()?, rest.u8()?);
        Some(Self {
            transaction,
            protocol,
            unit,
            code,
            data: rest.0,
        })
    }

    fn function(&self) -> u8 {
        self.code & !EXCEPTION
    }

    /// What a response shares with its request.
    pub(super) fn key(&self) -> u64 {
        u64::from(self.transaction) << 16 | u64::from(self.unit) << 8 | u64::from(self.function())
    }

    pub(super) fn subfunction(&self) -> Option<u16> {
        match self.code {
            DIAGNOSTIC => Cursor(self.data).u16(),
            ENCAPSULATED => Cursor(self.data).u8().map(u16::from),
            _ => None,
        }
    }

    /// The first address, and the quantity or value after it.
    pub(super) fn operands(&self) -> Option<u32> {
        Cursor(self.data).u32()
    }

    /// Whether it is a fitting response to a request with these operands.
    pub(super) fn answers(&self, operands: u32) -> bool {
        match self.code {
            1..=4 | READ_WRITE => self.data.len() == 1 + function::size(self.code, operands as u16),
            5 | 6 | 15 | 16 | MASK_WRITE => self.operands() == Some(operands),
            _ => true,
        }
    }

    /// Raises its events, and writes its part of the record.
    pub(super) fn describe(&self, direction: Direction, half: &mut Half, fields: &mut Draft) {
        require(half, self.protocol == 0, Event::ModbusInvalidProtocol);
        let is_valid = self.function() != 0 && (direction == ToClient || self.code < EXCEPTION);
        require(half, is_valid, Event::ModbusInvalidFunction);
        fields.write(|it| {
            let category = function::category(self.function(), self.subfunction());
            it.put("transaction_id", self.transaction);
            it.put("protocol_id", self.protocol);
            it.put("unit_id", self.unit);
            it.put("function_raw", self.code);
            it.put(
                "function_code",
                name_of(FUNCTIONS, self.function()).unwrap_or("Unknown"),
            );
            it.put(
                "access_type",
                joined(&names_of_bits(ACCESSES, function::access(self.function()))),
            );
            it.put("category", joined(&names_of_bits(CATEGORIES, category)));
        });
        let mut data = Cursor(self.data);
        let is_whole = self.read(direction, &mut data, half, fields).is_some();
        if !is_whole {
            fields.set("data", self.data);
        }
        let fits = is_whole && data.is_empty() && LENGTHS.contains(&(2 + self.data.len()));
        require(half, fits, Event::ModbusInvalidLength);
        fields.write(|it| {
            let faults = FAULTS.iter().filter(|fault| half.events.contains(fault.1));
            let mut names = Vec::from_iter(faults.map(|fault| fault.0));
            names.dedup();
            it.put("error_flags", joined(&names));
        });
    }

    fn read(
        &self,
        direction: Direction,
        data: &mut Cursor<'_>,
        half: &mut Half,
        fields: &mut Draft,
    ) -> Option<()> {
        let mut part = fields.inner();
        let name = match (direction, self.code) {
            (ToClient, EXCEPTION..) => {
                let raw = data.u8()?;
                let code = name_of(EXCEPTIONS, raw);
                require(half, code.is_some(), Event::ModbusInvalidException);
                part.set("raw", raw);
                part.set("code", code.unwrap_or("Unknown"));
                "exception"
            }
            (_, DIAGNOSTIC | ENCAPSULATED) => {
                let (name, raw, names, unknown) = match self.code {
                    DIAGNOSTIC => ("diagnostic", data.u16()?, DIAGNOSTICS, "Reserved"),
                    _ => ("mei", data.u8()?.into(), INTERFACES, "Unknown"),
                };
                if (direction, self.code) == (ToServer, DIAGNOSTIC) {
                    check_diagnostic(raw, data.0, half);
                }
                part.set("raw", raw);
                part.set("code", name_of(names, raw).unwrap_or(unknown));
                part.set("data", std::mem::take(&mut data.0));
                name
            }
            (ToServer, 1..=4) => self.range(data, 250, half, &mut part).map(|_| "read")?,
            (ToClient, 1..=4 | READ_WRITE) => {
                let count = data.length(1)?;
                require(half, count == data.0.len(), Event::ModbusInvalidValue);
                part.set("data", std::mem::take(&mut data.0));
                "read"
            }
            (ToServer, 15 | 16 | READ_WRITE) => {
                if self.code == READ_WRITE {
                    let mut read = fields.inner();
                    self.range(data, 250, half, &mut read)?;
                    fields.set("read", read);
                }
                let (size, count) = (self.range(data, 246, half, &mut part)?, data.length(1)?);
                require(half, count == size, Event::ModbusInvalidValue);
                require(half, count == data.0.len(), Event::ModbusInvalidLength);
                part.set("data", std::mem::take(&mut data.0));
                "write"
            }
            (_, 5 | 6 | 15 | 16) => {
                let (address, value) = (data.u16()?, data.u16()?);
                require(
                    half,
                    self.code != 5 || matches!(value, 0 | 0xff00),
                    Event::ModbusInvalidValue,
                );
                part.set("address", address);
                part.set("data", value);
                "write"
            }
            (_, MASK_WRITE) => {
                for name in ["address", "and_mask", "or_mask"] {
                    part.set(name, data.u16()?);
                }
                "write"
            }
            _ => {
                let len = function::request_len(self.code).filter(|_| direction == ToServer);
                require(
                    half,
                    len.is_none_or(|len| len == data.0.len()),
                    Event::ModbusInvalidLength,
                );
                fields.set("data", std::mem::take(&mut data.0));
                return Some(());
            }
        };
        fields.set(name, part);
        Some(())
    }

    /// Reads an address and a quantity, and gives the size of those items, which should not exceed `most`.
    fn range(
        &self,
        data: &mut Cursor<'_>,
        most: usize,
        half: &mut Half,
        part: &mut Draft,
    ) -> Option<usize> {
        let (address, quantity) = (data.u16()?, data.u16()?);
        let size = function::size(self.code, quantity);
        require(half, (1..=most).contains(&size), Event::ModbusInvalidValue);
        part.set("address", address);
        part.set("quantity", quantity);
        Some(size)
    }
}

fn check_diagnostic(subfunction: u16, data: &[u8], half: &mut Half) {
    match (subfunction, data) {
        (1, [0 | 0xff, 0]) | (3, [_, 0]) | (_, [0, 0]) | (0 | 5..=9 | 19 | 21.., _) => {}
        (_, [_, _]) => half.raise(Event::ModbusInvalidValue),
        _ => half.raise(Event::ModbusInvalidLength),
    }
}
