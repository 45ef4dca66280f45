//! A packet as a map of fields, and the frame that it makes, with every checksum worked out afresh.

use std::collections::HashMap;

use weir_switch::Field::{self, *};
use weir_switch::{OwnedFrame, PortId};

pub const TAGGED: u128 = 0x1000;

#[derive(Clone, Debug, Default)]
pub struct TestPacket {
    /// Without those of the VLAN tag. A field that is missing is zero.
    pub fields: HashMap<Field, u128>,
    /// Types and TCIs, innermost first.
    pub tags: Vec<(u16, u16)>,
    /// MPLS labels, innermost first, each with the EtherType before it. They hide the headers in `fields`.
    pub labels: Vec<(u16, u32)>,
}

/// The lowest bit of an MPLS field in its label.
pub fn place_in_label(field: Field) -> Option<u32> {
    let places = [(MplsLabel, 12), (MplsTc, 9), (MplsBos, 8), (MplsTtl, 0)];
    places.iter().find(|it| it.0 == field).map(|it| it.1)
}

fn checksum(parts: &[&[u8]]) -> [u8; 2] {
    let words = parts.iter().flat_map(|part| part.chunks(2));
    let sum: u32 = words.map(|w| u32::from(w[0]) << 8 | u32::from(w[1])).sum();
    (!((sum - 1) % 0xffff + 1) as u16).to_be_bytes()
}

impl TestPacket {
    /// An IPv4 packet from port 1.
    pub fn ipv4(protocol: u128) -> Self {
        let fields = [
            (InPort, 1),
            (EthSrc, 0x0200_0000_0001),
            (EthDst, 0x0200_0000_0002),
            (EthType, 0x0800),
            (IpProto, protocol),
            (IpTtl, 64),
        ];
        Self {
            fields: fields.into(),
            ..Self::default()
        }
    }

    pub fn with(mut self, field: Field, value: u128) -> Self {
        self.fields.insert(field, value);
        self
    }

    pub fn get(&self, field: Field) -> u128 {
        let tci = (self.tags.last()).map_or(0, |&(_, tci)| u128::from(tci) | TAGGED);
        match (self.labels.last(), place_in_label(field)) {
            (Some(&(eth_type, _)), _) if field == EthType => return eth_type.into(),
            (Some(&(_, label)), Some(place)) => {
                return u128::from(label >> place) & field.full_mask();
            }
            (Some(_), _) if !self.has(field) => return 0,
            _ => {}
        }
        match field {
            VlanTci => tci,
            VlanVid => tci & 0x1fff,
            VlanPcp => tci >> 13,
            _ => self.fields.get(&field).copied().unwrap_or(0),
        }
    }

    pub fn has(&self, field: Field) -> bool {
        let stored = |field| self.fields.get(&field).copied().unwrap_or(0);
        let (eth_type, protocol) = (self.get(EthType), stored(IpProto));
        let is_ip = matches!(eth_type, 0x0800 | 0x86dd);
        match field {
            Ipv4Src | Ipv4Dst => eth_type == 0x0800,
            Ipv6Src | Ipv6Dst | Ipv6Label => eth_type == 0x86dd,
            IpProto | IpDscp | IpEcn | IpTtl | IpFrag => is_ip,
            ArpSpa | ArpTpa | ArpOp | ArpSha | ArpTha => eth_type == 0x0806,
            TcpSrc | TcpDst | TcpFlags => is_ip && protocol == 6,
            UdpSrc | UdpDst => is_ip && protocol == 17,
            SctpSrc | SctpDst => is_ip && protocol == 132,
            IcmpType | IcmpCode => eth_type == 0x0800 && protocol == 1,
            Icmp6Type | Icmp6Code => eth_type == 0x86dd && protocol == 58,
            CtIpv4Src | CtDstPort => stored(CtState) != 0,
            MplsLabel | MplsTc | MplsBos | MplsTtl => !self.labels.is_empty(),
            _ => true,
        }
    }

    /// Each field in so many bytes.
    fn bytes(&self, layout: &[(Field, usize)]) -> Vec<u8> {
        let bytes =
            |&(field, size): &(Field, usize)| self.get(field).to_be_bytes()[16 - size..].to_vec();
        layout.iter().flat_map(bytes).collect()
    }

    pub fn frame(&self) -> OwnedFrame {
        let mut inner = self.clone();
        if let Some((eth_type, label)) = inner.labels.pop() {
            let (mut frame, at) = (inner.frame(), 12 + 4 * self.tags.len());
            let shim = [&eth_type.to_be_bytes()[..], &label.to_be_bytes()].concat();
            frame.bytes.splice(at..at + 2, shim);
            return frame;
        }
        let mut bytes = self.bytes(&[(EthDst, 6), (EthSrc, 6)]);
        for &(tag_type, tci) in self.tags.iter().rev() {
            bytes.extend(
                [tag_type, tci & !(TAGGED as u16)]
                    .map(u16::to_be_bytes)
                    .concat(),
            );
        }
        bytes.extend(self.bytes(&[(EthType, 2)]));
        bytes.extend(match self.get(EthType) {
            0x0800 => self.ipv4_packet(),
            0x86dd => self.ipv6_packet(),
            0x0806 => {
                let layout = [
                    (ArpOp, 2),
                    (ArpSha, 6),
                    (ArpSpa, 4),
                    (ArpTha, 6),
                    (ArpTpa, 4),
                ];
                [vec![0, 1, 8, 0, 6, 4], self.bytes(&layout)].concat()
            }
            _ => vec![0x55; 46],
        });
        OwnedFrame::new(PortId(self.get(InPort) as u16), bytes)
    }

    fn tos(&self) -> u8 {
        (self.get(IpDscp) << 2 | self.get(IpEcn)) as u8
    }

    fn ipv4_packet(&self) -> Vec<u8> {
        let addresses = self.bytes(&[(Ipv4Src, 4), (Ipv4Dst, 4)]);
        let segment = self.segment(&addresses);
        let mut header = vec![0x45, self.tos(), 0, 20 + segment.len() as u8, 0, 7, 0, 0];
        header.extend(
            [
                self.bytes(&[(IpTtl, 1), (IpProto, 1)]),
                vec![0, 0],
                addresses,
            ]
            .concat(),
        );
        let sum = checksum(&[&header]);
        header[10..12].copy_from_slice(&sum);
        [header, segment].concat()
    }

    fn ipv6_packet(&self) -> Vec<u8> {
        let addresses = self.bytes(&[(Ipv6Src, 16), (Ipv6Dst, 16)]);
        let segment = self.segment(&addresses);
        let first = 6 << 28 | u32::from(self.tos()) << 20 | self.get(Ipv6Label) as u32;
        let mut header = first.to_be_bytes().to_vec();
        header.extend([0, segment.len() as u8]);
        [
            header,
            self.bytes(&[(IpProto, 1), (IpTtl, 1)]),
            addresses,
            segment,
        ]
        .concat()
    }

    fn segment(&self, addresses: &[u8]) -> Vec<u8> {
        let protocol = self.get(IpProto) as u8;
        let (mut segment, sum_at) = match protocol {
            6 => (self.bytes(&[(TcpSrc, 2), (TcpDst, 2)]), 16),
            17 => (self.bytes(&[(UdpSrc, 2), (UdpDst, 2)]), 6),
            132 => (self.bytes(&[(SctpSrc, 2), (SctpDst, 2)]), 8),
            58 => (self.bytes(&[(Icmp6Type, 1), (Icmp6Code, 1)]), 2),
            _ => (self.bytes(&[(IcmpType, 1), (IcmpCode, 1)]), 2),
        };
        segment.resize(20, 0);
        segment.extend(b"data");
        match protocol {
            6 => (segment[12], segment[13]) = (0x50, self.get(TcpFlags) as u8),
            17 => segment[5] = 24,
            _ => {}
        }
        let sum = match protocol {
            132 => crc32c::crc32c(&segment).to_le_bytes().to_vec(),
            1 | 58 if protocol == 1 || self.has(Ipv4Src) => checksum(&[&segment]).to_vec(),
            _ => match checksum(&[addresses, &[0, protocol, 0, 24], &segment]) {
                [0, 0] if protocol == 17 => vec![0xff, 0xff],
                sum => sum.to_vec(),
            },
        };
        segment[sum_at..][..sum.len()].copy_from_slice(&sum);
        segment
    }
}
