//! The addresses that flows translate, which must not count when a worker is chosen.
//!
//! Where a request's address is rewritten from A to B, the answer's is rewritten from B to A. So both
//! are values that some flow sets, and without them the two directions have the same hash.

use ahash::AHashSet;
use weir_switch::{Action, Field, Tables};

/// Further masks are left out, which bounds the cost for each packet.
const MAX_MASKS: usize = 8;

/// The values that are set under one mask, in addresses of one length.
struct Values {
    bytes: usize,
    mask: u128,
    values: AHashSet<u128>,
}

#[derive(Default)]
pub(super) struct Translated(Vec<Values>);

impl Translated {
    pub fn in_tables(tables: &Tables) -> Self {
        let mut all = Self::default();
        (tables.flows()).for_each(|entry| all.add(&entry.flow.actions));
        let buckets = tables.groups().flat_map(|entry| &entry.group.buckets);
        buckets.for_each(|bucket| all.add(&bucket.actions));
        all
    }

    fn add(&mut self, actions: &[Action]) {
        for action in actions {
            match *action {
                Action::SetField { field, value, mask } => self.insert(field, value, mask),
                Action::Modify { field, value } => self.insert(field, value.into(), u128::MAX),
                Action::Load { to, value } => {
                    self.insert(to.field(), u128::from(value) << to.offset(), to.mask());
                }
                Action::WriteActions(ref set) => self.add(set),
                _ => {}
            }
        }
    }

    fn insert(&mut self, field: Field, value: u128, mask: u128) {
        let (bytes, mask) = match field {
            Field::Ipv4Src | Field::Ipv4Dst => (4, mask & u128::from(u32::MAX)),
            Field::Ipv6Src | Field::Ipv6Dst => (16, mask),
            _ => return,
        };
        let has_room = self.0.len() < MAX_MASKS;
        match (self.0.iter_mut()).find(|it| (it.bytes, it.mask) == (bytes, mask)) {
            Some(known) => _ = known.values.insert(value),
            None if has_room => self.0.push(Values {
                bytes,
                mask,
                values: AHashSet::from_iter([value]),
            }),
            None => {}
        }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// What is left of two addresses, one after the other, without the bits that flows set.
    pub fn erase(&self, hosts: &[u8]) -> [u8; 32] {
        let (src, dst) = hosts.split_at(hosts.len() / 2);
        let [src, dst] = [src, dst].map(|address| {
            let bits = (address.iter()).fold(0, |high, &byte| high << 8 | u128::from(byte));
            let sets =
                |it: &&Values| it.bytes == address.len() && it.values.contains(&(bits & it.mask));
            (self.0.iter().filter(sets)).fold(bits, |left, it| left & !it.mask)
        });
        let mut left = [0; 32];
        left[..16].copy_from_slice(&src.to_be_bytes());
        left[16..].copy_from_slice(&dst.to_be_bytes());
        left
    }
}
