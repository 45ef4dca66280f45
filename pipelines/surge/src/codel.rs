//! When to tell a sender that its queue stands: the control law of CoDel (RFC 8289).

use std::time::Duration;

use weir_measure::Timestamp;

/// A queue that outlasts a long round trip is no burst.
const INTERVAL: Duration = Duration::from_millis(100);
/// At this count signals are 5 ms apart. A sender reacts once in a round trip, and one that does not
/// react at all, as BBR to sparse loss, would only have ever more to send again.
const MAX_COUNT: u16 = 400;

/// The state of one queue. Whoever has it decides whether the queue is too long.
#[derive(Clone, Copy, Debug, Default)]
pub struct Codel {
    /// When the next signal is due, if the queue stays too long.
    due: Option<Timestamp>,
    /// The signals since it was last short.
    count: u16,
}

impl Codel {
    /// The queue is short.
    #[inline]
    pub fn reset(&mut self) {
        *self = Self::default();
    }

    /// The queue is too long. Tells whether a signal is due.
    #[inline]
    pub fn is_due(&mut self, now: Timestamp) -> bool {
        now >= *self.due.get_or_insert_with(|| now + INTERVAL)
    }

    /// A packet has been marked or dropped. The next signal follows sooner than this one did.
    pub fn note_signal(&mut self, now: Timestamp) {
        self.count = MAX_COUNT.min(self.count + 1);
        self.due = Some(now + INTERVAL.div_f64(f64::from(self.count).sqrt()));
    }

    /// Whether the sender has been told, and the queue has not been short since.
    #[inline]
    pub(crate) fn has_signalled(&self) -> bool {
        self.count > 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The milliseconds of `span` at which a queue that is too long throughout is signalled.
    fn signals(codel: &mut Codel, span: std::ops::Range<u64>) -> Vec<u64> {
        let is_signalled = |&millis: &u64| {
            let now = Timestamp::from_nanos(millis * 1_000_000);
            let is_due = codel.is_due(now);
            if is_due {
                codel.note_signal(now);
            }
            is_due
        };
        span.filter(is_signalled).collect()
    }

    #[test]
    fn signals_begin_after_an_interval_and_quicken_until_the_queue_is_short() {
        let mut codel = Codel::default();
        assert_eq!(signals(&mut codel, 0..350), [100, 200, 271, 329]);
        codel.reset();
        assert_eq!(signals(&mut codel, 350..600), [450, 550]);
    }

    #[test]
    fn a_sender_that_never_slows_down_gets_200_signals_a_second() {
        let mut codel = Codel::default();
        signals(&mut codel, 0..60_000);
        assert_eq!(signals(&mut codel, 60_000..61_000).len(), 200);
    }
}
