//! The two ends of a packet that names its own route. Those are what a transport's checksum covers.

use std::net::IpAddr;

use crate::header::{Ipv4, Ipv6, Ipv6Extension, ip_proto};

/// The first source and the final destination of the packet with this `header`, which includes its
/// options or extension headers and has these two addresses.
#[inline]
pub fn covered_addresses(header: &[u8], src: IpAddr, dst: IpAddr) -> [IpAddr; 2] {
    match src {
        IpAddr::V4(_) if header.len() > Ipv4::LEN => {
            [src, source_route_end(&header[Ipv4::LEN..]).unwrap_or(dst)]
        }
        IpAddr::V6(_) if header.len() > Ipv6::LEN => ends_v6(header, [src, dst]),
        _ => [src, dst],
    }
}

/// The last address of a loose or strict source route (RFC 791), unless that has been reached.
#[cold]
fn source_route_end(mut options: &[u8]) -> Option<IpAddr> {
    const NO_OPERATION: u8 = 1;
    const LOOSE: u8 = 131;
    const STRICT: u8 = 137;
    loop {
        let len = match *options {
            [NO_OPERATION, ..] => 1,
            [2..=u8::MAX, len @ 2..=u8::MAX, ..] => len,
            _ => return None,
        };
        if let [LOOSE | STRICT, _, pointer, route @ ..] = options.split_off(..usize::from(len))? {
            return route
                .last_chunk::<4>()
                .filter(|_| *pointer <= len)
                .map(|&last| last.into());
        }
    }
}

#[cold]
fn ends_v6(header: &[u8], [mut src, mut dst]: [IpAddr; 2]) -> [IpAddr; 2] {
    let (mut kind, mut rest) = (header[Ipv6::NEXT_HEADER], &header[Ipv6::LEN..]);
    while let Ok(Some(extension)) = Ipv6Extension::new(kind, rest) {
        let bytes;
        (bytes, rest) = rest.split_at(extension.header_len());
        match kind {
            ip_proto::ROUTING => dst = routing_end(bytes, dst).unwrap_or(dst),
            ip_proto::DESTINATION => src = home_address(&bytes[2..]).unwrap_or(src),
            _ => {}
        }
        kind = extension.next_header();
    }
    [src, dst]
}

/// The final destination in a routing header that has segments left.
fn routing_end(header: &[u8], dst: IpAddr) -> Option<IpAddr> {
    const SOURCE_ROUTE: u8 = 0;
    const MOBILITY: u8 = 2;
    const RPL: u8 = 3;
    const SEGMENT_ROUTING: u8 = 4;
    let (&[_, _, kind, 1..=u8::MAX, elided, padding, _, _], addresses) =
        header.split_first_chunk()?
    else {
        return None;
    };
    let last: [u8; 16] = match (kind, dst) {
        (SOURCE_ROUTE | MOBILITY, _) => *addresses.last_chunk()?,
        // Its list is in reverse (RFC 8754).
        (SEGMENT_ROUTING, _) => *addresses.first_chunk()?,
        // Its addresses leave out the first bytes, which are those of the present destination (RFC 6554).
        (RPL, IpAddr::V6(dst)) => {
            let (mut last, elided) = (dst.octets(), usize::from(elided & 0x0f));
            let end = addresses.len().checked_sub(usize::from(padding >> 4))?;
            last[elided..].copy_from_slice(&addresses[end.checked_sub(16 - elided)?..end]);
            last
        }
        _ => return None,
    };
    Some(last.into())
}

/// What a mobile node that is away from home gives as its source (RFC 6275).
fn home_address(mut options: &[u8]) -> Option<IpAddr> {
    const PAD: u8 = 0;
    const HOME_ADDRESS: u8 = 201;
    loop {
        let len = match *options {
            [PAD, ..] => 1,
            [_, len, ..] => 2 + usize::from(len),
            _ => return None,
        };
        if let [HOME_ADDRESS, _, address @ ..] = options.split_off(..len)? {
            return address.first_chunk::<16>().map(|&home| home.into());
        }
    }
}
