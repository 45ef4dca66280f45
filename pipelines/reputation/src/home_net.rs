//! Which addresses are remote.

use weir_packet::FlowKey;
use weir_rules::{Addresses, Variables};

use crate::Address;

/// The addresses that are never looked up in a list: `HOME_NET`, and those that name no one host
/// beyond the link.
#[derive(Clone, Debug)]
pub struct HomeNet(Option<Addresses>);

impl HomeNet {
    /// A `HOME_NET` of `any` says nothing about where home is, so the default stands in for it.
    pub fn new(variables: &Variables) -> Self {
        let home =
            |variables: &Variables| variables.addresses("HOME_NET").filter(|set| !set.is_any());
        Self(home(variables).or_else(|| home(&Variables::default())))
    }

    /// The packet's remote addresses, in an order that is the same for its replies.
    #[inline]
    pub fn remote_ends(&self, flow: &FlowKey) -> [Option<Address>; 2] {
        let (src, dst) = (
            Address::from(flow.src().ip()),
            Address::from(flow.dst().ip()),
        );
        let (low, high) = (src.min(dst), src.max(dst));
        [
            self.is_remote(low).then_some(low),
            (high != low && self.is_remote(high)).then_some(high),
        ]
    }

    #[inline]
    pub(crate) fn is_remote(&self, address: Address) -> bool {
        address.is_global_unicast() && !self.0.as_ref().is_some_and(|home| home.contains(address.0))
    }
}
