//! Tells what a program will make of a frame's addresses, ports and VLAN tags, without running it.
//!
//! Inspection sees a frame as it came, and needs this to know the answer when it sees that.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use weir_measure::Timestamp;
use weir_packet::{Datagram, FlowKey, Link, Offsets};

use crate::extract::outer_tag;
use crate::program::Op;
use crate::{Bridges, Field, PortId, Tables};

const VLAN_ID: u16 = 0x0fff;

/// What tells an IP packet's connection from others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TaggedFlow {
    /// Its addresses, ports and protocol.
    pub flow: FlowKey,
    /// The ids of its tags, in 16 bits each, with the outermost lowest.
    tags: u64,
}

/// What decides where `normal` sends a frame.
#[derive(Clone, Copy)]
pub(crate) struct Bridging<'t> {
    pub bridges: &'t Bridges,
    /// Nothing if the frame is too short for one.
    pub destination: Option<[u8; 6]>,
    pub now: Timestamp,
}

impl Bridging<'_> {
    /// For a frame with these `tags`, as [`retag`] takes them, the port of each copy and its tags there.
    pub fn copies(
        self,
        tables: &Tables,
        in_port: PortId,
        tags: u64,
        mut each: impl FnMut(PortId, u64),
    ) {
        let (ports, ids) = (tables.ports(), [tags as u16, (tags >> 16) as u16]);
        let Ok(frame) = ports.admit(in_port, ids) else {
            return;
        };
        let find = |mac| tables.learnt().find(mac, frame.vlan, ports, self.now);
        let mut copy = |port| {
            if let Ok(tagging) = ports.passage([in_port, port], frame, ids[0]) {
                each(port, tagging.on_ids(tags));
            }
        };
        match self.destination.and_then(find) {
            Some(port) => copy(port),
            None => ports.others(in_port).for_each(copy),
        }
    }

    /// An action sets these bits of the destination.
    pub fn redirect(&mut self, (_, value, mask): (Field, u128, u128)) {
        let [value, mask] = [value, mask].map(u128::to_be_bytes);
        for (place, byte) in (10..).zip(self.destination.iter_mut().flatten()) {
            *byte = *byte & !mask[place] | value[place];
        }
    }
}

/// What a step makes of the ids of a frame's tags, in 16 bits each, with the outermost lowest.
pub(crate) fn retag(tags: u64, op: &Op) -> u64 {
    match *op {
        Op::PushTag { tci, .. } => tags << 16 | u64::from(tci & VLAN_ID),
        Op::PopTag => tags >> 16,
        Op::SetTag { value, mask } => {
            let [value, mask] = [value & mask, mask].map(|it| u64::from(it & VLAN_ID));
            tags & !mask | value
        }
        _ => tags,
    }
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
        mut bridging: Bridging<'_>,
        output: &mut impl FnMut(Self),
    ) {
        while let Some(op) = program.next() {
            match *op {
                Op::Output(_) | Op::Encapsulate { .. } => output(self),
                Op::Normal {
                    bridge, in_port, ..
                } => match bridging.bridges.get(bridge) {
                    Some(tables) if tables.ports().have_vlan_modes() => {
                        let each = |_, tags| output(self.with_tags(tags));
                        bridging.copies(tables, in_port, self.tags, each);
                    }
                    _ => output(self),
                },
                Op::Controller(_)
                | Op::TakeBfd(_)
                | Op::ScreenBfd(_)
                | Op::Mirror(..)
                | Op::Decapsulate { .. }
                | Op::Recirculate { .. }
                | Op::RecirculateByLength { .. }
                | Op::PushLabel { .. }
                | Op::PopLabel { .. }
                | Op::Reframe(_)
                | Op::Segment { .. }
                | Op::Meter(_)
                | Op::Sample(_)
                | Op::FlowMod(_)
                | Op::Conntrack(_)
                | Op::ClearConntrack => {}
                Op::Rewrite(rewrite) if rewrite.meaning().0 == Field::EthDst => {
                    bridging.redirect(rewrite.meaning())
                }
                Op::Rewrite(rewrite) => self.set(rewrite.meaning()),
                Op::PushTag { .. } | Op::PopTag | Op::SetTag { .. } => {
                    self.tags = retag(self.tags, op)
                }
                Op::Fork => self.follow(program, bridging, output),
                Op::Join => return,
            }
        }
    }

    /// The same with other tags. One that has only a priority makes no difference.
    fn with_tags(self, tags: u64) -> Self {
        let other = Self { tags, ..self };
        if other.vlans() == self.vlans() {
            self
        } else {
            other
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
