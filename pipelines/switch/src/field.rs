//! The fields that flows match and set: their names, their place in a key and in a frame.
//!
//! Fields of different protocols share bits (see [`crate::bits`]). A flow can only use a field
//! together with the protocol that has it, so shared bits never have two meanings at once.

use crate::bits::{Bits, Context, ones};
use crate::location::{Header, Sums, Wire};
pub(crate) use crate::prerequisite::Needs;

/// Bits of one word of a key: the word, the lowest bit, and how many.
type Run = (u8, u8, u8);

/// How a value is written in a flow file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Notation {
    Decimal,
    Hex,
    Port,
    Mac,
    Ipv4,
    Ipv6,
    Fragment,
    TcpFlags,
    CtFlags,
    TunnelFlags,
    PacketType,
}

/// Whether a match may name some bits of a field and not others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Masking {
    Exact,
    Masked,
}

/// What setting a field does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Storage {
    /// It cannot be set.
    ReadOnly,
    /// It exists only on the way through the tables.
    Pipeline,
    /// The same, but the switch gives it its value.
    Derived,
    /// The connection tracker gives it its value.
    Conntrack,
    /// It is part of the outer VLAN tag.
    Tag,
    /// It lies here in the frame.
    Frame(Wire),
    /// It lies in the first place in IPv4, and in the second in IPv6.
    ByVersion(Wire, Wire),
}

struct Row {
    /// The first is the one that weir prints.
    names: &'static [&'static str],
    /// Most significant first.
    runs: &'static [Run],
    notation: Notation,
    masking: Masking,
    needs: Needs,
    storage: Storage,
}

const fn at(header: Header, bit: u16, sums: Sums) -> Storage {
    Storage::Frame(Wire { header, bit, sums })
}

const fn in_ip(ipv4_bit: u16, ipv6_bit: u16) -> Storage {
    let (header, bit, sums) = (Header::Network, ipv4_bit, Sums::Ipv4);
    let ipv4 = Wire { header, bit, sums };
    let (bit, sums) = (ipv6_bit, Sums::None);
    Storage::ByVersion(ipv4, Wire { header, bit, sums })
}

macro_rules! fields {
    ($($field:ident: $names:expr, $runs:expr, $notation:ident, $masking:ident, $needs:ident, $storage:expr;)*) => {
        /// A header field, or one that the tables give a packet.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Field {
            $(#[doc = concat!("Spelt ", stringify!($names), ".")] $field,)*
        }

        impl Field {
            const WITH_ALIASES: &[Self] = &[$(Self::$field),*];

            #[inline]
            const fn row(self) -> &'static Row {
                use {Header::*, Storage::*};
                const ROWS: &[Row] = &[$(Row {
                    names: &$names,
                    runs: &$runs,
                    notation: Notation::$notation,
                    masking: Masking::$masking,
                    needs: Needs::$needs,
                    storage: $storage,
                }),*];
                &ROWS[self as usize]
            }
        }
    };
}

fields! {
    PktMark:   ["pkt_mark"],                         [(9, 0, 32)],   Hex, Masked, Nothing, Pipeline;
    DpHash:    ["dp_hash"],                          [(19, 0, 32)],  Hex, Masked, Nothing, Derived;
    ConjId:    ["conj_id"],                          [(9, 32, 32)],  Decimal, Exact, Nothing, Derived;
    SkbPriority:  ["skb_priority"],                  [(18, 32, 32)], Hex, Exact, Nothing, Derived;
    ActsetOutput: ["actset_output"],                 [(18, 0, 16)],  Port, Exact, Nothing, Derived;
    PacketType:   ["packet_type"],      [(19, 56, 1), (18, 16, 16)], PacketType, Exact, Nothing, Derived;
    CtState:   ["ct_state"],            [(19, 32, 24), (4, 8, 8)],   CtFlags, Masked, Nothing, Conntrack;
    CtZone:    ["ct_zone"],                          [(20, 16, 16)], Decimal, Exact, Nothing, Conntrack;
    CtMark:    ["ct_mark"],                          [(20, 32, 32)], Hex, Masked, Nothing, Conntrack;
    CtLabel:   ["ct_label"],            [(22, 0, 64), (23, 0, 64)],  Hex, Masked, Nothing, Conntrack;
    Reg0:      ["reg0"],                             [(10, 32, 32)], Hex, Masked, Nothing, Pipeline;
    Reg1:      ["reg1"],                             [(10, 0, 32)],  Hex, Masked, Nothing, Pipeline;
    Reg2:      ["reg2"],                             [(11, 32, 32)], Hex, Masked, Nothing, Pipeline;
    Reg3:      ["reg3"],                             [(11, 0, 32)],  Hex, Masked, Nothing, Pipeline;
    Reg4:      ["reg4"],                             [(12, 32, 32)], Hex, Masked, Nothing, Pipeline;
    Reg5:      ["reg5"],                             [(12, 0, 32)],  Hex, Masked, Nothing, Pipeline;
    Reg6:      ["reg6"],                             [(13, 32, 32)], Hex, Masked, Nothing, Pipeline;
    Reg7:      ["reg7"],                             [(13, 0, 32)],  Hex, Masked, Nothing, Pipeline;
    Reg8:      ["reg8"],                             [(14, 32, 32)], Hex, Masked, Nothing, Pipeline;
    Reg9:      ["reg9"],                             [(14, 0, 32)],  Hex, Masked, Nothing, Pipeline;
    Reg10:     ["reg10"],                            [(15, 32, 32)], Hex, Masked, Nothing, Pipeline;
    Reg11:     ["reg11"],                            [(15, 0, 32)],  Hex, Masked, Nothing, Pipeline;
    Reg12:     ["reg12"],                            [(16, 32, 32)], Hex, Masked, Nothing, Pipeline;
    Reg13:     ["reg13"],                            [(16, 0, 32)],  Hex, Masked, Nothing, Pipeline;
    Reg14:     ["reg14"],                            [(17, 32, 32)], Hex, Masked, Nothing, Pipeline;
    Reg15:     ["reg15"],                            [(17, 0, 32)],  Hex, Masked, Nothing, Pipeline;
    TunId:      ["tun_id", "tunnel_id"],             [(28, 0, 64)],  Hex,  Masked, Nothing, Pipeline;
    TunSrc:     ["tun_src", "tun_ipv4_src"],         [(29, 32, 32)], Ipv4, Masked, Nothing, Pipeline;
    TunDst:     ["tun_dst", "tun_ipv4_dst"],         [(29, 0, 32)],  Ipv4, Masked, Nothing, Pipeline;
    TunIpv6Src: ["tun_ipv6_src"],       [(31, 0, 64), (32, 0, 64)],  Ipv6, Masked, Nothing, Pipeline;
    TunIpv6Dst: ["tun_ipv6_dst"],       [(33, 0, 64), (34, 0, 64)],  Ipv6, Masked, Nothing, Pipeline;
    TunGbpId:    ["tun_gbp_id"],                     [(30, 16, 16)], Decimal, Masked, Nothing, Pipeline;
    TunGbpFlags: ["tun_gbp_flags"],                  [(30, 8, 8)],   Hex,     Masked, Nothing, Pipeline;
    TunTos:     ["tun_tos"],                         [(30, 40, 8)],  Decimal, Exact,  Nothing, Derived;
    TunTtl:     ["tun_ttl"],                         [(30, 32, 8)],  Decimal, Exact,  Nothing, Derived;
    TunFlags:   ["tun_flags"],                       [(30, 48, 1)],  TunnelFlags, Masked, Nothing, Pipeline;
    TunMetadata0: ["tun_metadata0"],    [(35, 0, 64), (36, 0, 64)],  Hex, Masked, Nothing, Pipeline;
    TunMetadata1: ["tun_metadata1"],    [(37, 0, 64), (38, 0, 64)],  Hex, Masked, Nothing, Pipeline;
    TunMetadata2: ["tun_metadata2"],    [(39, 0, 64), (40, 0, 64)],  Hex, Masked, Nothing, Pipeline;
    TunMetadata3: ["tun_metadata3"],    [(41, 0, 64), (42, 0, 64)],  Hex, Masked, Nothing, Pipeline;
    Metadata:  ["metadata"],                         [(8, 0, 64)],   Hex, Masked, Nothing, Pipeline;
    InPort:    ["in_port", "in_port_oxm"],           [(0, 48, 16)],  Port, Exact, Nothing, Pipeline;

    VlanTci:   ["vlan_tci"],                         [(1, 48, 16)], Hex,     Masked, Nothing, Tag;
    VlanVid:   ["vlan_vid"],                         [(1, 48, 13)], Decimal, Masked, Nothing, Tag;
    VlanPcp:   ["vlan_pcp", "dl_vlan_pcp"],          [(1, 61, 3)],  Decimal, Exact,  Nothing, Tag;
    EthSrc:    ["eth_src", "dl_src"],                [(1, 0, 48)],  Mac,     Masked, Nothing, at(Ethernet, 48, Sums::None);
    EthDst:    ["eth_dst", "dl_dst"],                [(0, 0, 48)],  Mac,     Masked, Nothing, at(Ethernet, 0, Sums::None);
    EthType:   ["eth_type", "dl_type"],              [(2, 48, 16)], Hex,     Exact,  Nothing, ReadOnly;

    Ipv4Src:   ["ip_src", "nw_src", "ipv4_src"],     [(3, 32, 32)], Ipv4,     Masked, Ipv4, at(Network, 96, Sums::Ipv4AndPseudo);
    Ipv4Dst:   ["ip_dst", "nw_dst", "ipv4_dst"],     [(3, 0, 32)],  Ipv4,     Masked, Ipv4, at(Network, 128, Sums::Ipv4AndPseudo);
    Ipv6Src:   ["ipv6_src"],   [(3, 32, 32), (5, 0, 64), (7, 32, 32)], Ipv6,  Masked, Ipv6, at(Network, 64, Sums::Pseudo);
    Ipv6Dst:   ["ipv6_dst"],   [(3, 0, 32), (6, 0, 64), (7, 0, 32)],   Ipv6,  Masked, Ipv6, at(Network, 192, Sums::PseudoUnlessRouted);
    Ipv6Label: ["ipv6_label", "ipv6_flabel"],        [(2, 0, 20)],  Hex,      Masked, Ipv6, at(Network, 12, Sums::None);
    IpProto:   ["nw_proto", "ip_proto"],             [(2, 24, 8)],  Decimal,  Exact,  Ip,   ReadOnly;
    IpDscp:    ["ip_dscp"],                          [(2, 42, 6)],  Decimal,  Exact,  Ip,   in_ip(8, 4);
    IpEcn:     ["nw_ecn", "ip_ecn"],                 [(2, 40, 2)],  Decimal,  Exact,  Ip,   in_ip(14, 10);
    IpTtl:     ["nw_ttl", "ip_ttl"],                 [(2, 32, 8)],  Decimal,  Exact,  Ip,   in_ip(64, 56);
    IpFrag:    ["nw_frag", "ip_frag"],               [(2, 22, 2)],  Fragment, Masked, Ip,   ReadOnly;

    ArpSpa:    ["arp_spa"],                          [(3, 32, 32)], Ipv4,    Masked, Arp, at(Network, 112, Sums::None);
    ArpTpa:    ["arp_tpa"],                          [(3, 0, 32)],  Ipv4,    Masked, Arp, at(Network, 192, Sums::None);
    ArpOp:     ["arp_op"],                           [(2, 24, 8)],  Decimal, Exact,  Arp, at(Network, 56, Sums::None);
    ArpSha:    ["arp_sha"],                          [(5, 0, 48)],  Mac,     Masked, Arp, at(Network, 64, Sums::None);
    ArpTha:    ["arp_tha"],                          [(6, 0, 48)],  Mac,     Masked, Arp, at(Network, 144, Sums::None);

    MplsLabel: ["mpls_label"],                       [(3, 44, 20)], Decimal, Exact, Mpls, at(Network, 0, Sums::None);
    MplsTc:    ["mpls_tc"],                          [(3, 41, 3)],  Decimal, Exact, Mpls, at(Network, 20, Sums::None);
    MplsBos:   ["mpls_bos"],                         [(3, 40, 1)],  Decimal, Exact, Mpls, ReadOnly;
    MplsTtl:   ["mpls_ttl"],                         [(3, 32, 8)],  Decimal, Exact, Mpls, at(Network, 24, Sums::None);

    NshFlags:  ["nsh_flags"],                        [(3, 28, 2)],  Decimal, Masked, Nsh, at(Network, 2, Sums::None);
    NshTtl:    ["nsh_ttl"],                          [(3, 22, 6)],  Decimal, Exact,  Nsh, at(Network, 4, Sums::None);
    NshMdType: ["nsh_mdtype"],                       [(3, 8, 4)],   Decimal, Exact,  Nsh, ReadOnly;
    NshNext:   ["nsh_np"],                           [(3, 0, 8)],   Decimal, Exact,  Nsh, ReadOnly;
    NshPath:   ["nsh_spi", "nsp"],                   [(3, 40, 24)], Hex,     Exact,  Nsh, at(Network, 32, Sums::None);
    NshIndex:  ["nsh_si", "nsi"],                    [(3, 32, 8)],  Decimal, Exact,  Nsh, at(Network, 56, Sums::None);
    NshContext1: ["nsh_c1", "nshc1"],                [(5, 32, 32)], Hex,     Masked, Nsh, at(Network, 64, Sums::None);
    NshContext2: ["nsh_c2", "nshc2"],                [(5, 0, 32)],  Hex,     Masked, Nsh, at(Network, 96, Sums::None);
    NshContext3: ["nsh_c3", "nshc3"],                [(6, 32, 32)], Hex,     Masked, Nsh, at(Network, 128, Sums::None);
    NshContext4: ["nsh_c4", "nshc4"],                [(6, 0, 32)],  Hex,     Masked, Nsh, at(Network, 160, Sums::None);

    TcpSrc:    ["tcp_src", "tp_src"],                [(4, 48, 16)], Decimal,  Masked, Tcp,   at(Transport, 0, Sums::Transport);
    TcpDst:    ["tcp_dst", "tp_dst"],                [(4, 32, 16)], Decimal,  Masked, Tcp,   at(Transport, 16, Sums::Transport);
    TcpFlags:  ["tcp_flags"],                        [(4, 16, 12)], TcpFlags, Masked, Tcp,   ReadOnly;
    UdpSrc:    ["udp_src"],                          [(4, 48, 16)], Decimal,  Masked, Udp,   at(Transport, 0, Sums::Transport);
    UdpDst:    ["udp_dst"],                          [(4, 32, 16)], Decimal,  Masked, Udp,   at(Transport, 16, Sums::Transport);
    SctpSrc:   ["sctp_src"],                         [(4, 48, 16)], Decimal,  Masked, Sctp,  at(Transport, 0, Sums::Transport);
    SctpDst:   ["sctp_dst"],                         [(4, 32, 16)], Decimal,  Masked, Sctp,  at(Transport, 16, Sums::Transport);
    IcmpType:  ["icmp_type", "icmpv4_type"],         [(4, 48, 8)],  Decimal,  Exact,  Icmp,  at(Transport, 0, Sums::Transport);
    IcmpCode:  ["icmp_code", "icmpv4_code"],         [(4, 32, 8)],  Decimal,  Exact,  Icmp,  at(Transport, 8, Sums::Transport);
    Icmp6Type: ["icmpv6_type"],                      [(4, 48, 8)],  Decimal,  Exact,  Icmp6, at(Transport, 0, Sums::Transport);
    Icmp6Code: ["icmpv6_code"],                      [(4, 32, 8)],  Decimal,  Exact,  Icmp6, at(Transport, 8, Sums::Transport);
    NdTarget:  ["nd_target", "ipv6_nd_target"], [(43, 0, 64), (44, 0, 64)], Ipv6, Masked, Nd, at(Neighbour, 64, Sums::Transport);
    NdSll:     ["nd_sll", "ipv6_nd_sll"],            [(45, 0, 48)], Mac,      Masked, NdSolicit, at(SourceOption, 16, Sums::Transport);
    NdTll:     ["nd_tll", "ipv6_nd_tll"],            [(45, 0, 48)], Mac,      Masked, NdAdvert, at(TargetOption, 16, Sums::Transport);
    NdReserved:    ["nd_reserved", "icmpv6_nd_reserved"],                 [(46, 0, 32)], Decimal,  Exact,  Nd, at(Neighbour, 32, Sums::Transport);
    NdOptionsType: ["nd_options_type", "icmpv6_nd_options_type"],             [(45, 48, 8)], Decimal,  Exact,  Nd, at(FirstOption, 0, Sums::Transport);

    CtIpv4Src: ["ct_nw_src"],                        [(24, 32, 32)], Ipv4,    Masked, ConnectionIpv4, Conntrack;
    CtIpv4Dst: ["ct_nw_dst"],                        [(26, 32, 32)], Ipv4,    Masked, ConnectionIpv4, Conntrack;
    CtIpv6Src: ["ct_ipv6_src"],         [(24, 0, 64), (25, 0, 64)],  Ipv6,    Masked, ConnectionIpv6, Conntrack;
    CtIpv6Dst: ["ct_ipv6_dst"],         [(26, 0, 64), (27, 0, 64)],  Ipv6,    Masked, ConnectionIpv6, Conntrack;
    CtIpProto: ["ct_nw_proto"],                      [(20, 0, 8)],   Decimal, Exact,  Connection, Conntrack;
    CtSrcPort: ["ct_tp_src"],                        [(21, 16, 16)], Decimal, Masked, Connection, Conntrack;
    CtDstPort: ["ct_tp_dst"],                        [(21, 0, 16)],  Decimal, Masked, Connection, Conntrack;

    // From here on, other views of the bits above.
    IpTos:     ["nw_tos", "ip_tos"],                 [(2, 40, 8)],  Decimal,  Exact,  Ip,    in_ip(8, 4);
    Xreg0:     ["xreg0", "pkt_reg0"],               [(10, 0, 64)], Hex, Masked, Nothing, Pipeline;
    Xreg1:     ["xreg1", "pkt_reg1"],               [(11, 0, 64)], Hex, Masked, Nothing, Pipeline;
    Xreg2:     ["xreg2", "pkt_reg2"],               [(12, 0, 64)], Hex, Masked, Nothing, Pipeline;
    Xreg3:     ["xreg3", "pkt_reg3"],               [(13, 0, 64)], Hex, Masked, Nothing, Pipeline;
    Xreg4:     ["xreg4", "pkt_reg4"],               [(14, 0, 64)], Hex, Masked, Nothing, Pipeline;
    Xreg5:     ["xreg5", "pkt_reg5"],               [(15, 0, 64)], Hex, Masked, Nothing, Pipeline;
    Xreg6:     ["xreg6", "pkt_reg6"],               [(16, 0, 64)], Hex, Masked, Nothing, Pipeline;
    Xreg7:     ["xreg7", "pkt_reg7"],               [(17, 0, 64)], Hex, Masked, Nothing, Pipeline;
    Xxreg0:    ["xxreg0"],             [(10, 0, 64), (11, 0, 64)], Hex, Masked, Nothing, Pipeline;
    Xxreg1:    ["xxreg1"],             [(12, 0, 64), (13, 0, 64)], Hex, Masked, Nothing, Pipeline;
    Xxreg2:    ["xxreg2"],             [(14, 0, 64), (15, 0, 64)], Hex, Masked, Nothing, Pipeline;
    Xxreg3:    ["xxreg3"],             [(16, 0, 64), (17, 0, 64)], Hex, Masked, Nothing, Pipeline;
}

/// The bit of `vlan_tci` and `vlan_vid` that says that there is a tag.
pub const VLAN_PRESENT: u128 = 0x1000;
/// The bit of `packet_type` that says that a packet has no Ethernet header. Its EtherType is below it.
pub const NO_ETHERNET: u128 = 0x1_0000;
/// The bits of `nw_tos` that count.
pub(crate) const TOS_DSCP: u128 = 0xfc;
/// The bit of `nw_frag` that every fragment has.
pub(crate) const FRAGMENT_ANY: u8 = 1;
/// The bit of `nw_frag` that every fragment but the first has.
pub(crate) const FRAGMENT_LATER: u8 = 2;

/// The bits of `ct_state`.
pub(crate) mod ct_state {
    pub const NEW: u128 = 0x01;
    pub const INVALID: u128 = 0x10;
    pub const TRACKED: u128 = 0x20;
    /// `new`, `est`, `rel`, `rpl`, `snat` and `dnat`: each says that the packet has a connection.
    pub const VALID: u128 = 0xcf;
}

impl Field {
    /// Every field but the [aliases](Self::ALIASES), each after those that it depends on.
    pub const ALL: &[Self] = Self::WITH_ALIASES.split_at(Self::IpTos as usize).0;
    /// Other views of those fields' bits: the type-of-service byte, whose ECN bits read as zero and
    /// are never set, and the registers in twos and fours.
    pub const ALIASES: &[Self] = Self::WITH_ALIASES.split_at(Self::IpTos as usize).1;

    /// The name that flow files give it.
    pub const fn name(self) -> &'static str {
        self.row().names[0]
    }

    /// Its width in bits.
    #[inline(always)]
    pub fn width(self) -> u8 {
        self.row().runs.iter().map(|&(_, _, count)| count).sum()
    }

    /// The mask that names all of it.
    #[inline]
    pub fn full_mask(self) -> u128 {
        ones(self.width())
    }

    /// Whether a match may name some of its bits and not others.
    pub fn is_maskable(self) -> bool {
        self.row().masking == Masking::Masked
    }

    /// Whether an action can set it.
    pub fn is_writable(self) -> bool {
        !matches!(
            self.storage(),
            Storage::ReadOnly | Storage::Derived | Storage::Conntrack
        )
    }

    /// Whether it is one of the `tun_metadata` fields.
    pub fn is_tunnel_option(self) -> bool {
        use Field::*;
        matches!(
            self,
            TunMetadata0 | TunMetadata1 | TunMetadata2 | TunMetadata3
        )
    }

    pub(crate) fn names(self) -> &'static [&'static str] {
        self.row().names
    }

    pub(crate) fn notation(self) -> Notation {
        self.row().notation
    }

    pub(crate) fn needs(self) -> Needs {
        self.row().needs
    }

    pub(crate) fn storage(self) -> Storage {
        self.row().storage
    }

    /// This field, then those of other protocols that Open vSwitch lets its name stand for, as
    /// `tp_dst` does for a UDP port and `nw_src` for an ARP sender.
    pub fn with_kin(self) -> impl Iterator<Item = Self> {
        use Field::*;
        let kin: &[Self] = match self {
            Ipv4Src => &[ArpSpa],
            Ipv4Dst => &[ArpTpa],
            IpProto => &[ArpOp],
            TcpSrc | UdpSrc | SctpSrc => &[TcpSrc, UdpSrc, SctpSrc, IcmpType, Icmp6Type],
            TcpDst | UdpDst | SctpDst => &[TcpDst, UdpDst, SctpDst, IcmpCode, Icmp6Code],
            IcmpType => &[Icmp6Type],
            IcmpCode => &[Icmp6Code],
            _ => &[],
        };
        std::iter::once(self).chain(kin.iter().copied())
    }

    #[inline(always)]
    pub(crate) fn get<const WORDS: usize>(self, bits: &Bits<WORDS>) -> u128 {
        self.read(|word| bits.0[word])
    }

    /// Its value, given that of each word of a [`Context`].
    #[inline(always)]
    pub(crate) fn read(self, word_at: impl Fn(usize) -> u64) -> u128 {
        self.row().runs.iter().fold(0, |high, &(word, low, count)| {
            high << count | u128::from(word_at(word.into()) >> low) & ones(count)
        })
    }

    /// Where the bits `mask` of `value` lie: the place of each word, with its part of the two.
    #[inline]
    pub(crate) fn words(
        self,
        mut value: u128,
        mut mask: u128,
    ) -> impl Iterator<Item = (usize, u64, u64)> {
        self.row()
            .runs
            .iter()
            .rev()
            .map(move |&(word, low, count)| {
                let changed = ((mask & ones(count)) as u64) << low;
                let part = (word.into(), (value as u64) << low & changed, changed);
                (value, mask) = (value >> count, mask >> count);
                part
            })
    }

    /// Sets the bits of the field that `mask` names.
    #[inline]
    pub(crate) fn put(self, bits: &mut Context, value: u128, mask: u128) {
        for (word, value, changed) in self.words(value, mask) {
            bits.0[word] = bits.0[word] & !changed | value;
        }
    }

    /// A mask with the whole of each field set.
    pub(crate) fn mask_of(fields: impl IntoIterator<Item = Self>) -> Context {
        let mut mask = Context::ZERO;
        for field in fields {
            field.put(&mut mask, u128::MAX, u128::MAX);
        }
        mask
    }
}
