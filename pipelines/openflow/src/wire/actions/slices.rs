//! Bits of fields, as actions name them.

use bytes::BufMut;
use weir_switch::{Field, Slice};

use crate::wire::oxm::Code;
use crate::wire::{Decoded, ErrorCode, Reader};

/// Reads the header of the field that has these bits.
pub fn read_slice(item: &mut Reader, offset: u16, width: u16) -> Decoded<Slice> {
    let field = read_header(item)?;
    let slice = match (field, offset, width) {
        // The switch has fewer bits of these than the wire does.
        (Field::ArpOp, 0, 16) | (Field::InPort | Field::ActsetOutput, 0, 32) => Some(field.into()),
        _ => Slice::new(field, offset, width),
    };
    slice.ok_or(ErrorCode::SetArgument)
}

pub fn read_header(item: &mut Reader) -> Decoded<Field> {
    Ok(Code::read(item).or(Err(ErrorCode::SetType))?.0.field)
}

/// `packed` has ten bits of offset and six of width.
pub fn unpack_slice(item: &mut Reader, packed: u16) -> Decoded<Slice> {
    read_slice(item, packed >> 6, (packed & 63) + 1)
}

pub fn read_packed_slice(item: &mut Reader) -> Decoded<Slice> {
    let packed = item.u16()?;
    unpack_slice(item, packed)
}

/// All 16 bits of an ARP operation count as named, as that is how everybody writes it.
pub fn width(slice: Slice) -> u16 {
    match slice == Field::ArpOp.into() {
        true => 16,
        false => slice.width().into(),
    }
}

pub fn packed(slice: Slice) -> u16 {
    u16::from(slice.offset()) << 6 | (width(slice).min(64) - 1)
}

/// It fails for a field that has no code.
pub fn put_header(out: &mut Vec<u8>, field: Field) -> Option<()> {
    Code::nicira(field).map(|code| code.put_header(out, false))
}

pub fn has_short_header(field: Field) -> bool {
    Code::nicira(field).is_some_and(|code| !code.has_vendor())
}

/// For the actions that have room for only 4 bytes.
pub fn put_short_header(out: &mut Vec<u8>, field: Field) -> Option<()> {
    has_short_header(field).then(|| put_header(out, field))?
}

pub fn put_packed_slice(out: &mut Vec<u8>, slice: Slice) -> Option<()> {
    out.put_u16(packed(slice));
    put_short_header(out, slice.field())
}
