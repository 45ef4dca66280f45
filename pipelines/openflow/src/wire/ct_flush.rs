//! Nicira's requests to flush the connection tracker.

use std::net::Ipv6Addr;

use weir_conntrack::{ConnectionMatch, Masked, TupleMatch};

use super::{Decoded, ErrorCode, Reader};

pub fn read_zone(body: &mut Reader) -> Decoded<Box<ConnectionMatch>> {
    Ok(Box::new(ConnectionMatch {
        zone: Some(body.skip(6)?.u16()?),
        ..ConnectionMatch::default()
    }))
}

/// An unknown property is refused, since to pass it over would flush more than was meant.
pub fn read(body: &mut Reader) -> Decoded<Box<ConnectionMatch>> {
    let mut filter = Box::new(ConnectionMatch {
        protocol: Some((body.u64()? >> 56) as u8).filter(|&protocol| protocol != 0),
        ..ConnectionMatch::default()
    });
    body.bad_length = ErrorCode::PropertyLength;
    // A label may follow padding that aligns it.
    let label = |mut property: Reader| property.skip(property.rest.len() % 16)?.only(16);
    let (mut mark, mut labels) = ([None; 2], [None; 2]);
    while let Some((kind, mut property)) = body.property()? {
        match kind {
            0 => filter.original = read_tuple(property.skip(4)?)?,
            1 => filter.reply = read_tuple(property.skip(4)?)?,
            2 => filter.zone = Some(property.only_u16()?),
            3 | 4 => mark[usize::from(kind) - 3] = Some(property.only(4)?),
            5 | 6 => labels[usize::from(kind) - 5] = Some(label(property)?),
            _ => return Err(ErrorCode::PropertyType),
        }
    }
    (filter.mark, filter.label) = (masked(mark), masked(labels));
    Ok(filter)
}

/// A value without a mask is meant whole.
fn masked([value, mask]: [Option<u128>; 2]) -> Masked<u128> {
    Masked {
        value: value.unwrap_or(0),
        mask: mask.or(value.map(|_| u128::MAX)).unwrap_or(0),
    }
}

fn read_tuple(list: &mut Reader) -> Decoded<TupleMatch> {
    let mut tuple = TupleMatch::default();
    while let Some((kind, property)) = list.property()? {
        match usize::from(kind) {
            end @ (0 | 1) => {
                let address = Ipv6Addr::from_bits(property.only(16)?);
                tuple.addresses[end] = Some(address.to_canonical());
            }
            end @ (2 | 3) => tuple.ports[end - 2] = Some(property.only_u16()?),
            4 => tuple.icmp_id = Some(property.only_u16()?),
            end @ (5 | 6) => tuple.ports[end - 5] = Some(property.only(1)? as u16),
            _ => return Err(ErrorCode::PropertyType),
        }
    }
    // `ovs-ofctl` sends zeros for the parts of ICMP that it was not given.
    for number in tuple.ports.iter_mut().chain([&mut tuple.icmp_id]) {
        number.take_if(|it| *it == 0);
    }
    Ok(tuple)
}
