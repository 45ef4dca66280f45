//! The wire form of `learn`.

use bytes::BufMut;
use weir_switch::{Action, Learn, LearnSource, LearnSpec, Slice};

use super::read::Place;
use super::slices::{put_short_header, read_slice, width};
use super::write::Writer;
use super::{LEARN, LEARN_WITH_LIMIT};
use crate::wire::{Decoded, ErrorCode, Reader, put_u16s};

const SEND_FLOW_REM: u16 = 1;
const DELETE_LEARNED: u16 = 2;
const HAS_RESULT: u16 = 4;

/// The header of a spec has its width, whether its value is a constant, and what becomes of that.
const WIDTH: u16 = 0x3ff;
const IS_CONSTANT: u16 = 1 << 13;
const MATCH: u16 = 0;
const LOAD: u16 = 1 << 11;
const OUTPUT: u16 = 2 << 11;

/// A constant takes up whole words of 16 bits.
fn constant_bytes(width: u16) -> usize {
    2 * usize::from(width.div_ceil(16))
}

pub fn read_learn(item: &mut Reader, place: Place) -> Decoded<Action> {
    let (idle_timeout, hard_timeout, priority) = (item.u16()?, item.u16()?, item.u16()?);
    let (cookie, flags, table) = (item.u64()?, item.u16()?, item.u8()?);
    let mut learn = Learn {
        table,
        priority,
        cookie,
        idle_timeout,
        hard_timeout,
        fin_idle_timeout: item.skip(1)?.u16()?,
        fin_hard_timeout: item.u16()?,
        send_flow_rem: flags & SEND_FLOW_REM != 0,
        delete_learned: flags & DELETE_LEARNED != 0,
        ..Learn::default()
    };
    let mut known_flags = SEND_FLOW_REM | DELETE_LEARNED;
    if place.kind == LEARN_WITH_LIMIT {
        known_flags |= HAS_RESULT;
        learn.limit = item.u32()?;
        let offset = (item.u32()? >> 16) as u16;
        let result = (flags & HAS_RESULT != 0).then(|| read_slice(item, offset, 1));
        learn.result = result.transpose()?;
    }
    while let Ok(header @ 1..) = item.u16() {
        learn.specs.push(read_spec(item, header)?);
    }
    match flags & !known_flags == 0 && item.take_rest().iter().all(|&byte| byte == 0) {
        true => Ok(Action::Learn(Box::new(learn))),
        false => Err(ErrorCode::ActionArgument),
    }
}

fn read_spec(item: &mut Reader, header: u16) -> Decoded<LearnSpec> {
    let width = header & WIDTH;
    let read_bits = |item: &mut Reader| {
        let mut field = Reader::new(item.take(4)?, item.bad_length);
        read_slice(&mut field, item.u16()?, width)
    };
    let from = match header & IS_CONSTANT {
        0 => LearnSource::Field(read_bits(item)?),
        _ if width > 128 => return Err(ErrorCode::ActionArgument),
        _ => LearnSource::Value(item.number(constant_bytes(width))?),
    };
    match (header & !(WIDTH | IS_CONSTANT), from) {
        (MATCH, _) => read_bits(item).map(|to| LearnSpec::Match { from, to }),
        (LOAD, _) => read_bits(item).map(|to| LearnSpec::Load { from, to }),
        (OUTPUT, LearnSource::Field(from)) => Ok(LearnSpec::Output(from)),
        _ => Err(ErrorCode::ActionArgument),
    }
}

fn put_spec(out: &mut Vec<u8>, spec: LearnSpec) -> Option<()> {
    let put_bits = |out: &mut Vec<u8>, bits: Slice| {
        put_short_header(out, bits.field()).map(|()| out.put_u16(bits.offset().into()))
    };
    let (purpose, bits) = match spec {
        LearnSpec::Match { to, .. } => (MATCH, to),
        LearnSpec::Load { to, .. } => (LOAD, to),
        LearnSpec::Output(from) => (OUTPUT, from),
    };
    match spec.source() {
        LearnSource::Field(from) => {
            out.put_u16(purpose | width(from).min(width(bits)));
            put_bits(out, from)?;
        }
        LearnSource::Value(value) => {
            out.put_u16(purpose | IS_CONSTANT | width(bits));
            out.put_slice(&value.to_be_bytes()[16 - constant_bytes(width(bits))..]);
        }
    }
    match purpose {
        OUTPUT => Some(()),
        _ => put_bits(out, bits),
    }
}

impl Writer<'_> {
    pub fn learn(&mut self, learn: &Learn) {
        let has_limit = learn.limit != 0 || learn.result.is_some();
        let flags = SEND_FLOW_REM * u16::from(learn.send_flow_rem)
            + DELETE_LEARNED * u16::from(learn.delete_learned)
            + HAS_RESULT * u16::from(learn.result.is_some());
        self.attempt(if has_limit { LEARN_WITH_LIMIT } else { LEARN }, |out| {
            put_u16s(
                out,
                [learn.idle_timeout, learn.hard_timeout, learn.priority],
            );
            out.put_u64(learn.cookie);
            put_u16s(out, [flags, u16::from(learn.table) << 8]);
            put_u16s(out, [learn.fin_idle_timeout, learn.fin_hard_timeout]);
            if has_limit {
                out.put_u32(learn.limit);
                put_u16s(out, [learn.result.map_or(0, |to| to.offset().into()), 0]);
            }
            if let Some(to) = learn.result {
                put_short_header(out, to.field())?;
            }
            learn.specs.iter().try_for_each(|&spec| put_spec(out, spec))
        });
    }
}
