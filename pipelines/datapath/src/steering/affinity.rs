//! Keeps a connection on one worker where its two directions have different outer addresses.

use weir_packet::{Decoder, Offsets, Tenant};
use weir_switch::Tables;

use super::owners::Owners;
use super::rss;
use super::translated::Translated;

/// What the [`Steering`](super::Steering) of all workers shares, so that each chooses as the others do.
pub struct Affinity {
    decoder: Decoder,
    translated: Translated,
    owners: Owners,
}

/// What [`Owners`] has entries for. Each is about two addresses, the lower first.
#[derive(Hash)]
enum Subject<'a> {
    /// Hosts that talk through tunnels.
    Hosts(Tenant, [&'a [u8]; 2]),
    /// The ends of a tunnel, if fragments have passed between them.
    Fragmenting(Tenant, [&'a [u8]; 2]),
}

impl Affinity {
    /// `decoder` is that of inspection. Only the translations in these `tables` are followed, since to
    /// follow a later one would move the open connections of its addresses to other workers.
    pub fn new(decoder: Decoder, tables: &Tables) -> Self {
        Self {
            decoder,
            translated: Translated::in_tables(tables),
            owners: Owners::new(),
        }
    }

    #[inline(always)]
    pub(super) fn worker_of_hosts(&self, hosts: &[u8], workers: usize) -> usize {
        match self.translated.is_empty() {
            true => rss::worker_of(hosts, workers),
            false => rss::worker_of(&self.translated.erase(hosts), workers),
        }
    }

    #[inline(always)]
    pub(super) fn worker_of(&self, frame: &[u8], offsets: &Offsets, workers: usize) -> usize {
        let worker = self.worker_of_hosts(offsets.hosts(frame), workers);
        if offsets.ip.is_some_and(|ip| ip.fragment.is_some()) {
            self.note_fragment(frame, offsets, Tenant::NONE, worker);
        } else if self.decoder.inner(frame, offsets, Tenant::NONE).is_some() {
            return self.follow_tunnels(frame, offsets, worker);
        }
        worker
    }

    /// Two hosts belong to the worker of the first tunnel that they were seen in.
    ///
    /// A tunnel that has been cut into fragments keeps all its packets on its own worker. A fragment does
    /// not show the hosts inside, and half a stream is of less use there than all of one direction.
    #[inline(never)]
    fn follow_tunnels(&self, frame: &[u8], outermost: &Offsets, mut worker: usize) -> usize {
        let mut outer = (*outermost, Tenant::NONE);
        for (inner, tenant) in self.decoder.descend(frame, outermost, Tenant::NONE) {
            // As outside tunnels, all VLANs between two hosts share a worker.
            let tenant = tenant.with_vlans([0; 2]);
            let owner = (self.owners).claim(Subject::Hosts(tenant, ends(frame, &inner)), worker);
            let tunnel = Subject::Fragmenting(outer.1, ends(frame, &outer.0));
            if owner != worker && self.owners.get(tunnel).is_none() {
                worker = owner;
            }
            if inner.ip.is_some_and(|ip| ip.fragment.is_some()) {
                self.note_fragment(frame, &inner, tenant, worker);
            }
            outer = (inner, tenant);
        }
        worker
    }

    #[cold]
    fn note_fragment(&self, frame: &[u8], offsets: &Offsets, tenant: Tenant, worker: usize) {
        (self.owners).claim(Subject::Fragmenting(tenant, ends(frame, offsets)), worker);
    }
}

fn ends<'a>(frame: &'a [u8], offsets: &Offsets) -> [&'a [u8]; 2] {
    let hosts = offsets.hosts(frame);
    let (src, dst) = hosts.split_at(hosts.len() / 2);
    [src.min(dst), src.max(dst)]
}
