//! The headers of a packet, and the numbers in them, as rules name them.

use weir_packet::header::{Icmp, Ipv4, Tcp, ether_type, ip_proto};
use weir_packet::{Link, Transport};
use weir_rules::{Field, Layer};

use super::Frame;
use crate::anomalies::Segment;

const TCP_OPTION_MSS: u8 = 2;
const TCP_OPTION_WINDOW_SCALE: u8 = 3;
const TCP_OPTION_TIMESTAMPS: u8 = 8;
const ICMPV6_PACKET_TOO_BIG: u8 = 2;

/// The kinds and values of IPv4 or TCP options, which are laid out alike.
pub(super) fn options(mut bytes: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (option, rest) = match *bytes {
            [0, ..] => (&bytes[..1], &[][..]),
            [1, ..] => bytes.split_at(1),
            [_, len @ 2..=255, ..] => bytes.split_at_checked(len.into())?,
            _ => return None,
        };
        bytes = rest;
        Some((option[0], option.get(2..).unwrap_or_default()))
    })
}

/// With the addresses of a router's advertisement (RFC 1256) or the times of a timestamp (RFC 792).
fn icmpv4_header(message: &[u8]) -> Option<&[u8]> {
    let more = match *message {
        [9, _, _, _, addresses, words, ..] => usize::from(addresses) * usize::from(words) * 4,
        [13 | 14, ..] => 12,
        _ => 0,
    };
    message.get(..Icmp::LEN + more).or(message.get(..Icmp::LEN))
}

impl<'a> Frame<'a> {
    #[inline]
    pub(super) fn header(&self, layer: Layer) -> Option<&'a [u8]> {
        let ip = self.layers.ip.as_ref()?;
        let transport = || {
            self.bytes
                .get(ip.payload.start as usize..self.layers.payload.start as usize)
        };
        match (layer, self.layers.transport) {
            (Layer::Ipv4, _) if ip.src.is_ipv4() => Some(ip.header.of(self.bytes)),
            (Layer::Ipv6, _) if ip.src.is_ipv6() => Some(ip.header.of(self.bytes)),
            (Layer::Tcp, Transport::Tcp { .. }) | (Layer::Udp, Transport::Udp { .. }) => {
                transport()
            }
            (Layer::Icmpv4, Transport::Icmp { .. }) if ip.proto == ip_proto::ICMP => {
                icmpv4_header(ip.payload.of(self.bytes))
            }
            (Layer::Icmpv6, Transport::Icmp { .. }) if ip.proto == ip_proto::ICMPV6 => transport(),
            _ => None,
        }
    }

    #[inline]
    pub(super) fn tcp(&self) -> Option<Tcp<'a>> {
        Tcp::new(self.header(Layer::Tcp)?).ok()
    }

    pub(super) fn ipv4(&self) -> Option<Ipv4<'a>> {
        Ipv4::new(self.header(Layer::Ipv4)?).ok()
    }

    pub(super) fn icmp(&self) -> Option<Icmp<'a>> {
        Icmp::new(self.header(Layer::Icmpv4).or(self.header(Layer::Icmpv6))?).ok()
    }

    /// An ICMP request or reply, which has an id and a sequence number.
    fn icmp_query(&self) -> Option<Icmp<'a>> {
        let proto = self.layers.ip?.proto;
        self.icmp().filter(|icmp| {
            matches!(
                (proto, icmp.kind()),
                (ip_proto::ICMP, 0 | 8 | 13..=18) | (ip_proto::ICMPV6, 128 | 129)
            )
        })
    }

    /// The ids of its VLAN tags, from the outside in.
    pub(super) fn vlan_ids(&self) -> Vec<u16> {
        let tags = (self.bytes.get(12..)).filter(|_| self.link == Link::Ethernet);
        let tags = tags.unwrap_or_default().as_chunks().0.iter();
        let ids = Vec::from_iter(tags.map_while(|&[a, b, c, d]| {
            let is_tag = matches!(
                u16::from_be_bytes([a, b]),
                ether_type::VLAN | ether_type::QINQ
            );
            is_tag.then_some(u16::from_be_bytes([c, d]) & 0x0fff)
        }));
        // Behind another link header or shim, only the decoder knows where they are.
        let known = Vec::from_iter(self.layers.vlans.into_iter().filter(|&id| id != 0));
        if ids.len() < known.len() { known } else { ids }
    }

    /// The word at this place in an ONC RPC call (RFC 5531), if the payload starts with one.
    fn rpc_word(&self, place: usize) -> Option<u64> {
        const CALL_OF_VERSION_2: [[u8; 4]; 2] = [[0; 4], [0, 0, 0, 2]];
        let record_marks = match self.layers.transport {
            Transport::Tcp { .. } => 1,
            Transport::Udp { .. } => 0,
            _ => return None,
        };
        let words = self
            .payload()
            .as_chunks()
            .0
            .get(record_marks..record_marks + 6)?;
        (words[1..3] == CALL_OF_VERSION_2).then(|| u32::from_be_bytes(words[place]).into())
    }

    fn tcp_option(&self, kind: u8) -> Option<&'a [u8]> {
        let header = self.header(Layer::Tcp)?;
        Some(
            options(header.get(Tcp::LEN..)?)
                .find(|option| option.0 == kind)?
                .1,
        )
    }

    pub(super) fn segment(&self, is_from_client: bool) -> Option<Segment> {
        let tcp = self.tcp()?;
        let timestamps = self.tcp_option(TCP_OPTION_TIMESTAMPS);
        Some(Segment {
            is_from_client,
            flags: tcp.flags(),
            seq: tcp.seq(),
            ack: tcp.ack(),
            len: self.payload().len() as u32,
            window: tcp.window(),
            scale: (self.tcp_option(TCP_OPTION_WINDOW_SCALE)).and_then(|it| it.first().copied()),
            timestamp: timestamps.and_then(|it| Some(u32::from_be_bytes(*it.first_chunk()?))),
        })
    }

    pub(super) fn field(&self, field: Field) -> Option<u64> {
        let ip = self.layers.ip.as_ref()?;
        Some(match field {
            Field::Dsize => self.payload().len() as u64,
            Field::Ttl => ip.ttl.into(),
            Field::IpProto => ip.proto.into(),
            // Suricata counts in the header's units of eight bytes for IPv4, and in bytes for IPv6.
            Field::FragOffset => match self.ipv4() {
                Some(_) => ip
                    .fragment
                    .map_or(0, |fragment| u64::from(fragment.offset) / 8),
                None => ip.fragment?.offset.into(),
            },
            Field::Tos => self.ipv4()?.tos().into(),
            Field::Id => self.ipv4()?.id().into(),
            Field::Seq => self.tcp()?.seq().into(),
            Field::Ack => self.tcp()?.ack().into(),
            Field::Window => self.tcp()?.window().into(),
            Field::Mss => {
                u16::from_be_bytes(self.tcp_option(TCP_OPTION_MSS)?.try_into().ok()?).into()
            }
            Field::WindowScale => (*self.tcp_option(TCP_OPTION_WINDOW_SCALE)?.first()?).into(),
            Field::VlanLayers => self.vlan_ids().len() as u64,
            Field::RpcProgram => self.rpc_word(3)?,
            Field::RpcVersion => self.rpc_word(4)?,
            Field::RpcProcedure => self.rpc_word(5)?,
            Field::Itype => self.icmp()?.kind().into(),
            Field::Icode => self.icmp()?.code().into(),
            Field::IcmpId => self.icmp_query()?.id().into(),
            Field::IcmpSeq => self.icmp_query()?.seq().into(),
            Field::Icmpv6Mtu => match *self.header(Layer::Icmpv6)? {
                [ICMPV6_PACKET_TOO_BIG, _, _, _, a, b, c, d] => {
                    u32::from_be_bytes([a, b, c, d]).into()
                }
                _ => return None,
            },
        })
    }
}
