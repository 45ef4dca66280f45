//! The asynchronous configuration: which events a peer wants, and for which reasons.

use bytes::BufMut;

use super::Version::{self, *};
use super::{Decoded, ErrorCode, Reader, put_property};

/// A message that the switch sends unasked. The order is that of OpenFlow's properties.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    PacketIn,
    PortStatus,
    FlowRemoved,
    RoleStatus,
}

/// Those events, then the status of tables, which never comes, and forwarded requests.
const KINDS: usize = 6;
/// OpenFlow 1.3 knows only the first of them.
const FIXED_KINDS: usize = 3;

/// For each kind of event, any new set of reasons that a slave wants, then that of other roles.
pub type Masks = [[Option<u32>; 2]; KINDS];

#[derive(Clone, Copy, Debug)]
pub struct Subscriptions([[u32; 2]; KINDS]);

impl Subscriptions {
    /// Nothing comes of a TTL that runs out, and a slave hears only of ports and of its role.
    pub fn new(version: Version) -> Self {
        let (packets, flows, roles) = match version {
            V10 => (0b11, 0b111, 0),
            V13 => (0b11, 0b1111, 0),
            V14 | V15 => (0b11_1011, 0b11_1111, 0b111),
        };
        Self([
            [0, packets],
            [0b111; 2],
            [0, flows],
            [roles; 2],
            [0; 2],
            [0; 2],
        ])
    }

    pub fn has(&self, event: Event, reason: u8, is_slave: bool) -> bool {
        self.0[event as usize][usize::from(!is_slave)] >> reason & 1 != 0
    }

    /// For every role but the slave's.
    pub fn set(&mut self, event: Event, reason: u8, is_wanted: bool) {
        let mask = &mut self.0[event as usize][1];
        *mask = *mask & !(1 << reason) | u32::from(is_wanted) << reason;
    }

    pub fn update(&mut self, masks: &Masks) {
        for (old, new) in (self.0.as_flattened_mut().iter_mut()).zip(masks.as_flattened()) {
            *old = new.unwrap_or(*old);
        }
    }

    pub fn put(&self, out: &mut Vec<u8>, version: Version) {
        if version < V14 {
            let masks = self.0[..FIXED_KINDS].iter().flat_map(|it| it.iter().rev());
            return masks.for_each(|&mask| out.put_u32(mask));
        }
        for (mask, kind) in self.0.as_flattened().iter().zip(0..) {
            put_property(out, kind, &mask.to_be_bytes());
        }
    }
}

pub fn read_fixed(body: &mut Reader) -> Decoded<Masks> {
    let mut masks = Masks::default();
    for [slave, others] in &mut masks[..FIXED_KINDS] {
        (*others, *slave) = (Some(body.u32()?), Some(body.u32()?));
    }
    Ok(masks)
}

pub fn read_properties(body: &mut Reader) -> Decoded<Masks> {
    let mut masks = Masks::default();
    body.bad_length = ErrorCode::PropertyLength;
    while let Some((kind, property)) = body.property()? {
        let mask = masks.as_flattened_mut().get_mut(usize::from(kind));
        *mask.ok_or(ErrorCode::PropertyType)? = Some(property.only(4)? as u32);
    }
    let forwarded_requests = masks[KINDS - 1];
    match forwarded_requests.iter().any(|&mask| mask > Some(0)) {
        true => Err(ErrorCode::AsyncUnsupported),
        false => Ok(masks),
    }
}
