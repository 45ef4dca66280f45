//! Whom and what kind of traffic a rule is about.

use weir_protocols::AppProto;
use weir_stream::Direction;

use crate::{Addresses, Ports};

/// One end of a packet's way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum End {
    /// The sender.
    Source,
    /// The receiver.
    Destination,
}

impl End {
    pub(crate) fn other(self) -> Self {
        match self {
            Self::Source => Self::Destination,
            Self::Destination => Self::Source,
        }
    }
}

/// Some addresses and ports.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Endpoint {
    /// The addresses.
    pub addresses: Addresses,
    /// The ports.
    pub ports: Ports,
}

/// The endpoints that a rule is about.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Header {
    /// Left of the arrow.
    pub source: Endpoint,
    /// Right of the arrow.
    pub destination: Endpoint,
    /// The arrow is `<>`.
    pub both_ways: bool,
}

/// The kind of traffic that a rule is about, from its protocol and its keywords together.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Scope {
    /// The IP protocol numbers; any if there are none.
    pub transports: &'static [u8],
    /// The application protocols; any, or none at all, if there are none.
    pub applications: Vec<AppProto>,
    /// The one direction, if it is about only one.
    pub direction: Option<Direction>,
    /// Which form of a TCP payload it reads.
    pub form: Form,
}

/// The two forms in which a TCP payload can be read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Form {
    /// The stream, and single packets where a match is anchored or a packet is not in the stream.
    #[default]
    Either,
    /// Single packets only.
    Packet,
    /// The reassembled stream only.
    Stream,
}
