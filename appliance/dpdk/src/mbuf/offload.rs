//! A frame's offload state, kept in the fields in which drivers look for it.

use std::ops::Range;

use dpdk_sys as sys;
use weir_packet::header::{Ethernet, ip_proto};
use weir_packet::offload::{Offloads, TxOffload};

use super::Mbuf;

/// A frame with any of these has a [`TxOffload`].
const UNFINISHED: u64 = sys::WEIR_F_TX_L4_MASK | sys::WEIR_F_TX_TCP_SEG;
/// What the seven bits of `l2_len` hold.
const MAX_L2_LEN: usize = 127;

impl Mbuf {
    /// What is left to be done to the frame before it is on a wire.
    #[inline]
    pub fn tx_offload(&self) -> Option<TxOffload> {
        let (flags, lengths) = (self.0.ol_flags(), || self.0.tx_offload());
        (flags & UNFINISHED != 0).then(|| TxOffload {
            l2_len: (lengths() >> sys::WEIR_L2_LEN_SHIFT) as usize & MAX_L2_LEN,
            is_ipv6: flags & sys::WEIR_F_TX_IPV6 != 0,
            l4_len: usize::from((lengths() >> sys::WEIR_L4_LEN_SHIFT) as u8),
            segment_size: (flags & sys::WEIR_F_TX_TCP_SEG != 0)
                .then(|| (lengths() >> sys::WEIR_TSO_SEGSZ_SHIFT) as u16),
        })
    }

    /// Gives the frame the state that [`TxOffload::of`] has found for it, and forgets what a driver said.
    #[inline]
    pub fn set_tx_offload(&mut self, offload: TxOffload) {
        let choose = |is_so, yes, no| if is_so { yes } else { no };
        self.0.replace_offload_flags(
            choose(offload.is_ipv6, sys::WEIR_F_TX_IPV6, sys::WEIR_F_TX_IPV4)
                | choose(
                    offload.is_tcp(),
                    sys::WEIR_F_TX_TCP_CKSUM,
                    sys::WEIR_F_TX_UDP_CKSUM,
                )
                | choose(offload.segment_size.is_some(), sys::WEIR_F_TX_TCP_SEG, 0),
        );
        self.0.set_tx_offload(
            (offload.l2_len as u64) << sys::WEIR_L2_LEN_SHIFT
                | (offload.l3_len() as u64) << sys::WEIR_L3_LEN_SHIFT
                | (offload.l4_len as u64) << sys::WEIR_L4_LEN_SHIFT
                | u64::from(offload.segment_size.unwrap_or(0)) << sys::WEIR_TSO_SEGSZ_SHIFT,
        );
    }

    /// Whether any of `frames` has a [`TxOffload`]. Most bursts are settled by this one look.
    #[inline]
    pub fn any_is_unfinished(frames: &[Self]) -> bool {
        frames.iter().fold(0, |any, it| any | it.0.ol_flags()) & UNFINISHED != 0
    }

    /// The bytes of `frames`, if each is one packet. It takes no branch for each.
    #[inline]
    pub fn bytes_of_singles(frames: &[Self]) -> Option<u64> {
        let add = |(any, bytes), it: &Self| (any | it.0.ol_flags(), bytes + it.len() as u64);
        let (any, bytes) = frames.iter().fold((0, 0), add);
        (any & sys::WEIR_F_TX_TCP_SEG == 0).then_some(bytes)
    }

    /// Whether the frame stands for several TCP segments.
    #[inline]
    pub fn is_gso(&self) -> bool {
        self.0.ol_flags() & sys::WEIR_F_TX_TCP_SEG != 0
    }

    /// How many packets it is on a wire.
    #[inline]
    pub fn packets(&self) -> usize {
        self.measure(1, TxOffload::packets)
    }

    /// The bytes of those packets together.
    #[inline]
    pub fn wire_len(&self) -> usize {
        self.measure(self.len(), TxOffload::wire_len)
    }

    /// The length of the longest of them.
    #[inline]
    pub fn longest_packet(&self) -> usize {
        self.measure(self.len(), |offload, len| offload.payload_of(0..1, len).end)
    }

    #[inline(always)]
    fn measure(&self, if_single: usize, of_gso: fn(TxOffload, usize) -> usize) -> usize {
        #[cold]
        fn apply(frame: &Mbuf, of_gso: fn(TxOffload, usize) -> usize) -> usize {
            (frame.tx_offload()).map_or(0, |offload| of_gso(offload, frame.len()))
        }
        if self.is_gso() {
            apply(self, of_gso)
        } else {
            if_single
        }
    }

    /// A new frame that stands for some of those packets, unless the pool has run out.
    pub fn cut(&self, packets: Range<usize>) -> Option<Self> {
        let Some(offload) = self.tx_offload() else {
            return self.copy();
        };
        let mut part = self
            .pool()
            .frame(&[self.head().get(..offload.header_len())?])?;
        let mut payload = self.parts(offload.payload_of(packets.clone(), self.len()));
        payload.all(|bytes| part.append(bytes)).then_some(())?;
        let narrowed = offload.narrow(part.head_mut(), packets, self.len())?;
        part.set_tx_offload(narrowed);
        part.0.inherit_from(self.0);
        Some(part)
    }

    /// A new frame with up to `max_len` bytes of one of those packets, finished.
    pub(crate) fn finished(&self, number: usize, max_len: usize) -> Option<Self> {
        let mut whole = self.cut(number..number + 1)?;
        whole.finish_checksum();
        if whole.len() <= max_len {
            return Some(whole);
        }
        let mut start = self.pool().empty_frame()?;
        let is_filled = whole.parts(0..max_len).all(|bytes| start.append(bytes));
        start.0.inherit_from(self.0);
        is_filled.then_some(start)
    }

    /// One of those packets, finished and in one piece. It is put together in `scratch` if need be.
    #[inline]
    pub fn packet<'a>(&'a self, number: usize, scratch: &'a mut Vec<u8>) -> &'a [u8] {
        let Some(offload) = self.tx_offload() else {
            return self.contiguous(scratch);
        };
        self.write_packet(offload, number, scratch);
        scratch
    }

    #[inline(never)]
    fn write_packet(&self, offload: TxOffload, number: usize, packet: &mut Vec<u8>) {
        packet.clear();
        packet.extend_from_slice(&self.head()[..offload.header_len()]);
        (self.parts(offload.payload_of(number..number + 1, self.len())))
            .for_each(|bytes| packet.extend_from_slice(bytes));
        let len = packet.len();
        if let Some(single) = offload.narrow(packet, number..number + 1, self.len()) {
            single.finish(packet, [], len);
        }
    }

    /// Finishes the checksum of a frame that is one packet, if that has been left.
    #[inline]
    pub fn finish_checksum(&mut self) {
        if let Some(offload) = self.tx_offload().filter(|_| !self.is_gso()) {
            let len = self.len();
            let (head, tail) = self.head_mut_and_tail();
            offload.finish(head, tail, len);
            self.0.replace_offload_flags(sys::WEIR_F_RX_L4_CKSUM_GOOD);
        }
    }

    /// Readies an unfinished frame for a port that takes it as it is.
    #[inline]
    pub fn prepare_checksum(&mut self) {
        let len = self.len();
        if let Some(offload) = self.tx_offload() {
            offload.prepare(self.head_mut(), len);
        }
    }

    /// Whether a NIC has found its TCP checksum right, or it is weir that computes it.
    #[inline]
    pub fn has_right_checksum(&self) -> bool {
        self.0.ol_flags() & UNFINISHED != 0
            || self.rx_verdict() == sys::WEIR_F_RX_L4_CKSUM_GOOD && is_plain_tcp(self.head())
    }

    /// Notes that the link headers have grown or shrunk, unless their length could not be stated.
    pub(crate) fn resize_link_headers(&mut self, change: isize) -> bool {
        let Some(offload) = self.tx_offload() else {
            return true;
        };
        let l2_len = (offload.l2_len.checked_add_signed(change)).filter(|&len| len <= MAX_L2_LEN);
        (l2_len.map(|l2_len| self.set_tx_offload(TxOffload { l2_len, ..offload }))).is_some()
    }
}

/// What drivers say of the frames that they receive, and need to be told of those that they send.
impl Mbuf {
    /// Notes the `port` in these frames from a device. Gives their bytes, unless one may have
    /// [work left](Self::take_stated_offloads). Unless the device `verifies` checksums, it forgets the
    /// verdicts that some drivers give all the same.
    #[inline]
    pub fn screen(frames: &mut [Self], port: u16, verifies: bool) -> Option<u64> {
        const GOOD: u64 = sys::WEIR_F_RX_L4_CKSUM_GOOD;
        let (mut any, mut bytes) = (0, 0);
        for frame in frames.iter_mut() {
            (any, bytes) = (any | frame.0.ol_flags(), bytes + frame.len() as u64);
            frame.set_port(port);
        }
        if !verifies && any & GOOD != 0 {
            (frames.iter_mut().filter(|it| it.rx_verdict() == GOOD))
                .for_each(|it| it.0.set_ol_flags(it.0.ol_flags() & !GOOD));
        }
        let work = sys::WEIR_F_RX_L4_CKSUM_NONE & !GOOD | sys::WEIR_F_RX_LRO | UNFINISHED;
        (any & work == 0).then_some(bytes)
    }

    /// What its driver says that the sender has left undone. A guest can have it say anything, so the
    /// frame forgets it.
    pub fn take_stated_offloads(&mut self) -> Offloads {
        let flags = self.0.ol_flags();
        let is_large = flags & (sys::WEIR_F_RX_LRO | sys::WEIR_F_TX_TCP_SEG) != 0;
        if !is_large && flags & UNFINISHED == 0 && self.rx_verdict() != sys::WEIR_F_RX_L4_CKSUM_NONE
        {
            return Offloads::default();
        }
        self.0.replace_offload_flags(0);
        let size = (self.0.tx_offload() >> sys::WEIR_TSO_SEGSZ_SHIFT) as u16;
        Offloads::inferred(self.head(), is_large.then_some(size.into()))
    }

    /// A NIC that can sum an IPv4 header does so for the segments that it cuts only if it is asked.
    pub(crate) fn ask_for_ipv4_checksum(&mut self) {
        let flags = self.0.ol_flags();
        if flags & sys::WEIR_F_TX_IPV4 != 0 {
            self.0.set_ol_flags(flags | sys::WEIR_F_TX_IP_CKSUM);
        }
    }

    /// DPDK's vhost library takes the length out of a GSO frame's pseudo-header sum, as Intel's NICs
    /// want. Virtio wants it in, and a guest that forwards the frame would send wrong checksums. The
    /// library leaves a frame alone whose headers are not all in one buffer, so this moves the end of
    /// the first to just before their last byte. It fails if the pool has run out.
    pub(crate) fn keep_prepared_checksum(&mut self) -> bool {
        let header_len = self.tx_offload().map_or(usize::MAX, TxOffload::header_len);
        self.head().len() < header_len || self.split_head(header_len - 1)
    }

    /// For a frame that gets other outermost headers than those that were checked.
    #[inline]
    pub(crate) fn forget_rx_verdict(&mut self) {
        (self.0).set_ol_flags(self.0.ol_flags() & !sys::WEIR_F_RX_L4_CKSUM_MASK);
    }

    #[inline]
    fn rx_verdict(&self) -> u64 {
        self.0.ol_flags() & sys::WEIR_F_RX_L4_CKSUM_MASK
    }
}

/// Intel's drivers call a checksum good if the NIC reports no error, even of a packet that it could not
/// read. Every NIC reads these.
#[inline]
fn is_plain_tcp(frame: &[u8]) -> bool {
    let packet = match frame.get(Ethernet::ETHER_TYPE..) {
        Some([0x81, 0x00, _, _, rest @ ..] | rest) => rest,
        None => &[],
    };
    match *packet {
        [0x08, 0x00, 0x45, _, _, _, _, _, _, _, _, proto, ..] => proto == ip_proto::TCP,
        [0x86, 0xdd, _, _, _, _, _, _, next_header, ..] => next_header == ip_proto::TCP,
        _ => false,
    }
}
