//! The pool that every packet buffer comes from.

use std::ptr::NonNull;

use dpdk_sys as sys;

use crate::eal::c_string;
use crate::mbuf::PRIVATE_BYTES;
use crate::{Eal, Error};

const MAX_CACHE: usize = 512;
const ANY_SOCKET: i32 = -1;
const ACTION: &str = "make the packet buffers";

/// A pool of packet buffers, which lasts as long as the process.
#[derive(Clone, Copy, Debug)]
pub struct Pool(pub(crate) NonNull<sys::rte_mempool>);

// SAFETY: a pool is a multi-producer, multi-consumer ring, and each thread's cache is its own.
unsafe impl Send for Pool {}
// SAFETY: as above.
unsafe impl Sync for Pool {}

impl Pool {
    /// The bytes of a frame that one buffer holds. Longer frames are chains.
    pub const SEGMENT_BYTES: usize = 2048;
    /// The bytes before those, for headers that are added.
    pub(crate) const HEADROOM: usize = sys::RTE_PKTMBUF_HEADROOM as usize;
    /// The memory that one buffer takes, with its header, its metadata and padding, rounded up.
    pub const BUFFER_BYTES: usize = 2560 + PRIVATE_BYTES as usize;
    /// The most buffers that one thread's cache keeps from the others.
    pub const CACHED_BUFFERS: usize = MAX_CACHE * 2;

    /// Makes a pool of `buffers` buffers, preferably on the calling thread's NUMA node.
    pub fn new(eal: Eal, name: &str, buffers: u32) -> Result<Self, Error> {
        Self::on_node(eal, name, buffers, None)
    }

    /// The same, on that NUMA `node` and no other if one is given.
    pub fn on_node(_: Eal, name: &str, buffers: u32, node: Option<u16>) -> Result<Self, Error> {
        let cache = (buffers / 16).min(MAX_CACHE as u32);
        Self::create(name, buffers, Self::SEGMENT_BYTES as u16, cache, node)
    }

    /// The pool of that `name`, with `buffers` of `bytes` each. It is made when it is first asked for.
    pub(crate) fn of_long_buffers(
        name: &str,
        buffers: u32,
        bytes: u16,
        cache: u32,
        node: Option<u16>,
    ) -> Result<Self, Error> {
        let known = c_string(ACTION, name)?;
        // SAFETY: DPDK has started, since pools and devices exist. It only reads the name.
        match NonNull::new(unsafe { sys::rte_mempool_lookup(known.as_ptr()) }) {
            Some(pool) => Ok(Self(pool)),
            None => Self::create(name, buffers, bytes, cache, node),
        }
    }

    fn create(
        name: &str,
        buffers: u32,
        bytes: u16,
        cache: u32,
        node: Option<u16>,
    ) -> Result<Self, Error> {
        let name = c_string(ACTION, name)?;
        let room = bytes + Self::HEADROOM as u16;
        let socket = node.map_or(ANY_SOCKET, i32::from);
        // SAFETY: DPDK has started, and copies the name.
        let pool = unsafe {
            sys::rte_pktmbuf_pool_create(name.as_ptr(), buffers, cache, PRIVATE_BYTES, room, socket)
        };
        NonNull::new(pool)
            .map(Self)
            .ok_or_else(|| Error::last(ACTION))
    }

    /// The NUMA node that it was made [on](Pool::on_node).
    pub fn node(self) -> Option<u16> {
        // SAFETY: the pool is never freed.
        u16::try_from(unsafe { sys::weir_mempool_socket(self.0.as_ptr()) }).ok()
    }

    /// How many buffers are in frames or in devices' rings.
    pub fn in_use(self) -> u32 {
        // SAFETY: the pool is never freed.
        unsafe { sys::rte_mempool_in_use_count(self.0.as_ptr()) }
    }
}
