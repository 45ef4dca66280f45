//! The fields of a point in each group and variation. They are packed from the lowest bit up.

use std::collections::VecDeque;

use base64::prelude::{BASE64_STANDARD, Engine};

use self::Form::{Binary, Length, Real, Signed, Text, Unsigned};
use crate::draft::Draft;

/// How a field is encoded. Numbers have so many bits.
#[derive(Clone, Copy)]
pub(super) enum Form {
    Unsigned(usize),
    Signed(usize),
    Real(usize),
    /// Sixteen bits that say how long a string is, in the order of the strings. Without them, a string ends with its point.
    Length,
    Text,
    Binary,
}

type Fields = &'static [(&'static str, Form)];
/// As a rule: flags, a value and a time.
pub(super) type Layout = [Fields; 3];

const BIT: Form = Unsigned(1);
const U8: Form = Unsigned(8);
const U16: Form = Unsigned(16);
const U32: Form = Unsigned(32);
const U48: Form = Unsigned(48);

/// The flags that all types share, and then those of one.
macro_rules! flags {
    ($($own:expr),*) => {
        &[("online", BIT), ("restart", BIT), ("comm_lost", BIT), ("remote_forced", BIT), ("local_forced", BIT), $($own),*]
    };
}

const INPUT: Fields = flags![("chatter_filter", BIT), ("reserved", BIT), ("state", BIT)];
const DOUBLE_BIT: Fields = flags![("chatter_filter", BIT), ("state", Unsigned(2))];
const OUTPUT: Fields = flags![("reserved0", BIT), ("reserved1", BIT), ("state", BIT)];
const COUNTER: Fields = flags![
    ("rollover", BIT),
    ("discontinuity", BIT),
    ("reserved0", BIT)
];
const ANALOG: Fields = flags![
    ("over_range", BIT),
    ("reference_err", BIT),
    ("reserved0", BIT)
];
const STATISTIC: Fields = flags![
    ("reserved0", BIT),
    ("discontinuity", BIT),
    ("reserved1", BIT)
];

const NONE: Fields = &[];
const TIME: Fields = &[("timestamp", U48)];
const COUNTS: [Fields; 2] = [&[("count", U32)], &[("count", U16)]];
#[rustfmt::skip]
const VALUES: [Fields; 4] = [
    &[("value", Signed(32))], &[("value", Signed(16))], &[("value", Real(32))], &[("value", Real(64))],
];
#[rustfmt::skip]
const COMMANDED: [Fields; 4] = [
    &[("commanded_value", Signed(32))], &[("commanded_value", Signed(16))],
    &[("commanded_value", Real(32))], &[("commanded_value", Real(64))],
];

pub(super) fn layout(group: u8, variation: u8) -> Option<Layout> {
    let nth = usize::from(variation.checked_sub(1)?);
    let time_if = |has_time| if has_time { TIME } else { NONE };
    // Events come as two integers, the same with a time, two reals, and the same with a time.
    let (event_value, event_time) = (nth / 4 * 2 + nth % 2, time_if(nth % 4 >= 2));
    Some(match (group, variation) {
        (1, 2) => [INPUT, NONE, NONE],
        (2, 2) => [INPUT, NONE, TIME],
        (2, 3) => [INPUT, NONE, &[("timestamp", U16)]],
        (3, 2) | (4, 1 | 2) => [DOUBLE_BIT, NONE, time_if((group, variation) == (4, 2))],
        (4, 3) => [DOUBLE_BIT, NONE, &[("relative_time_ms", U16)]],
        (10, 2) | (11, 1 | 2) => [OUTPUT, NONE, time_if((group, variation) == (11, 2))],
        (13, 1 | 2) => [
            &[("status_code", Unsigned(7)), ("commanded_state", BIT)],
            NONE,
            time_if(nth == 1),
        ],
        (20, 1..=4) | (21..=23, 1..=8) => [COUNTER, COUNTS[nth % 2], time_if(nth >= 4)],
        (20, 5..=8) | (21, 9..=12) => [NONE, COUNTS[nth % 2], NONE],
        (30, 1 | 2) | (40, 1..=4) => [ANALOG, VALUES[nth], NONE],
        (30, 3 | 4) | (31, 5 | 6) => [NONE, VALUES[nth % 2], NONE],
        (30, 5 | 6) | (31, 7 | 8) => [ANALOG, VALUES[2 + nth % 2], NONE],
        (31, 1..=4) | (32 | 33 | 42, 1..=8) => [ANALOG, VALUES[event_value], event_time],
        (41, 1..=4) => [NONE, VALUES[nth], &[("control_status", U8)]],
        (43, 1..=8) => [
            &[("status_code", Unsigned(7)), ("reserved0", BIT)],
            COMMANDED[event_value],
            event_time,
        ],
        (121, 1) | (122, 1 | 2) => [
            STATISTIC,
            &[("association_id", U16), ("count_value", U32)],
            time_if(nth == 1),
        ],
        _ => [plain(group, variation)?, NONE, NONE],
    })
}

/// The points that share no fields with others.
#[rustfmt::skip]
fn plain(group: u8, variation: u8) -> Option<Fields> {
    Some(match (group, variation) {
        (1 | 10 | 80, 1) => &[("state", BIT)],
        (2, 1) => &[("state", U8)],
        (3, 1) => &[("state", Unsigned(2))],
        (12, 1 | 2) => &[
            ("op_type", Unsigned(4)), ("qu", BIT), ("cr", BIT), ("tcc", Unsigned(2)), ("count", U8),
            ("ontime", U32), ("offtime", U32), ("status_code", Unsigned(7)), ("reserved", BIT),
        ],
        (12, 3) => &[("point", BIT)],
        (34, 1) => &[("deadband_value", U16)],
        (34, 2) => &[("deadband_value", U32)],
        (34, 3) => &[("deadband_value", Real(32))],
        (50, 1 | 3) | (51, 1 | 2) => TIME,
        (50, 2) => &[("timestamp", U48), ("interval", U32)],
        (50, 4) => &[("timestamp", U48), ("interval_count", U32), ("interval_units", U8)],
        (52, 1) => &[("delay_secs", U16)],
        (52, 2) => &[("delay_ms", U16)],
        (70, 2) => &[
            ("username_offset", U16), ("username_size", Length), ("password_offset", U16),
            ("password_size", Length), ("authentication_key", U32), ("username", Text), ("password", Text),
        ],
        (70, 3) => &[
            ("filename_offset", U16), ("filename_size", Length), ("created", U48), ("permissions", U16),
            ("authentication_key", U32), ("file_size", U32), ("operational_mode", U16),
            ("maximum_block_size", U16), ("request_id", U16), ("filename", Text),
        ],
        (70, 4) => &[
            ("file_handle", U32), ("file_size", U32), ("maximum_block_size", U16), ("request_id", U16),
            ("status_code", U8), ("optional_text", Text),
        ],
        (70, 5) => &[("file_handle", U32), ("block_number", U32), ("file_data", Text)],
        (70, 6) => &[("file_handle", U32), ("block_number", U32), ("status_code", U8), ("optional_text", Text)],
        (70, 7) => &[
            ("filename_offset", U16), ("filename_size", Length), ("file_type", U16), ("file_size", U32),
            ("created_timestamp", U48), ("permissions", U16), ("request_id", U16), ("filename", Text),
        ],
        (70, 8) => &[("file_specification", Text)],
        (81, 1) => &[("fill_percentage", Unsigned(7)), ("overflow_state", BIT), ("group", U8), ("variation", U8)],
        (86, 2) => &[
            ("rd", BIT), ("wr", BIT), ("st", BIT), ("ev", BIT), ("df", BIT),
            ("padding0", BIT), ("padding1", BIT), ("padding2", BIT),
        ],
        (102, 1) => &[("value", U8)],
        (120, 1) => &[("csq", U32), ("usr", U16), ("mal", U8), ("reason", U8), ("data->challenge_data", Binary)],
        (120, 2) => &[("csq", U32), ("usr", U16), ("data->mac_value", Binary)],
        (120, 3) => &[("csq", U32), ("user_number", U16)],
        (120, 4) => &[("user_number", U16)],
        (120, 5) => &[
            ("ksq", U32), ("user_number", U16), ("key_wrap_alg", U8), ("key_status", U8), ("mal", U8),
            ("challenge_data_len", Length), ("data->challenge_data", Binary), ("data->mac_value", Binary),
        ],
        (120, 6) => &[("ksq", U32), ("usr", U16), ("data->wrapped_key_data", Binary)],
        (120, 7) => &[
            ("sequence_number", U32), ("usr", U16), ("association_id", U16), ("error_code", U8),
            ("time_of_error", U48), ("error_text", Text),
        ],
        (120, 8) => &[("key_change_method", U8), ("certificate_type", U8), ("data->certificate", Binary)],
        (120, 9) => &[("data->mac_value", Binary)],
        (120, 10) => &[
            ("key_change_method", U8), ("operation", U8), ("scs", U32), ("user_role", U16),
            ("user_role_expiry_interval", U16), ("username_len", Length), ("user_public_key_len", Length),
            ("certification_data_len", Length), ("username", Text), ("data->user_public_key", Binary),
            ("data->certification_data", Binary),
        ],
        (120, 11) => &[
            ("key_change_method", U8), ("username_len", Length), ("master_challenge_data_len", Length),
            ("username", Text), ("data->master_challenge_data", Binary),
        ],
        (120, 12) => &[
            ("ksq", U32), ("user_number", U16), ("challenge_data_len", Length), ("data->challenge_data", Binary),
        ],
        (120, 13) => &[
            ("ksq", U32), ("user_number", U16), ("encrypted_update_key_len", Length),
            ("data->encrypted_update_key_data", Binary),
        ],
        (120, 14) => &[("data->digital_signature", Binary)],
        (120, 15) => &[("data->mac", Binary)],
        _ => return None,
    })
}

/// Reads bits from the lowest of each byte up. Running out of them gives `None`.
pub(super) struct Bits<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl<'a> Bits<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, position: 0 }
    }

    pub(super) fn position(&self) -> usize {
        self.position
    }

    /// The bytes of which no bit has been taken.
    pub(super) fn rest(&self) -> &'a [u8] {
        &self.bytes[self.position.div_ceil(8)..]
    }

    pub(super) fn take(&mut self, width: usize) -> Option<u64> {
        let bytes = self
            .bytes
            .get(self.position / 8..(self.position + width).div_ceil(8))?;
        let all = bytes
            .iter()
            .rfold(0_u128, |all, &byte| all << 8 | u128::from(byte));
        let bits = (all >> (self.position % 8)) & ((1 << width) - 1);
        self.position += width;
        Some(bits as u64)
    }

    pub(super) fn bytes(&mut self, len: usize) -> Option<&'a [u8]> {
        let bytes = self.rest().get(..len)?;
        self.position = self.position.next_multiple_of(8) + 8 * len;
        Some(bytes)
    }
}

pub(super) fn read(layout: Layout, bits: &mut Bits<'_>, point: &mut Draft) -> Option<()> {
    let mut lengths = VecDeque::new();
    for &(name, form) in layout.into_iter().flatten() {
        match form {
            Unsigned(width) => point.set(name, bits.take(width)?),
            Signed(width) => point.set(
                name,
                (bits.take(width)? << (64 - width)).cast_signed() >> (64 - width),
            ),
            Real(32) => point.set(name, f64::from(f32::from_bits(bits.take(32)? as u32))),
            Real(width) => point.set(name, f64::from_bits(bits.take(width)?)),
            Length => {
                let len = bits.take(16)? as usize;
                lengths.push_back(len);
                point.set(name, len);
            }
            Text | Binary => {
                let bytes = bits.bytes(lengths.pop_front().unwrap_or(bits.rest().len()))?;
                match form {
                    Text => point.set(name, bytes),
                    _ => point.write(|it| it.put(name, BASE64_STANDARD.encode(bytes))),
                }
            }
        }
    }
    Some(())
}
