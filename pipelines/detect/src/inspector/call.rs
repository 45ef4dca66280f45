//! One call of the inspector, which works on a job until that is done or has to yield.

use weir_measure::{Cycles, Timestamp};
use weir_stream::{Guest, Locator};

use crate::EventSink;
use crate::costs::Meter;

/// What all steps of one call share.
pub(super) struct Call<'a> {
    pub time: Timestamp,
    pub meter: Meter,
    /// Of the next packet to arrive, if the job has it.
    pub locator: Option<&'a Locator>,
    /// These two are those of the job's [scope](super::Scope).
    pub guests: Option<&'a [Guest; 2]>,
    pub is_of_tunnel_end: bool,
    pub events: &'a mut dyn EventSink,
    /// What the job may cost without its connection being charged, less what earlier calls have spent.
    pub fair_cost: Cycles,
    /// The job was taken to read no payload.
    pub is_opaque: bool,
    /// See [`Job::note_right_checksum`](super::Job::note_right_checksum).
    pub is_summed: bool,
    /// A packet further out had a wrong checksum, so what it carries will not arrive.
    pub is_in_damaged_tunnel: bool,
    /// Set on yielding: what is left.
    pub estimate: Cycles,
}

impl<'a> Call<'a> {
    #[inline]
    pub fn new(time: Timestamp, meter: Meter, events: &'a mut dyn EventSink) -> Self {
        Self {
            time,
            meter,
            locator: None,
            guests: None,
            is_of_tunnel_end: false,
            events,
            fair_cost: Cycles::ZERO,
            is_opaque: false,
            is_summed: false,
            is_in_damaged_tunnel: false,
            estimate: Cycles::ZERO,
        }
    }
}
