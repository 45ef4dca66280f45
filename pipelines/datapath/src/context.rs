//! What every stage is handed beside its packet.

use smallvec::SmallVec;
use weir_detect::{Event, EventSink};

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
}

impl<'a, F, I> Context<'a, F, I> {
    #[inline]
    pub fn new(scheduler: Option<&'a mut Scheduler<F>>, io: &'a mut I, now: Now) -> Self {
        Self {
            scheduler,
            io,
            now,
            recirculated: SmallVec::new(),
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
    frame: Option<&'a F>,
}

impl<'a, F, I> Events<'a, F, I> {
    #[inline]
    pub fn of(frame: &'a F, io: &'a mut I) -> Self {
        let frame = Some(frame);
        Self { io, frame }
    }

    #[inline]
    pub fn without_frame(io: &'a mut I) -> Self {
        Self { io, frame: None }
    }
}

impl<F, I: Io<F>> EventSink for Events<'_, F, I> {
    fn emit(&mut self, event: Event) {
        self.io.log(event, self.frame);
    }
}
