//! The packet that a match describes, and the match that describes a packet.

use weir_packet::header::tcp_flag;

use crate::bits::Context;
use crate::extract::ether;
use crate::field::{Storage, ct_state};
use crate::{Field, Pattern, Ports};

/// The first of the dynamic ports, and that of the discard service.
const PORTS: [u16; 2] = [49152, 9];
const ECHO_REQUEST: u16 = 8;
const ECHO_REQUEST_V6: u16 = 128;

#[derive(Clone, Debug)]
pub(super) struct Packet {
    /// As it arrives, and so without the tracker's.
    pub fields: Pattern,
    /// What each `ct` is to find in place of the truth.
    assumed: Vec<(Field, u128, u128)>,
    /// The states that the first few are to find in place of that.
    pub ct_states: Vec<u128>,
}

impl Packet {
    pub fn new(described: &Pattern, ports: &Ports) -> Self {
        let is_assumed = |field: &Field| field.storage() == Storage::Conntrack;
        let of_tracker = Field::mask_of(Field::ALL.iter().copied().filter(is_assumed));
        let first_port = ports.iter().next().map_or(1, |(_, number, _)| number.0);
        let packet = Self {
            fields: Pattern::new(&described.value(), &(described.mask() & !of_tracker)),
            assumed: Vec::from_iter(described.fields().filter(|it| is_assumed(&it.0))),
            ct_states: Vec::new(),
        };
        packet.with_defaults([
            (Field::InPort, first_port),
            (Field::EthType, ether::NO_TYPE),
            (Field::IpTtl, 64),
        ])
    }

    /// To the tracker, a packet with zeros in these fields is invalid.
    pub fn opening_a_connection(self) -> Self {
        let [src, dst] = PORTS;
        self.with_defaults([
            (Field::TcpSrc, src),
            (Field::TcpDst, dst),
            (Field::TcpFlags, tcp_flag::SYN.into()),
            (Field::UdpSrc, src),
            (Field::UdpDst, dst),
            (Field::SctpSrc, src),
            (Field::SctpDst, dst),
            (Field::IcmpType, ECHO_REQUEST),
            (Field::Icmp6Type, ECHO_REQUEST_V6),
        ])
    }

    fn with_defaults(mut self, defaults: impl IntoIterator<Item = (Field, u16)>) -> Self {
        for (field, value) in defaults {
            if self.fields.has(field) && self.fields.get(field).1 == 0 {
                self.fields.set(field, value.into(), u128::MAX);
            }
        }
        self
    }

    /// Changes what the tracker has found, after so many `earlier` times. A state that is given stands
    /// alone: `+est` is not also new.
    pub fn assume(&self, tracked: &mut Context, earlier: usize) {
        let state = (self.ct_states.get(earlier)).map(|&state| (Field::CtState, state, u128::MAX));
        for (field, value, mask) in self.assumed.iter().copied().chain(state) {
            match field {
                Field::CtState => field.put(tracked, value | ct_state::TRACKED, u128::MAX),
                _ => field.put(tracked, value, mask),
            }
        }
    }
}

/// The fields of a packet that are not zero.
pub(super) fn describe(packet: &Context) -> Pattern {
    let mut pattern = Pattern::ANY;
    for &field in Field::ALL {
        let value = field.get(packet);
        if value != 0 && field != Field::ActsetOutput && pattern.has(field) {
            // Matched whole, a state would print as a number.
            let mask = if field == Field::CtState {
                value
            } else {
                u128::MAX
            };
            pattern.set(field, value, mask);
        }
    }
    pattern
}
