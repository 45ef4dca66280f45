//! The ports that have BFD, and what their sessions have found.

use std::sync::Arc;

use weir_bfd::Config;

use super::Ports;
use crate::PortId;

impl Ports {
    /// The settings of a port's session, if it has one.
    #[inline]
    pub fn bfd(&self, id: PortId) -> Option<&Config> {
        self.settings(id).bfd.as_deref()
    }

    /// Each port that has a session, with its settings.
    pub fn bfd_sessions(&self) -> impl Iterator<Item = (PortId, &Config)> {
        let count = if self.have_bfd() { self.slots.len() } else { 0 };
        ((0..count).map(PortId::from_index)).filter_map(|id| Some((id, self.bfd(id)?)))
    }

    /// Whether a port has a session that does not find it fit for traffic. Such a port is not live.
    pub fn is_bfd_down(&self, id: PortId) -> bool {
        self.bfd(id).is_some() && !self.slots[id.index()].is_bfd_forwarding
    }

    /// Tells whether that is news.
    pub(crate) fn set_bfd_forwarding(&mut self, id: PortId, is_forwarding: bool) -> bool {
        let is_news = self.bfd(id).is_some() && self.is_bfd_down(id) == is_forwarding;
        if is_news {
            Arc::make_mut(&mut self.slots)[id.index()].is_bfd_forwarding = is_forwarding;
        }
        is_news
    }

    /// The session that frames for a port must not pass for, if the flows give them this tunnel `key`.
    ///
    /// By default Open vSwitch takes any key. So only a setting tells that the far end does not.
    #[inline]
    pub(crate) fn bfd_screen(&self, id: PortId, key: u32) -> Option<&Config> {
        let has_key = || (self.tunnel(id)).is_some_and(|it| it.out_key.fixed().unwrap_or(key) != 0);
        (self.bfd(id)).filter(|config| !(config.check_tnl_key == Some(true) && has_key()))
    }
}
