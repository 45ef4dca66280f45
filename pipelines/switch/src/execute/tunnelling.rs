//! What the executor keeps for tunnels from one frame to the next.

use weir_measure::{Metric, Stats};

use crate::frame::Volume;
use crate::tunnel::TunnelFields;
use crate::{Bridges, DropReason, PortId};

static REFUSALS: Metric = Metric::counter(
    "weir_tunnel_refusals_total",
    "Packets and copies that the switch could not put into a tunnel or take out of one.",
);

/// Those that are a tunnel's own.
const REASONS: [DropReason; 9] = [
    DropReason::BadLength,
    DropReason::Checksum,
    DropReason::NoBuffer,
    DropReason::NoNeighbour,
    DropReason::NoRoute,
    DropReason::NoTunnel,
    DropReason::TunnelEcn,
    DropReason::TunnelHeader,
    DropReason::TunnelLoop,
];

/// The frames of one tunnel, without their outer headers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TunnelTraffic {
    /// The packets that have come out of it.
    pub rx_packets: u64,
    /// Their bytes.
    pub rx_bytes: u64,
    /// The packets that have gone into it.
    pub tx_packets: u64,
    /// Their bytes.
    pub tx_bytes: u64,
}

impl TunnelTraffic {
    pub(super) fn count_rx(&mut self, volume: Volume) {
        self.rx_packets += u64::from(volume.packets);
        self.rx_bytes += volume.bytes;
    }

    pub(super) fn count_tx(&mut self, volume: Volume) {
        self.tx_packets += u64::from(volume.packets);
        self.tx_bytes += volume.bytes;
    }
}

#[derive(Debug, Default)]
pub(crate) struct Tunnelling {
    /// Those of the step whose output is held back.
    pub(super) fields: TunnelFields,
    /// The IPv4 id of the last packet that may be fragmented.
    last_id: u16,
    /// By port index, each with the port's incarnation.
    traffic: Vec<(Option<u16>, TunnelTraffic)>,
    /// By place in [`REASONS`]. A frame is no drop if another of its copies is sent, so only these tell of it.
    refusals: [u64; REASONS.len()],
}

impl Tunnelling {
    pub(super) fn next_id(&mut self) -> u16 {
        self.last_id = self.last_id.wrapping_add(1);
        self.last_id
    }

    /// The counts of a port, which start anew when its id goes to another.
    pub(super) fn traffic_of(&mut self, port: PortId, bridges: &Bridges) -> &mut TunnelTraffic {
        let ports = bridges.ports_of(port);
        if self.traffic.len() <= port.index() {
            self.traffic.resize(port.index() + 1, Default::default());
        }
        let (incarnation, traffic) = &mut self.traffic[port.index()];
        if *incarnation != ports.incarnation(port) {
            (*incarnation, *traffic) = (ports.incarnation(port), TunnelTraffic::default());
        }
        traffic
    }

    pub(super) fn count_refusal(&mut self, reason: DropReason, packets: usize) {
        if let Some(place) = REASONS.iter().position(|&it| it == reason) {
            self.refusals[place] += packets as u64;
        }
    }

    pub fn traffic(&self, bridges: &Bridges) -> impl Iterator<Item = (PortId, TunnelTraffic)> {
        let all =
            (self.traffic.iter().enumerate()).map(|(index, it)| (PortId::from_index(index), it));
        (all.filter(|(port, it)| bridges.ports_of(*port).incarnation(*port) == it.0))
            .map(|(port, it)| (port, it.1))
    }

    pub fn report(&self, stats: &mut Stats) {
        for (reason, count) in REASONS.into_iter().zip(self.refusals) {
            stats.add(&REFUSALS, &[("reason", reason.name())], count);
        }
    }
}
