//! Which addresses are remote.

use std::net::IpAddr;

use weir_packet::FlowKey;
use weir_rules::{Addresses, Variables, address_number};

/// The addresses that are never looked up in a list: `HOME_NET`, and those that name no one host
/// beyond the link.
#[derive(Clone, Debug)]
pub struct Home(Option<Addresses>);

impl Home {
    /// A `HOME_NET` of `any` says nothing about where home is, so the default stands in for it.
    pub fn new(variables: &Variables) -> Self {
        let home =
            |variables: &Variables| variables.addresses("HOME_NET").filter(|set| !set.is_any());
        Self(home(variables).or_else(|| home(&Variables::default())))
    }

    /// The packet's remote addresses, in an order that is the same for its replies.
    #[inline]
    pub fn remote_ends(&self, flow: &FlowKey) -> [Option<IpAddr>; 2] {
        let (a, b) = (flow.src().ip(), flow.dst().ip());
        let ends = [Some(a.min(b)), (a != b).then_some(a.max(b))];
        ends.map(|end| end.filter(|&address| self.is_remote(address)))
    }

    #[inline]
    pub(crate) fn is_remote(&self, address: IpAddr) -> bool {
        let at_home = |home: &Addresses| home.contains(address_number(address));
        is_global_unicast(address) && !self.0.as_ref().is_some_and(at_home)
    }
}

/// Loopback addresses count, since lists keep their test entries there.
#[inline]
pub fn is_global_unicast(address: IpAddr) -> bool {
    let local = match address {
        IpAddr::V4(v4) => v4.is_broadcast() || v4.is_link_local(),
        IpAddr::V6(v6) => v6.is_unicast_link_local(),
    };
    !(local || address.is_multicast() || address.is_unspecified())
}
