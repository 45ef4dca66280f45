//! Every reason for which any stage drops a frame.

macro_rules! drop_reasons {
    ($($(#[$doc:meta])* $reason:ident = $name:literal,)*) => {
        /// Why a frame was sent nowhere.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum DropReason {
            $($(#[$doc])* $reason,)*
        }

        impl DropReason {
            /// Every reason, each at the place that `as usize` gives.
            pub const ALL: [Self; [$($name),*].len()] = [$(Self::$reason),*];

            /// The reason as a metric's label.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$reason => $name,)*
                }
            }
        }
    };
}

drop_reasons! {
    /// Its flow has no output.
    Flow = "flow",
    /// No flow matched.
    TableMiss = "table_miss",
    /// It ends within its Ethernet header.
    Runt = "runt",
    /// The switch has one port, and only listens.
    Tap = "tap",
    /// Its only way out was the port that it came in by.
    SamePort = "same_port",
    /// Its flow names a port that the switch does not have.
    NoSuchPort = "no_such_port",
    /// It was meant for the controllers alone.
    Controller = "controller",
    /// `dec_ttl` found no time left.
    TtlExpired = "ttl_expired",
    /// `normal` does not forward frames for link-local protocols, such as STP and LACP.
    LinkLocal = "link_local",
    /// Resubmits or groups went too deep, or were too many.
    ResubmitLoop = "resubmit_loop",
    /// The tables asked for more actions than one packet may have.
    TooManyActions = "too_many_actions",
    /// There was no buffer for a copy, or no room in this one for a VLAN tag.
    NoBuffer = "no_buffer",

    /// A rule matched it, or an earlier packet of its connection.
    Rule = "rule",
    /// Inspection cannot decode its headers.
    Malformed = "malformed",
    /// Its checksum is wrong.
    Checksum = "bad_checksum",
    /// It overlaps an earlier segment or fragment with other bytes.
    Overlap = "conflicting_overlap",
    /// Its receiver would discard its data, which could otherwise hide what it does take.
    InvalidSegment = "invalid_segment",
    /// There was no room to keep what inspecting it needs.
    Memory = "inspection_memory",
    /// A limit has ended the inspection of its connection, and the operator wants such traffic dropped.
    Limit = "inspection_limit",

    /// A blocklist has its address.
    Listed = "dnsbl_listed",
    /// The blocklists gave no answer, and the operator wants such packets dropped.
    Unchecked = "dnsbl_unchecked",
    /// There was no room for it to wait for the blocklists' answer.
    NoRoom = "dnsbl_queue_full",

    /// The surge queue gave it up.
    Shed = "shed",
    /// Its sender keeps a standing queue, and is to slow down.
    Congestion = "congestion",
    /// Another worker's ring was full.
    HandoffFull = "handoff_full",
    /// Its port had no room, or nobody at the other end.
    TxFull = "tx_full",
    /// Its port was down.
    LinkDown = "link_down",
    /// It is too long or too short for its port.
    BadLength = "bad_length",

    /// A controller has shut the port by which it came, or was to leave.
    PortDown = "port_down",
    /// A controller has told its port not to receive.
    NoReceive = "no_receive",
    /// A controller has told the port by which it was to leave not to forward.
    NoForward = "no_forward",
    /// It was meant for the controllers alone, and they want no packets from its port.
    NoPacketIn = "no_packet_in",

    /// `normal` has no way for it in its VLAN.
    Vlan = "vlan",
    /// It came by a member of a bond that is not in use.
    BondInactive = "bond_inactive",
    /// It came in a tunnel for which there is no port.
    NoTunnel = "no_tunnel",
    /// Its tunnel's headers are wrong, or ask for what the switch does not know.
    TunnelHeader = "tunnel_header",
    /// Its tunnel met congestion, and its sender would not understand a mark.
    TunnelEcn = "tunnel_ecn",
    /// It is a packet of one of the switch's own tunnels, and was to enter a tunnel again.
    TunnelLoop = "tunnel_loop",
    /// Its tunnel has no far end, or the host has no route there.
    NoRoute = "no_route",
    /// The next hop towards its tunnel's far end does not answer ARP or neighbour discovery.
    NoNeighbour = "no_neighbour",
    /// It was recirculated too many times.
    RecirculationLoop = "recirculation_loop",
    /// There was no room for the state in which it was to be recirculated, or that has been forgotten.
    RecirculationState = "recirculation_state",

    /// Its connection was to be committed, and the tracker's table is full of established ones.
    ConntrackFull = "conntrack_full",
    /// The same, of its zone.
    ZoneFull = "conntrack_zone_full",
    /// Its connection was to be committed, and its answers could not be told from another's.
    ConntrackClash = "conntrack_clash",
    /// It is a fragment, and the first of its datagram did not reach the tracker in time.
    OrphanFragment = "conntrack_fragment",

    /// It exceeded the rate of a meter.
    Meter = "meter",
    /// It is an IP fragment, and the switch's fragment mode is `drop`.
    Fragment = "fragment",
    /// It had no Ethernet header when it was to be sent, or `encap` or `decap` does not fit it.
    PacketType = "packet_type",

    /// It is a bond's own, and the switch beyond has flooded it back to another member.
    BondReflected = "bond_reflected",
    /// It is a control packet, and has been handed to its port's BFD session.
    Bfd = "bfd",
    /// It is for a BFD session and is not valid, or the flows would have sent it to one.
    BfdRefused = "bfd_refused",
    /// `normal` takes nothing from a mirror's output port, and sends nothing there.
    MirrorPort = "mirror_port",
    /// It came by a protected port, and was to leave by one.
    Protected = "protected",
}
