//! Between the `tun_*` fields and a tunnel's headers.

use std::fmt::{self, Display, Formatter};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use arrayvec::ArrayVec;
use weir_packet::encap::{GeneveOption, Outer};

use super::tlv_map::FIELDS;
use super::{TlvMap, TlvMapping, TunnelPort};
use crate::bits::{Context, EXTENSION_WORDS, PIPELINE};
use crate::{DropReason, Field};

/// What the flows have chosen for a frame that enters a tunnel. A port takes what it leaves to them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct TunnelFields {
    pub id: u32,
    pub remote: Option<IpAddr>,
    pub local: Option<IpAddr>,
    pub is_oam: bool,
    pub policy_flags: u8,
    pub policy_id: u16,
    /// Geneve's, as on the wire.
    pub options: ArrayVec<u8, { TlvMap::FIELDS * (4 + TlvMap::MAX_LEN) }>,
}

impl TunnelFields {
    /// Those that lead back to where a packet has come from.
    pub fn answering(packet: &Context, map: &TlvMap) -> Self {
        let address = |v4: Field, v6: Field| match v4.get(packet) {
            0 => Ipv6Addr::from_bits(v6.get(packet)).into(),
            bits => Ipv4Addr::from_bits(bits as u32).into(),
        };
        Self {
            id: Field::TunId.get(packet) as u32,
            remote: Some(address(Field::TunSrc, Field::TunIpv6Src)),
            local: Some(address(Field::TunDst, Field::TunIpv6Dst)),
            options: answering_options(packet, map),
            ..Self::default()
        }
    }
}

/// OVN's option has the logical ingress port in 15 bits and the egress port in 16, and an answer has them the other
/// way round. What any other option means is not known.
fn answering_options<const N: usize>(packet: &Context, map: &TlvMap) -> ArrayVec<u8, N> {
    const PORT: u32 = 0x7fff;
    let Some(TlvMapping {
        class, kind, index, ..
    }) = map.ovn_option()
    else {
        return ArrayVec::new();
    };
    let ports = FIELDS[usize::from(index)].get(packet) as u32;
    let value = &((ports & PORT) << 16 | ports >> 16 & PORT).to_be_bytes();
    GeneveOption { class, kind, value }.bytes().collect()
}

/// Each part follows a comma.
impl Display for TunnelFields {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let numbers = [
            ("tun_id", self.id),
            ("tun_flags", self.is_oam.into()),
            ("tun_gbp_id", self.policy_id.into()),
            ("tun_gbp_flags", self.policy_flags.into()),
        ];
        for (name, value) in numbers.into_iter().filter(|it| it.1 != 0) {
            write!(f, ",{name}={value:#x}")?;
        }
        for (name, address) in [("src", self.local), ("dst", self.remote)] {
            address.map_or(Ok(()), |address| write!(f, ",{name}={address}"))?;
        }
        for GeneveOption { class, kind, value } in GeneveOption::all(&self.options).flatten() {
            write!(
                f,
                ",{{class={class:#x},type={kind:#x},{:#x}}}",
                number(value)
            )?;
        }
        Ok(())
    }
}

fn number(bytes: &[u8]) -> u128 {
    bytes
        .iter()
        .fold(0, |high, &byte| high << 8 | u128::from(byte))
}

/// The extension of the key of a packet that `port` receives.
pub(crate) fn read_outer(
    outer: &Outer<'_>,
    port: &TunnelPort,
    map: &TlvMap,
) -> Result<[u64; EXTENSION_WORDS], DropReason> {
    let mut extension = [0; EXTENSION_WORDS];
    let mut put = |field: Field, value: u128| {
        for (word, value, _) in field.words(value, u128::MAX) {
            extension[word - PIPELINE.end] |= value;
        }
    };
    for (address, v4, v6) in [
        (outer.src, Field::TunSrc, Field::TunIpv6Src),
        (outer.dst, Field::TunDst, Field::TunIpv6Dst),
    ] {
        match address {
            IpAddr::V4(address) => put(v4, address.to_bits().into()),
            IpAddr::V6(address) => put(v6, address.to_bits()),
        }
    }
    put(Field::TunId, outer.key.into());
    put(Field::TunTos, outer.tos.into());
    put(Field::TunTtl, outer.ttl.into());
    put(Field::TunFlags, outer.is_oam.into());
    if port.has_policy {
        put(Field::TunGbpId, outer.policy_id.into());
        put(Field::TunGbpFlags, outer.policy_flags.into());
    }
    let mut is_seen = [false; TlvMap::FIELDS];
    for option in GeneveOption::all(outer.options) {
        let option = option?;
        match map.find(option.class, option.kind) {
            None if !option.is_critical() => {}
            Some(mapping)
                if usize::from(mapping.len) == option.value.len()
                    && !std::mem::replace(&mut is_seen[usize::from(mapping.index)], true) =>
            {
                put(FIELDS[usize::from(mapping.index)], number(option.value));
            }
            _ => return Err(DropReason::TunnelHeader),
        }
    }
    Ok(extension)
}
