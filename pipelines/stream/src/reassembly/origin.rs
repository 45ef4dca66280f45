//! Ties a stream's offsets to sequence numbers: by its SYN, or by a guess where that was missed.

use super::{ANCHORED, AT_SYN, CONTESTED, MAX_WINDOW, Reassembly, Vantage};
use crate::SeqNumber;
use crate::receiver::Receiver;

impl Reassembly {
    pub(crate) fn origin(&self) -> Option<SeqNumber> {
        (self.state & ANCHORED != 0).then_some(self.origin)
    }

    /// Numbers the stream from `origin`. Once it has carried data, it is too late.
    pub(crate) fn anchor(&mut self, origin: SeqNumber) {
        if self.highest() == 0 {
            (self.origin, self.to_settled) = (origin, 0);
            self.state |= ANCHORED;
        }
    }

    /// The same by a SYN. Once the receiver has acknowledged one, it is the receiver that chooses.
    pub(crate) fn anchor_at_syn(&mut self, origin: SeqNumber) {
        if self.origin().is_some_and(|old| old != origin) {
            self.state |= CONTESTED;
        }
        if !self.receiver.has_acknowledged() {
            self.anchor(origin);
        }
        if self.origin == origin {
            self.state |= AT_SYN;
        }
    }

    /// Whether the origin is known from a SYN, or is a guess that the receiver has answered.
    #[inline]
    pub(crate) fn has_settled_origin(&self) -> bool {
        self.origin().is_some() && (self.starts_at_syn() || self.receiver.has_acknowledged())
    }

    /// A keep-alive is one number short. If a stream that was picked up at an empty segment goes on with
    /// the next number, that segment was one.
    #[inline]
    pub(crate) fn correct_guess(&mut self, seq: SeqNumber) {
        if !self.has_settled_origin() && self.origin().is_some_and(|origin| seq == origin.plus(1)) {
            self.anchor(seq);
        }
    }

    /// The receiver has acknowledged a stray segment. If `ack` lies outside the stream, it is the stream that
    /// has lost its place, and it goes on from there after a gap. Tells whether it does.
    #[cold]
    pub(crate) fn find_place(&mut self, ack: SeqNumber, vantage: Vantage) -> bool {
        let is_lost = self
            .offset_of(ack)
            .is_none_or(|offset| offset < 0 && vantage.inline);
        if is_lost {
            // A gap of one would look like an acknowledged FIN.
            let offset = self.highest() + 2;
            self.origin = ack.plus(offset.wrapping_neg());
            self.receiver = Receiver::default();
            self.state &= !AT_SYN;
            self.give_up_before(offset);
        }
        is_lost
    }

    pub(crate) fn starts_at_syn(&self) -> bool {
        self.state & AT_SYN != 0
    }

    /// Whether there was one SYN, so that an acknowledgement of another number is wrong.
    pub(crate) fn has_sure_origin(&self) -> bool {
        self.state & (AT_SYN | CONTESTED) == AT_SYN
    }

    /// The offset that `seq` stands for; negative before the stream's start.
    pub(crate) fn offset_of(&self, seq: SeqNumber) -> Option<i64> {
        let distance = seq.ahead_of(self.origin.plus(self.next));
        (self.state & ANCHORED != 0 && distance.abs() <= MAX_WINDOW)
            .then(|| self.next.cast_signed() + distance)
    }

    pub(crate) fn is_next(&self, seq: SeqNumber) -> bool {
        seq == self.origin.plus(self.next)
    }
}
