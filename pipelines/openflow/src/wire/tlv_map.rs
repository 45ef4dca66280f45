//! Nicira's messages about the map from Geneve options to `tun_metadata` fields.

use bytes::BufMut;
use weir_switch::{TlvError, TlvMap, TlvMapping};

use super::{Decoded, ErrorCode, Reader, put_u16s};

#[derive(Debug)]
pub enum Command {
    Add(Vec<TlvMapping>),
    /// Only their fields count.
    Delete(Vec<TlvMapping>),
    Clear,
}

pub fn read_mod(body: &mut Reader) -> Decoded<Command> {
    let (command, mut mappings) = (body.u64()? >> 48, Vec::new());
    while !body.rest.is_empty() {
        mappings.push(TlvMapping {
            class: body.u16()?,
            kind: body.u8()?,
            len: body.u8()?,
            index: (body.u32()? >> 16) as u16,
        });
    }
    match command {
        0 => Ok(Command::Add(mappings)),
        1 => Ok(Command::Delete(mappings)),
        2 => Ok(Command::Clear),
        _ => Err(ErrorCode::TlvCommand),
    }
}

pub fn put_map(out: &mut Vec<u8>, map: &TlvMap) {
    out.put_u32((TlvMap::FIELDS * TlvMap::MAX_LEN) as u32);
    put_u16s(out, [TlvMap::FIELDS as u16, 0, 0, 0, 0, 0]);
    for mapping in map.iter() {
        out.put_u16(mapping.class);
        out.put_slice(&[mapping.kind, mapping.len]);
        put_u16s(out, [mapping.index, 0]);
    }
}

impl From<TlvError> for ErrorCode {
    fn from(error: TlvError) -> Self {
        match error {
            TlvError::BadLength => Self::TlvLength,
            TlvError::BadIndex => Self::TlvIndex,
            TlvError::FieldMapped => Self::TlvAlreadyMapped,
            TlvError::OptionMapped => Self::TlvDuplicate,
        }
    }
}
