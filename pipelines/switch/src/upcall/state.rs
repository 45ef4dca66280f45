//! The packet as the tables see it.
//!
//! Each bit either is still as it arrived or was written by an action.

use arrayvec::ArrayVec;

use crate::Field;
use crate::bits::{Context, Key};

#[derive(Clone, Debug)]
pub(super) struct PacketState {
    pub fields: Context,
    /// The bits of `fields` that are as they arrived.
    pub original: Context,
    /// The tags that pushes have covered, innermost first, each with its part of `original`.
    pub covered_tags: ArrayVec<(u16, u16), 8>,
}

impl PacketState {
    pub fn new(fields: Context) -> Self {
        Self {
            fields,
            original: (!Key::ZERO).resized(),
            covered_tags: ArrayVec::new(),
        }
    }

    pub fn write(&mut self, field: Field, value: u128, mask: u128) {
        field.put(&mut self.fields, value, mask);
        field.put(&mut self.original, 0, mask);
    }
}
