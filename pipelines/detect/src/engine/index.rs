//! Finds rules that have no literal by their addresses or their ports.

use std::net::IpAddr;

use ahash::AHashMap;
use weir_rules::{Header, Ports, address_number};
use weir_stream::Tuple;

use super::rule_id::RuleId;

/// A rule with more ports than this on both sides is tried on every port.
const FEW_PORTS: u128 = 32;
/// A range of more addresses than this would slow down every look-up of one inside it.
const FEW_ADDRESSES: u128 = 1 << 23;
/// A block is 2^16 addresses, and blocks that are 2^32 apart are not told apart.
const BLOCK_BITS: u32 = 16;

/// A set of numbers, of which those that are `64 * WORDS` apart are not told apart.
#[derive(Debug)]
struct BitFilter<const WORDS: usize>([u64; WORDS]);

impl<const WORDS: usize> Default for BitFilter<WORDS> {
    fn default() -> Self {
        Self([0; WORDS])
    }
}

impl<const WORDS: usize> BitFilter<WORDS> {
    fn insert(&mut self, number: u16) {
        self.0[usize::from(number / 64) % WORDS] |= 1 << (number % 64);
    }

    #[inline]
    fn contains(&self, number: u16) -> bool {
        self.0[usize::from(number / 64) % WORDS] >> (number % 64) & 1 == 1
    }
}

fn few_ports(header: &Header) -> Option<&Ports> {
    [&header.destination.ports, &header.source.ports]
        .into_iter()
        .find(|ports| ports.size() <= FEW_PORTS)
}

/// Whether a [`PortIndex`] keeps a rule from most traffic.
pub(super) fn has_few_ports(header: &Header) -> bool {
    few_ports(header).is_some()
}

/// Rules by a port that one end must have.
#[derive(Debug, Default)]
pub(crate) struct PortIndex {
    /// Marks the keys of `by_port`, which spares most packets two look-ups.
    listed: BitFilter<8>,
    by_port: AHashMap<u16, Vec<RuleId>>,
    everywhere: Vec<RuleId>,
}

impl PortIndex {
    pub(super) fn insert(&mut self, id: RuleId, header: &Header) {
        let Some(ports) = few_ports(header) else {
            return self.everywhere.push(id);
        };
        for port in ports.spans().iter().flat_map(|&(first, last)| first..=last) {
            self.listed.insert(port as u16);
            self.by_port.entry(port as u16).or_default().push(id);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.by_port.is_empty() && self.everywhere.is_empty()
    }

    /// False if [`PortIndex::find`] would find nothing.
    #[inline]
    pub fn may_have(&self, tuple: &Tuple) -> bool {
        !self.everywhere.is_empty()
            || self.listed.contains(tuple.src_port)
            || self.listed.contains(tuple.dst_port)
    }

    /// Calls `found`, perhaps twice, with each rule that could be about `tuple`.
    #[inline]
    pub fn find(&self, tuple: &Tuple, mut found: impl FnMut(RuleId)) {
        for ids in [
            &self.everywhere,
            self.on_port(tuple.src_port),
            self.on_port(tuple.dst_port),
        ] {
            ids.iter().copied().for_each(&mut found);
        }
    }

    #[inline]
    fn on_port(&self, port: u16) -> &[RuleId] {
        match self.listed.contains(port) {
            true => self.by_port.get(&port).map_or(&[], Vec::as_slice),
            false => &[],
        }
    }
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Listed {
    first: u128,
    last: u128,
    /// The highest `last` of this entry and all before it.
    reach: u128,
    id: RuleId,
}

/// Rules by an address that one end must have, as in a blocklist.
#[derive(Debug, Default)]
pub(crate) struct AddressIndex {
    listed: Vec<Listed>,
    /// The blocks that `listed` touches, which spare most addresses the binary search.
    blocks: BitFilter<1024>,
    others: PortIndex,
}

impl AddressIndex {
    pub(super) fn insert(&mut self, id: RuleId, header: &Header) {
        let sides = [&header.source.addresses, &header.destination.addresses];
        let narrow = sides.into_iter().filter(|side| {
            side.spans()
                .iter()
                .all(|span| span.1 - span.0 < FEW_ADDRESSES)
        });
        // Of a blocklist and a small home network, the list has more entries and is the rarer.
        match narrow.max_by_key(|side| side.spans().len()) {
            Some(side) => {
                let entry = |&(first, last)| Listed {
                    first,
                    last,
                    reach: last,
                    id,
                };
                self.listed.extend(side.spans().iter().map(entry));
            }
            None => self.others.insert(id, header),
        }
    }

    /// Call it after the last insertion.
    pub(super) fn seal(&mut self) {
        self.listed.sort_unstable();
        let mut reach = 0;
        for entry in &mut self.listed {
            reach = entry.last.max(reach);
            entry.reach = reach;
            for block in entry.first >> BLOCK_BITS..=entry.last >> BLOCK_BITS {
                self.blocks.insert(block as u16);
            }
        }
    }

    /// Calls `found`, perhaps twice, with each rule that could be about `tuple`.
    pub fn find(&self, tuple: &Tuple, mut found: impl FnMut(RuleId)) {
        self.others.find(tuple, &mut found);
        self.listing(tuple.src)
            .chain(self.listing(tuple.dst))
            .for_each(found);
    }

    fn listing(&self, address: IpAddr) -> impl Iterator<Item = RuleId> {
        let address = address_number(address);
        let listed = match self.blocks.contains((address >> BLOCK_BITS) as u16) {
            true => &self.listed[..],
            false => &[],
        };
        let starting_below = &listed[..listed.partition_point(|entry| entry.first <= address)];
        let reaching = starting_below
            .iter()
            .rev()
            .take_while(move |entry| entry.reach >= address);
        reaching
            .filter(move |entry| entry.last >= address)
            .map(|entry| entry.id)
    }
}
