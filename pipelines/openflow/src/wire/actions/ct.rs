//! The wire forms of `ct` and `nat`.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bytes::BufMut;
use weir_switch::{Action, Alg, Ct, CtZone, Nat, NatRange, PortChoice};

use super::read::{Place, read_nested};
use super::slices::{packed, put_short_header, unpack_slice};
use super::write::Writer;
use super::{CT, NAT};
use crate::wire::flow_mod::one_table;
use crate::wire::{ALL_TABLES, Decoded, ErrorCode, Reader, put_u16s};

const COMMIT: u16 = 1;
const FORCE: u16 = 2;
/// A helper is named by its well-known port.
const ALGS: [(u16, Option<Alg>); 3] = [(0, None), (21, Some(Alg::Ftp)), (69, Some(Alg::Tftp))];

const SOURCE: u16 = 1;
const DESTINATION: u16 = 2;
const PERSISTENT: u16 = 4;
const HASH: u16 = 8;
const RANDOM: u16 = 16;

/// Each range has two bits, which say whether its start and its end follow. This is the lower.
const IPV4_RANGE: u16 = 0;
const IPV6_RANGE: u16 = 2;
const PORT_RANGE: u16 = 4;

pub fn read_ct(item: &mut Reader, place: Place) -> Decoded<Action> {
    let (flags, header, zone) = (item.u16()?, item.take(4)?, item.u16()?);
    let (table, alg) = (item.u8()?, item.skip(3)?.u16()?);
    let alg = ALGS.iter().find(|known| known.0 == alg);
    let Some(&(_, alg)) = alg.filter(|_| flags <= COMMIT | FORCE) else {
        return Err(ErrorCode::ActionArgument);
    };
    let zone = match header {
        [0, 0, 0, 0] => CtZone::Number(zone),
        _ => CtZone::Field(unpack_slice(
            &mut Reader::new(header, item.bad_length),
            zone,
        )?),
    };
    Ok(Action::Ct(Box::new(Ct {
        commit: flags & COMMIT != 0,
        force: flags & FORCE != 0,
        zone,
        table: one_table(table),
        alg,
        actions: read_nested(item, place)?,
    })))
}

fn read_range<T>(
    item: &mut Reader,
    present: u16,
    bytes: usize,
    make: fn(u128) -> T,
) -> Decoded<Option<(T, T)>> {
    let (start, end) = match present & 0b11 {
        0b00 => return Ok(None),
        0b01 => item.number(bytes).map(|only| (only, only))?,
        0b11 => (item.number(bytes)?, item.number(bytes)?),
        _ => return Err(ErrorCode::ActionArgument),
    };
    Ok(Some((make(start), make(end))))
}

pub fn read_nat(item: &mut Reader, _: Place) -> Decoded<Action> {
    let (flags, present) = (item.skip(2)?.u16()?, item.u16()?);
    let port_choice = match flags & (HASH | RANDOM) {
        0 => PortChoice::Keep,
        HASH => PortChoice::Hash,
        RANDOM => PortChoice::Random,
        _ => return Err(ErrorCode::ActionArgument),
    };
    let ipv4 = read_range(item, present >> IPV4_RANGE, 4, |bits| {
        IpAddr::from(Ipv4Addr::from_bits(bits as u32))
    })?;
    let ipv6 = read_range(item, present >> IPV6_RANGE, 16, |bits| {
        IpAddr::from(Ipv6Addr::from_bits(bits))
    })?;
    if ipv4.is_some() && ipv6.is_some() {
        return Err(ErrorCode::ActionArgument);
    }
    let range = NatRange {
        addresses: ipv4.or(ipv6),
        ports: read_range(item, present >> PORT_RANGE, 2, |bits| bits as u16)?,
        persistent: flags & PERSISTENT != 0,
        port_choice,
    };
    let nat = match flags & !(PERSISTENT | HASH | RANDOM) {
        0 if range == NatRange::default() => Nat::Bare,
        SOURCE => Nat::Src(range),
        DESTINATION => Nat::Dst(range),
        _ => return Err(ErrorCode::ActionArgument),
    };
    Ok(Action::Nat(Box::new(nat)))
}

/// The ends of a range, or its only value.
fn ends<T: PartialEq>(range: Option<(T, T)>) -> Vec<T> {
    let mut ends = Vec::from_iter(range.into_iter().flat_map(<[T; 2]>::from));
    ends.dedup();
    ends
}

impl Writer<'_> {
    pub fn ct(&mut self, ct: &Ct) {
        let head = |out: &mut Vec<u8>| {
            out.put_u16(COMMIT * u16::from(ct.commit) + FORCE * u16::from(ct.force));
            match ct.zone {
                CtZone::Number(zone) => put_u16s(out, [0, 0, zone]),
                CtZone::Field(from) => {
                    put_short_header(out, from.field())?;
                    out.put_u16(packed(from));
                }
            }
            out.put_slice(&[ct.table.unwrap_or(ALL_TABLES), 0, 0, 0]);
            out.put_u16(ALGS.iter().find(|known| known.1 == ct.alg)?.0);
            Some(())
        };
        self.nest(CT, head, &ct.actions);
    }

    pub fn nat(&mut self, nat: &Nat) {
        let (end, range) = match *nat {
            Nat::Bare => (0, NatRange::default()),
            Nat::Src(range) => (SOURCE, range),
            Nat::Dst(range) => (DESTINATION, range),
        };
        let choice = match range.port_choice {
            PortChoice::Keep => 0,
            PortChoice::Hash => HASH,
            PortChoice::Random => RANDOM,
        };
        let flags = end + choice + PERSISTENT * u16::from(range.persistent);
        let (addresses, ports) = (ends(range.addresses), ends(range.ports));
        let family = match addresses.first() {
            Some(IpAddr::V6(_)) => IPV6_RANGE,
            _ => IPV4_RANGE,
        };
        let bits = |count: usize| (1 << count) - 1;
        let present = bits(addresses.len()) << family | bits(ports.len()) << PORT_RANGE;
        self.put(NAT, |out| {
            put_u16s(out, [0, flags, present]);
            for address in addresses {
                match address {
                    IpAddr::V4(address) => out.put_u32(address.to_bits()),
                    IpAddr::V6(address) => out.put_u128(address.to_bits()),
                }
            }
            ports.into_iter().for_each(|port| out.put_u16(port));
        });
    }
}
