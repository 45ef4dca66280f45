//! Tells what a program will make of a frame's addresses, ports and VLAN tags, without running it.
//!
//! Inspection sees a frame as it came, and needs this to know the answer when it sees that.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use weir_packet::{Datagram, FlowKey, Link, Offsets};

use crate::Field;
use crate::extract::outer_tag;
use crate::program::Op;

const VLAN_ID: u16 = 0x0fff;

/// What tells an IP packet's connection from others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TaggedFlow {
    /// Its addresses, ports and protocol.
    pub flow: FlowKey,
    /// The ids of its tags, in 16 bits each, with the outermost lowest.
    tags: u64,
}

impl TaggedFlow {
    /// That of an Ethernet frame, unless it is not IP or is a fragment that has no ports.
    pub fn of(head: &[u8]) -> Option<Self> {
        let offsets = Offsets::parse(head, Link::Ethernet).ok()?;
        if offsets.ip?.fragment.is_some_and(|it| it.offset > 0) {
            return None;
        }
        let has_priority_tag = matches!(outer_tag(head), Some(Ok(tag)) if tag.id() == 0);
        let [outer, inner] = offsets.vlans.map(u64::from);
        Some(Self {
            flow: Datagram::at(head, &offsets)?.flow,
            tags: (inner << 16 | outer) << (16 * u32::from(has_priority_tag)),
        })
    }

    /// The ids of its two outermost VLANs; zero where there is none.
    pub fn vlans(&self) -> [u16; 2] {
        let places = [0, 16, 32, 48].map(|shift| (self.tags >> shift) as u16);
        let mut ids = places.into_iter().filter(|&id| id != 0);
        [(); 2].map(|()| ids.next().unwrap_or(0))
    }

    /// Shows `output` each copy that `program` sends, up to the end of the present fork.
    pub(crate) fn follow<'p>(
        mut self,
        program: &mut impl Iterator<Item = &'p Op>,
        output: &mut impl FnMut(Self),
    ) {
        while let Some(op) = program.next() {
            match *op {
                Op::Output(_) | Op::Normal { .. } => output(self),
                Op::Controller(_)
                | Op::Recirculate { .. }
                | Op::RecirculateByLength { .. }
                | Op::PushLabel { .. }
                | Op::PopLabel { .. }
                | Op::Reframe(_)
                | Op::Segment { .. }
                | Op::Meter(_)
                | Op::Sample(_)
                | Op::Conntrack(_)
                | Op::ClearConntrack => {}
                Op::Patch(patch) => self.set(patch.meaning()),
                Op::PushTag { tci, .. } => self.tags = self.tags << 16 | u64::from(tci & VLAN_ID),
                Op::PopTag => self.tags >>= 16,
                Op::SetTag { value, mask } => {
                    let [value, mask] = [value & mask, mask].map(|it| u64::from(it & VLAN_ID));
                    self.tags = self.tags & !mask | value;
                }
                Op::Fork => self.follow(program, output),
                Op::Join => return,
            }
        }
    }

    fn set(&mut self, (field, value, mask): (Field, u128, u128)) {
        let merge = |old: u128| old & !mask | value;
        let address = |end: &mut SocketAddr| {
            end.set_ip(match end.ip() {
                IpAddr::V4(old) => Ipv4Addr::from_bits(merge(old.to_bits().into()) as u32).into(),
                IpAddr::V6(old) => Ipv6Addr::from_bits(merge(old.to_bits())).into(),
            });
        };
        let port = |end: &mut SocketAddr| end.set_port(merge(end.port().into()) as u16);
        let (mut src, mut dst) = (self.flow.src(), self.flow.dst());
        match field {
            Field::Ipv4Src | Field::Ipv6Src => address(&mut src),
            Field::Ipv4Dst | Field::Ipv6Dst => address(&mut dst),
            Field::TcpSrc | Field::UdpSrc => port(&mut src),
            Field::TcpDst | Field::UdpDst => port(&mut dst),
            _ => return,
        }
        self.flow = FlowKey::new(src, dst, self.flow.proto());
    }
}
