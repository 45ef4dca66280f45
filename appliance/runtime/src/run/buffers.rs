//! How many packet buffers a run needs.

use weir_dpdk::Pool;
use weir_reputation::MAX_HELD_BUFFERS;
use weir_switch::MAX_BURST;

use super::settings::Settings;
use crate::ports::PoolSize;
use crate::worker::MAX_PENDING_PORTS;
use crate::workers::{HANDOFF_FRAMES, PACKET_IN_FRAMES};
use crate::{bbq_port, ports};

/// Those of the first pool.
pub fn needed(settings: &Settings) -> u32 {
    (settings.mbufs).unwrap_or_else(|| pool_size(settings).buffers())
}

/// Enough for every ring and queue to be full at once, so that none can starve another.
pub fn pool_size(settings: &Settings) -> PoolSize {
    let (workers, queue) = (
        settings.cpus().len().max(1),
        settings.queue_limits().ceiling(),
    );
    let in_surge_queue = queue.jobs + queue.bytes as usize / Pool::SEGMENT_BYTES;
    let in_rings = if workers > 1 { 2 * HANDOFF_FRAMES } else { 0 };
    // A run that starts without ports is a hypervisor's, and will have many.
    let ports = match settings.ports.len() {
        0 => MAX_PENDING_PORTS,
        count => count.min(MAX_PENDING_PORTS),
    };
    let in_hand = MAX_BURST * (32 + ports) + Pool::CACHED_BUFFERS;
    let in_mailboxes = settings.queue.port().map_or(0, |_| bbq_port::BUFFERS_HELD);
    let in_ports: usize = settings
        .every_port()
        .iter()
        .map(|port| ports::buffers_held(port, workers))
        .sum();
    let has_lists = (settings.dns.as_ref()).is_some_and(|dns| !dns.blocklists.is_empty());
    let packets_wait = has_lists && settings.on_lookup_failure().is_some();
    let awaiting_lists = if packets_wait { MAX_HELD_BUFFERS } else { 0 };
    let in_workers = workers * (in_surge_queue + awaiting_lists + in_rings + in_hand);
    PoolSize {
        in_flight: ports::buffers_shared(&settings.every_port())
            + in_mailboxes
            + PACKET_IN_FRAMES
            + in_workers,
        room: in_ports,
    }
}
