//! What the switch asks of a packet buffer, and of the place where packets go.

use std::ops::Range;
use std::sync::Arc;

use weir_bfd::ControlPacket;
use weir_conntrack::{Checksum, DatagramId};
use weir_measure::Timestamp;
use weir_packet::checksum::Sum;

use crate::{ControllerOp, DropReason, Metadata, OfPort, PortId};

/// An Ethernet frame, with any VLAN tag in place.
///
/// It may stand for several TCP segments, whose keys differ at most in that only the last has PSH. The
/// switch counts it as all of them. Where it [tells them apart](crate::Switch::tells_segments_apart), the caller
/// has to cut the last segment off first.
#[expect(clippy::len_without_is_empty, reason = "no caller asks that")]
pub trait Frame: Sized {
    /// The first segment: the whole frame, or enough of it to hold every header.
    fn head(&self) -> &[u8];

    /// The first segment, for rewriting.
    fn head_mut(&mut self) -> &mut [u8];

    /// The length of the whole frame.
    fn len(&self) -> usize;

    /// The port that the frame came in by, or [`PortId::RECIRCULATED`] if it has metadata.
    fn in_port(&self) -> PortId;

    /// The port that it came in by, however often it has been recirculated.
    #[inline]
    fn ingress_port(&self) -> PortId {
        (self.metadata()).map_or_else(|| self.in_port(), Metadata::ingress_port)
    }

    /// What it has brought from its last pass through the tables. Its copies and parts have the same.
    #[inline]
    fn metadata(&self) -> Option<&Metadata> {
        None
    }

    /// Its room for metadata, which it has from now on. Without that it cannot be recirculated.
    #[inline]
    fn attach_metadata(&mut self) -> Option<&mut Metadata> {
        None
    }

    /// Adds `bytes` bytes of any value at the front, if there is room.
    fn grow_front(&mut self, bytes: usize) -> bool;

    /// Removes `bytes` bytes from the front, if the first segment has that many.
    fn shrink_front(&mut self, bytes: usize) -> bool;

    /// Puts a tunnel's headers in front of a frame that is finished, if there is room.
    fn push_headers(&mut self, headers: &[u8]) -> bool {
        let has_room = self.grow_front(headers.len());
        if has_room {
            self.head_mut()[..headers.len()].copy_from_slice(headers);
        }
        has_room
    }

    /// Takes them off again, and forgets what was known of the outer packet's checksum.
    fn strip_headers(&mut self, bytes: usize) -> bool {
        self.shrink_front(bytes)
    }

    /// Finishes the checksum of a frame that is one packet, if its sender has left that undone.
    fn complete_checksum(&mut self) {}

    /// The ones'-complement sum of some of its bytes.
    fn sum_of(&self, bytes: Range<usize>) -> Sum {
        Sum::default().bytes(self.head().get(bytes).unwrap_or_default())
    }

    /// A copy that can be rewritten without changing this frame, if there is a buffer for it.
    fn duplicate(&self) -> Option<Self>;

    /// What is known of its TCP or UDP checksum.
    #[inline]
    fn checksum(&self) -> Checksum {
        Checksum::Unverified
    }

    /// How many packets it is on a wire.
    #[inline]
    fn packets(&self) -> usize {
        1
    }

    /// The bytes of those packets together.
    #[inline]
    fn wire_len(&self) -> usize {
        self.len()
    }

    /// A new frame that stands for some of those packets, if there are buffers for it.
    fn cut(&self, _packets: Range<usize>) -> Option<Self> {
        self.duplicate()
    }

    /// The length of the longest of those packets.
    #[inline]
    fn longest_packet(&self) -> usize {
        self.len()
    }

    /// A new frame with up to `max_len` bytes of one of them, as it is on a wire, if that can be made.
    fn finished(&self, packet: usize, max_len: usize) -> Option<Self> {
        (self.cut(packet..packet + 1)).filter(|frame| frame.len() <= max_len)
    }
}

/// A frame's metadata, which is started if it had none.
#[inline(always)]
pub(crate) fn metadata_of(frame: &mut impl Frame) -> Option<&mut Metadata> {
    let port = frame.in_port();
    let metadata = frame.attach_metadata()?;
    if port != PortId::RECIRCULATED {
        metadata.start(port);
    }
    Some(metadata)
}

/// What a frame adds to the counters.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Volume {
    pub packets: u32,
    pub bytes: u64,
}

impl Volume {
    #[inline(always)]
    pub fn of(frame: &impl Frame) -> Self {
        Self {
            packets: frame.packets() as u32,
            bytes: frame.wire_len() as u64,
        }
    }
}

/// Takes the frames that the switch is done with.
pub trait Egress<F> {
    /// Sends a frame, or a copy of it, out of a port that exists.
    fn output(&mut self, port: PortId, frame: F);

    /// Takes a frame of which no copy was sent.
    fn discard(&mut self, reason: DropReason, frame: F);

    /// Shows a frame to the controllers. Calls are already limited in rate.
    fn packet_in(&mut self, why: PacketIn, frame: &F);

    /// The same, with the step that can tell [all about the frame](ControllerOp::details).
    fn packet_in_with(&mut self, op: &Arc<ControllerOp>, frame: &F) {
        self.packet_in(op.why(), frame);
    }

    /// Takes a packet for the BFD session of a port. Its frame is discarded then.
    fn bfd(&mut self, _port: PortId, _packet: ControlPacket) {}

    /// Takes a frame, or a copy of it, that is to be [classified again](crate::Switch::reclassify).
    fn recirculate(&mut self, frame: F) {
        self.discard(DropReason::RecirculationState, frame);
    }

    /// Takes a fragment that has reached a `ct` action before the first of its datagram. It is to
    /// [wait](crate::Waiting), and then to be classified again.
    fn hold_fragment(&mut self, _datagram: DatagramId, frame: F, _now: Timestamp) {
        self.discard(DropReason::OrphanFragment, frame);
    }

    /// Is shown the first fragment of a datagram, which those that are held may now follow.
    fn release_fragments(&mut self, _datagram: DatagramId, _first: &F) {}
}

/// Why a frame is shown to the controllers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PacketIn {
    /// The kind of cause.
    pub reason: PacketInReason,
    /// The table of the flow that sent it.
    pub table: u8,
    /// That flow's cookie, or all ones if no single flow did.
    pub cookie: u64,
    /// The packet's metadata at the time.
    pub metadata: u64,
    /// The packet's input port at the time.
    pub in_port: OfPort,
}

/// OpenFlow 1.3's reasons for a packet-in, with its numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum PacketInReason {
    /// An action of a table-miss flow: one with priority 0 that matches everything.
    NoMatch = 0,
    /// An action of any other flow.
    Action = 1,
    /// `dec_ttl` found no time left.
    InvalidTtl = 2,
    /// An action of the action set. From here on the numbers are OpenFlow 1.4's, and earlier
    /// versions say [`Action`](Self::Action).
    ActionSet = 3,
    /// An action of a bucket.
    Group = 4,
    /// An action of a packet-out.
    PacketOut = 5,
}

/// A frame on the heap.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OwnedFrame {
    /// The port that it came in by.
    pub in_port: PortId,
    /// The frame.
    pub bytes: Vec<u8>,
}

impl OwnedFrame {
    /// A frame that came in by `in_port`.
    pub fn new(in_port: PortId, bytes: Vec<u8>) -> Self {
        Self { in_port, bytes }
    }
}

impl Frame for OwnedFrame {
    fn head(&self) -> &[u8] {
        &self.bytes
    }

    fn head_mut(&mut self) -> &mut [u8] {
        &mut self.bytes
    }

    fn len(&self) -> usize {
        self.bytes.len()
    }

    fn in_port(&self) -> PortId {
        self.in_port
    }

    fn grow_front(&mut self, bytes: usize) -> bool {
        self.bytes.splice(..0, std::iter::repeat_n(0, bytes));
        true
    }

    fn shrink_front(&mut self, bytes: usize) -> bool {
        let fits = bytes <= self.bytes.len();
        if fits {
            self.bytes.drain(..bytes);
        }
        fits
    }

    fn duplicate(&self) -> Option<Self> {
        Some(self.clone())
    }

    fn finished(&self, _: usize, max_len: usize) -> Option<Self> {
        let bytes = self.bytes[..max_len.min(self.bytes.len())].to_vec();
        Some(Self::new(self.in_port, bytes))
    }
}

/// A frame with room for metadata on the heap.
#[derive(Clone, Debug)]
pub struct WithMetadata<F> {
    /// The frame itself.
    pub frame: F,
    metadata: Option<Box<Metadata>>,
}

impl<F> From<F> for WithMetadata<F> {
    fn from(frame: F) -> Self {
        let metadata = None;
        Self { frame, metadata }
    }
}

impl<F: Frame> Frame for WithMetadata<F> {
    fn head(&self) -> &[u8] {
        self.frame.head()
    }

    fn head_mut(&mut self) -> &mut [u8] {
        self.frame.head_mut()
    }

    fn len(&self) -> usize {
        self.frame.len()
    }

    fn in_port(&self) -> PortId {
        (self.metadata()).map_or(self.frame.in_port(), |_| PortId::RECIRCULATED)
    }

    fn metadata(&self) -> Option<&Metadata> {
        self.metadata.as_deref()
    }

    fn attach_metadata(&mut self) -> Option<&mut Metadata> {
        Some(self.metadata.get_or_insert_default())
    }

    fn grow_front(&mut self, bytes: usize) -> bool {
        self.frame.grow_front(bytes)
    }

    fn shrink_front(&mut self, bytes: usize) -> bool {
        self.frame.shrink_front(bytes)
    }

    fn push_headers(&mut self, headers: &[u8]) -> bool {
        self.frame.push_headers(headers)
    }

    fn strip_headers(&mut self, bytes: usize) -> bool {
        self.frame.strip_headers(bytes)
    }

    fn complete_checksum(&mut self) {
        self.frame.complete_checksum();
    }

    fn sum_of(&self, bytes: Range<usize>) -> Sum {
        self.frame.sum_of(bytes)
    }

    fn duplicate(&self) -> Option<Self> {
        let (frame, metadata) = (self.frame.duplicate()?, self.metadata.clone());
        Some(Self { frame, metadata })
    }

    fn checksum(&self) -> Checksum {
        self.frame.checksum()
    }

    fn packets(&self) -> usize {
        self.frame.packets()
    }

    fn wire_len(&self) -> usize {
        self.frame.wire_len()
    }

    fn cut(&self, packets: Range<usize>) -> Option<Self> {
        let (frame, metadata) = (self.frame.cut(packets)?, self.metadata.clone());
        Some(Self { frame, metadata })
    }

    fn longest_packet(&self) -> usize {
        self.frame.longest_packet()
    }

    fn finished(&self, packet: usize, max_len: usize) -> Option<Self> {
        let (frame, metadata) = (self.frame.finished(packet, max_len)?, self.metadata.clone());
        Some(Self { frame, metadata })
    }
}
