//! The steps that go by the packets that a frame is on a wire: their number, lengths and bytes.

use std::sync::Arc;

use weir_conntrack::Checksum;

use super::{Branch, Exit, Run};
use crate::frame::Volume;
use crate::program::Op;
use crate::{ControllerOp, DropReason, Egress, Frame, MeterEntry, Sample};

impl<F: Frame, E: Egress<F>> Run<'_, F, E> {
    /// Returns whether the frame is to go on with the `rest` of its branch.
    #[inline(never)]
    pub(super) fn measure<'p>(
        &mut self,
        branch: &mut Branch<F>,
        op: &Op,
        rest: &(impl Iterator<Item = &'p Op> + Clone),
    ) -> bool {
        match *op {
            Op::Meter(ref entry) => return self.meter(&branch.frame, entry),
            Op::Segment { max_len } => return self.segment(branch, max_len as usize, rest),
            Op::Sample(ref sample) => self.sample(&branch.frame, sample),
            Op::FlowMod(ref flow_mod) => self.executor.flow_mods.push(flow_mod.clone()),
            Op::RecirculateByLength { len, ref to, among } => {
                self.release(branch);
                let to = &to[usize::from(branch.frame.longest_packet() > len as usize)];
                branch.held_output = Some(Exit::Recirculation(to.id, among));
            }
            _ => {}
        }
        true
    }

    /// Controllers are shown packets as they are on a wire.
    #[inline(never)]
    pub(super) fn packet_in(&mut self, op: &Arc<ControllerOp>, frame: &F) {
        let packets = frame.packets();
        let bytes = (frame.wire_len() / packets.max(1)) as u64;
        for number in 0..packets {
            if (op.meter.as_ref()).is_some_and(|meter| !meter.admit(1, bytes, self.now))
                || !(self.executor.packet_in_limit).admits(op.why().in_port, self.now)
            {
                self.executor.packet_ins_limited += 1;
            } else {
                self.executor.packet_ins_sent += 1;
                match (packets > 1).then(|| frame.cut(number..number + 1)) {
                    None => self.egress.packet_in_with(op, frame),
                    Some(Some(segment)) => self.egress.packet_in_with(op, &segment),
                    Some(None) => self.executor.copies_lost += 1,
                }
            }
        }
    }

    fn meter(&mut self, frame: &F, entry: &MeterEntry) -> bool {
        let Volume { packets, bytes } = Volume::of(frame);
        let is_admitted = entry.admit(packets, bytes, self.now);
        if !is_admitted {
            self.reason = DropReason::Meter;
        }
        is_admitted
    }

    fn sample(&mut self, frame: &F, sample: &Sample) {
        self.executor.sampler.offer(frame, sample, self.now);
    }

    fn segment<'p>(
        &mut self,
        branch: &mut Branch<F>,
        max_len: usize,
        rest: &(impl Iterator<Item = &'p Op> + Clone),
    ) -> bool {
        let (frame, packets) = (&branch.frame, branch.frame.packets());
        if packets == 1 && frame.checksum() != Checksum::Unfinished && frame.len() <= max_len {
            return true;
        }
        self.release(branch);
        for number in 0..packets {
            match branch.frame.finished(number, max_len) {
                Some(packet) => drop(self.branch(&mut rest.clone(), packet, branch.layout)),
                None => {
                    self.executor.copies_lost += 1;
                    self.reason = DropReason::NoBuffer;
                }
            }
        }
        false
    }
}
