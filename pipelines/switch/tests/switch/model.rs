//! The plain model of the switch: a linear scan of a list of flows, with no cache, which applies
//! actions to a map of fields.

use std::collections::BTreeMap;

use weir_switch::Field::{self, *};
use weir_switch::{Action, Flow, Group, OfPort, Slice};

use crate::packet::{TAGGED, TestPacket};

#[derive(Default)]
pub struct Model {
    /// Oldest first, each with its count of packets.
    pub flows: Vec<(Flow, u64)>,
    pub groups: Vec<Group>,
    /// The OpenFlow number of each datapath id.
    pub ports: BTreeMap<u16, u16>,
}

/// What a packet's way through the model comes to.
#[derive(Default)]
pub struct Way {
    pub frames: Vec<(u16, Vec<u8>)>,
    /// The places of the flows that it matched.
    pub flows: Vec<usize>,
}

impl Model {
    pub fn add(&mut self, flow: Flow) {
        let same = |old: &&mut (Flow, u64)| {
            (old.0.table, old.0.priority, &old.0.pattern)
                == (flow.table, flow.priority, &flow.pattern)
        };
        match self.flows.iter_mut().find(same) {
            Some(old) => old.0 = flow,
            None => self.flows.push((flow, 0)),
        }
    }

    /// The packet's `in_port` is a datapath id, as a frame's is.
    pub fn switch(&self, packet: &TestPacket) -> Way {
        let mut way = Way::default();
        if let Some(&number) = self.ports.get(&(packet.get(InPort) as u16)) {
            self.look_up(0, &mut packet.clone().with(InPort, number.into()), &mut way);
        }
        way
    }

    fn look_up(&self, table: u8, packet: &mut TestPacket, way: &mut Way) {
        let matches = |flow: &Flow| {
            flow.table == table
                && (flow.pattern.fields())
                    .all(|(field, value, mask)| packet.get(field) & mask == value)
        };
        let candidates = self.flows.iter().enumerate().filter(|(_, f)| matches(&f.0));
        // Of equal maxima, this takes the last.
        if let Some((place, (flow, _))) = candidates.rev().max_by_key(|(_, f)| f.0.priority) {
            way.flows.push(place);
            self.run(&flow.actions, packet, way);
        }
    }

    fn output(&self, port: OfPort, packet: &TestPacket, way: &mut Way) {
        let in_port = packet.get(InPort) as u16;
        let wanted = |&(_, &number): &(&u16, &u16)| match port {
            OfPort::IN_PORT => number == in_port,
            OfPort::FLOOD | OfPort::ALL => number != in_port,
            _ => number == port.0 && number != in_port,
        };
        let ids = self.ports.iter().filter(wanted).map(|(&id, _)| id);
        way.frames.extend(ids.map(|id| (id, packet.frame().bytes)));
    }

    fn run(&self, actions: &[Action], packet: &mut TestPacket, way: &mut Way) {
        for action in actions {
            match *action {
                Action::Output(port) => self.output(port, packet, way),
                Action::OutputTo(from) => {
                    self.output(OfPort(get_slice(packet, from) as u16), packet, way)
                }
                Action::GotoTable(table)
                | Action::Resubmit {
                    table: Some(table), ..
                } => {
                    self.look_up(table, packet, way);
                }
                Action::Group(id) => {
                    for bucket in &self.groups.iter().find(|g| g.id == id).unwrap().buckets {
                        self.run(&bucket.actions, &mut packet.clone(), way);
                    }
                }
                Action::SetField { field, value, mask } => set(packet, field, value, mask),
                Action::Load { to, value } => set_slice(packet, to, value.into()),
                Action::Move { from, to } => set_slice(packet, to, get_slice(packet, from)),
                Action::Modify { field, value } => modify(packet, field, value.into()),
                Action::WriteMetadata { value, mask } => {
                    set(packet, Metadata, value.into(), mask.into())
                }
                Action::PushVlan(tag_type) => packet.tags.push((tag_type, 0)),
                Action::PopVlan => drop(packet.tags.pop()),
                Action::DecTtl if !packet.has(IpTtl) => {}
                Action::DecTtl if packet.get(IpTtl) <= 1 => return,
                Action::DecTtl => set(packet, IpTtl, packet.get(IpTtl) - 1, 0xff),
                _ => unimplemented!("the model has no {action:?}"),
            }
        }
    }
}

fn get_slice(packet: &TestPacket, slice: Slice) -> u128 {
    (packet.get(slice.field()) & slice.mask()) >> slice.offset()
}

fn set_slice(packet: &mut TestPacket, slice: Slice, value: u128) {
    set(packet, slice.field(), value << slice.offset(), slice.mask());
}

fn set(packet: &mut TestPacket, field: Field, value: u128, mask: u128) {
    let value = packet.get(field) & !mask | value & mask;
    let has_field = packet.has(field);
    match (field, packet.tags.last_mut()) {
        (VlanVid, Some((_, tci))) => *tci = *tci & 0xe000 | value as u16,
        (VlanPcp, Some((_, tci))) => *tci = *tci & 0x1fff | (value as u16) << 13,
        _ if has_field => drop(packet.fields.insert(field, value)),
        _ => {}
    }
}

fn modify(packet: &mut TestPacket, field: Field, value: u128) {
    if matches!(field, VlanVid | VlanPcp) && packet.get(VlanTci) & TAGGED == 0 {
        packet.tags.push((0x8100, 0));
    }
    let fields = match field {
        TcpDst => vec![TcpDst, UdpDst, SctpDst, IcmpCode, Icmp6Code],
        _ => vec![field],
    };
    for field in fields {
        set(packet, field, value, field.full_mask());
    }
}
