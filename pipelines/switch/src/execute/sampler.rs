//! Draws the packets of `sample` actions, and keeps them for an exporter.

use weir_measure::{Metric, Stats, Timestamp};
use weir_packet::{FlowKey, Link, Offsets};

use crate::{Frame, Sample, TaggedFlow};

static SAMPLES: Metric = Metric::counter(
    "weir_flow_samples_total",
    "Packets that `sample` actions drew, by whether they were kept for export.",
);

/// The packets of one frame that a `sample` action has drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sampled {
    /// The action.
    pub sample: Sample,
    /// Their addresses, ports and protocol at that point.
    pub flow: FlowKey,
    /// How many they are.
    pub packets: u32,
    /// Their bytes, from the IP header on.
    pub bytes: u64,
    /// When they came.
    pub time: Timestamp,
}

#[derive(Debug, Default)]
pub(crate) struct Sampler {
    random: fastrand::Rng,
    /// It never grows past the room that it was given, which is none without an exporter.
    pub kept: Vec<Sampled>,
    drawn: u64,
    unkept: u64,
}

impl Sampler {
    pub fn offer(&mut self, frame: &impl Frame, sample: &Sample, time: Timestamp) {
        let is_drawn = |_: &usize| self.random.u16(..u16::MAX) < sample.probability;
        let packets = (0..frame.packets()).filter(is_drawn).count() as u32;
        self.drawn += u64::from(packets);
        let has_room = packets > 0 && self.kept.len() < self.kept.capacity();
        match has_room.then(|| describe(frame)).flatten() {
            Some((flow, bytes)) => self.kept.push(Sampled {
                sample: *sample,
                flow,
                packets,
                bytes: bytes * u64::from(packets),
                time,
            }),
            None => self.unkept += u64::from(packets),
        }
    }

    pub fn report(&self, stats: &mut Stats) {
        stats.add(&SAMPLES, &[("result", "kept")], self.drawn - self.unkept);
        stats.add(&SAMPLES, &[("result", "counted")], self.unkept);
    }
}

/// The flow of an IP frame, and the mean length of its IP packets.
fn describe(frame: &impl Frame) -> Option<(FlowKey, u64)> {
    let ip = Offsets::parse(frame.head(), Link::Ethernet).ok()?.ip?;
    let bytes = (frame.wire_len() / frame.packets()).saturating_sub(ip.header.start as usize);
    Some((TaggedFlow::of(frame.head())?.flow, bytes as u64))
}
