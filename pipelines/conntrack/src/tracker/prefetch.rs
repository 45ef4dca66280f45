//! Hides a lookup's two cache misses behind those of the other packets in a burst.
//!
//! Call the first step for every packet, then the second for every packet, and then track them.
//! A hint only saves time: a stale or wrong one changes no result.

use weir_packet::header::{Ipv4, Ipv6, ip_proto};

use super::Tracker;
use crate::Tuple;
use crate::table::Home;

/// A bucket that is on its way into the cache.
#[derive(Clone, Copy, Debug, Default)]
pub struct Probe {
    home: Home,
    is_tcp: bool,
    is_ipv6: bool,
}

/// Where a packet's connection most likely is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Hint(pub(super) u32);

/// An IPv4 header without options, and the first eight bytes after it.
pub(super) type Plain = [u8; Ipv4::LEN + 8];

#[inline(always)]
pub(super) fn field<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    let mut field = [0; N];
    field.copy_from_slice(&bytes[at..at + N]);
    field
}

#[inline(always)]
pub(super) fn plain_tuple(header: &Plain, zone: u16) -> Tuple {
    let addresses = u64::from_le_bytes(field(header, Ipv4::SRC));
    let ports = u32::from_le_bytes(field(header, Ipv4::LEN));
    Tuple::v4(zone, header[Ipv4::PROTO], addresses, ports)
}

impl Tracker {
    /// The first step, for the packet that starts with the IP header in `bytes`.
    #[inline(always)]
    pub fn prefetch_bucket(&self, bytes: &[u8], zone: u16) -> Probe {
        let probe = |tuple: Tuple| {
            let home = self.table.home(&tuple);
            self.table.prefetch_bucket(home);
            Probe {
                home,
                is_tcp: tuple.proto() == ip_proto::TCP,
                is_ipv6: tuple.is_ipv6(),
            }
        };
        if let Some(header) = bytes
            .first_chunk()
            .filter(|header: &&Plain| header[0] == 0x45)
        {
            return probe(plain_tuple(header, zone));
        }
        let Some(header) = bytes.first_chunk::<{ Ipv6::LEN + 4 }>() else {
            return Probe::default();
        };
        let (src, dst) = (field(header, Ipv6::SRC), field(header, Ipv6::DST));
        let mut tuple = Tuple::v6(zone, header[Ipv6::NEXT_HEADER], &src, &dst);
        tuple.rest |= u64::from(u32::from_le_bytes(field(header, Ipv6::LEN)));
        probe(tuple)
    }

    /// The second step. The hint goes in the [`Packet`](crate::Packet), and spares it the hashing.
    #[inline(always)]
    pub fn prefetch_entry(&self, probe: Probe) -> Hint {
        let slot = self.table.likeliest(probe.home);
        self.table.prefetch_entry(slot, probe.is_tcp, probe.is_ipv6);
        Hint(slot)
    }
}
