//! What NAT has made of a frame, for those who must see a connection in one spelling.

use std::net::SocketAddr;

use bytemuck::{Pod, Zeroable};
use weir_conntrack::{CtState, Tracked};
use weir_packet::FlowKey;
use weir_packet::header::has_ports;

use super::Metadata;

/// A frame's flow on each side of all the NAT that it has been through. Both are in its own direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Translation {
    /// On the side where its connection began. A reply has the reverse of a request's.
    pub untranslated: FlowKey,
    /// On the other side.
    pub translated: FlowKey,
    /// The zone in which `untranslated` is tracked.
    pub zone: u16,
    /// Whether the frame arrived as `translated`.
    pub is_reply: bool,
}

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(transparent)]
pub(super) struct StoredFlow([u64; 5]);

impl Metadata {
    /// Nothing unless `ct` has translated the frame, in a switch that [follows NAT](crate::Switch::follow_nat).
    #[inline]
    pub fn translation(&self) -> Option<Translation> {
        (self.flags & Self::IS_TRANSLATED != 0).then(|| Translation {
            untranslated: FlowKey::from_words(self.untranslated.0),
            translated: FlowKey::from_words(self.translated.0),
            zone: self.nat_zone,
            is_reply: self.flags & Self::IS_TRANSLATED_BACK != 0,
        })
    }

    /// A reply meets the translations in the opposite order, so its last is the request's first.
    #[inline(never)]
    pub(crate) fn note_translation(&mut self, before: FlowKey, after: FlowKey, tracked: &Tracked) {
        let is_first = self.flags & Self::IS_TRANSLATED == 0;
        let (untranslated, translated) = match tracked.is_reply {
            false => (is_first.then_some(before), Some(after)),
            true => (Some(after), is_first.then_some(before)),
        };
        if let Some(flow) = untranslated {
            self.untranslated.0 = with_ports(flow, tracked).to_words();
            self.nat_zone = tracked.zone;
        }
        if let Some(flow) = translated {
            self.translated.0 = flow.to_words();
        }
        self.flags |= Self::IS_TRANSLATED | (u8::from(tracked.is_reply) * Self::IS_TRANSLATED_BACK);
    }
}

/// A later fragment shows no ports, but its connection has them.
fn with_ports(flow: FlowKey, tracked: &Tracked) -> FlowKey {
    let original = &tracked.original;
    if flow.src().port() != 0 || !has_ports(original.proto()) || tracked.state.has(CtState::REL) {
        return flow;
    }
    let mut ports = [original.tp_src(), original.tp_dst()];
    ports.rotate_left(tracked.is_reply.into());
    let end = |end: SocketAddr, port| SocketAddr::new(end.ip(), port);
    FlowKey::new(
        end(flow.src(), ports[0]),
        end(flow.dst(), ports[1]),
        original.proto(),
    )
}
