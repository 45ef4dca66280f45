//! The datapath as `scan` and `top --capture` use it: a switch of one port, fed from a capture.

use std::sync::Arc;

use weir_capture::CapturedPacket;
use weir_datapath::{CapturedFrame, Config, Datapath, InspectionConfig, Io, Now, Pressure};
use weir_measure::{CycleCounter, Timestamp};
use weir_runtime::dns::Dns;
use weir_switch::{Limits, PortId, Ports, Tables};

const PORT: PortId = PortId::from_index(0);
/// A switch that only listens has a megaflow for each Ethernet type at most.
const CACHES: Limits = Limits {
    microflows: 1024,
    megaflows: 1024,
    masks: 16,
    packet_ins_per_second: 1,
};

pub struct Tap {
    pub datapath: Datapath,
    /// How many frames it has been given.
    frames: u64,
}

impl Tap {
    pub fn new(
        inspection: Option<InspectionConfig>,
        dns: Option<&Dns>,
        counter: CycleCounter,
    ) -> Self {
        let config = Config {
            tables: Arc::new(Tables::standard(Ports::new(["tap"]), Timestamp::default())),
            caches: CACHES,
            inspection,
            counter,
        };
        Self {
            datapath: Datapath::new(config, dns.and_then(Dns::blocklist)),
            frames: 0,
        }
    }

    /// Runs a burst to completion. Frames are numbered from 1.
    #[inline]
    pub fn receive<'a>(
        &mut self,
        packets: impl Iterator<Item = CapturedPacket<'a>>,
        io: &mut impl Io<CapturedFrame<'a>>,
    ) {
        let mut burst = Vec::from_iter(packets.map(|packet| {
            self.frames += 1;
            CapturedFrame {
                bytes: packet.frame.into(),
                link: packet.link,
                time: packet.time,
                in_port: PORT,
                number: self.frames,
            }
        }));
        if let Some(now) = burst.last().map(|latest| Now::Capture(latest.time)) {
            (self.datapath).receive(&mut burst, Pressure::Calm, None, now, io);
        }
    }
}
