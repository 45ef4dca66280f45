//! The operator's choices about which tunnels are opened, and what tells tenants apart.

use std::iter;

use crate::header::{Ethernet, Vlan};
use crate::tenant::Layer;
use crate::{Malformed, Offsets, Tenant, Tunnel, TunnelKind, TunnelPorts, shim};

/// Finds the packets inside a frame's tunnels, and the [`Tenant`] of each.
///
/// Steering and inspection must have equal ones.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Decoder {
    /// Where tunnels over UDP are expected.
    pub ports: TunnelPorts,
    /// Whether VLANs tell tenants apart.
    pub tracks_vlans: bool,
    /// Whether tunnels do.
    pub tracks_tunnels: bool,
}

impl Default for Decoder {
    fn default() -> Self {
        Self::STANDARD.clone()
    }
}

impl Decoder {
    pub(crate) const STANDARD: &'static Self = &Self {
        ports: TunnelPorts::STANDARD,
        tracks_vlans: true,
        tracks_tunnels: true,
    };

    /// The tenant of a frame that is in no tunnel.
    #[inline(always)]
    pub fn tenant(&self, frame: &[u8], offsets: &Offsets) -> Tenant {
        self.tagged(Tenant::NONE, frame, offsets)
    }

    /// The same for a frame of which only the VLAN ids are known.
    #[inline]
    pub fn tenant_of_vlans(&self, vlans: [u16; 2]) -> Tenant {
        match self.tracks_vlans {
            true => Tenant::NONE.with_vlans(vlans),
            false => Tenant::NONE,
        }
    }

    #[inline(always)]
    fn tagged(&self, tunnels: Tenant, frame: &[u8], offsets: &Offsets) -> Tenant {
        if offsets.vlans == [0; 2] && offsets.network as usize <= Ethernet::LEN
            || !self.tracks_vlans
        {
            return tunnels;
        }
        let may_have_more = offsets.network as usize > Ethernet::LEN + 2 * Vlan::LEN;
        match may_have_more.then(|| shim::inner_tags(frame, offsets.link)) {
            None | Some(0) => tunnels,
            Some(tags) => tunnels.within(Layer::InnerTags, tags),
        }
        .with_vlans(offsets.vlans)
    }

    /// The frame that `outer` carries, if it is a tunnel's. A fragment has to be joined first.
    #[inline(always)]
    pub fn inner(
        &self,
        outermost: &[u8],
        outer: &Offsets,
        tenant: Tenant,
    ) -> Option<Result<(Offsets, Tenant), Malformed>> {
        let bytes = outer.frame.of(outermost);
        let whole = outer.ip.as_ref().filter(|ip| ip.fragment.is_none())?;
        let (proto, payload) = whole.upper_layer(bytes);
        let (tunnel, layer, id) = Tunnel::find(bytes, proto, payload, &self.ports)?;
        Some(outer.enter(tunnel, bytes).map(|inner| {
            let tunnels = match self.tracks_tunnels {
                true => tenant.within(layer, id),
                false => Tenant::NONE,
            };
            (inner, self.tagged(tunnels, tunnel.frame.of(bytes), &inner))
        }))
    }

    /// The kind of tunnel that [`Decoder::inner`] finds in `outer`.
    pub fn kind_of(&self, outermost: &[u8], outer: &Offsets) -> Option<TunnelKind> {
        let bytes = outer.frame.of(outermost);
        let (proto, payload) = outer.ip?.upper_layer(bytes);
        let (_, layer, _) = Tunnel::find(bytes, proto, payload, &self.ports)?;
        Some(TunnelKind::of(layer, proto, payload.of(bytes)))
    }

    /// The frames inside the tunnels of `outer`, from the outside in, as deep as [`Tunnel::MAX_DEPTH`].
    #[inline(always)]
    pub fn descend<'a>(
        &'a self,
        outermost: &'a [u8],
        outer: &Offsets,
        tenant: Tenant,
    ) -> impl Iterator<Item = (Offsets, Tenant)> + use<'a> {
        let step = move |outer: &Offsets, tenant| {
            let inner = self.inner(outermost, outer, tenant)?.ok();
            inner.filter(|(inner, _)| usize::from(inner.depth) <= Tunnel::MAX_DEPTH)
        };
        iter::successors(step(outer, tenant), move |it| step(&it.0, it.1))
    }
}
