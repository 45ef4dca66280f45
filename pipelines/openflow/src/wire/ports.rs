//! Ports: their descriptions, their traffic, and changes to their flags.

use std::time::Duration;

use bytes::BufMut;
use weir_switch::{OfPort, PortConfig, Ports};

use super::Version::{self, *};
use super::{
    Decoded, ErrorCode, Reader, port_from_wire, port_to_wire, put_duration, put_text, put_u32s,
    put_unpadded_item, with_length,
};
use crate::{PortState, Traffic};

/// From OpenFlow 1.4 on, the property that has what belongs to Ethernet.
const ETHERNET: u16 = 0;

/// Sets the flags of `mask` as `config` has them.
#[derive(Clone, Copy, Debug)]
pub struct PortMod {
    pub port: OfPort,
    /// Shows that the peer means the port that has the number now.
    pub mac: [u8; 6],
    pub config: PortConfig,
    pub mask: PortConfig,
}

/// A port's number in 8 bytes.
pub fn read_choice(body: &mut Reader, version: Version) -> Decoded<OfPort> {
    match version {
        V10 => Ok(OfPort((body.u64()? >> 48) as u16)),
        _ => port_from_wire(body.padded_u32()?).ok_or(ErrorCode::BadPort),
    }
}

pub fn read_mod(body: &mut Reader, version: Version) -> Decoded<PortMod> {
    let port = match version {
        V10 => Some(OfPort(body.u16()?)),
        _ => port_from_wire(body.padded_u32()?),
    };
    let [_, _, mac @ ..] = (body.number(6)? as u64).to_be_bytes();
    body.take(if version == V10 { 0 } else { 2 })?;
    let (config, mask) = (body.u32()?, body.u32()?);
    let mut advertise = if version < V14 { body.padded_u32()? } else { 0 };
    while let Some((kind, mut property)) = body.property()? {
        advertise |= match kind {
            ETHERNET => property.u32()?,
            _ => return Err(ErrorCode::PropertyType),
        };
    }
    if advertise != 0 {
        return Err(ErrorCode::PortAdvertise);
    }
    let flags = |bits| PortConfig::from_bits(bits).ok_or(ErrorCode::PortConfig);
    Ok(PortMod {
        port: port.ok_or(ErrorCode::PortUnknown)?,
        mac,
        config: flags(config & mask)?,
        mask: flags(mask)?,
    })
}

/// The description of a port that `ports` has. No link modes and no speeds are known.
pub fn put_port(
    out: &mut Vec<u8>,
    version: Version,
    ports: &Ports,
    port: OfPort,
    state: &PortState,
) {
    const LINK_DOWN: u32 = 1;
    const LIVE: u32 = 4;

    let Some(id) = ports.id(port) else {
        return;
    };
    let put_common = |out: &mut Vec<u8>, live| {
        put_text(out, &ports.names()[id.index()], 16);
        out.put_u32(ports.config(id).bits());
        let live = if ports.is_bfd_down(id) { 0 } else { live };
        out.put_u32(if state.is_up { live } else { LINK_DOWN });
    };
    let put_wide = |out: &mut Vec<u8>| {
        put_u32s(out, [port_to_wire(port), 0]);
        out.put_slice(&state.mac);
        out.put_u16(0);
        put_common(out, LIVE);
    };
    match version {
        V10 => {
            out.put_u16(port.0);
            out.put_slice(&state.mac);
            put_common(out, 0);
            out.put_bytes(0, 16);
        }
        V13 => {
            put_wide(out);
            out.put_bytes(0, 24);
        }
        V14 | V15 => {
            with_length(out, 4, |out| {
                put_wide(out);
                put_unpadded_item(out, ETHERNET, |out| out.put_bytes(0, 28));
            });
        }
    }
}

pub fn put_traffic(
    out: &mut Vec<u8>,
    version: Version,
    port: OfPort,
    [rx, tx]: &[Traffic; 2],
    age: Duration,
) {
    // A counter of all ones is one that the switch does not keep.
    let put_counts = |out: &mut Vec<u8>, not_counted: usize| {
        let counts = [
            rx.packets, tx.packets, rx.bytes, tx.bytes, rx.dropped, tx.dropped,
        ];
        counts.into_iter().for_each(|count| out.put_u64(count));
        out.put_bytes(0xff, 8 * not_counted);
    };
    match version {
        V10 => {
            out.put_u64(u64::from(port.0) << 48);
            put_counts(out, 6);
        }
        V13 => {
            put_u32s(out, [port_to_wire(port), 0]);
            put_counts(out, 6);
            put_duration(out, age);
        }
        V14 | V15 => {
            with_length(out, 0, |out| {
                put_u32s(out, [0, port_to_wire(port)]);
                put_duration(out, age);
                put_counts(out, 2);
            });
        }
    }
}
