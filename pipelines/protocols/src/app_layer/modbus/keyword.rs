//! The `modbus` keyword, and the integers that it tests.
//!
//! A request gives one integer for its function, one for each range that it reads or writes, and one for each
//! value that it writes. All have the unit, and only the first has no access.

use std::ops::RangeInclusive;

use super::function::{
    self, ASSIGNED, COILS, DISCRETES, HOLDING, INPUT, MASK_WRITE, READ, READ_WRITE, RESERVED,
    UNASSIGNED, USER, WRITE,
};
use super::pdu::Pdu;
use crate::cursor::Cursor;
use crate::transaction::Half;
use crate::{Buffer, FieldTest};

pub(super) const USAGE: &str = "`unit N`, `function N[, subfunction N]`, `function [!]CATEGORY` or \
    `access read|write [TABLE][, address N[, value N]]`";

// Where each field starts.
const UNIT: u32 = 56;
const ACCESS: u32 = 48;
const FUNCTION: u32 = 40;
const CATEGORY: u32 = 32;
const FIRST_ADDRESS: u32 = 32;
const LAST_ADDRESS: u32 = 16;

/// In place of a subfunction, where there is none.
const NO_SUBFUNCTION: u64 = 1 << 16;
/// Among the bits of the access: the integer is for one address, and ends in its value.
const HAS_VALUE: u64 = 64;
const TABLES: u64 = DISCRETES | COILS | INPUT | HOLDING;
/// A PDU has no room for more bytes of values.
const MAX_VALUES: usize = 248;

pub(super) fn fill(pdu: &Pdu<'_>, half: &mut Half) {
    let mut put =
        |fields: u64| half.put_integer(Buffer::Modbus, u64::from(pdu.unit) << UNIT | fields);
    let category = function::category(pdu.code, pdu.subfunction());
    let subfunction = pdu.subfunction().map_or(NO_SUBFUNCTION, u64::from);
    put(u64::from(pdu.code) << FUNCTION | category << CATEGORY | subfunction);
    let table = function::access(pdu.code) & TABLES;
    // What was read before a fault stays to be inspected.
    let _ = accesses(pdu, |access, first, quantity, value| {
        let last = first.saturating_add(quantity.saturating_sub(1));
        let addresses = u64::from(first) << FIRST_ADDRESS | u64::from(last) << LAST_ADDRESS;
        put((access | table) << ACCESS | addresses | u64::from(value));
    });
}

/// Calls `each` with the access, first address, quantity and value of all that a request does.
fn accesses(pdu: &Pdu<'_>, mut each: impl FnMut(u64, u16, u16, u16)) -> Option<()> {
    let mut data = Cursor(pdu.data);
    if matches!(pdu.code, 1..=4 | READ_WRITE) {
        each(READ, data.u16()?, data.u16()?, 0);
    }
    match pdu.code {
        5 => each(WRITE | HAS_VALUE, data.u16()?, 1, (data.u16()? != 0).into()),
        6 => each(WRITE | HAS_VALUE, data.u16()?, 1, data.u16()?),
        MASK_WRITE => each(WRITE, data.u16()?, 1, 0),
        15 | 16 | READ_WRITE => {
            let (first, quantity, _count) = (data.u16()?, data.u16()?, data.u8()?);
            each(WRITE, first, quantity, 0);
            let mut values = Cursor(&data.0[..data.0.len().min(MAX_VALUES)]);
            for index in 0..quantity {
                let value = match pdu.code {
                    15 => (values.0.get(usize::from(index / 8))? >> (index % 8) & 1).into(),
                    _ => values.u16()?,
                };
                each(WRITE | HAS_VALUE, first.checked_add(index)?, 1, value);
            }
        }
        _ => {}
    }
    Some(())
}

/// `N`, `>N`, `<N` or `N<>M`, where no bound is included and no number exceeds `most`.
fn range(text: &str, most: u64) -> Option<RangeInclusive<u64>> {
    let number = |text: &str| {
        text.trim()
            .parse()
            .ok()
            .filter(|&number: &u64| number <= most)
    };
    let range = match (text.split_once("<>"), text.split_at_checked(1)?) {
        (Some((low, high)), _) => number(low)? + 1..=number(high)?.checked_sub(1)?,
        (_, (">", low)) => number(low)? + 1..=most,
        (_, ("<", high)) => 0..=number(high)?.checked_sub(1)?,
        _ => number(text)?..=number(text)?,
    };
    (!range.is_empty()).then_some(range)
}

fn categories(text: &str) -> Option<u64> {
    const ALL: u64 = ASSIGNED | UNASSIGNED | USER | RESERVED;
    let name = text.strip_prefix('!').map_or(text, str::trim);
    let named = match name {
        "assigned" => ASSIGNED,
        "unassigned" => UNASSIGNED,
        "public" => ASSIGNED | UNASSIGNED,
        "user" => USER,
        "reserved" => RESERVED,
        "all" => ALL,
        _ => return None,
    };
    Some(if name == text { named } else { ALL & !named })
}

fn access(text: &str) -> Option<u64> {
    let (verb, table) = text.split_once(' ').unwrap_or((text, ""));
    let table = match (verb, table.trim()) {
        (_, "") => 0,
        (_, "coils") => COILS,
        (_, "holding") => HOLDING,
        ("read", "discretes") => DISCRETES,
        ("read", "input") => INPUT,
        _ => return None,
    };
    match verb {
        "read" => Some(READ | table),
        "write" => Some(WRITE | table),
        _ => None,
    }
}

pub(super) fn parse(text: &str) -> Option<Vec<FieldTest>> {
    let mut parts = text.split(',').map(str::trim).peekable();
    let mut setting = |name: &str| {
        let part = parts.next_if(|part| part.starts_with(name))?;
        Some(part[name.len()..].trim())
    };
    let all_set = |bits| FieldTest::new(ACCESS, bits, bits..=bits);
    let mut tests = Vec::new();
    if let Some(unit) = setting("unit") {
        tests.push(FieldTest::new(UNIT, 0xff, range(unit, 0xff)?));
    }
    if let Some(function) = setting("function") {
        tests.push(FieldTest::new(ACCESS, 0xff, 0..=0));
        if let Some(categories) = categories(function) {
            tests.push(FieldTest::new(CATEGORY, categories, 1..=0xff));
        } else {
            tests.push(FieldTest::new(FUNCTION, 0xff, range(function, 0xff)?));
            if let Some(subfunction) = setting("subfunction") {
                tests.push(FieldTest::new(
                    0,
                    NO_SUBFUNCTION | 0xffff,
                    range(subfunction, 0xffff)?,
                ));
            }
        }
    } else if let Some(bits) = setting("access") {
        let bits = access(bits)?;
        tests.push(all_set(bits));
        if let Some(addresses) = setting("address") {
            // Rules count addresses from 1, as the data model does, and PDUs from 0.
            let (low, high) = range(addresses, 0x1_0000)?.into_inner();
            tests.push(FieldTest::new(
                FIRST_ADDRESS,
                0xffff,
                0..=high.checked_sub(1)?,
            ));
            tests.push(FieldTest::new(
                LAST_ADDRESS,
                0xffff,
                low.saturating_sub(1)..=0xffff,
            ));
            if bits & WRITE != 0
                && let Some(value) = setting("value")
            {
                tests.extend([
                    all_set(HAS_VALUE),
                    FieldTest::new(0, 0xffff, range(value, 0xffff)?),
                ]);
            }
        }
    }
    parts.next().is_none().then_some(tests)
}
