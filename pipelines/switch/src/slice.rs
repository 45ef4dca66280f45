//! Some bits of a field.

use crate::Field;
use crate::bits::ones;

/// Adjacent bits of a field, as in `reg0[8..15]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Slice {
    field: Field,
    offset: u8,
    width: u8,
}

impl Slice {
    /// `width` bits from bit `offset` upwards, if the field has them.
    pub fn new(field: Field, offset: u16, width: u16) -> Option<Self> {
        let fits = width > 0 && offset.saturating_add(width) <= Self::from(field).width.into();
        fits.then_some(Self {
            field,
            offset: offset as u8,
            width: width as u8,
        })
    }

    /// The field.
    pub fn field(self) -> Field {
        self.field
    }

    /// The lowest bit.
    pub fn offset(self) -> u8 {
        self.offset
    }

    /// The number of bits.
    pub fn width(self) -> u8 {
        self.width
    }

    /// The bits as a mask on the field.
    pub fn mask(self) -> u128 {
        ones(self.width) << self.offset
    }
}

impl From<Field> for Slice {
    /// All of the field, but for the bit of `vlan_vid` that tells of a tag.
    fn from(field: Field) -> Self {
        Self {
            field,
            offset: 0,
            width: field.width() - u8::from(field == Field::VlanVid),
        }
    }
}
