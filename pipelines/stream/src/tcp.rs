//! Follows a TCP connection's handshake and close.
//!
//! An observer cannot know which packets an endpoint accepts. So a FIN or a reset only shortens the
//! time-out and lets the ports be used again: whatever data follows is reassembled as before.

mod doubt;

pub(crate) use self::doubt::Doubt;
use crate::reassembly::{Reassembly, Vantage};
use crate::{Forecast, Placement, SegmentDetails, SeqNumber, Side, TcpHeader};

/// A handshake's last ACK may be ahead by data that was missed. Further off, it answers another SYN.
const MISSED_GREETING: i64 = 64 << 10;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Phase {
    #[default]
    Handshake,
    Established,
    /// Reset before it was established.
    Refused,
    Closed,
}

/// Where a direction stands with its FIN.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Fin {
    #[default]
    Unseen,
    /// Seen, right after the furthest byte.
    Seen,
    /// Every byte before it has been delivered, and the caller has been told.
    Reported,
}

#[derive(Debug, Default)]
pub(crate) struct Tcp {
    /// By sender.
    pub(crate) streams: [Reassembly; 2],
    /// Where the data starts of the latest SYN or segment that did not fit this connection, and who sent it.
    stray: SeqNumber,
    stray_sender: Option<Side>,
    fins: [Fin; 2],
    pub(crate) phase: Phase,
}

impl Tcp {
    pub(crate) fn is_over(&self) -> bool {
        matches!(self.phase, Phase::Refused | Phase::Closed)
    }

    pub(crate) fn was_established(&self) -> bool {
        matches!(self.phase, Phase::Established | Phase::Closed)
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        self.streams.iter().map(Reassembly::heap_bytes).sum()
    }

    /// Whether `header` opens a new connection on the same ports. While this one is open, the other
    /// end has to agree, or one forged SYN would make inspection lose its place.
    pub(crate) fn is_replaced_by(&self, side: Side, header: &TcpHeader, one_sided: bool) -> bool {
        if !header.syn() || header.rst() {
            return false;
        }
        let (own, peer) = (
            &self.streams[side.index()],
            &self.streams[side.peer().index()],
        );
        let repeated = own.origin() == Some(header.payload_seq());
        match (self.phase, header.acknowledges()) {
            // A stream that has had data on a SYN cannot be numbered anew for another.
            (Phase::Handshake, None) => !repeated && one_sided && own.highest() > 0,
            (Phase::Handshake, Some(ack)) => {
                let sent = 0..=peer.highest().cast_signed();
                peer.highest() > 0 && !peer.offset_of(ack).is_some_and(|at| sent.contains(&at))
            }
            (Phase::Refused, _) => !repeated,
            (Phase::Closed, ack) => !repeated || ack.is_none(),
            (Phase::Established, None) => !repeated && one_sided,
            (Phase::Established, Some(ack)) => {
                !repeated && (one_sided || self.follows_stray(side.peer(), ack))
            }
        }
    }

    /// Whether `seq` is at or soon after the latest segment that did not fit, if that was `sender`'s.
    fn follows_stray(&self, sender: Side, seq: SeqNumber) -> bool {
        self.stray_sender == Some(sender)
            && (0..=MISSED_GREETING).contains(&seq.ahead_of(self.stray))
    }

    /// Takes in a segment, and returns its new bytes if they are in order.
    pub(crate) fn segment<'p>(
        &mut self,
        side: Side,
        header: &TcpHeader,
        details: &SegmentDetails,
        payload: &'p [u8],
        vantage: Vantage,
        doubts: &mut [u64; Doubt::ALL.len()],
    ) -> (Placement, &'p [u8]) {
        let unused = match payload {
            [] => Placement::None,
            _ => Placement::Unassembled,
        };
        if header.rst() {
            self.reset(side, header);
            return (unused, &[]);
        }
        let doubt = match payload.len() {
            0 => None,
            len => self.doubt(side, header, details, len, vantage),
        };
        if let Some(doubt) = doubt
            && let Some(placement) = self.turn_away(doubt, side, header, payload.len(), vantage)
        {
            doubts[doubt as usize] += 1;
            return (placement, &[]);
        }
        if !self.is_steady(header) && !self.synchronise(side, header, details, payload) {
            doubts[Doubt::StraySyn as usize] += u64::from(!payload.is_empty());
            // If it does open a connection, its data would be in no stream. Without that, it is sent again.
            let is_dropped = vantage.inline && !payload.is_empty();
            return (
                if is_dropped {
                    Placement::Invalid
                } else {
                    unused
                },
                &[],
            );
        }
        if let Some(doubt) = doubt {
            doubts[doubt as usize] += 1;
        }
        if let Some(ack) = header.acknowledges() {
            if self.follows_stray(side.peer(), ack)
                && self.streams[side.peer().index()].find_place(ack, vantage)
            {
                self.stray_sender = None;
            }
            self.streams[side.peer().index()].acknowledge(ack, details);
        }
        let (stream, seq) = (&mut self.streams[side.index()], header.payload_seq());
        if doubt.is_none() && !header.syn() && stream.is_next(seq) {
            stream.receiver_mut().note_segment_in_order(details);
        }
        let mut placed = (unused, &[][..]);
        if !payload.is_empty() {
            let is_probe = doubt == Some(Doubt::ClosedWindow) && payload.len() == 1;
            let waits = doubt.is_some() && (!vantage.inline || is_probe);
            placed = match waits
                .then(|| stream.set_aside(seq, payload, vantage.inline))
                .flatten()
            {
                Some(placement) => (placement, &[]),
                None => stream.insert(seq, payload, vantage),
            };
            if !placed.1.is_empty() && self.phase == Phase::Closed {
                self.phase = Phase::Established;
            }
        }
        if header.fin() && !header.syn() {
            self.finish(side, header.seq.plus(payload.len() as u64));
        }
        placed
    }

    /// What [`Tcp::segment`] will cost, and what follows from it.
    pub(crate) fn forecast(&self, side: Side, header: &TcpHeader, len: usize) -> Forecast {
        let (own, peer) = (
            &self.streams[side.index()],
            &self.streams[side.peer().index()],
        );
        let mut forecast = own.forecast_segment(header.payload_seq(), len);
        let acknowledged = header.acknowledges();
        if let Some(cost) = acknowledged.and_then(|ack| peer.forecast_acknowledgement(ack)) {
            *forecast.release.get_or_insert_default() += cost;
        }
        forecast
    }

    /// Whether a segment has nothing to say about where the streams start, as nearly all have not.
    #[inline]
    fn is_steady(&self, header: &TcpHeader) -> bool {
        !header.syn()
            && self.was_established()
            && self.streams.iter().all(Reassembly::has_settled_origin)
    }

    /// Learns where the streams start. Returns whether the segment belongs to this connection.
    #[inline(never)]
    fn synchronise(
        &mut self,
        side: Side,
        header: &TcpHeader,
        details: &SegmentDetails,
        payload: &[u8],
    ) -> bool {
        let [low, high] = &mut self.streams;
        let (own, peer) = match side {
            Side::Low => (low, high),
            Side::High => (high, low),
        };
        let (start, ack) = (header.payload_seq(), header.acknowledges());
        let opening = matches!(self.phase, Phase::Handshake | Phase::Refused);
        if header.syn() {
            if opening || own.origin().is_none() {
                own.anchor_at_syn(start);
                own.receiver_mut().note_senders_syn(details);
                peer.receiver_mut().note_own_syn(details);
            }
            if own.origin() != Some(start) {
                (self.stray, self.stray_sender) = (start, Some(side));
                return false;
            }
        } else if own.origin().is_none() {
            own.anchor(start);
        } else {
            own.correct_guess(start);
        }
        if let Some(ack) = ack {
            // Of several SYNs with different numbers, the one that is answered counts.
            let slack = if header.syn() { 0 } else { MISSED_GREETING };
            let fits = |offset| (0..=slack).contains(&offset);
            let has_choice = opening && (header.syn() || !peer.has_sure_origin());
            if peer.origin().is_none() || has_choice && !peer.offset_of(ack).is_some_and(fits) {
                peer.anchor(ack);
            }
            peer.correct_guess(ack);
        }
        let fast_open_accepted = header.syn() && ack.is_some() && peer.highest() > 0;
        let completes = !header.syn() && (ack.is_some() || !payload.is_empty());
        if opening && (completes || fast_open_accepted) {
            self.phase = Phase::Established;
        }
        true
    }

    /// A reset counts if it lies between what has been acknowledged and what has been sent.
    fn reset(&mut self, side: Side, header: &TcpHeader) {
        let in_flight = |stream: &Reassembly, seq| {
            let low = stream.next().min(stream.settled()).cast_signed();
            // The extra number is a FIN's.
            let high = stream.highest().max(stream.settled()).cast_signed() + 1;
            stream
                .offset_of(seq)
                .is_some_and(|at| low <= at && at <= high)
        };
        let (own, peer) = (side.index(), side.peer().index());
        let valid = match self.streams[own].origin() {
            Some(_) => in_flight(&self.streams[own], header.seq),
            None => in_flight(&self.streams[peer], header.ack),
        };
        self.phase = match self.phase {
            Phase::Handshake if valid => Phase::Refused,
            Phase::Established if valid => Phase::Closed,
            phase => phase,
        };
    }

    /// A FIN counts if it follows the furthest byte, or bytes that the receiver has acknowledged.
    fn finish(&mut self, side: Side, fin: SeqNumber) {
        let stream = &self.streams[side.index()];
        let expected = stream.highest()..=stream.highest().max(stream.settled());
        let offset = stream.offset_of(fin).and_then(|at| u64::try_from(at).ok());
        if self.fins[side.index()] == Fin::Unseen && offset.is_some_and(|at| expected.contains(&at))
        {
            self.fins[side.index()] = Fin::Seen;
        }
        if self.phase == Phase::Established && !self.fins.contains(&Fin::Unseen) {
            self.phase = Phase::Closed;
        }
    }

    /// True once for each side: when everything before its FIN has been delivered.
    pub(crate) fn take_end(&mut self, side: Side) -> bool {
        let (fin, stream) = (&mut self.fins[side.index()], &self.streams[side.index()]);
        let due = *fin == Fin::Seen && stream.next() >= stream.highest();
        if due {
            *fin = Fin::Reported;
        }
        due
    }

    /// Stops waiting for a segment that went past uninspected, and for any hole before it.
    pub(crate) fn skip(&mut self, side: Side, header: &TcpHeader, len: usize) {
        let stream = &mut self.streams[side.index()];
        let end = stream.offset_of(header.payload_seq().plus(len as u64));
        if let Some(Ok(end)) = end.map(u64::try_from) {
            stream.give_up_before(end);
        }
    }
}
