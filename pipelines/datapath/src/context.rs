//! What every stage is handed beside its packet.

use smallvec::SmallVec;
use weir_detect::{Event, EventSink};

use crate::frame::PacketBuffer;
use crate::io::Io;
use crate::now::Now;
use crate::scheduler::Scheduler;

/// The surroundings of one burst, or of one round of the scheduler.
pub(crate) struct Context<'a, F, I> {
    /// Input that can wait has none, and its packets run to completion.
    pub scheduler: Option<&'a mut Scheduler<F>>,
    pub io: &'a mut I,
    pub now: Now,
    /// The frames that the actions have recirculated. The next to have its pass is the last.
    pub recirculated: SmallVec<[F; 2]>,
    /// Its packets have had their turn. Those that still wait for an upcall came later.
    pub is_resuming: bool,
}

impl<'a, F, I> Context<'a, F, I> {
    #[inline]
    pub fn new(scheduler: Option<&'a mut Scheduler<F>>, io: &'a mut I, now: Now) -> Self {
        Self {
            scheduler,
            io,
            now,
            recirculated: SmallVec::new(),
            is_resuming: false,
        }
    }

    #[inline]
    pub fn resuming(scheduler: &'a mut Scheduler<F>, io: &'a mut I, now: Now) -> Self {
        Self {
            is_resuming: true,
            ..Self::new(Some(scheduler), io, now)
        }
    }

    /// For a packet that comes out of it.
    #[inline]
    pub fn scheduler(&mut self) -> &mut Scheduler<F> {
        (self.scheduler.as_mut()).expect("only a scheduler has packets to resume or shed")
    }
}

/// Logs the inspector's events with the frame that it is working on.
pub(crate) struct Events<'a, F, I> {
    io: &'a mut I,
    frame: &'a F,
}

impl<'a, F, I> Events<'a, F, I> {
    #[inline]
    pub fn of(frame: &'a F, io: &'a mut I) -> Self {
        Self { io, frame }
    }
}

impl<F: PacketBuffer, I: Io<F>> EventSink for Events<'_, F, I> {
    fn emit(&mut self, event: Event) {
        let event = match self.frame.translation() {
            Some(it) => event.with_translation(&it.untranslated, &it.translated),
            None => event,
        };
        self.io.log(event, Some(self.frame));
    }
}

/// Logs those that no frame has caused.
pub(crate) fn events_without_frame<F>(io: &mut impl Io<F>) -> impl EventSink {
    struct Sink<L>(L);
    impl<L: FnMut(Event)> EventSink for Sink<L> {
        fn emit(&mut self, event: Event) {
            (self.0)(event);
        }
    }
    Sink(|event| io.log(event, None))
}
