//! Takes a frame that missed the caches through the flow tables.
//!
//! A sender chooses how many frames miss, so a busy worker queues its upcalls. They wait in a flow
//! queue for each pair of hosts, and later frames of that pair wait behind them. A frame that has had
//! its turn makes the upcalls of its later passes at once.

use weir_measure::{CycleCounter, Cycles};
use weir_switch::Switch;

use crate::context::Context;
use crate::frame::PacketBuffer;
use crate::next::{Awaited, Classified, Next};
use crate::now::Now;

const FIRST_ESTIMATE: Cycles = Cycles(2000);

pub(crate) struct Upcalls {
    counter: CycleCounter,
    /// The running average of recent ones.
    cost: Cycles,
}

impl Upcalls {
    pub fn new(counter: CycleCounter) -> Self {
        Self {
            counter,
            cost: FIRST_ESTIMATE,
        }
    }

    #[inline(always)]
    pub fn start<F: PacketBuffer, I>(
        &mut self,
        packet: &mut Classified<F>,
        switch: &mut Switch,
        cx: &mut Context<'_, F, I>,
    ) -> Next<'static> {
        let is_miss = packet.decision.is_miss();
        if let Some(scheduler) = &mut cx.scheduler
            && !cx.is_resuming
            && (is_miss && scheduler.defers_upcalls() || scheduler.has_upcall_before(&packet.frame))
            && !switch.hurries(&packet.frame, cx.now.time())
        {
            scheduler.keep_ports_apart(switch.bridges().have_guests());
            return Next::Freeze(Awaited::Upcall(if is_miss {
                self.cost
            } else {
                Cycles::ZERO
            }));
        }
        if is_miss {
            self.resume(packet, switch, cx.now);
        }
        Next::Steering
    }

    /// The tables may have changed while the packet waited, and it leaves by the new ones.
    #[inline(never)]
    pub fn resume<F: PacketBuffer>(
        &mut self,
        packet: &mut Classified<F>,
        switch: &mut Switch,
        now: Now,
    ) {
        let started = packet.decision.is_miss().then(|| self.counter.now());
        packet.decision = switch.revalidate(packet.decision, &packet.frame, now.time());
        if let Some(started) = started {
            // A worker that was descheduled in the middle of an upcall says nothing about the next.
            let spent = (self.counter.now() - started).min(Cycles(self.cost.0 * 8));
            self.cost = Cycles((self.cost.0 * 15 + spent.0).div_ceil(16));
        }
    }
}
