//! An IP address in the form in which packets are checked.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use weir_rules::address_number;

/// An IP address as one aligned number, which is several times cheaper to copy, compare and hash
/// than an [`IpAddr`]. An IPv4 address and its IPv6-mapped form are the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address(pub(crate) u128);

impl From<IpAddr> for Address {
    #[inline]
    fn from(address: IpAddr) -> Self {
        Self(address_number(address))
    }
}

impl From<Address> for IpAddr {
    fn from(address: Address) -> Self {
        Ipv6Addr::from_bits(address.0).to_canonical()
    }
}

impl Address {
    /// Whether it names one host beyond the link. Loopback addresses count, since lists keep their
    /// test entries there.
    #[inline]
    pub(crate) fn is_global_unicast(self) -> bool {
        const MAPPED: u128 = 0xffff;
        if self.0 >> 32 == MAPPED {
            let v4 = Ipv4Addr::from_bits(self.0 as u32);
            !(v4.is_unspecified() || v4.is_link_local() || v4.is_multicast() || v4.is_broadcast())
        } else {
            let v6 = Ipv6Addr::from_bits(self.0);
            !(v6.is_unspecified() || v6.is_unicast_link_local() || v6.is_multicast())
        }
    }
}
