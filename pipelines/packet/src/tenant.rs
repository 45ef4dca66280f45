//! What keeps apart the networks that reuse each other's addresses.

/// The network in which a packet's addresses have their meaning: its VLANs, and the tunnels that it is in.
///
/// Of a tunnel, only its kind and its VNI or key count. Its outer addresses, ports, tags and labels often
/// differ between the two directions of one connection.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Tenant(u64);

/// From the bottom: two VLAN ids, a hash of the layers around them, and how many those layers are.
/// With the count apart, no tunnel that a tenant builds inside its own can pass for a neighbour's.
const VLAN_BITS: u32 = 12;
const VLAN_MASK: u16 = (1 << VLAN_BITS) - 1;
const HASH_SHIFT: u32 = 2 * VLAN_BITS;
const HASH_BITS: u32 = 36;
const COUNT_SHIFT: u32 = HASH_SHIFT + HASH_BITS;
const HASH_MASK: u64 = (1 << HASH_BITS) - 1;
const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
/// A scope counts as this many layers, so that no ordinary tunnel can pass for one.
const SCOPE_LAYERS: u64 = 10;

/// A kind of header that can tell tenants apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Layer {
    IpInIp,
    Teredo,
    Gre,
    Pptp,
    Mirror,
    Vxlan,
    Geneve,
    Gtp,
    Mpls,
    Ethernet,
    L2tp,
    Capwap,
    Lisp,
    /// VLAN tags after the second, and the service id of backbone bridging.
    InnerTags,
    Port,
    Zone,
}

impl Tenant {
    /// That of a frame with no tag, in no tunnel.
    pub const NONE: Self = Self(0);

    /// The same tunnels, with these VLAN ids inside them.
    #[inline]
    #[must_use]
    pub fn with_vlans(self, vlans: [u16; 2]) -> Self {
        let [outer, inner] = vlans.map(|id| u64::from(id & VLAN_MASK));
        Self(self.0 >> HASH_SHIFT << HASH_SHIFT | inner << VLAN_BITS | outer)
    }

    /// Its outer and inner VLAN ids; zero where there is none.
    #[inline]
    pub fn vlans(self) -> [u16; 2] {
        [0, VLAN_BITS].map(|shift| (self.0 >> shift) as u16 & VLAN_MASK)
    }

    /// A tenant that looks like this one, and is told from it only by the switch port that it is behind.
    #[must_use]
    pub fn behind_port(self, port: u32) -> Self {
        self.within(Layer::Port, port).with_vlans(self.vlans())
    }

    /// That of the addresses which the switch's own NAT translates in a zone of its connection tracker.
    pub fn of_zone(zone: u16) -> Self {
        Self::NONE.within(Layer::Zone, zone.into())
    }

    /// A tenant that looks like this one, and is told from it by what the switch knows of its ports. The
    /// scope 0 is that of ports of which it knows nothing.
    #[inline]
    #[must_use]
    pub fn in_scope(self, scope: u64) -> Self {
        if scope == 0 {
            return self;
        }
        let count = ((self.0 >> COUNT_SHIFT) + SCOPE_LAYERS).min(15);
        let hash = (self.0 >> HASH_SHIFT ^ scope).wrapping_mul(ODD) >> (u64::BITS - HASH_BITS);
        Self(count << COUNT_SHIFT | hash << HASH_SHIFT).with_vlans(self.vlans())
    }

    /// A number for it, which is zero for [`Tenant::NONE`] and the same on every run.
    #[inline]
    pub fn to_bits(self) -> u64 {
        self.0
    }

    /// The inverse of [`Tenant::to_bits`].
    pub fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    /// What is inside one more layer, with no VLAN yet. No two layers and ids give the same.
    pub(crate) fn within(self, layer: Layer, id: u32) -> Self {
        let (count, hash) = (self.0 >> COUNT_SHIFT, self.0 >> HASH_SHIFT & HASH_MASK);
        let hash =
            (hash ^ ((layer as u64) << u32::BITS | u64::from(id))).wrapping_mul(ODD) & HASH_MASK;
        Self((count + 1).min(15) << COUNT_SHIFT | (hash ^ hash >> (HASH_BITS / 2)) << HASH_SHIFT)
    }
}
