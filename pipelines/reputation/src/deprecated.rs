//! Names from earlier releases, kept so that programs written against them still build.

use weir_measure::Timestamp;
use weir_packet::{Datagram, DropReason, FlowKey, Link};

use crate::{
    Blocklist, BlocklistConfig, BlocklistHit, BlocklistVerdict, Channel, HomeNet, HostName,
    Listing, MAX_HELD_BUFFERS, Resolver, Responder,
};

// Variants cannot be imported through a type alias.
#[deprecated(note = "use `weir_packet::DropReason`")]
#[doc(hidden)]
pub use weir_packet::DropReason as Refusal;

#[deprecated(note = "renamed to `Blocklist`")]
#[doc(hidden)]
pub type Screen<P> = Blocklist<P>;

#[deprecated(note = "renamed to `BlocklistConfig`")]
#[doc(hidden)]
pub type Screening = BlocklistConfig;

#[deprecated(note = "renamed to `BlocklistVerdict`")]
#[doc(hidden)]
pub type Ruling<P> = BlocklistVerdict<P>;

#[deprecated(note = "renamed to `BlocklistHit`")]
#[doc(hidden)]
pub type Sighting = BlocklistHit;

#[deprecated(note = "renamed to `HomeNet`")]
#[doc(hidden)]
pub type Home = HomeNet;

#[deprecated(note = "renamed to `Channel`")]
#[doc(hidden)]
pub type Line<T> = Channel<T>;

#[deprecated(note = "renamed to `Responder`")]
#[doc(hidden)]
pub type Exchange<T> = Responder<T>;

#[deprecated(note = "renamed to `MAX_HELD_BUFFERS`")]
#[doc(hidden)]
pub const ROOM_BUFFERS: usize = MAX_HELD_BUFFERS;

impl<P> Blocklist<P> {
    #[deprecated(note = "use `flow_to_check`")]
    #[doc(hidden)]
    pub fn subject(&mut self, frame: &[u8], link: Link, now: Timestamp) -> Option<FlowKey> {
        self.flow_to_check(&Datagram::of(frame, link)?, now)
    }

    #[deprecated(note = "renamed to `check_blocking`")]
    #[doc(hidden)]
    pub fn check_patiently(&mut self, flow: &FlowKey, now: Timestamp) -> Result<(), DropReason> {
        self.check_blocking(flow, now)
    }

    #[deprecated(note = "renamed to `next_hit`")]
    #[doc(hidden)]
    pub fn next_sighting(&mut self) -> Option<BlocklistHit> {
        self.next_hit()
    }
}

impl Resolver {
    #[deprecated(note = "renamed to `blocklist_channel`")]
    #[doc(hidden)]
    pub fn line_to_lists(&self) -> Channel<Listing> {
        self.blocklist_channel()
    }

    #[deprecated(note = "renamed to `reverse_channel`")]
    #[doc(hidden)]
    pub fn line_to_names(&self) -> Channel<HostName> {
        self.reverse_channel()
    }
}
