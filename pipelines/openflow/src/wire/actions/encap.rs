//! The wire forms of `encap` and `decap`.

use bytes::BufMut;
use weir_switch::{Action, Encap, NshOption};

use super::read::Place;
use super::write::Writer;
use super::{DECAP, ENCAP};
use crate::wire::{Decoded, ErrorCode, Reader};

/// A packet type has a namespace in its upper half, which is 1 where the lower is an EtherType.
const ETHERNET: u32 = 0;
const ETHER_TYPES: u32 = 1 << 16;
const NSH: u32 = ETHER_TYPES | 0x894f;
const MPLS: u32 = ETHER_TYPES | 0x8847;
const MPLS_MULTICAST: u32 = ETHER_TYPES | 0x8848;
/// For `decap`: whatever the header names.
const NEXT_PROTOCOL: u32 = 0xfffe;

/// The class and the type of each property of NSH. A byte of length follows, which counts the header.
const MD_TYPE: [u8; 3] = [0, 4, 1];
const OPTION: [u8; 3] = [0, 4, 2];

pub fn read_encap(item: &mut Reader, _: Place) -> Decoded<Action> {
    Ok(Action::Encap(match item.skip(2)?.u32()? {
        ETHERNET => Encap::Ethernet,
        kind @ (MPLS | MPLS_MULTICAST) => Encap::Mpls(kind as u16),
        NSH => read_nsh(item)?,
        _ => return Err(ErrorCode::ActionArgument),
    }))
}

fn read_nsh(list: &mut Reader) -> Decoded<Encap> {
    let (mut md_type, mut options) = (None, Vec::new());
    while !list.rest.is_empty() {
        let length = { *list }.skip(3)?.u8()?;
        let mut property = list.padded(length.into())?;
        match &property.take(4)?[..3] {
            kind if kind == MD_TYPE => md_type = Some(property.u8()?),
            kind if kind == OPTION => {
                let (class, kind, length) = (property.u16()?, property.u8()?, property.u8()?);
                let value = property.take(length.into())?.to_vec();
                options.push(NshOption { class, kind, value });
            }
            _ => return Err(ErrorCode::ActionArgument),
        }
    }
    let options = options.into();
    Ok(Encap::Nsh { md_type, options })
}

pub fn read_decap(item: &mut Reader, _: Place) -> Decoded<Action> {
    let inner = item.skip(2)?.u32()?;
    Ok(Action::Decap((inner != NEXT_PROTOCOL).then_some(inner)))
}

impl Writer<'_> {
    pub fn encap(&mut self, header: &Encap) {
        let (kind, md_type, options) = match header {
            Encap::Ethernet => (ETHERNET, None, &[][..]),
            Encap::Mpls(eth_type) => (ETHER_TYPES | u32::from(*eth_type), None, &[][..]),
            Encap::Nsh { md_type, options } => (NSH, *md_type, &options[..]),
        };
        self.put(ENCAP, |out| {
            out.put_u16(0);
            out.put_u32(kind);
            if let Some(md_type) = md_type {
                out.put_slice(&MD_TYPE);
                out.put_slice(&[5, md_type, 0, 0, 0]);
            }
            for NshOption { class, kind, value } in options {
                let padded = value.len().next_multiple_of(8);
                out.put_slice(&OPTION);
                out.put_u8(8 + padded as u8);
                out.put_u16(*class);
                out.put_slice(&[*kind, value.len() as u8]);
                out.put_slice(value);
                out.put_bytes(0, padded - value.len());
            }
        });
    }

    pub fn decap(&mut self, inner: Option<u32>) {
        self.number(DECAP, inner.unwrap_or(NEXT_PROTOCOL), 4);
    }
}
