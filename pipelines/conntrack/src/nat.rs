//! Picks the addresses and ports that a new connection is translated to.
//!
//! The search is bounded. It covers a small range of ports in full, and samples a large one.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ahash::RandomState;
use fastrand::Rng;

use crate::tuple::End;
use crate::{NatRange, PortChoice, Tuple};

/// The ports tried for each address. With 95% of a range taken, one search in 700 fails.
const PORT_TRIES: u32 = 128;
/// The addresses tried.
const ADDRESS_TRIES: u128 = 4;

/// A worker's source of choices.
#[derive(Debug)]
pub(crate) struct Picker {
    random: Rng,
    /// The same for all workers.
    keys: RandomState,
}

impl Picker {
    pub fn new(keys: RandomState) -> Self {
        Self {
            random: Rng::with_seed(RandomState::new().hash_one(0)),
            keys,
        }
    }

    /// What `original` becomes when `end` is translated into `range`: the first choice that `is_free`.
    pub fn pick(
        &mut self,
        original: &Tuple,
        end: End,
        range: &NatRange,
        mut is_free: impl FnMut(&Tuple) -> bool,
    ) -> Option<Tuple> {
        let Some((first, last)) = range.addresses.filter(|(first, _)| !first.is_unspecified())
        else {
            return self.pick_ports(original, end, range, &mut is_free);
        };
        if first.is_ipv6() != original.is_ipv6() || last.is_ipv6() != original.is_ipv6() {
            return None;
        }
        let count = number(last).saturating_sub(number(first)).saturating_add(1);
        let (start, tries) = match range.persistent {
            _ if count == 1 => (0, 1),
            true => (
                crc32c::crc32c(&number(original.src()).to_be_bytes()).into(),
                1,
            ),
            false => (
                self.keys.hash_one((original.low, original.high)),
                ADDRESS_TRIES,
            ),
        };
        (0..tries.min(count)).find_map(|step| {
            let chosen = number(first) + (u128::from(start) + step) % count;
            let address = match first {
                IpAddr::V4(_) => Ipv4Addr::from_bits(chosen as u32).into(),
                IpAddr::V6(_) => Ipv6Addr::from_bits(chosen).into(),
            };
            self.pick_ports(
                &original.with_address(end, address),
                end,
                range,
                &mut is_free,
            )
        })
    }

    fn pick_ports(
        &mut self,
        tuple: &Tuple,
        end: End,
        range: &NatRange,
        is_free: &mut impl FnMut(&Tuple) -> bool,
    ) -> Option<Tuple> {
        let choice = range.port_choice;
        if !tuple.has_ports() {
            // A query's id stands in for its source port, but no range of ports applies to it.
            return match is_free(tuple) {
                true => Some(*tuple),
                false if tuple.is_icmp() => {
                    self.search(tuple, End::Src, (0, u16::MAX), choice, is_free)
                }
                false => None,
            };
        }
        let like_source = ports_like(tuple.port(End::Src));
        let ports = range
            .ports
            .map(|(first, last)| (first.max(1), last.max(first).max(1)));
        if end == End::Src {
            return self.search(tuple, end, ports.unwrap_or(like_source), choice, is_free);
        }
        let own = tuple.port(End::Dst);
        let ports = ports.unwrap_or((own, own));
        self.search(tuple, end, ports, choice, is_free).or_else(|| {
            // One client port has reached this backend by two service addresses.
            let tuple = tuple.with_port(End::Dst, own.clamp(ports.0, ports.1));
            self.search(&tuple, End::Src, like_source, PortChoice::Random, is_free)
        })
    }

    fn search(
        &mut self,
        tuple: &Tuple,
        end: End,
        (first, last): (u16, u16),
        choice: PortChoice,
        is_free: &mut impl FnMut(&Tuple) -> bool,
    ) -> Option<Tuple> {
        let may_keep = choice == PortChoice::Keep && (first..=last).contains(&tuple.port(end));
        if may_keep && is_free(tuple) {
            return Some(*tuple);
        }
        let count = u32::from(last - first) + 1;
        let start = match choice {
            PortChoice::Hash => self.keys.hash_one(tuple.with_port(end, 0)) as u32 % count,
            _ => self.random.u32(..count),
        };
        let mut candidates = (0..count.min(PORT_TRIES)).map(|step| {
            let offset = match step == 0 || count <= PORT_TRIES {
                true => (start + step) % count,
                false => self.random.u32(..count),
            };
            tuple.with_port(end, first + offset as u16)
        });
        candidates.find(|tuple| is_free(tuple))
    }
}

/// Some servers trust a privileged source port, so a port stays in its class.
fn ports_like(port: u16) -> (u16, u16) {
    match port {
        ..512 => (1, 511),
        512..1024 => (port.min(600), 1023),
        _ => (1024, u16::MAX),
    }
}

fn number(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => address.to_bits(),
    }
}
