//! A rule's conditions that read no payload.

use std::sync::Arc;

use weir_protocols::{AppProto, Event, Progress};

use crate::{
    Amount, Comparison, Layer, Name, PacketEvent, ProtocolTest, ReputationTest, Track,
    VariableScope, Xbit,
};

/// A condition that reads no payload.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Check {
    /// A number in the packet's headers.
    Field(Field, Comparison),
    /// The TCP flags.
    TcpFlags(Bits),
    /// The three IPv4 flags, with "more fragments" as the lowest bit.
    FragmentBits(Bits),
    /// The IPv4 header has this option, or with `None` any option.
    IpOption(Option<u8>),
    /// Sender and receiver have one address.
    SameAddress,
    /// Whether the packet was put together from fragments.
    Defragmented(bool),
    /// Whether the connection is established.
    Established(bool),
    /// The connection's age in seconds.
    Age(Comparison),
    /// How far a TCP stream has come.
    StreamSize(Streams, Comparison),
    /// What the connection was recognised as. `protocols` is empty for "recognition failed".
    Application {
        /// Any of these.
        protocols: &'static [AppProto],
        /// It was recognised as something else.
        negated: bool,
    },
    /// A parser noted this about the transaction.
    Event(Event),
    /// One of these flowbits is in this state.
    Flowbit(Vec<Name>, bool),
    /// This xbit is in this state.
    Xbit(Xbit, bool),
    /// Whether a flowint has a value.
    FlowintSet(Name, bool),
    /// A flowint compares with another number in one of these ways.
    Flowint(Name, &'static [std::cmp::Ordering], Amount),
    /// What the connection has carried.
    Traffic(Streams, Counted, Comparison),
    /// The ids of the packet's VLAN tags.
    VlanId(VlanLayer, Comparison),
    /// The packet has a header of this kind over this version of IP, whose checksum is right or wrong.
    Checksum {
        /// The header.
        layer: Layer,
        /// The version is 6.
        is_ipv6: bool,
        /// It must be right.
        is_valid: bool,
    },
    /// The reputation of the addresses.
    Reputation(ReputationTest),
    /// The transaction has come this far.
    Progress(Progress),
    /// The decoder or the stream has noted this about the packet.
    PacketEvent(PacketEvent),
    /// What the connection, or one of its ends, is or was recognised as.
    Protocol(ProtocolTest),
    /// The transaction has not come this far.
    Before(Progress),
    /// A flowvar or a pktvar of this name contains these bytes.
    Variable(VariableScope, Arc<str>, Box<[u8]>),
    /// The packet is in one of these phases of its TCP connection.
    Session(Vec<SessionPhase>),
    /// There is a packet at hand, as a hook on packets asks.
    Packet {
        /// It is the first in its direction.
        starts_flow: bool,
    },
    /// The connection has at some time carried this much.
    Elephant(Streams, Rate),
}

impl Check {
    /// Whether only a single packet can answer it.
    pub fn needs_packet(&self) -> bool {
        matches!(
            self,
            Self::Field(..)
                | Self::TcpFlags(_)
                | Self::FragmentBits(_)
                | Self::IpOption(_)
                | Self::Defragmented(true)
                | Self::VlanId(..)
                | Self::Session(_)
                | Self::Packet { .. }
                | Self::PacketEvent(_)
                | Self::Checksum { .. }
        )
    }

    /// Whether it reads what other rules set, and so may come to hold for the same bytes.
    pub fn reads_state(&self) -> bool {
        matches!(
            self,
            Self::Flowbit(..)
                | Self::Xbit(..)
                | Self::Flowint(..)
                | Self::FlowintSet(..)
                | Self::Variable(..)
        )
    }

    /// Whether only a transaction can answer it.
    pub fn needs_transaction(&self) -> bool {
        match self {
            Self::Xbit(xbit, _) => xbit.track == Track::Transaction,
            _ => matches!(self, Self::Event(_) | Self::Progress(_) | Self::Before(_)),
        }
    }
}

/// A part of a TCP connection's life, as `tcp.session` names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SessionPhase {
    /// The handshake.
    Setup,
    /// All that follows it.
    Established,
    /// From the first FIN until the last is acknowledged.
    Closing,
}

/// So many bytes within so many seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub struct Rate {
    pub bytes: u64,
    pub seconds: u16,
}

/// What `flow.pkts` and `flow.bytes` count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Counted {
    Packets,
    Bytes,
}

/// Which of a packet's VLAN tags must pass.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum VlanLayer {
    /// Any one.
    Any,
    /// All, of which there must be one.
    All,
    /// The one at this place from the outside, or from the inside if it is negative.
    At(i8),
}

/// A number in a packet's headers, named as its keyword is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Field {
    Dsize,
    Ttl,
    Tos,
    Id,
    IpProto,
    FragOffset,
    Seq,
    Ack,
    Window,
    Mss,
    Itype,
    Icode,
    IcmpId,
    IcmpSeq,
    Icmpv6Mtu,
    WindowScale,
    VlanLayers,
    RpcProgram,
    RpcVersion,
    RpcProcedure,
}

/// A test of flag bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Bits {
    pub(crate) named: u8,
    pub(crate) ignored: u8,
    pub(crate) quantifier: Quantifier,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Quantifier {
    Exactly,
    All,
    /// All, and at least one other.
    More,
    Any,
    NotAll,
}

impl Bits {
    /// Whether `flags` pass.
    #[inline]
    pub fn holds(self, flags: u8) -> bool {
        let flags = flags & !self.ignored;
        match self.quantifier {
            Quantifier::Exactly => flags == self.named,
            Quantifier::All => flags & self.named == self.named,
            Quantifier::More => flags & self.named == self.named && flags != self.named,
            Quantifier::Any => flags & self.named != 0,
            Quantifier::NotAll => flags & self.named != self.named,
        }
    }
}

/// Whose traffic a keyword measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum Streams {
    Client,
    Server,
    Both,
    Either,
}
