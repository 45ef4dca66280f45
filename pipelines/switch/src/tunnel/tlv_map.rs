//! Which Geneve option each `tun_metadata` field stands for.
//!
//! A field holds its option's bytes as one big-endian number.

use std::fmt;
use std::str::FromStr;

use crate::Field;

/// By index.
pub(crate) const FIELDS: [Field; 4] = [
    Field::TunMetadata0,
    Field::TunMetadata1,
    Field::TunMetadata2,
    Field::TunMetadata3,
];

/// One option, and its field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TlvMapping {
    /// The option's class.
    pub class: u16,
    /// Its type, with the critical bit.
    pub kind: u8,
    /// The bytes of its value.
    pub len: u8,
    /// The number of the field.
    pub index: u16,
}

/// Why a mapping was not added.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TlvError {
    /// Its length is 0, too great, or no multiple of 4.
    #[error("an option has 4, 8, 12 or {} bytes", TlvMap::MAX_LEN)]
    BadLength,
    /// There is no such field.
    #[error("the fields for options are tun_metadata0 to tun_metadata{}", FIELDS.len() - 1)]
    BadIndex,
    /// The field stands for another option.
    #[error("the field is mapped already")]
    FieldMapped,
    /// The option has another field.
    #[error("the option is mapped already")]
    OptionMapped,
}

/// No two of its mappings have one option or one field.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TlvMap([Option<TlvMapping>; FIELDS.len()]);

impl TlvMap {
    /// How many fields there are.
    pub const FIELDS: usize = FIELDS.len();
    /// The longest value of an option, in bytes.
    pub const MAX_LEN: usize = 16;

    /// Adds a mapping, or leaves the map as it is.
    pub fn add(&mut self, mapping: TlvMapping) -> Result<(), TlvError> {
        let is_mapped = self.find(mapping.class, mapping.kind).is_some();
        let len = usize::from(mapping.len);
        match self.0.get_mut(usize::from(mapping.index)) {
            _ if len == 0 || len > Self::MAX_LEN || len % 4 != 0 => Err(TlvError::BadLength),
            None => Err(TlvError::BadIndex),
            Some(Some(_)) => Err(TlvError::FieldMapped),
            Some(None) if is_mapped => Err(TlvError::OptionMapped),
            Some(vacant) => {
                *vacant = Some(mapping);
                Ok(())
            }
        }
    }

    /// Takes out the mapping of a field, if it has one.
    pub fn remove(&mut self, index: u16) -> Option<TlvMapping> {
        self.0.get_mut(usize::from(index))?.take()
    }

    /// The mapping of a field.
    pub fn get(&self, index: u16) -> Option<TlvMapping> {
        *self.0.get(usize::from(index))?
    }

    /// Every mapping, in order of field.
    pub fn iter(&self) -> impl Iterator<Item = TlvMapping> + use<> {
        self.0.into_iter().flatten()
    }

    /// That of the option in which OVN names a packet's logical ports, by ovn-architecture(7).
    pub(crate) fn ovn_option(&self) -> Option<TlvMapping> {
        self.find(0x0102, 0x80).filter(|it| it.len == 4)
    }

    pub(crate) fn find(&self, class: u16, kind: u8) -> Option<TlvMapping> {
        self.iter().find(|it| (it.class, it.kind) == (class, kind))
    }
}

/// Reads `{class=0x102,type=0x80,len=4}->tun_metadata0`, as `ovs-ofctl add-tlv-map` does.
impl FromStr for TlvMapping {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        fn number<T: TryFrom<u32>>(text: &str, name: &str) -> Option<T> {
            let digits = text.trim().strip_prefix(name)?;
            let (digits, radix) = digits
                .strip_prefix("0x")
                .map_or((digits, 10), |hex| (hex, 16));
            u32::from_str_radix(digits, radix).ok()?.try_into().ok()
        }
        let read = || {
            let (option, field) = text.trim().strip_prefix('{')?.split_once("}->")?;
            let (class, rest) = option.split_once(',')?;
            let (kind, len) = rest.split_once(',')?;
            Some(Self {
                class: number(class, "class=")?,
                kind: number(kind, "type=")?,
                len: number(len, "len=")?,
                index: number(field, "tun_metadata")?,
            })
        };
        read().ok_or_else(|| "write it as {class=0x102,type=0x80,len=4}->tun_metadata0".to_owned())
    }
}

impl fmt::Display for TlvMapping {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            class,
            kind,
            len,
            index,
        } = self;
        write!(
            f,
            "{{class={class:#x},type={kind:#x},len={len}}}->tun_metadata{index}"
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_option_and_a_field_are_each_mapped_once() {
        let mut map = TlvMap::default();
        for (kind, len, index, outcome) in [
            (1, 4, 0, Ok(())),
            (2, 4, 0, Err(TlvError::FieldMapped)),
            (1, 8, 1, Err(TlvError::OptionMapped)),
            (2, 4, 4, Err(TlvError::BadIndex)),
            (2, 6, 1, Err(TlvError::BadLength)),
            (2, 20, 1, Err(TlvError::BadLength)),
            (2, 16, 3, Ok(())),
        ] {
            let text = format!("{{class=0x102,type={kind:#x},len={len}}}->tun_metadata{index}");
            let mapping: TlvMapping = text.parse().unwrap();
            assert_eq!((map.add(mapping), mapping.to_string()), (outcome, text));
        }
        assert_eq!(Vec::from_iter(map.iter().map(|it| it.index)), [0, 3]);
    }
}
