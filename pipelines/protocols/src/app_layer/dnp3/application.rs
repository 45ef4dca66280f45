//! An application fragment: its header, and the objects after it. Functions give `None` at a fault.

use weir_stream::Direction::{self, ToServer};

use super::points::{self, Bits};
use crate::cursor::Cursor;
use crate::draft::Draft;
use crate::transaction::Half;
use crate::{Buffer, Event, Limit};

const MAX_OBJECTS: usize = 2048;
const MAX_POINTS: u64 = 16384;
pub(super) const CONFIRM: u8 = 0;
const UNSOLICITED_RESPONSE: u8 = 130;

#[rustfmt::skip]
pub(super) const FUNCTIONS: &[(&str, u64)] = &[
    ("confirm", 0), ("read", 1), ("write", 2), ("select", 3), ("operate", 4), ("direct_operate", 5),
    ("direct_operate_nr", 6), ("immed_freeze", 7), ("immed_freeze_nr", 8), ("freeze_clear", 9),
    ("freeze_clear_nr", 10), ("freeze_at_time", 11), ("freeze_at_time_nr", 12), ("cold_restart", 13),
    ("warm_restart", 14), ("initialize_data", 15), ("initialize_appl", 16), ("start_appl", 17), ("stop_appl", 18),
    ("save_config", 19), ("enable_unsolicited", 20), ("disable_unsolicited", 21), ("assign_class", 22),
    ("delay_measure", 23), ("record_current_time", 24), ("open_file", 25), ("close_file", 26), ("delete_file", 27),
    ("get_file_info", 28), ("authenticate_file", 29), ("abort_file", 30), ("activate_config", 31),
    ("authenticate_req", 32), ("authenticate_err", 33), ("response", 129), ("unsolicited_response", 130),
    ("authenticate_resp", 131),
];
#[rustfmt::skip]
pub(super) const INDICATORS: &[(&str, u16)] = &[
    ("device_restart", 0x8000), ("device_trouble", 0x4000), ("local_control", 0x2000), ("need_time", 0x1000),
    ("class_3_events", 0x800), ("class_2_events", 0x400), ("class_1_events", 0x200), ("all_stations", 0x100),
    ("reserved_1", 0x80), ("reserved_2", 0x40), ("config_corrupt", 0x20), ("already_executing", 0x10),
    ("event_buffer_overflow", 8), ("parameter_error", 4), ("object_unknown", 2), ("no_func_code_support", 1),
];

pub(super) fn read(
    direction: Direction,
    fragment: &[u8],
    half: &mut Half,
    fields: &mut Draft,
) -> Option<()> {
    half.put(Buffer::Dnp3Data, fragment);
    let mut rest = Cursor(fragment);
    let (bits, function) = (rest.u8()?, rest.u8()?);
    half.put(Buffer::Dnp3Function, &[function]);
    if direction == ToServer {
        fields.set("type", "request");
    } else {
        let (indicators, mut iin) = (rest.u16()?, fields.inner());
        half.put_number(Buffer::Dnp3Indicators, indicators.into());
        fields.set(
            "type",
            if function == UNSOLICITED_RESPONSE {
                "unsolicited_response"
            } else {
                "response"
            },
        );
        for &(name, _) in INDICATORS.iter().filter(|it| indicators & it.1 != 0) {
            iin.push("indicators", name);
        }
        fields.set("iin", iin);
    }
    let (mut application, mut control) = (fields.inner(), fields.inner());
    for (name, bit) in [("fir", 0x80), ("fin", 0x40), ("con", 0x20), ("uns", 0x10)] {
        control.set(name, bits & bit != 0);
    }
    control.set("sequence", bits & 0xf);
    application.set("control", control);
    application.set("function_code", function);
    // These functions name points without giving their values.
    let has_values = !matches!(function, 1 | 7..=10 | 20..=22);
    let read = Objects {
        rest,
        has_values,
        points: 0,
    }
    .read(half, &mut application);
    application.set("complete", read.is_ok());
    fields.set("application", application);
    if let Err(event) = read {
        half.raise(event);
        if event != Event::Dnp3Malformed {
            half.reach(Limit::Parts);
        }
    }
    Some(())
}

/// What an object's header says.
struct Header {
    group: u8,
    variation: u8,
    prefix_code: u8,
    start: u64,
    count: u64,
}

struct Objects<'a> {
    rest: Cursor<'a>,
    has_values: bool,
    /// How many have been read.
    points: u64,
}

impl Objects<'_> {
    fn read(mut self, half: &mut Half, application: &mut Draft) -> Result<(), Event> {
        for _ in 0..MAX_OBJECTS {
            if self.rest.is_empty() {
                break;
            }
            let mut object = application.inner();
            let header = self.header(&mut object).ok_or(Event::Dnp3Malformed)?;
            half.put(Buffer::Dnp3Object, &[header.group, header.variation]);
            let read = self.points(&header, &mut object);
            application.push("objects", object);
            read?;
        }
        if self.rest.is_empty() {
            Ok(())
        } else {
            Err(Event::Dnp3TooManyObjects)
        }
    }

    fn header(&mut self, object: &mut Draft) -> Option<Header> {
        let rest = &mut self.rest;
        let (group, variation, qualifier) = (rest.u8()?, rest.u8()?, rest.u8()?);
        let (prefix_code, range_code) = (qualifier >> 4 & 7, qualifier & 0xf);
        let (start, stop, count) = match range_code {
            0..=5 => {
                let width = 1 << (range_code % 3);
                let (start, stop) = (rest.integer_le(width)?, rest.integer_le(width)?);
                (start, stop, stop.checked_sub(start)? + 1)
            }
            7..=9 => (0, 0, rest.integer_le(1 << (range_code - 7))?),
            11 => (0, 0, rest.integer_le(1)?),
            _ => (0, 0, 0),
        };
        object.write(|it| {
            it.put("group", group);
            it.put("variation", variation);
            it.put("qualifier", qualifier);
            it.put("prefix_code", prefix_code);
            it.put("range_code", range_code);
            it.put("start", start);
            it.put("stop", stop);
            it.put("count", count);
        });
        Some(Header {
            group,
            variation,
            prefix_code,
            start,
            count,
        })
    }

    fn points(&mut self, header: &Header, object: &mut Draft) -> Result<(), Event> {
        let is_sized = matches!(header.prefix_code, 4..=6);
        let layout = match points::layout(header.group, header.variation) {
            _ if header.count == 0 => return Ok(()),
            _ if !self.has_values && header.prefix_code == 0 => return Ok(()),
            _ if !self.has_values && !is_sized => [&[][..]; 3],
            Some(layout) => layout,
            None => return Err(Event::Dnp3UnknownObject),
        };
        self.points += header.count;
        if self.points > MAX_POINTS {
            return Err(Event::Dnp3TooManyPoints);
        }
        let mut bits = Bits::new(self.rest.0);
        for index in header.start..header.start + header.count {
            let (before, mut point) = (bits.position(), object.inner());
            let width = if matches!(header.prefix_code, 1..=6) {
                8 << ((header.prefix_code - 1) % 3)
            } else {
                0
            };
            let prefix = bits.take(width).ok_or(Event::Dnp3Malformed)?;
            point.set("prefix", prefix);
            point.set(
                "index",
                if width == 0 || is_sized {
                    index
                } else {
                    prefix
                },
            );
            let read = if is_sized {
                point.set("size", prefix);
                let bytes = bits.bytes(prefix as usize);
                bytes.and_then(|bytes| points::read(layout, &mut Bits::new(bytes), &mut point))
            } else {
                points::read(layout, &mut bits, &mut point)
            };
            // A point of no bits would let a few bytes stand for any number of them.
            read.filter(|()| bits.position() > before)
                .ok_or(Event::Dnp3Malformed)?;
            object.push("points", point);
        }
        self.rest.0 = bits.rest();
        Ok(())
    }
}
