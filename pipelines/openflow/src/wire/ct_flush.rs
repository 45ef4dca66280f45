//! Nicira's requests to flush the connection tracker.

use std::net::{IpAddr, Ipv6Addr};

use weir_conntrack::{Connection, Tuple};

use super::{Decoded, ErrorCode, Reader};

/// Picks the connections that agree with all of its parts that are given.
#[derive(Debug, Default)]
pub struct Filter {
    zone: Option<u16>,
    protocol: Option<u8>,
    original: TupleFilter,
    reply: TupleFilter,
    mark: MaskedValue,
    label: MaskedValue,
}

#[derive(Debug, Default)]
struct TupleFilter {
    addresses: [Option<IpAddr>; 2],
    /// ICMP has its type and its code for ports.
    ports: [Option<u16>; 2],
    icmp_id: Option<u16>,
}

#[derive(Debug, Default)]
struct MaskedValue {
    value: Option<u128>,
    mask: Option<u128>,
}

fn agrees<T: PartialEq>(wanted: Option<T>, found: T) -> bool {
    wanted.is_none_or(|wanted| wanted == found)
}

impl Filter {
    pub fn picks(&self, connection: &Connection) -> bool {
        agrees(self.zone, connection.original.zone())
            && agrees(self.protocol, connection.original.proto())
            && self.original.picks(&connection.original)
            && self.reply.picks(&connection.reply)
            && self.mark.picks(connection.mark.into())
            && self.label.picks(connection.label)
    }
}

impl TupleFilter {
    fn picks(&self, tuple: &Tuple) -> bool {
        agrees(self.addresses[0], tuple.src())
            && agrees(self.addresses[1], tuple.dst())
            && agrees(self.ports[0], tuple.tp_src())
            && agrees(self.ports[1], tuple.tp_dst())
            && agrees(self.icmp_id.map(Some), tuple.icmp().map(|(_, id)| id))
    }
}

impl MaskedValue {
    fn picks(&self, found: u128) -> bool {
        let mask = self.mask.or(self.value.map(|_| u128::MAX)).unwrap_or(0);
        (self.value.unwrap_or(0) ^ found) & mask == 0
    }
}

pub fn read_zone(body: &mut Reader) -> Decoded<Box<Filter>> {
    Ok(Box::new(Filter {
        zone: Some(body.skip(6)?.u16()?),
        ..Filter::default()
    }))
}

/// An unknown property is refused, since to pass it over would flush more than was meant.
pub fn read(body: &mut Reader) -> Decoded<Box<Filter>> {
    let mut filter = Box::new(Filter {
        protocol: Some((body.u64()? >> 56) as u8).filter(|&protocol| protocol != 0),
        ..Filter::default()
    });
    body.bad_length = ErrorCode::PropertyLength;
    // A label may follow padding that aligns it.
    let label = |mut property: Reader| property.skip(property.rest.len() % 16)?.only(16);
    while let Some((kind, mut property)) = body.property()? {
        match kind {
            0 => filter.original = read_tuple(property.skip(4)?)?,
            1 => filter.reply = read_tuple(property.skip(4)?)?,
            2 => filter.zone = Some(property.only_u16()?),
            3 => filter.mark.value = Some(property.only(4)?),
            4 => filter.mark.mask = Some(property.only(4)?),
            5 => filter.label.value = Some(label(property)?),
            6 => filter.label.mask = Some(label(property)?),
            _ => return Err(ErrorCode::PropertyType),
        }
    }
    Ok(filter)
}

fn read_tuple(list: &mut Reader) -> Decoded<TupleFilter> {
    let mut tuple = TupleFilter::default();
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
