//! Applies a packet to its connection, and opens one where there is none.

use weir_measure::Timestamp;

use super::age::AgeQueue;
use super::{Attached, Entry, Locator, Table};
use crate::chunks::GAPS_PER_PACKET;
use crate::reassembly::Vantage;
use crate::tcp::Tcp;
use crate::{Chunks, Flow, Handle, Packet, Placement, SegmentDetails, Side};

/// A packet's connection, and what the packet did to it.
#[derive(Debug)]
pub struct Tracked<'t, 'p, T> {
    /// Finds the connection again, with [`Table::get_mut`].
    pub handle: Handle,
    /// The packet's sender.
    pub side: Side,
    /// The TCP handshake is complete or was missed; in other protocols, both ends have sent a packet.
    pub established: bool,
    /// It is established by this TCP packet, and was not before.
    pub ends_handshake: bool,
    /// Both ends have sent a FIN, or one a reset.
    pub closed: bool,
    /// What became of a TCP payload.
    pub placement: Placement,
    /// The connection's roles, times and counts.
    pub flow: &'t mut Flow,
    /// The caller's state.
    pub state: &'t mut T,
    /// The stream bytes that are ready. Pull them all: the packet's own cannot be had later.
    pub chunks: Chunks<'t, 'p>,
}

impl<T: Attached> Table<T> {
    /// Applies a packet to its connection, which is created if need be. `locator` is its tuple's.
    ///
    /// There is room for it as long as [`Table::evict`] is called between packets.
    pub fn track<'p>(
        &mut self,
        packet: &Packet<'p>,
        locator: &Locator,
        now: Timestamp,
    ) -> Option<Tracked<'_, 'p, T>> {
        self.track_after(
            packet,
            &SegmentDetails::default(),
            locator,
            now,
            |_, _, _| false,
        )
    }

    /// The same, but `prepare` first sees the connection and the packet's sender. If it returns true,
    /// the streams are picked up anew at this packet, even if they had been stopped. With its
    /// `details`, more of the segments that a receiver would discard are kept out of them.
    #[inline]
    pub fn track_after<'p>(
        &mut self,
        packet: &Packet<'p>,
        details: &SegmentDetails,
        locator: &Locator,
        now: Timestamp,
        prepare: impl FnOnce(&Flow, Side, &mut T) -> bool,
    ) -> Option<Tracked<'_, 'p, T>> {
        let side = locator.sender;
        let Some(at) = self.find_or_open(locator, packet, now) else {
            self.counts.untracked += 1;
            return None;
        };
        self.lend(at);
        let (_, Entry { flow, tcp, state }) = self.entries.get_mut(at)?;
        if prepare(flow, side, state) {
            tcp.streams = Default::default();
        }
        let was_established = tcp.was_established();
        let new_second = flow.last_seen().as_secs() != now.as_secs();
        let flags = packet.tcp.map_or(0, |header| header.flags);
        flow.count(side, packet.wire_len, flags, now);
        let (mut placement, mut fresh) = (Placement::None, &[][..]);
        let mut established = flow.is_two_way();
        if let Some(header) = (packet.tcp.as_ref()).filter(|it| !state.is_pinned() || it.syn()) {
            let vantage = Vantage {
                inline: self.limits.inline,
                one_sided: !flow.is_two_way(),
            };
            (placement, fresh) = tcp.segment(
                side,
                header,
                details,
                packet.payload,
                vantage,
                &mut self.counts.doubts,
            );
            established = tcp.was_established();
        }
        self.counts.placements[placement as usize] += 1;

        // Time-outs are in whole seconds, so a busy connection changes its place once a second.
        let queue = match () {
            () if state.is_pinned() => AgeQueue::pinned(flow),
            () if tcp.is_over() => AgeQueue::Closed,
            () if established && flow.is_two_way() => AgeQueue::Active,
            () => AgeQueue::Tentative,
        };
        if new_second || self.entries.age_queue(at) != queue as usize {
            self.entries.requeue(at, queue as usize);
        }

        let handle = self.entries.handle(at);
        let (_, Entry { flow, tcp, state }) = self.entries.get_mut(at)?;
        Some(Tracked {
            handle,
            side,
            established,
            ends_handshake: packet.tcp.is_some() && established && !was_established,
            closed: queue == AgeQueue::Closed,
            placement,
            flow,
            state,
            chunks: Chunks {
                tcp,
                counts: &mut self.counts,
                side,
                fresh,
                gaps_left: GAPS_PER_PACKET,
            },
        })
    }

    #[inline(always)]
    fn find_or_open(
        &mut self,
        locator: &Locator,
        packet: &Packet<'_>,
        now: Timestamp,
    ) -> Option<u32> {
        let side = locator.sender;
        if let Some(at) = self.find(locator) {
            let (_, Entry { flow, tcp, .. }) = self.entries.get(at)?;
            let queue = AgeQueue::ALL[self.entries.age_queue(at)];
            let reused = |header| tcp.is_replaced_by(side, header, !flow.is_two_way());
            let has_ended = queue.has_ended(&locator.key, flow, &self.timeouts, now);
            if !has_ended && !packet.tcp.as_ref().is_some_and(reused) {
                return Some(at);
            }
            self.entries.requeue(at, AgeQueue::Replaced as usize);
        }
        self.open(locator, packet, now)
    }

    #[inline(never)]
    fn open(&mut self, locator: &Locator, packet: &Packet<'_>, now: Timestamp) -> Option<u32> {
        let side = locator.sender;
        let flow = match packet.tcp.filter(|header| header.syn()) {
            Some(syn) if syn.acknowledges().is_some() => Flow::new(side.peer(), false, now),
            syn => Flow::new(side, syn.is_none(), now),
        };
        let entry = Entry {
            flow: flow.within(locator.key.tenant(), self.limits.inline),
            tcp: Tcp::default(),
            state: T::default(),
        };
        self.insert(locator, entry)
    }

    #[inline]
    pub(super) fn insert(&mut self, locator: &Locator, entry: Entry<T>) -> Option<u32> {
        let at = self.entries.insert(
            locator.key,
            locator.hash,
            entry,
            AgeQueue::Tentative as usize,
        )?;
        self.counts.opened += 1;
        Some(at)
    }
}
