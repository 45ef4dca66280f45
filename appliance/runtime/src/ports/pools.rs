//! Finds packet buffers for each port, and makes more as ports are added.
//!
//! A pool cannot grow, since AF_XDP and some NICs register its memory once. So a port for which no
//! pool has room gets a new one, with as much room as all the others. A pool is never freed, since a
//! frame can outlive its port, and the room of a deleted port goes to the next. A NIC has its
//! room in a pool on its own NUMA node.

use std::sync::Arc;

use anyhow::{Context, Result};
use parking_lot::Mutex;
use weir_dpdk::{Eal, Pool};

/// The room of the smallest new pool, which is that of a few ports.
const LEAST_ROOM: usize = 8192;

/// What the buffers of a pool are for.
#[derive(Clone, Copy)]
pub struct PoolSize {
    /// For frames on their way through weir, from whichever of the pool's ports.
    pub in_flight: usize,
    /// For what the ports themselves hold on to.
    pub room: usize,
}

impl PoolSize {
    pub fn buffers(self) -> u32 {
        u32::try_from(self.in_flight.saturating_add(self.room)).unwrap_or(u32::MAX)
    }
}

struct Entry {
    pool: Pool,
    room: usize,
    reserved: usize,
}

#[derive(Clone)]
pub struct Pools {
    eal: Eal,
    /// Of each new pool. Nothing if the operator has chosen the number of buffers.
    in_flight: Option<usize>,
    entries: Arc<Mutex<Vec<Entry>>>,
}

/// A port's room in a pool, until this is dropped.
pub struct Reservation {
    pub pool: Pool,
    entries: Arc<Mutex<Vec<Entry>>>,
    index: usize,
    buffers: usize,
}

impl Pools {
    /// Without the `size` of the `first`, every port shares that one.
    pub fn new(eal: Eal, first: Pool, size: Option<PoolSize>) -> Self {
        let entry = Entry {
            pool: first,
            room: size.map_or(usize::MAX, |size| size.room),
            reserved: 0,
        };
        Self {
            eal,
            in_flight: size.map(|size| size.in_flight),
            entries: Arc::new(Mutex::new(vec![entry])),
        }
    }

    /// Finds room for a port that holds on to so many `buffers`, on its NUMA `node` if that can be.
    pub fn reserve(&self, buffers: usize, node: Option<u16>) -> Result<Reservation> {
        let Some(number) = node else {
            return self.reserve_on(None, buffers);
        };
        self.reserve_on(node, buffers).or_else(|error| {
            let elsewhere = self.reserve_on(None, buffers)?;
            tracing::warn!(
                "a NIC on NUMA node {number} has its buffers elsewhere, which is slower: {error:#}"
            );
            Ok(elsewhere)
        })
    }

    fn reserve_on(&self, node: Option<u16>, buffers: usize) -> Result<Reservation> {
        let mut entries = self.entries.lock();
        let is_near = |entry: &Entry| node.is_none() || entry.pool.node() == node;
        let fits = |entry: &Entry| is_near(entry) && entry.room - entry.reserved >= buffers;
        let found = entries.iter().position(fits);
        let index = found.unwrap_or(entries.len());
        if found.is_none() {
            let so_far: usize = entries
                .iter()
                .filter(|it| is_near(it))
                .map(|it| it.room)
                .sum();
            let room = so_far.max(buffers).max(LEAST_ROOM);
            entries.push(self.new_pool(index, room, node)?);
        }
        entries[index].reserved += buffers;
        Ok(Reservation {
            pool: entries[index].pool,
            entries: self.entries.clone(),
            index,
            buffers,
        })
    }

    fn new_pool(&self, index: usize, room: usize, node: Option<u16>) -> Result<Entry> {
        let in_flight = self.in_flight.context("--mbufs allows only one pool")?;
        let buffers = PoolSize { in_flight, room }.buffers();
        let pool = Pool::on_node(self.eal, &format!("frames{index}"), buffers, node);
        let pool = pool.with_context(|| {
            let mib = (buffers as usize * Pool::BUFFER_BYTES) >> 20;
            format!(
                "no memory for {buffers} more packet buffers: reserve {mib} MiB more of hugepages, \
                 or if weir runs without, start it with a larger --eal '-m MIB'"
            )
        })?;
        tracing::info!("made {buffers} more packet buffers");
        Ok(Entry {
            pool,
            room,
            reserved: 0,
        })
    }

    /// How many buffers are in frames or in devices' rings.
    pub fn in_use(&self) -> u64 {
        let in_use = |entry: &Entry| u64::from(entry.pool.in_use());
        self.entries.lock().iter().map(in_use).sum()
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.entries.lock()[self.index].reserved -= self.buffers;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_nic_has_its_buffers_on_its_node_unless_there_can_be_none() {
        const IMPOSSIBLE: u16 = 999;
        let arguments = "--no-huge -m256 --no-shconf --no-telemetry --no-pci";
        let eal = Eal::start(&Vec::from_iter(arguments.split(' ').map(String::from))).unwrap();
        let first = Pool::new(eal, "frames", 1000).unwrap();
        let size = PoolSize {
            in_flight: 100,
            room: 900,
        };
        let pools = Pools::new(eal, first, Some(size));
        let node_for = |pools: &Pools, node| pools.reserve(100, node).unwrap().pool.node();
        let nodes = [Some(0), None, Some(0), Some(IMPOSSIBLE)].map(|node| node_for(&pools, node));
        assert_eq!(nodes, [Some(0), None, Some(0), None]);
        assert_eq!(pools.entries.lock().len(), 2);
        assert_eq!(node_for(&Pools::new(eal, first, None), Some(0)), None);
    }
}
