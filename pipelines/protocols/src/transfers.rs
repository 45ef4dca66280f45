//! The data connections that control connections, such as FTP's, have announced.

use std::collections::VecDeque;
use std::net::IpAddr;

use weir_packet::Tenant;
use weir_stream::Tuple;

use crate::AppProto;
use crate::recent::remember;

/// The most announcements that a worker remembers. The oldest make way.
const MAX_EXPECTED: usize = 1024;

/// In which network who will connect to whom, on which port.
pub(crate) type Target = (Tenant, IpAddr, IpAddr, u16);

#[derive(Debug)]
pub(crate) struct Transfer {
    /// What the data connection is to be recognised as.
    pub(crate) protocol: AppProto,
    /// The command that has asked for it.
    pub(crate) command: &'static str,
    pub(crate) name: Vec<u8>,
}

#[derive(Debug, Default)]
pub(crate) struct Transfers {
    expected: ahash::AHashMap<Target, Transfer>,
    order: VecDeque<Target>,
}

/// Either end of `tuple` may be the one that listened.
fn targets(tenant: Tenant, tuple: &Tuple) -> [Target; 2] {
    [
        (tenant, tuple.src, tuple.dst, tuple.dst_port),
        (tenant, tuple.dst, tuple.src, tuple.src_port),
    ]
}

impl Transfers {
    pub(crate) fn announce(&mut self, target: Target, transfer: Transfer) {
        if let Some(oldest) = remember(&mut self.order, target, MAX_EXPECTED) {
            self.expected.remove(&oldest);
        }
        self.expected.insert(target, transfer);
    }

    /// The protocol of a connection that has been announced.
    pub(crate) fn expected(&self, tenant: Tenant, tuple: &Tuple) -> Option<AppProto> {
        let find = |target| Some(self.expected.get(target)?.protocol);
        targets(tenant, tuple).iter().find_map(find)
    }

    pub(crate) fn claim(&mut self, tenant: Tenant, tuple: &Tuple) -> Option<Transfer> {
        targets(tenant, tuple)
            .iter()
            .find_map(|target| self.expected.remove(target))
    }
}
