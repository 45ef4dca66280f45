//! What a flow does with a packet.
//!
//! An action keeps the form in which it was given, even where another has the same effect, since a
//! controller that read something else back would add its flow again.

mod check;
mod ct;
pub(crate) mod hash;
mod learn;
mod list;
mod operands;
mod set;

pub(crate) use self::check::check_bucket;
pub use self::check::{ActionError, check_actions};
pub use self::ct::{Ct, CtZone};
pub use self::learn::{Learn, LearnSource, LearnSpec};
pub use self::operands::{
    Bundle, BundleAlgorithm, Conjunction, ControllerOptions, Encap, HashFields, Multipath,
    MultipathAlgorithm, NshOption, Sample, SampleDirection,
};
use crate::{Field, GroupId, MeterId, Nat, OfPort, PacketInReason, Slice};

/// An action or an instruction. As in Open vSwitch, a flow has one list of both.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    /// Sends the packet out of a port, real or special.
    Output(OfPort),
    /// Sends it out of the port whose number these bits hold.
    OutputTo(Slice),
    /// Shows it to the controllers.
    Controller {
        /// The reason to give them.
        reason: PacketInReason,
        /// Kept for dumps. weir buffers no packets, so controllers always get all of one.
        max_len: u16,
    },
    /// Hands a copy to a group.
    Group(GroupId),
    /// Runs the actions of the flow that matches, and returns.
    Resubmit {
        /// The input port to look up with, or [`OfPort::IN_PORT`] for the packet's own.
        port: OfPort,
        /// The table to look in, if not the present one.
        table: Option<u8>,
    },
    /// Sets some bits of a field.
    SetField {
        /// The field.
        field: Field,
        /// Zero outside the mask.
        value: u128,
        /// The bits to set.
        mask: u128,
    },
    /// The same, as `load` spells it.
    Load {
        /// The bits to set.
        to: Slice,
        /// Their value.
        value: u64,
    },
    /// Copies bits from one field to another.
    Move {
        /// The bits to read.
        from: Slice,
        /// As many bits, to set.
        to: Slice,
    },
    /// One of the `mod_*` and `set_mpls_*` families: sets a field if the packet has it. An untagged packet first
    /// gets a VLAN tag, and a TCP port stands for that of any transport.
    Modify {
        /// The field.
        field: Field,
        /// Its value.
        value: u64,
    },
    /// Adds an outer VLAN tag of this EtherType, with identifier and priority 0.
    PushVlan(u16),
    /// Removes the outer VLAN tag, if there is one.
    PopVlan,
    /// Lowers the TTL or hop limit. If it was 1 or less, the rest of the list is left out.
    DecTtl,
    /// Empties the action set.
    ClearActions,
    /// Adds to the action set, which runs when the tables are done.
    WriteActions(Vec<Action>),
    /// Sets some bits of the metadata.
    WriteMetadata {
        /// Their value.
        value: u64,
        /// The bits to set.
        mask: u64,
    },
    /// Goes on in a later table.
    GotoTable(u8),
    /// Does nothing. Controllers keep data of their own in it.
    Note(Vec<u8>),
    /// Does nothing. It is the `max_len` that the output before it came with over OpenFlow, where
    /// that is not the usual one. A controller that read another back would add the flow again.
    MaxLen(u16),
    /// Does nothing. Its [bucket](crate::Bucket) is live while this port is.
    WatchPort(OfPort),
    /// Likewise, while a bucket of this group is live.
    WatchGroup(GroupId),
    /// Does nothing. It is the id of its bucket, where that is not the bucket's place in the group.
    BucketId(u32),
    /// Does nothing. It is the [importance](crate::Flow::importance) of its flow, and comes first.
    Importance(u16),
    /// Sends the first bytes of the packet out of a port.
    OutputTruncated {
        /// A real port, [`OfPort::IN_PORT`] or [`OfPort::LOCAL`].
        port: OfPort,
        /// At least an Ethernet header.
        max_len: u32,
    },
    /// [`Controller`](Self::Controller), with options that only Open vSwitch has.
    ControllerWith(Box<ControllerOptions>),
    /// Sends the packet out of a port by one of its queues.
    Enqueue {
        /// A real port, [`OfPort::IN_PORT`] or [`OfPort::LOCAL`].
        port: OfPort,
        /// The queue.
        queue: u32,
    },
    /// Chooses the queue for later outputs.
    SetQueue(u32),
    /// Goes back to the queue that the packet came with.
    PopQueue,
    /// Chooses a live port, and outputs to it or stores its number.
    Bundle(Box<Bundle>),
    /// Stores a number that a hash of the packet chooses.
    Multipath(Multipath),
    /// [`Resubmit`](Self::Resubmit), with the packet's 5-tuple and that of the original direction
    /// of its connection swapped for the lookup.
    ResubmitCt {
        /// The input port to look up with, or [`OfPort::IN_PORT`] for the packet's own.
        port: OfPort,
        /// The table to look in, if not the present one.
        table: Option<u8>,
    },
    /// Runs these actions on a copy of the packet, its stack and its action set.
    Clone(Vec<Action>),
    /// Ends the bucket, or else the pipeline, whose action set does not run.
    Exit,
    /// Puts these bits on the stack.
    Push(Slice),
    /// Takes the top of the stack into these bits.
    Pop(Slice),
    /// Makes its flow a part of a conjunctive match.
    Conjunction(Conjunction),
    /// Sends the packet through the connection tracker.
    Ct(Box<Ct>),
    /// Translates addresses and ports. It stands only among [`Ct::actions`].
    Nat(Box<Nat>),
    /// Makes the packet untracked.
    CtClear,
    /// Adds a flow that is made from the packet.
    Learn(Box<Learn>),
    /// Shortens the timeouts of its flow when that sees a FIN or an RST. 0 leaves one as it is.
    FinTimeout {
        /// In seconds.
        idle: u16,
        /// In seconds.
        hard: u16,
    },
    /// Drops the packet if it exceeds the meter's rate. Before OpenFlow 1.5 it is an instruction,
    /// which comes before all else.
    Meter(MeterId),
    /// Reports some of the packets to a collector.
    Sample(Sample),
    /// Stores whether the packet, without its VLAN tag, is longer than this.
    CheckPktLarger {
        /// In bytes, from the Ethernet header on.
        len: u16,
        /// One bit.
        to: Slice,
    },
    /// [`DecTtl`](Self::DecTtl), which tells the controllers with these ids of an expired packet.
    DecTtlFor(Vec<u16>),
    /// Adds an outer MPLS label, and gives the packet this EtherType.
    PushMpls(u16),
    /// Removes the outer MPLS label, and gives the packet this EtherType.
    PopMpls(u16),
    /// Lowers the TTL of the outer label. If it was 1 or less, the rest of the list is left out.
    DecMplsTtl,
    /// Sets `tun_id`.
    SetTunnel(u32),
    /// The same, as `set_tunnel64` spells it.
    SetTunnel64(u64),
    /// Takes a `tun_metadata` option out of the tunnel's header.
    DeleteField(Field),
    /// Puts a header in front of the whole packet.
    Encap(Encap),
    /// Takes off the first header. What follows it has this `packet_type`, or the one that the header names.
    Decap(Option<u32>),
    /// Lowers the TTL of NSH. If it was 1 or less, the rest of the list is left out.
    DecNshTtl,
}

impl Action {
    /// Exempts the packet from inspection, under the default [mark](crate::Ports::bypass_mark).
    pub const BYPASS: Self = Self::SetField {
        field: Field::PktMark,
        value: 1,
        mask: u32::MAX as u128,
    };

    /// How deep lists of actions may be nested, as in Open vSwitch.
    pub const MAX_NESTING: usize = 100;

    /// Instructions follow all plain actions, which have rank 0, once each and in order of rank.
    pub fn instruction_rank(&self) -> u8 {
        match self {
            Self::ClearActions => 1,
            Self::WriteActions(_) => 2,
            Self::WriteMetadata { .. } => 3,
            Self::GotoTable(_) => 4,
            _ => 0,
        }
    }

    /// Whether it only carries a property of its flow, its bucket or the action before it. Such a
    /// one has no form of its own on the wire.
    pub fn is_property(&self) -> bool {
        use Action::*;
        matches!(
            self,
            MaxLen(_) | WatchPort(_) | WatchGroup(_) | BucketId(_) | Importance(_)
        )
    }

    /// The actions inside `write_actions`, `clone` or `ct`. Any other has none.
    pub fn nested(&self) -> &[Self] {
        match self {
            Self::WriteActions(actions) | Self::Clone(actions) => actions,
            Self::Ct(ct) => &ct.actions,
            _ => &[],
        }
    }

    /// The same, for changing.
    pub fn nested_mut(&mut self) -> &mut [Self] {
        match self {
            Self::WriteActions(actions) | Self::Clone(actions) => actions,
            Self::Ct(ct) => &mut ct.actions,
            _ => &mut [],
        }
    }
}
