//! Picks the connections that a controller or an operator wants flushed.

use std::net::IpAddr;

use crate::{Connection, Masked, Tuple};

/// Picks the connections that agree with all of its parts that are given. The default picks all.
#[derive(Debug, Default)]
pub struct ConnectionMatch {
    /// Their zone.
    pub zone: Option<u16>,
    /// Their IP protocol.
    pub protocol: Option<u8>,
    /// How the initiator's packets arrive.
    pub original: TupleMatch,
    /// How the responder's do.
    pub reply: TupleMatch,
    /// Bits of `ct_mark`.
    pub mark: Masked<u128>,
    /// Bits of `ct_label`.
    pub label: Masked<u128>,
}

/// The parts of one direction's tuple that are given.
#[derive(Debug, Default)]
pub struct TupleMatch {
    /// The source, and the destination.
    pub addresses: [Option<IpAddr>; 2],
    /// Likewise. ICMP has its type and its code for ports.
    pub ports: [Option<u16>; 2],
    /// The id of an ICMP query.
    pub icmp_id: Option<u16>,
}

fn agrees<T: PartialEq>(wanted: Option<T>, found: T) -> bool {
    wanted.is_none_or(|wanted| wanted == found)
}

impl ConnectionMatch {
    /// Whether it picks `connection`.
    pub fn picks(&self, connection: &Connection) -> bool {
        let has = |bits: Masked<u128>, found| bits.over(found) == found;
        agrees(self.zone, connection.original.zone())
            && agrees(self.protocol, connection.original.proto())
            && self.original.picks(&connection.original)
            && self.reply.picks(&connection.reply)
            && has(self.mark, connection.mark.into())
            && has(self.label, connection.label)
    }
}

impl TupleMatch {
    fn picks(&self, tuple: &Tuple) -> bool {
        agrees(self.addresses[0], tuple.src())
            && agrees(self.addresses[1], tuple.dst())
            && agrees(self.ports[0], tuple.tp_src())
            && agrees(self.ports[1], tuple.tp_dst())
            && agrees(self.icmp_id.map(Some), tuple.icmp().map(|(_, id)| id))
    }
}
