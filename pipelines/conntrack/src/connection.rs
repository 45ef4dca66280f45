//! The table as the control side sees it: listing connections, and flushing them.

use std::fmt;
use std::net::IpAddr;

use weir_measure::{Stats, Timestamp};
use weir_packet::header::ip_proto;

use crate::config::seconds;
use crate::table::{Entry, Removal};
use crate::{Alg, Conntrack, Handle, Phase, Tuple};

/// A committed connection, as it was at one moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Connection {
    /// How the initiator's packets arrive.
    pub original: Tuple,
    /// How the responder's packets arrive. It is the reverse of `original` unless there is NAT.
    pub reply: Tuple,
    /// The original tuple of the connection that negotiated this one.
    pub master: Option<Tuple>,
    /// How far it has come.
    pub phase: Phase,
    /// The seconds for which it may yet be idle.
    pub expires_in: u32,
    /// `ct_mark`
    pub mark: u32,
    /// `ct_label`
    pub label: u128,
    /// Its helper.
    pub alg: Option<Alg>,
}

impl Connection {
    fn of(entry: &Entry, now: u32) -> Option<Self> {
        Some(Self {
            original: entry.original,
            reply: entry.reply,
            master: entry.traits.is_related().then_some(entry.master),
            phase: entry.status.phase()?,
            expires_in: entry.status.deadline().checked_sub(now)?,
            mark: entry.mark,
            label: entry.label,
            alg: entry.traits.alg(),
        })
    }
}

/// In the manner of `ovs-appctl dpctl/dump-conntrack`.
impl fmt::Display for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            original, reply, ..
        } = self;
        let proto = ip_proto::name(original.proto()).to_lowercase();
        write!(
            f,
            "{proto},orig=({original}),reply=({reply}),zone={}",
            original.zone()
        )?;
        write!(
            f,
            ",state={},timeout={}",
            self.phase.name(),
            self.expires_in
        )?;
        if self.mark != 0 {
            write!(f, ",mark={}", self.mark)?;
        }
        if self.label != 0 {
            write!(f, ",labels={:#x}", self.label)?;
        }
        if let Some(alg) = self.alg {
            write!(f, ",helper={}", alg.name())?;
        }
        self.master
            .map_or(Ok(()), |master| write!(f, ",master=({master})"))
    }
}

/// Picks connections. The default picks all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Filter {
    /// Only those in this zone.
    pub zone: Option<u16>,
    /// Only those with this address at either end, before or after NAT.
    pub address: Option<IpAddr>,
}

impl Filter {
    /// Whether it picks `connection`.
    pub fn picks(&self, connection: &Connection) -> bool {
        let Connection {
            original, reply, ..
        } = connection;
        let ends = || [original.src(), original.dst(), reply.src(), reply.dst()];
        self.zone.is_none_or(|zone| zone == original.zone())
            && self.address.is_none_or(|address| ends().contains(&address))
    }
}

impl Conntrack {
    pub(crate) fn entries(&self) -> impl Iterator<Item = Entry> {
        (1..self.slots()).filter_map(|slot| self.entry(slot))
    }

    /// The connection that `handle` names, unless it has ended.
    pub fn connection(&self, handle: Handle, now: Timestamp) -> Option<Connection> {
        Connection::of(&self.entry_of(handle)?, seconds(now))
    }

    /// The connection whose packets, in either direction, arrive as `tuple`.
    pub fn lookup(&self, tuple: &Tuple, now: Timestamp) -> Option<Connection> {
        Connection::of(&self.find(tuple)?.0, seconds(now))
    }

    /// Every connection. It holds up no worker, and may miss those that come or go meanwhile.
    pub fn connections(&self, now: Timestamp) -> impl Iterator<Item = Connection> {
        self.entries()
            .filter_map(move |entry| Connection::of(&entry, seconds(now)))
    }

    /// Removes the connections that `picks` accepts, and says how many. Their `expires_in` means nothing.
    pub fn flush_if(&self, mut picks: impl FnMut(&Connection) -> bool) -> usize {
        let picked = |entry: &Entry| Connection::of(entry, 0).is_some_and(|c| picks(&c));
        // The lock is taken for each, so that workers can commit in between.
        let remove = |entry: &Entry| self.write().end(entry, Removal::Flushed);
        self.entries().filter(picked).filter(remove).count()
    }

    /// Removes the connections of one zone, and says how many.
    pub fn flush_zone(&self, zone: u16) -> usize {
        self.flush_if(|connection| connection.original.zone() == zone)
    }

    /// Removes the connection whose packets, in either direction, arrive as `tuple`, if there is one.
    pub fn flush_tuple(&self, tuple: &Tuple) -> bool {
        let found = self.find(tuple);
        found.is_some_and(|(entry, _)| self.write().end(&entry, Removal::Flushed))
    }

    /// When a worker last looked for expired connections. It tells the time on a capture's clock.
    pub fn last_swept(&self) -> Timestamp {
        Timestamp::from_secs(self.write().swept().into())
    }

    /// Adds the table's metrics. One caller does this for all the workers.
    pub fn report(&self, stats: &mut Stats) {
        self.write().report(stats);
    }
}
