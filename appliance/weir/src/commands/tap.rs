//! The datapath as `scan` and `top --capture` use it: on frames of a capture, which go nowhere.

use std::sync::Arc;

use weir_capture::CapturedPacket;
use weir_datapath::{Config, Datapath, InspectionConfig, Io, Now, PacketBuffer, Pressure};
use weir_measure::{CycleCounter, Timestamp};
use weir_packet::{Decoder, Link};
use weir_runtime::dns::Dns;
use weir_switch::{Frame, Limits, PortId, Ports, Tables};

/// The switch sees no frame, so it gets the least that it can have.
const CACHES: Limits = Limits {
    microflows: 0,
    megaflows: 1,
    masks: 1,
    packet_ins_per_second: 1,
};

pub struct Tap {
    pub datapath: Datapath,
}

impl Tap {
    pub fn new(
        inspection: Option<(InspectionConfig, Decoder)>,
        dns: Option<&Dns>,
        counter: CycleCounter,
    ) -> Self {
        let (inspection, decoder) = inspection.unzip();
        let config = Config {
            tables: Arc::new(Tables::empty(Ports::default())),
            caches: CACHES,
            inspection,
            counter,
        };
        Self {
            datapath: Datapath::new(config, dns.and_then(Dns::blocklist))
                .with_decoder(decoder.unwrap_or_default()),
        }
    }

    /// Runs a burst to completion. Its frames are numbered from `first`.
    #[inline]
    pub fn receive<'a>(
        &mut self,
        packets: &'a [CapturedPacket<'a>],
        first: u64,
        io: &mut impl Io<CapturedFrame<'a>>,
    ) {
        let numbered = packets.iter().zip(first..);
        let mut burst =
            Vec::from_iter(numbered.map(|(packet, number)| CapturedFrame { packet, number }));
        if let Some(now) = packets.last().map(|latest| Now::Capture(latest.time)) {
            (self.datapath).receive(&mut burst, Pressure::Calm, None, now, io);
        }
    }
}

/// A frame of any link type, borrowed from the reader of its capture.
#[derive(Clone, Copy)]
pub struct CapturedFrame<'a> {
    pub packet: &'a CapturedPacket<'a>,
    pub number: u64,
}

impl Frame for CapturedFrame<'_> {
    #[inline]
    fn head(&self) -> &[u8] {
        self.packet.frame
    }

    fn head_mut(&mut self) -> &mut [u8] {
        &mut []
    }

    #[inline]
    fn len(&self) -> usize {
        self.packet.frame.len()
    }

    #[inline]
    fn in_port(&self) -> PortId {
        PortId::from_index(0)
    }

    fn grow_front(&mut self, _: usize) -> bool {
        false
    }

    fn shrink_front(&mut self, _: usize) -> bool {
        false
    }

    fn duplicate(&self) -> Option<Self> {
        Some(*self)
    }
}

impl PacketBuffer for CapturedFrame<'_> {
    const IS_SWITCHED: bool = false;

    #[inline]
    fn link(&self) -> Link {
        self.packet.link
    }

    #[inline]
    fn contiguous<'a>(&'a self, _: &'a mut Vec<u8>) -> &'a [u8] {
        self.packet.frame
    }

    fn buffers(&self) -> usize {
        0
    }

    #[inline]
    fn captured_at(&self) -> Timestamp {
        self.packet.time
    }

    fn with_bytes(&self, _: &[u8]) -> Option<Self> {
        None
    }
}
