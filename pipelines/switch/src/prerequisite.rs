//! What a packet must be for a field to exist: its prerequisites, in OpenFlow's terms.

use weir_packet::header::{ether_type, ip_proto};

use crate::Field;
use crate::field::ct_state;

/// The types of ICMPv6 that neighbour discovery has.
pub(crate) const SOLICITATION: u8 = 135;
pub(crate) const ADVERTISEMENT: u8 = 136;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Needs {
    Nothing,
    Ip,
    Ipv4,
    Ipv6,
    Arp,
    Mpls,
    Nsh,
    Tcp,
    Udp,
    Sctp,
    Icmp,
    Icmp6,
    Nd,
    NdSolicit,
    NdAdvert,
    /// It is tracked, and not invalid.
    Connection,
    ConnectionIpv4,
    ConnectionIpv6,
}

impl Needs {
    /// `read` is asked for a field only when the answer depends on it.
    pub fn is_met(self, read: &mut impl FnMut(Field) -> u128) -> bool {
        use ether_type::*;
        let (base, field, values): (_, _, &[u16]) = match self {
            Self::Nothing => return true,
            Self::Connection => return read(Field::CtState) & ct_state::VALID != 0,
            Self::Ip => (Self::Nothing, Field::EthType, &[IPV4, IPV6]),
            Self::Ipv4 => (Self::Nothing, Field::EthType, &[IPV4]),
            Self::Ipv6 => (Self::Nothing, Field::EthType, &[IPV6]),
            Self::Arp => (Self::Nothing, Field::EthType, &[ARP, RARP]),
            Self::Mpls => (Self::Nothing, Field::EthType, &[MPLS, MPLS_MULTICAST]),
            Self::Nsh => (Self::Nothing, Field::EthType, &[NSH]),
            Self::ConnectionIpv4 => (Self::Connection, Field::EthType, &[IPV4]),
            Self::ConnectionIpv6 => (Self::Connection, Field::EthType, &[IPV6]),
            Self::Tcp => (Self::Ip, Field::IpProto, &[ip_proto::TCP as u16]),
            Self::Udp => (Self::Ip, Field::IpProto, &[ip_proto::UDP as u16]),
            Self::Sctp => (Self::Ip, Field::IpProto, &[ip_proto::SCTP as u16]),
            Self::Icmp => (Self::Ipv4, Field::IpProto, &[ip_proto::ICMP as u16]),
            Self::Icmp6 => (Self::Ipv6, Field::IpProto, &[ip_proto::ICMPV6 as u16]),
            Self::Nd => {
                return Self::Icmp6.is_met(read)
                    && matches!(read(Field::Icmp6Type) as u8, SOLICITATION | ADVERTISEMENT)
                    && read(Field::Icmp6Code) == 0;
            }
            Self::NdSolicit => (Self::Nd, Field::Icmp6Type, &[SOLICITATION as u16]),
            Self::NdAdvert => (Self::Nd, Field::Icmp6Type, &[ADVERTISEMENT as u16]),
        };
        base.is_met(read) && values.contains(&(read(field) as u16))
    }

    pub fn is_transport(self) -> bool {
        use Needs::*;
        matches!(
            self,
            Tcp | Udp | Sctp | Icmp | Icmp6 | Nd | NdSolicit | NdAdvert
        )
    }

    /// What to add to a match, in the words of a flow file.
    pub fn spelling(self) -> &'static str {
        match self {
            Self::Nothing => "nothing",
            Self::Ip => "`ip` or `ipv6`",
            Self::Ipv4 => "`ip`",
            Self::Ipv6 => "`ipv6`",
            Self::Arp => "`arp`",
            Self::Mpls => "`mpls` or `mplsm`",
            Self::Nsh => "`dl_type=0x894f`",
            Self::Tcp => "`tcp` or `tcp6`",
            Self::Udp => "`udp` or `udp6`",
            Self::Sctp => "`sctp` or `sctp6`",
            Self::Icmp => "`icmp`",
            Self::Icmp6 => "`icmp6`",
            Self::Nd => "`icmp6` with `icmp_type` 135 or 136",
            Self::NdSolicit => "`icmp6,icmp_type=135`",
            Self::NdAdvert => "`icmp6,icmp_type=136`",
            Self::Connection => "a valid `ct_state`, such as `+trk-inv`",
            Self::ConnectionIpv4 => "`ip` and a valid `ct_state`, such as `+trk-inv`",
            Self::ConnectionIpv6 => "`ipv6` and a valid `ct_state`, such as `+trk-inv`",
        }
    }
}
