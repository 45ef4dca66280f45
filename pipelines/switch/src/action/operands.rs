//! The operands of the actions that have many. Enums have the numbers of Open vSwitch's wire forms.

use crate::{Action, MeterId, OfPort, PacketInReason, Slice};

/// All that a `controller` action can say.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ControllerOptions {
    /// The reason to give.
    pub reason: PacketInReason,
    /// Kept for dumps, as in [`Action::Controller`].
    pub max_len: u16,
    /// Only the controllers with this id get the packet. Each has 0 until it asks for another.
    pub id: u16,
    /// Comes with the packet.
    pub userdata: Vec<u8>,
    /// The pipeline stops here, until a controller resumes it.
    pub pause: bool,
    /// Limits these packet-ins, if it exists.
    pub meter: Option<MeterId>,
}

impl Default for ControllerOptions {
    fn default() -> Self {
        Self {
            reason: PacketInReason::Action,
            max_len: u16::MAX,
            id: 0,
            userdata: Vec::new(),
            pause: false,
            meter: None,
        }
    }
}

/// One clause of a conjunctive match. A packet that matches a flow of each clause, all at one
/// priority, is looked up again with `conj_id` set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Conjunction {
    /// The value for `conj_id`.
    pub id: u32,
    /// From 0, as on the wire. A flow file counts from 1.
    pub clause: u8,
    /// How many there are: from 2 to 64.
    pub clauses: u8,
}

/// What `multipath` and `bundle` hash.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum HashFields {
    /// The Ethernet source.
    EthSrc = 0,
    /// Ethernet and IP addresses, EtherType, VLAN, protocol, and the ports of TCP and SCTP.
    SymmetricL4 = 1,
    /// IP addresses, protocol, and the ports of TCP and SCTP.
    SymmetricL3L4 = 2,
    /// The same, and the ports of UDP.
    SymmetricL3L4Udp = 3,
    /// The IP source.
    NwSrc = 4,
    /// The IP destination.
    NwDst = 5,
    /// Both IP addresses.
    SymmetricL3 = 6,
}

impl HashFields {
    /// Each with its name in a flow file, in order of number.
    pub const NAMES: [(&str, Self); 7] = [
        ("eth_src", Self::EthSrc),
        ("symmetric_l4", Self::SymmetricL4),
        ("symmetric_l3l4", Self::SymmetricL3L4),
        ("symmetric_l3l4+udp", Self::SymmetricL3L4Udp),
        ("nw_src", Self::NwSrc),
        ("nw_dst", Self::NwDst),
        ("symmetric_l3", Self::SymmetricL3),
    ];
}

/// Chooses one of several links by a hash.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Multipath {
    /// What to hash.
    pub fields: HashFields,
    /// The seed of the hash.
    pub basis: u16,
    /// How the hash becomes a link.
    pub algorithm: MultipathAlgorithm,
    /// Links are numbered from 0 to this.
    pub max_link: u16,
    /// The modulus of `iter_hash`.
    pub arg: u32,
    /// Gets the link's number.
    pub to: Slice,
}

/// How a hash becomes a link. The first three are those of RFC 2992.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum MultipathAlgorithm {
    /// The remainder by the number of links.
    ModuloN = 0,
    /// Each link has an equal range of hashes.
    HashThreshold = 1,
    /// Highest random weight.
    Hrw = 2,
    /// Hashes again until the remainder by a fixed modulus is a link.
    IterHash = 3,
}

impl MultipathAlgorithm {
    /// Each with its name in a flow file, in order of number.
    pub const NAMES: [(&str, Self); 4] = [
        ("modulo_n", Self::ModuloN),
        ("hash_threshold", Self::HashThreshold),
        ("hrw", Self::Hrw),
        ("iter_hash", Self::IterHash),
    ];
}

/// Chooses one of several ports that is live.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Bundle {
    /// What to hash.
    pub fields: HashFields,
    /// The seed of the hash.
    pub basis: u16,
    /// How to choose.
    pub algorithm: BundleAlgorithm,
    /// The ports.
    pub members: Vec<OfPort>,
    /// For `bundle_load`, the 16 bits or more that get the port's number in place of an output.
    pub to: Option<Slice>,
}

/// How `bundle` chooses among the live members.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BundleAlgorithm {
    /// The first.
    ActiveBackup = 0,
    /// Highest random weight.
    Hrw = 1,
}

impl BundleAlgorithm {
    /// Each with its name in a flow file, in order of number.
    pub const NAMES: [(&str, Self); 2] =
        [("active_backup", Self::ActiveBackup), ("hrw", Self::Hrw)];
}

/// Which packets to report, and under what name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Sample {
    /// This many of 65,535, and at least 1.
    pub probability: u16,
    /// The set of collectors.
    pub collector_set: u32,
    /// IPFIX's observation domain.
    pub obs_domain: u32,
    /// IPFIX's observation point.
    pub obs_point: u32,
    /// The port at which the packet is seen.
    pub port: Option<OfPort>,
    /// Whether it is seen on its way in or out, if the flow says.
    pub direction: Option<SampleDirection>,
}

/// Where a sampled packet is seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SampleDirection {
    /// On its way in.
    Ingress = 1,
    /// On its way out.
    Egress = 2,
}

/// The header that `encap` adds.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Encap {
    /// Ethernet with addresses of zero, on a packet that has none.
    Ethernet,
    /// An MPLS label, which gives the packet this EtherType.
    Mpls(u16),
    /// A network service header.
    Nsh {
        /// 1 for four words of context, as without it, or 2 for options.
        md_type: Option<u8>,
        /// Those options.
        options: Box<[NshOption]>,
    },
}

/// Metadata in a network service header.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct NshOption {
    /// Who defines its type.
    pub class: u16,
    /// Its type.
    pub kind: u8,
    /// Up to 127 bytes.
    pub value: Vec<u8>,
}

impl From<ControllerOptions> for Action {
    /// The plain action, if that can say it all.
    fn from(options: ControllerOptions) -> Self {
        match options {
            ControllerOptions {
                reason,
                max_len,
                id: 0,
                ref userdata,
                pause: false,
                meter: None,
            } if userdata.is_empty() => Self::Controller { reason, max_len },
            _ => Self::ControllerWith(Box::new(options)),
        }
    }
}
