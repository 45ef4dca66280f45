//! The model's connection tracker: a list of UDP connections that never time out.

use std::net::IpAddr;

use weir_switch::Field::{self, *};
use weir_switch::{Action, Ct, Nat};

use crate::packet::TestPacket;

const NEW: u128 = 0x01;
const ESTABLISHED: u128 = 0x02;
const REPLY: u128 = 0x08;
const TRACKED: u128 = 0x20;
const TRANSLATED: [u128; 2] = [0x40, 0x80];

/// The source and the destination, each an address and a port.
type Ends = [[u128; 2]; 2];
const FIELDS: [[Field; 2]; 2] = [[Ipv4Src, UdpSrc], [Ipv4Dst, UdpDst]];

#[derive(Clone, Debug)]
pub struct Connection {
    zone: u128,
    /// As its packets arrive: requests, and then answers.
    arriving: [Ends; 2],
    /// Which end of a request is translated.
    nat: Option<usize>,
    mark: u128,
    is_answered: bool,
}

impl Connection {
    /// An answer as it arrives, but for its link.
    pub fn answer(&self, mut packet: TestPacket) -> TestPacket {
        set_ends(&mut packet, self.arriving[1]);
        packet
    }

    fn leaving(&self, direction: usize) -> Ends {
        let [source, destination] = self.arriving[1 - direction];
        [destination, source]
    }
}

/// What `ct` has found for a packet. A later one in the same zone takes that as it is.
#[derive(Clone, Copy, Debug)]
pub struct Tracked {
    zone: u128,
    state: u128,
    mark: u128,
    original: Ends,
    /// The place of its connection, if that is committed.
    place: Option<usize>,
}

impl Tracked {
    pub fn fields(&self) -> [(Field, u128); 5] {
        [
            (CtState, self.state),
            (CtZone, self.zone),
            (CtMark, self.mark),
            (CtIpv4Src, self.original[0][0]),
            (CtDstPort, self.original[1][1]),
        ]
    }
}

fn ends_of(packet: &TestPacket) -> Ends {
    FIELDS.map(|end| end.map(|field| packet.get(field)))
}

fn set_ends(packet: &mut TestPacket, ends: Ends) {
    let values = ends.into_iter().flatten();
    packet
        .fields
        .extend(FIELDS.into_iter().flatten().zip(values));
}

/// Gives nothing if a new connection's answers could not be told from another's.
pub fn track(
    list: &mut Vec<Connection>,
    packet: &mut TestPacket,
    (ct, zone): (&Ct, u128),
    earlier: Option<Tracked>,
) -> Option<Tracked> {
    let ends = ends_of(packet);
    let find = |list: &[Connection], ends: Ends| {
        let place = list
            .iter()
            .position(|it| it.zone == zone && it.arriving.contains(&ends))?;
        Some((place, usize::from(list[place].arriving[0] != ends)))
    };
    let recalled = earlier.filter(|it| it.zone == zone).and_then(|it| {
        let (place, direction) = (it.place?, usize::from(it.state & REPLY != 0));
        let expected = match it.state & (TRANSLATED[0] | TRANSLATED[1]) {
            0 => list[place].arriving[direction],
            _ => list[place].leaving(direction),
        };
        (expected == ends).then_some((place, direction, it.state))
    });
    let (place, direction, mut state) = match (recalled, find(list, ends)) {
        (Some(recalled), _) => recalled,
        (None, Some((place, direction))) => {
            list[place].is_answered |= direction == 1;
            let age = if list[place].is_answered {
                ESTABLISHED
            } else {
                NEW
            };
            (place, direction, age | [0, REPLY][direction])
        }
        (None, None) if ct.commit => {
            let new = begin(zone, ends, ct.nat());
            if find(list, new.arriving[1]).is_some() || new.arriving[1] == ends {
                return None;
            }
            list.push(new);
            (list.len() - 1, 0, NEW)
        }
        (None, None) => {
            let (state, mark, original, place) = (NEW | TRACKED, 0, ends, None);
            return Some(Tracked {
                zone,
                state,
                mark,
                original,
                place,
            });
        }
    };
    let connection = &mut list[place];
    for action in ct.actions.iter().filter(|_| ct.commit) {
        if let Action::SetField { value, mask, .. } = *action {
            connection.mark = connection.mark & !mask | value;
        }
    }
    if let Some(end) = connection.nat.filter(|_| ct.nat().is_some()) {
        set_ends(packet, connection.leaving(direction));
        state |= TRANSLATED[end ^ direction];
    }
    Some(Tracked {
        zone,
        state: state | TRACKED,
        mark: connection.mark,
        original: connection.arriving[0],
        place: Some(place),
    })
}

fn begin(zone: u128, ends: Ends, nat: Option<&Nat>) -> Connection {
    let (nat, range) = match nat {
        Some(Nat::Src(range)) => (Some(0), range.addresses),
        Some(Nat::Dst(range)) => (Some(1), range.addresses),
        _ => (None, None),
    };
    let mut leaving = ends;
    if let (Some(end), Some((IpAddr::V4(address), _))) = (nat, range) {
        leaving[end][0] = address.to_bits().into();
    }
    Connection {
        zone,
        arriving: [ends, [leaving[1], leaving[0]]],
        nat,
        mark: 0,
        is_answered: false,
    }
}
