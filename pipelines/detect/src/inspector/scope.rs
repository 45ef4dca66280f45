//! What the switch knows of a frame, and its bytes do not tell: whose it is, and how it is to be treated.
//!
//! The mode is a part of a connection's key, like its network. So all its packets have one mode, and none that
//! is only watched can add to the stream of one that is guarded, or lift its block.

use std::sync::Arc;

use weir_packet::{FlowKey, Tenant};
use weir_stream::{Guest, Tuple};

use super::identity::tuple_of;
use super::job::Headers;
use super::{Inspector, Job};
use crate::Mode;

/// Sets apart the connections whose mode is not the inspector's own.
const OTHER_MODE: u64 = 0x6d6f_6465_6d6f_6465;

/// Where a frame belongs. The default is that of a frame between ports of which nothing is known.
#[derive(Clone, Debug, Default)]
pub struct Scope {
    /// Keeps its connection and its datagram from others with the same addresses. It has to be the same in
    /// both directions, and on every run.
    pub id: u64,
    /// Those under which its connection may have begun, if its first packet was inspected before the switch
    /// knew the receiver.
    pub earlier_ids: Option<[u64; 2]>,
    /// In place of the inspector's own.
    pub mode: Option<Mode>,
    /// Its sender and its receiver.
    pub guests: Option<[Guest; 2]>,
    /// It is from or to an address at which the switch ends tunnels.
    pub is_of_tunnel_end: bool,
}

impl Scope {
    /// The name of its sender's logical port, or failing that of its receiver's.
    pub fn iface_id(&self) -> Option<&Arc<str>> {
        Guest::iface_id_of(self.guests.as_ref()?.each_ref())
    }
}

impl Inspector {
    /// Puts a new job in its scope, before anything else is noted of it. `untranslated` is as in
    /// [`note_untranslated`](Self::note_untranslated).
    pub fn note_scope(&self, job: &mut Job, mut scope: Scope, untranslated: Option<FlowKey>) {
        let salt = match scope.mode.is_some_and(|mode| mode != self.mode) {
            true => OTHER_MODE,
            false => 0,
        };
        scope.id ^= salt;
        if let Ok(Headers { tenant, .. }) = &mut job.headers {
            let own = job.locator.map(|locator| locator.tuple());
            if let Some(earlier) = scope.earlier_ids
                && let Some((tuple, tenant)) = match untranslated {
                    Some(flow) => Some((tuple_of((flow, [0; 2])), Tenant::NONE)),
                    None => own.zip(Some(*tenant)),
                }
            {
                let mut ids = [scope.id].into_iter().chain(earlier.map(|id| id ^ salt));
                let known = ids.find(|&id| self.has_connection(&tuple, tenant.in_scope(id)));
                scope.id = known.unwrap_or(scope.id);
            }
            *tenant = tenant.in_scope(scope.id);
            job.locator = own.map(|tuple| self.table.locate_in(&tuple, *tenant));
        }
        job.scope = scope;
    }

    /// The IP protocols and UDP ports of the switch's own tunnels. It takes the frames out of those itself.
    pub fn set_own_tunnels(&mut self, services: impl Iterator<Item = (u8, u16)>) {
        self.own_tunnels.clear();
        self.own_tunnels.extend(services);
    }

    /// Whether a job's verdict is obeyed.
    #[inline]
    pub fn mode_of(&self, job: &Job) -> Mode {
        job.scope.mode.unwrap_or(self.mode)
    }

    /// For all work until the next call.
    #[inline]
    pub(super) fn set_mode(&mut self, mode: Mode) {
        if self.worker.settings.mode != mode {
            self.worker.settings.mode = mode;
            self.table.set_inline(mode == Mode::Ips);
            self.defragmenter.set_inline(mode == Mode::Ips);
        }
    }

    /// The logical port to name in an event about a job: its connection's, if it has one.
    pub(super) fn iface_id_of(&self, job: &Job) -> Option<Arc<str>> {
        let own = job.scope.iface_id()?;
        let flow = (job.locator.as_ref()).and_then(|locator| self.table.flow_of(locator));
        Some(flow.and_then(|it| it.iface_id()).unwrap_or(own).clone())
    }

    fn has_connection(&self, tuple: &Tuple, tenant: Tenant) -> bool {
        (self.table.flow_of(&self.table.locate_in(tuple, tenant))).is_some()
    }
}
