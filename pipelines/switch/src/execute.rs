//! Runs a program on a frame.
//!
//! An output is held back until the next step shows whether the frame is still needed. So the last
//! output gets the frame itself, and a frame that goes one way is never copied.

mod bfd;
mod conntrack;
mod established;
mod mirror;
mod normal;
mod packet_in_limit;
mod packets;
mod sampler;
mod shims;
mod tunnel;
mod tunnelling;

use std::marker::PhantomData;
use std::sync::Arc;

use arrayvec::ArrayVec;
use weir_conntrack::{Hint, Tracker};
use weir_measure::Timestamp;

pub(crate) use self::normal::tags_of;
use self::packet_in_limit::PacketInLimit;
pub use self::sampler::Sampled;
use self::sampler::Sampler;
pub use self::tunnelling::TunnelTraffic;
use self::tunnelling::Tunnelling;
use crate::extract::{Depth, Layout, ether, extract};
use crate::flow_mod::FlowMod;
use crate::frame::metadata_of;
use crate::mirror::Direction;
use crate::program::Op;
use crate::recirculation::RecirculationId;
use crate::vlan_mode::Tagging;
use crate::{Bridges, DropReason, Egress, Fate, Frame, MAX_BURST, PortId, rewrite};

/// What programs keep from one frame to the next.
#[derive(Debug)]
pub(crate) struct Executor {
    packet_in_limit: PacketInLimit,
    pub packet_ins_sent: u64,
    pub packet_ins_limited: u64,
    pub copies_lost: u64,
    pub sampler: Sampler,
    pub tunnelling: Tunnelling,
    /// Those of the program that has just run.
    pub flow_mods: Vec<Arc<FlowMod>>,
    pub tracker: Option<Tracker>,
    /// For the frames of the present burst that are yet to be tracked, by their addresses. The next is the last.
    hints: ArrayVec<(usize, Hint), MAX_BURST>,
    /// See [`Switch::follow_nat`](crate::Switch::follow_nat).
    pub follows_nat: bool,
    /// See [`Switch::keep_arrivals`](crate::Switch::keep_arrivals).
    pub keeps_arrivals: bool,
    /// It serves a trace, which no mirror counts.
    pub is_dry: bool,
}

/// What is known of a frame's pass through the tables, beside its program.
#[derive(Clone, Copy)]
pub(crate) struct Pass {
    /// The reason to give if the program sends nothing and knows no better one.
    pub otherwise: DropReason,
    pub is_inspected: bool,
}

impl Executor {
    pub fn new(packet_ins_per_second: u32) -> Self {
        Self {
            packet_in_limit: PacketInLimit::new(packet_ins_per_second),
            packet_ins_sent: 0,
            packet_ins_limited: 0,
            copies_lost: 0,
            sampler: Sampler::default(),
            tunnelling: Tunnelling::default(),
            flow_mods: Vec::new(),
            tracker: None,
            hints: ArrayVec::new(),
            follows_nat: false,
            keeps_arrivals: false,
            is_dry: false,
        }
    }

    #[inline]
    pub fn run<'p, F: Frame>(
        &mut self,
        mut program: impl Iterator<Item = &'p Op> + Clone,
        pass: Pass,
        frame: F,
        bridges: &Bridges,
        now: Timestamp,
        egress: &mut impl Egress<F>,
    ) -> Fate {
        let mut run = self.start(pass, bridges, now, egress);
        match run.branch(&mut program, frame, None) {
            Some(frame) if !run.sent => {
                run.egress.discard(run.reason, frame);
                Fate::Dropped
            }
            _ => Fate::Forwarded,
        }
    }

    /// See [`Switch::mirror_arrival`](crate::Switch::mirror_arrival).
    pub fn mirror_arrival<F: Frame>(
        &mut self,
        port: PortId,
        frame: &F,
        bridges: &Bridges,
        now: Timestamp,
        egress: &mut impl Egress<F>,
    ) {
        let pass = Pass {
            otherwise: DropReason::Rule,
            is_inspected: true,
        };
        (self.start(pass, bridges, now, egress)).mirror(port, Direction::In, frame);
    }

    #[inline(always)]
    fn start<'a, F, E>(
        &'a mut self,
        pass: Pass,
        bridges: &'a Bridges,
        now: Timestamp,
        egress: &'a mut E,
    ) -> Run<'a, F, E> {
        Run {
            executor: self,
            bridges,
            now,
            egress,
            sent: false,
            reason: pass.otherwise,
            is_inspected: pass.is_inspected,
            mirrored: 0,
            frames: PhantomData,
        }
    }
}

/// A program at work on one frame and its copies.
struct Run<'a, F, E> {
    executor: &'a mut Executor,
    bridges: &'a Bridges,
    now: Timestamp,
    egress: &'a mut E,
    sent: bool,
    reason: DropReason,
    is_inspected: bool,
    /// The bits of the mirrors that have had the frame, as far as this pass has looked.
    mirrored: u64,
    frames: PhantomData<F>,
}

/// A frame, or one copy of it.
struct Branch<F> {
    frame: F,
    /// Found before the first change, while the frame is as the key saw it.
    layout: Option<Layout>,
    /// Where the frame, as it is now, is still to go.
    held_output: Option<Exit>,
}

/// A way out of a program.
#[derive(Clone, Copy)]
enum Exit {
    Port(PortId),
    /// To wait for a first fragment, and then go on from this state.
    Wait(RecirculationId),
    /// With the number of recirculations that share the frame's budget.
    Recirculation(RecirculationId, u16),
    /// Any port, with the tag that `normal` gives the frame there.
    Tagged(PortId, Tagging),
    /// The same for a patch port, and with the same number as a recirculation.
    Patch(PortId, Tagging, u16),
    IntoTunnel(PortId),
    /// With the same number as a recirculation.
    OutOfTunnel(u16),
}

impl<F: Frame> Branch<F> {
    fn layout(&mut self) -> &mut Layout {
        (self.layout).get_or_insert_with(|| extract(&self.frame, Depth::Transport).1)
    }
}

impl<F: Frame, E: Egress<F>> Run<'_, F, E> {
    /// Runs to the end of the program or fork. Returns the frame if it was not sent itself.
    fn branch<'p>(
        &mut self,
        program: &mut (impl Iterator<Item = &'p Op> + Clone),
        frame: F,
        layout: Option<Layout>,
    ) -> Option<F> {
        let mut branch = Branch {
            frame,
            layout,
            held_output: None,
        };
        while let Some(op) = program.next() {
            match *op {
                Op::Join => break,
                Op::Output(port) => self.output(&mut branch, port),
                Op::Normal {
                    bridge,
                    in_port,
                    generation,
                    ref tunnel,
                    ref patches,
                } => {
                    if let Some(fields) = tunnel {
                        self.choose_tunnel_fields(&mut branch, fields);
                    }
                    match self.bridges.get(bridge) {
                        Some(tables) => self.normal(
                            &mut branch,
                            tables,
                            (in_port, generation),
                            patches.as_deref(),
                        ),
                        None => self.reason = DropReason::NoSuchPort,
                    }
                }
                Op::Encapsulate { port, ref fields } => {
                    self.choose_tunnel_fields(&mut branch, fields);
                    branch.held_output = Some(Exit::IntoTunnel(port));
                }
                Op::Decapsulate { learns, among } => self.end_tunnel(&mut branch, learns, among),
                Op::Mirror(port, direction) => self.mirror(port, direction, &branch.frame),
                Op::TakeBfd(port) => self.take_bfd(port, &branch.frame),
                Op::ScreenBfd(port) => {
                    if self.passes_for_bfd(port, 0, &branch.frame) {
                        program.next();
                    }
                }
                Op::Controller(ref op) => self.packet_in(op, &branch.frame),
                Op::Recirculate { ref to, among } => {
                    self.release(&mut branch);
                    branch.held_output = Some(Exit::Recirculation(to.id, among));
                }
                Op::Conntrack(ref request) => {
                    if !self.track(&mut branch, op, request, program) {
                        skip_branch(program);
                        break;
                    }
                }
                Op::ClearConntrack => self.clear_tracking(&mut branch),
                Op::Meter(_)
                | Op::Segment { .. }
                | Op::Sample(_)
                | Op::FlowMod(_)
                | Op::RecirculateByLength { .. } => {
                    if !self.measure(&mut branch, op, program) {
                        skip_branch(program);
                        break;
                    }
                }
                Op::Fork => {
                    self.release(&mut branch);
                    match self.copy(&branch.frame) {
                        Some(copy) => drop(self.branch(program, copy, branch.layout)),
                        None => skip_branch(program),
                    }
                }
                _ => {
                    if !self.change(&mut branch, op) {
                        skip_branch(program);
                        break;
                    }
                }
            }
        }
        match branch.held_output {
            Some(exit) => self.leave(exit, branch.frame),
            None => Some(branch.frame),
        }
    }

    /// Gives the frame back if it cannot go that way.
    #[inline(always)]
    fn leave(&mut self, exit: Exit, frame: F) -> Option<F> {
        match exit {
            Exit::Wait(id) => self.hold_fragment(id, frame),
            Exit::Port(port) => {
                self.send(port, frame);
                None
            }
            Exit::Recirculation(id, among) => self.recirculate(id, among, frame),
            Exit::Tagged(port, tagging) => self.send_tagged(port, tagging, frame),
            Exit::Patch(port, tagging, among) => self.cross_patch(port, tagging, among, frame),
            Exit::IntoTunnel(port) => self.encapsulate(port, frame),
            Exit::OutOfTunnel(among) => self.decapsulate(among, frame),
        }
    }

    #[inline(always)]
    fn recirculate(&mut self, id: RecirculationId, among: u16, mut frame: F) -> Option<F> {
        let Some(metadata) = metadata_of(&mut frame) else {
            self.reason = DropReason::RecirculationState;
            return Some(frame);
        };
        if let Err(reason) = metadata.begin_pass(id, among, self.is_inspected) {
            self.reason = reason;
            return Some(frame);
        }
        metadata.note_mirrors(self.mirrored);
        self.sent = true;
        self.egress.recirculate(frame);
        None
    }

    fn output(&mut self, branch: &mut Branch<F>, port: PortId) {
        self.release(branch);
        branch.held_output = Some(Exit::Port(port));
    }

    /// Sends a copy to the output that was held back.
    #[inline(always)]
    fn release(&mut self, branch: &mut Branch<F>) {
        if let Some(exit) = branch.held_output.take() {
            self.send_copy(exit, &branch.frame);
        }
    }

    #[inline(never)]
    fn send_copy(&mut self, exit: Exit, frame: &F) {
        if let Some(refused) = self.copy(frame).and_then(|copy| self.leave(exit, copy)) {
            self.executor.copies_lost += refused.packets() as u64;
        }
    }

    fn send(&mut self, port: PortId, frame: F) {
        self.sent = true;
        self.egress.output(port, frame);
    }

    fn copy(&mut self, frame: &F) -> Option<F> {
        frame.duplicate().or_else(|| {
            self.lose_copy(frame);
            None
        })
    }

    fn lose_copy(&mut self, frame: &F) {
        self.executor.copies_lost += frame.packets() as u64;
        self.reason = DropReason::NoBuffer;
    }

    /// Returns whether the frame is fit to go on.
    fn change(&mut self, branch: &mut Branch<F>, op: &Op) -> bool {
        self.release(branch);
        let mut layout = *branch.layout();
        let frame = &mut branch.frame;
        let done = match *op {
            Op::Rewrite(rewrite) => {
                rewrite.apply(frame.head_mut(), &layout);
                true
            }
            Op::SetTag { value, mask } => {
                rewrite::set_tag(frame.head_mut(), value, mask);
                true
            }
            Op::PushTag { tag_type, tci } => {
                layout.network += ether::TAG;
                rewrite::push_tag(frame, tag_type, tci)
            }
            Op::PopTag => {
                layout.network -= ether::TAG;
                rewrite::pop_tag(frame)
            }
            _ => self.change_shims(frame, &mut layout, op),
        };
        branch.layout = Some(layout);
        if !done {
            self.lose_copy(&branch.frame);
        }
        done
    }
}

/// The rest of the present fork, or of the program.
fn rest_of_branch<'p>(program: impl Iterator<Item = &'p Op>) -> impl Iterator<Item = &'p Op> {
    let mut open = 1;
    program.take_while(move |&op| {
        open = open + usize::from(*op == Op::Fork) - usize::from(*op == Op::Join);
        open > 0
    })
}

/// Passes over that, and the fork's end.
fn skip_branch<'p>(program: &mut impl Iterator<Item = &'p Op>) {
    rest_of_branch(program).for_each(|_| {});
}
