//! A rule once it has been read: whom it is about, what it asks and what it does.

use std::sync::Arc;

use weir_protocols::{AppProto, Event, Progress};
use weir_stream::Direction;
use xxhash_rust::xxh3::xxh3_64;

use crate::{
    Addresses, Comparison, Layer, PacketEvent, PacketEvents, Ports, ProtocolTest, ReputationTest,
    Search, Step, VariableScope,
};

/// One rule, valid as a whole.
#[derive(Clone, Debug)]
pub struct Rule {
    /// What its alerts say.
    pub signature: Arc<Signature>,
    /// What happens to traffic that matches.
    pub action: Action,
    /// The endpoints that it is about.
    pub header: Header,
    /// The kind of traffic that it is about.
    pub scope: Scope,
    /// Conditions on headers and on the connection's state.
    pub checks: Vec<Check>,
    /// Conditions on bytes, a buffer each.
    pub searches: Vec<Search>,
    /// What a match changes.
    pub effects: Vec<Effect>,
    /// Limits on how often it alerts.
    pub thresholds: Vec<Threshold>,
    /// It never alerts, and matches only for its effects.
    pub silent: bool,
}

impl Rule {
    /// The events that a packet must have for it.
    pub fn packet_events(&self) -> PacketEvents {
        let mut events = PacketEvents::default();
        for check in &self.checks {
            if let Check::PacketEvent(event) = *check {
                events.insert(event);
            }
        }
        events
    }

    /// The steps of all its searches.
    pub fn steps(&self) -> impl Iterator<Item = &Step> {
        self.searches.iter().flat_map(|search| &search.steps)
    }

    /// Whether a `pcre` of it sets a variable.
    pub fn captures(&self) -> bool {
        self.steps()
            .any(|step| matches!(step, Step::Regex { regex, .. } if !regex.captures().is_empty()))
    }

    /// Its own action, and then any that a `rate_filter` can put in its place.
    pub fn actions(&self) -> impl Iterator<Item = Action> {
        let filtered = self
            .thresholds
            .iter()
            .filter_map(|threshold| match threshold {
                Threshold::Rate { action, .. } => Some(*action),
                _ => None,
            });
        std::iter::once(self.action).chain(filtered)
    }
}

/// A rule's identity and description.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Signature {
    /// The group id; 1 unless the rule gives another.
    pub gid: u32,
    /// The signature id.
    pub sid: u32,
    /// The revision.
    pub rev: u32,
    /// The `msg`.
    pub message: Box<str>,
    /// The description of its `classtype`.
    pub category: Arc<str>,
    /// Its priority; 1 is the most severe.
    pub severity: u8,
    /// Which end is the victim, if the rule says.
    pub target: Option<End>,
    pub(crate) metadata: String,
    pub(crate) text: Option<Box<str>>,
    pub(crate) references: Box<[Box<str>]>,
}

impl Signature {
    /// The signature of an alert that weir raises by itself, with no rule.
    pub fn built_in(gid: u32, sid: u32, message: &str, category: &str, severity: u8) -> Self {
        Self {
            gid,
            sid,
            rev: 1,
            message: message.into(),
            category: category.into(),
            severity,
            ..Self::default()
        }
    }

    /// The rule as it was written, if it was [loaded with that](crate::LoadOptions::keeps_text).
    pub fn text(&self) -> Option<&str> {
        self.text.as_deref()
    }

    /// The URL of each `reference`, if it was [loaded with those](crate::LoadOptions::keeps_references).
    pub fn references(&self) -> &[Box<str>] {
        &self.references
    }

    /// The keys and values of its `metadata`, in order.
    pub fn metadata(&self) -> impl Iterator<Item = (&str, &str)> {
        let pairs = self.metadata.split(',').map(str::trim);
        pairs
            .map(crate::value::setting)
            .filter(|pair| !pair.1.is_empty())
    }
}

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

/// What happens to traffic that matches. Rules apply in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Action {
    /// It is inspected no further.
    Pass,
    /// An alert, and inline it is not forwarded.
    Drop,
    /// As `Drop`, and these ends are told that the connection is refused.
    Reject {
        /// The packet's sender is told.
        sender: bool,
        /// The packet's receiver is told.
        receiver: bool,
    },
    /// An alert.
    Alert,
}

impl Action {
    /// Whether it keeps traffic from being forwarded inline.
    pub fn blocks(self) -> bool {
        matches!(self, Self::Drop | Self::Reject { .. })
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

/// The name of a flowbit, a flowint or an xbit.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Name {
    /// The same for this name in every rule set and release, so that state outlives a reload or an upgrade.
    pub id: u64,
    /// As written.
    pub text: Box<str>,
}

impl From<&str> for Name {
    fn from(text: &str) -> Self {
        Self {
            id: xxh3_64(text.as_bytes()),
            text: text.into(),
        }
    }
}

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

/// A bit that is kept for a host or a pair of hosts.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Xbit {
    /// Its name.
    pub name: Name,
    /// Whose it is.
    pub track: Track,
}

/// A limit on which of a rule's matches alert.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Threshold {
    /// Matches are counted over a period.
    Count {
        /// Which of them alert.
        policy: Policy,
        /// What they are counted for.
        track: Track,
        /// The number that the policy speaks of.
        count: u32,
        /// The length of the period.
        seconds: u32,
    },
    /// No alerts if the sender is among the first set or the receiver among the second.
    Suppress(Option<Addresses>, Option<Addresses>),
    /// `rate_filter`: a rule that matches too often has another action for a while.
    Rate {
        /// What the matches are counted for.
        track: Track,
        /// How many a period may have.
        count: u32,
        /// The length of the period.
        seconds: u32,
        /// The action from the next match on.
        action: Action,
        /// For how many seconds.
        timeout: u32,
    },
    /// `backoff`: in each connection, the match that reaches a count alerts, and then the count grows.
    Backoff {
        /// The first count.
        count: u32,
        /// Each next one is this many times the last.
        multiplier: u32,
    },
}

/// Which matches of a period alert, given a count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Policy {
    /// `limit`: the first so many.
    First,
    /// `threshold`: one in every so many.
    Every,
    /// `both`: the one that reaches the count.
    Once,
    /// `detection_filter`: those after the first so many.
    After,
}

/// What a count or a bit is kept for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Track {
    /// The packet's sender.
    Source,
    /// The packet's receiver.
    Destination,
    /// Both hosts, in either order.
    Pair,
    /// The connection.
    Flow,
    /// All traffic together.
    Rule,
    /// The transaction.
    Transaction,
}

/// What a flowint is compared with or changed by.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Amount {
    /// A number.
    Fixed(u32),
    /// Another flowint.
    Flowint(Name),
}

/// What happens to a bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum BitChange {
    Set,
    Unset,
    Toggle,
}

/// What happens to a flowint.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum NumberChange {
    Set,
    Add,
    Subtract,
}

/// Something that a match changes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Effect {
    /// A flowbit.
    Flowbit(Name, BitChange),
    /// An xbit, which stays set for this many seconds.
    Xbit(Xbit, BitChange, u32),
    /// A flowint.
    Flowint(Name, NumberChange, Amount),
    /// The next packets of a connection or a host are logged.
    Tag(Track, TagLimit),
    /// The rest of the connection is not inspected.
    Bypass,
    /// The files of the transaction are stored.
    StoreFiles {
        /// Those of these directions, or of the match's own if there is none.
        directions: &'static [Direction],
        /// So are those of the connection's later transactions.
        of_connection: bool,
    },
    /// The certificates of the connection's TLS server are stored.
    StoreCertificates,
    /// The transaction gets no record.
    DisableLogging,
}

/// When a tag runs out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum TagLimit {
    Packets(u32),
    Bytes(u32),
    Seconds(u32),
}
