//! The frames of LACP and of the Marker protocol.

const GROUP_ADDRESS: [u8; 6] = [0x01, 0x80, 0xc2, 0, 0, 0x02];
const SLOW_PROTOCOLS: [u8; 2] = [0x88, 0x09];
const LACP: u8 = 1;
const MARKER: u8 = 2;
const VERSION: u8 = 1;

const SUBTYPE: usize = 14;
/// Where each TLV starts, with its type and length.
const ACTOR: (usize, [u8; 2]) = (16, [1, 20]);
const PARTNER: (usize, [u8; 2]) = (36, [2, 20]);
const COLLECTOR: (usize, [u8; 2]) = (56, [3, 16]);
const MARKER_REQUEST: (usize, [u8; 2]) = (16, [1, 16]);
const MARKER_RESPONSE: u8 = 2;

/// A whole frame of either protocol.
pub type Pdu = [u8; 124];

/// The bits of a [`Participant`]'s state.
pub(crate) mod state {
    pub const ACTIVITY: u8 = 1;
    pub const SHORT_TIMEOUT: u8 = 2;
    pub const AGGREGATION: u8 = 4;
    pub const SYNCHRONIZATION: u8 = 8;
    pub const COLLECTING: u8 = 16;
    pub const DISTRIBUTING: u8 = 32;
    pub const DEFAULTED: u8 = 64;
    pub const EXPIRED: u8 = 128;
}

/// Whether an Ethernet frame is for the link itself, and so for the bond and not the switch.
#[inline]
pub fn is_slow_protocol(frame: &[u8]) -> bool {
    frame.get(12..SUBTYPE) == Some(&SLOW_PROTOCOLS)
}

/// One end of a link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Participant {
    /// With the next, it names the system.
    pub system_priority: u16,
    /// The system's MAC address.
    pub system: [u8; 6],
    /// The same for the ports of a system that can be bonded.
    pub key: u16,
    /// With the next, it names the port.
    pub port_priority: u16,
    /// The port's number.
    pub port: u16,
    /// Activity in the lowest bit, and so on as on the wire.
    pub state: u8,
}

impl Participant {
    pub(crate) fn has(&self, flag: u8) -> bool {
        self.state & flag != 0
    }

    /// The same with only these bits of its state.
    pub(crate) fn masked(self, flags: u8) -> Self {
        let state = self.state & flags;
        Self { state, ..self }
    }

    fn read(pdu: &Pdu, (at, heading): (usize, [u8; 2])) -> Option<Self> {
        let value = pdu[at..].strip_prefix(&heading)?;
        let word = |at: usize| u16::from_be_bytes([value[at], value[at + 1]]);
        Some(Self {
            system_priority: word(0),
            system: *value[2..].first_chunk()?,
            key: word(8),
            port_priority: word(10),
            port: word(12),
            state: value[14],
        })
    }

    fn write(&self, pdu: &mut Pdu, (at, heading): (usize, [u8; 2])) {
        let words = [self.key, self.port_priority, self.port].map(u16::to_be_bytes);
        let priority = self.system_priority.to_be_bytes();
        let parts = [
            &heading[..],
            &priority,
            &self.system,
            words.as_flattened(),
            &[self.state],
        ];
        put(pdu, at, &parts);
    }
}

fn put(pdu: &mut Pdu, at: usize, parts: &[&[u8]]) {
    let bytes = parts.iter().copied().flatten();
    (pdu[at..].iter_mut().zip(bytes)).for_each(|(place, &byte)| *place = byte);
}

/// The actor and the partner of an LACPDU, of any version.
pub(crate) fn read(pdu: &Pdu) -> Option<[Participant; 2]> {
    let actor = Participant::read(pdu, ACTOR).filter(|_| pdu[SUBTYPE] == LACP)?;
    Some([actor, Participant::read(pdu, PARTNER)?])
}

pub(crate) fn write(mac: [u8; 6], actor: &Participant, partner: &Participant) -> Pdu {
    let mut pdu = [0; _];
    put(
        &mut pdu,
        0,
        &[&GROUP_ADDRESS, &mac, &SLOW_PROTOCOLS, &[LACP, VERSION]],
    );
    actor.write(&mut pdu, ACTOR);
    partner.write(&mut pdu, PARTNER);
    put(&mut pdu, COLLECTOR.0, &[&COLLECTOR.1]);
    pdu
}

/// The answer, if this is a marker. A partner waits for that before it moves a flow to another link.
pub(crate) fn answer_marker(mac: [u8; 6], mut pdu: Pdu) -> Option<Pdu> {
    let (at, heading) = MARKER_REQUEST;
    (pdu[SUBTYPE] == MARKER && pdu[at..].starts_with(&heading)).then(|| {
        put(&mut pdu, 0, &[&GROUP_ADDRESS, &mac]);
        pdu[at] = MARKER_RESPONSE;
        pdu
    })
}
