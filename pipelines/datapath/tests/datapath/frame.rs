//! A packet buffer that can be followed through the datapath, from a pool that can run out.

use std::cell::Cell;
use std::ops::Range;
use std::rc::Rc;

use weir_datapath::PacketBuffer;
use weir_measure::Timestamp;
use weir_packet::offload::TxOffload;
use weir_switch::{Checksum, Frame, Metadata, OwnedFrame, PortId};

/// The first segment of a longer frame.
const SEGMENT_BYTES: usize = 256;

/// Each frame holds a reference, so the count of those tells how many frames there are.
#[derive(Clone, Default)]
pub struct Pool(Rc<Cell<bool>>);

impl Pool {
    pub fn set_exhausted(&self, is_exhausted: bool) {
        self.0.set(is_exhausted);
    }

    pub fn in_use(&self) -> usize {
        Rc::strong_count(&self.0) - 1
    }

    pub fn frame(&self, id: usize, port: PortId, bytes: Vec<u8>, time: Timestamp) -> TestFrame {
        TestFrame {
            id: Some(id),
            frame: OwnedFrame::new(port, bytes),
            metadata: None,
            offload: None,
            time,
            pool: self.clone(),
        }
    }
}

#[derive(Clone)]
pub struct TestFrame {
    /// Its place among the frames received. A copy has it too, and a frame that weir made has none.
    pub id: Option<usize>,
    frame: OwnedFrame,
    metadata: Option<Box<Metadata>>,
    pub offload: Option<TxOffload>,
    time: Timestamp,
    pool: Pool,
}

impl TestFrame {
    fn head_len(&self) -> usize {
        self.frame.len().min(SEGMENT_BYTES)
    }

    fn narrowed(mut self, packets: Range<usize>) -> Self {
        if let Some(offload) = self.offload {
            let (len, bytes) = (self.len(), &mut self.frame.bytes);
            let payload = &bytes[offload.payload_of(packets.clone(), len)];
            *bytes = [&bytes[..offload.header_len()], payload].concat();
            self.offload = offload.narrow(bytes, packets, len);
        }
        self
    }

    /// The packets that it is on a wire.
    pub fn on_the_wire(&self) -> impl Iterator<Item = Vec<u8>> {
        (0..self.packets()).map(|number| self.packet(number, &mut Vec::new()).to_vec())
    }
}

impl Frame for TestFrame {
    fn head(&self) -> &[u8] {
        &self.frame.bytes[..self.head_len()]
    }

    fn head_mut(&mut self) -> &mut [u8] {
        let len = self.head_len();
        &mut self.frame.bytes[..len]
    }

    fn len(&self) -> usize {
        self.frame.len()
    }

    fn in_port(&self) -> PortId {
        (self.metadata()).map_or(self.frame.in_port, |_| PortId::RECIRCULATED)
    }

    fn metadata(&self) -> Option<&Metadata> {
        self.metadata.as_deref()
    }

    fn attach_metadata(&mut self) -> Option<&mut Metadata> {
        Some(self.metadata.get_or_insert_default())
    }

    fn grow_front(&mut self, bytes: usize) -> bool {
        self.offload.iter_mut().for_each(|it| it.l2_len += bytes);
        self.frame.grow_front(bytes)
    }

    fn shrink_front(&mut self, bytes: usize) -> bool {
        self.offload.iter_mut().for_each(|it| it.l2_len -= bytes);
        self.frame.shrink_front(bytes)
    }

    fn duplicate(&self) -> Option<Self> {
        (!self.pool.0.get()).then(|| self.clone())
    }

    fn checksum(&self) -> Checksum {
        (self.offload).map_or(Checksum::Unverified, |_| Checksum::Unfinished)
    }

    fn packets(&self) -> usize {
        self.offload.map_or(1, |it| it.packets(self.len()))
    }

    fn wire_len(&self) -> usize {
        (self.offload).map_or(self.len(), |it| it.wire_len(self.len()))
    }

    fn cut(&self, packets: Range<usize>) -> Option<Self> {
        Some(self.duplicate()?.narrowed(packets))
    }

    fn longest_packet(&self) -> usize {
        (self.offload).map_or(self.len(), |it| it.payload_of(0..1, self.len()).end)
    }

    fn finished(&self, packet: usize, max_len: usize) -> Option<Self> {
        let mut packet = self.cut(packet..packet + 1)?;
        packet.finish_checksum();
        packet.frame.bytes.truncate(max_len);
        Some(packet)
    }
}

impl PacketBuffer for TestFrame {
    fn contiguous<'a>(&'a self, _: &'a mut Vec<u8>) -> &'a [u8] {
        &self.frame.bytes
    }

    fn packet<'a>(&'a self, number: usize, scratch: &'a mut Vec<u8>) -> &'a [u8] {
        let mut packet = self.clone().narrowed(number..number + 1);
        packet.finish_checksum();
        *scratch = packet.frame.bytes;
        scratch
    }

    fn finish_checksum(&mut self) {
        let len = self.len();
        if let Some(offload) = self.offload.take_if(|it| it.segment_size.is_none()) {
            offload.finish(&mut self.frame.bytes, [], len);
        }
    }

    fn has_right_checksum(&self) -> bool {
        self.offload.is_some()
    }

    fn buffers(&self) -> usize {
        self.len().div_ceil(SEGMENT_BYTES)
    }

    fn captured_at(&self) -> Timestamp {
        self.time
    }

    fn with_bytes(&self, bytes: &[u8]) -> Option<Self> {
        Some(Self {
            id: None,
            offload: None,
            frame: OwnedFrame::new(self.in_port(), bytes.to_vec()),
            ..self.duplicate()?
        })
    }
}
