//! Finds the segments that their receiver may discard. In a stream, their bytes would hide the ones that
//! it takes in their place.
//!
//! A tap sets such a segment aside until it is acknowledged, so a wrong doubt costs only a round trip.
//! Inline, that would be too late to block it. So what no sound sender does is dropped, and the rest
//! enters the stream, where other bytes in its place are a conflict.

use super::{Fin, Tcp};
use crate::reassembly::{Reassembly, Vantage};
use crate::{Placement, SegmentDetails, SeqNumber, Side, TcpHeader};

/// Receive offload joins segments into longer ones, and leaves their checksum unfinished.
const LONGEST_PLAIN_SEGMENT: usize = 1460;

/// Why a receiver may discard a segment's data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Doubt {
    NoAck,
    Signature,
    OldTimestamp,
    /// Before the SYN, or beyond the window and out of order.
    OutsideWindow,
    /// Before the place where the stream was picked up, or nowhere near it.
    OutsideStream,
    /// The sender's FIN has been acknowledged.
    AfterFin,
    /// On a SYN that does not fit the connection.
    StraySyn,
    /// In order, but the window is closed.
    ClosedWindow,
    /// It acknowledges bytes that were not seen, which may have taken another route.
    UnseenAck,
    /// Fast Open, which a server is free to refuse.
    SynData,
    Unverified,
}

impl Doubt {
    /// With their labels, each at the place that `as usize` gives.
    pub const ALL: [(Self, &str); 11] = [
        (Self::NoAck, "no_ack"),
        (Self::Signature, "signature"),
        (Self::OldTimestamp, "old_timestamp"),
        (Self::OutsideWindow, "outside_window"),
        (Self::OutsideStream, "outside_stream"),
        (Self::AfterFin, "after_fin"),
        (Self::StraySyn, "stray_syn"),
        (Self::ClosedWindow, "closed_window"),
        (Self::UnseenAck, "unseen_ack"),
        (Self::SynData, "syn_data"),
        (Self::Unverified, "unverified"),
    ];
}

impl Tcp {
    /// For a segment with `len` bytes of data, before it has changed anything.
    #[inline]
    pub(super) fn doubt(
        &self,
        side: Side,
        header: &TcpHeader,
        details: &SegmentDetails,
        len: usize,
        vantage: Vantage,
    ) -> Option<Doubt> {
        let (own, peer) = (
            &self.streams[side.index()],
            &self.streams[side.peer().index()],
        );
        if header.syn() {
            return Some(Doubt::SynData);
        }
        let Some(ack) = header.acknowledges() else {
            return Some(Doubt::NoAck);
        };
        // A keep-alive after the handshake has its byte in the SYN's place.
        let offset = match own.offset_of(header.seq) {
            Some(-1) if len == 1 => return None,
            Some(offset @ 0..) => offset,
            _ if own.starts_at_syn() => return Some(Doubt::OutsideWindow),
            Some(offset) if offset + len as i64 > 0 => return None,
            _ => return own.origin().map(|_| Doubt::OutsideStream),
        };
        if offset + len as i64 <= own.next().cast_signed() {
            return None;
        }
        let (start, receiver) = (offset.cast_unsigned(), own.receiver());
        let is_finished =
            self.fins[side.index()] != Fin::Unseen && own.settled() == own.highest() + 1;
        let is_beyond = |from: u64| start >= from + receiver.window();
        match () {
            () if receiver.finds_signature_odd(details) => Some(Doubt::Signature),
            () if receiver.finds_old(details) => Some(Doubt::OldTimestamp),
            () if is_finished => Some(Doubt::AfterFin),
            // Acknowledgements may have taken to another route, so only disorder is measured.
            () if start > own.next() && is_beyond(own.next().max(own.settled()) + 1) => {
                Some(Doubt::OutsideWindow)
            }
            () if receiver.window() == 0 && start == own.settled() => Some(Doubt::ClosedWindow),
            () if !vantage.one_sided && !has_sent(peer, ack) => Some(Doubt::UnseenAck),
            () if receiver.finds_checksum_odd(details) && len <= LONGEST_PLAIN_SEGMENT => {
                Some(Doubt::Unverified)
            }
            () => None,
        }
    }

    /// What becomes of a doubtful segment, if it is to have no effect on its connection.
    #[cold]
    pub(super) fn turn_away(
        &mut self,
        doubt: Doubt,
        side: Side,
        header: &TcpHeader,
        len: usize,
        vantage: Vantage,
    ) -> Option<Placement> {
        let is_dropped = match doubt {
            Doubt::NoAck | Doubt::Signature | Doubt::OldTimestamp => true,
            // A keep-alive after a FIN has its byte in the FIN's place.
            Doubt::AfterFin if len == 1 || !vantage.inline => return Some(Placement::Unassembled),
            Doubt::AfterFin => true,
            // The connection may have moved on unseen, and then only its receiver's answer can show that. So
            // a sender that repeats the segment, or goes on from it, gets through.
            Doubt::OutsideWindow | Doubt::OutsideStream => {
                let insists = self.follows_stray(side, header.seq);
                (self.stray, self.stray_sender) = (header.seq, Some(side));
                doubt == Doubt::OutsideWindow && !insists
            }
            _ => false,
        };
        (is_dropped && vantage.inline).then_some(Placement::Invalid)
    }
}

/// Whether the stream's sender would accept `ack` (RFC 5961). The extra number is a FIN's.
#[inline]
fn has_sent(stream: &Reassembly, ack: SeqNumber) -> bool {
    let oldest = match stream.starts_at_syn() {
        true => stream
            .next()
            .min(stream.settled())
            .saturating_sub(stream.receiver().largest_window())
            .cast_signed(),
        false => i64::MIN,
    };
    let sent = oldest..=stream.highest().cast_signed() + 1;
    stream.offset_of(ack).is_some_and(|at| sent.contains(&at))
}
