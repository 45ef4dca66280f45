//! All that the workers share with each other and with the control side: a mailbox each, and the
//! order to stop.

mod bfd_inbox;
mod command;
mod doorbell;
mod ring;

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, RecvTimeoutError, Sender};
use crossbeam::queue::ArrayQueue;
use weir_dpdk::Mbuf;
use weir_switch::{Bridges, ControllerOp, PortId};

use self::bfd_inbox::BfdInbox;
pub use self::command::{Command, Reply, Report};
use self::doorbell::Doorbell;
use self::ring::Ring;
pub use self::ring::{BATCH_FRAMES, HANDOFF_FRAMES};

/// Packet-ins that may wait for the control side.
pub const PACKET_IN_FRAMES: usize = 1024;
const ANSWER_POLL: Duration = Duration::from_millis(10);
const RING_POLL: Duration = Duration::from_micros(200);
const WAITING_COMMANDS: usize = 64;

/// Where others leave things for one worker.
pub struct Mailbox {
    /// Frames of its connections that another worker received.
    pub received: Ring<(), Mbuf>,
    /// Frames for a port on which only it can send.
    pub outgoing: Ring<PortId, Mbuf>,
    /// The newest tables, if it has not taken them up yet.
    pub bridges: ArrayQueue<Bridges>,
    commands: Sender<Command>,
    is_closed: AtomicBool,
    doorbell: Doorbell,
}

/// What a worker that is stopping may still put in another's rings.
#[derive(Clone, Copy)]
pub enum Phase {
    Receiving,
    Recirculating,
    Sending,
}

pub struct Workers {
    pub mailboxes: Box<[Mailbox]>,
    /// Copies of frames, for the controllers.
    pub packet_ins: ArrayQueue<(Arc<ControllerOp>, Mbuf)>,
    pub bfd: BfdInbox,
    /// Of the thread that takes them.
    pub packet_in_doorbell: Doorbell,
    stopping: AtomicBool,
    open_rx_queues: AtomicUsize,
    still_in: [AtomicUsize; 3],
}

impl Workers {
    /// Workers that stop by themselves when `rx_queues` queues have ended, and each one's commands.
    pub fn new(count: usize, rx_queues: usize) -> io::Result<(Arc<Self>, Vec<Receiver<Command>>)> {
        let mailboxes = (0..count).map(|_| Mailbox::new());
        let (mailboxes, commands): (Vec<_>, _) = mailboxes.collect::<io::Result<_>>()?;
        let workers = Self {
            mailboxes: mailboxes.into(),
            packet_ins: ArrayQueue::new(PACKET_IN_FRAMES),
            bfd: BfdInbox::new(),
            packet_in_doorbell: Doorbell::new()?,
            stopping: AtomicBool::new(false),
            open_rx_queues: AtomicUsize::new(rx_queues),
            still_in: [count; 3].map(AtomicUsize::new),
        };
        Ok((Arc::new(workers), commands))
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.mailboxes.len()
    }

    /// Gives every worker a `command`, and their answers in order. There is none from a worker that
    /// has ended, or that has not answered by the `deadline`.
    pub fn ask<T>(
        &self,
        deadline: Option<Instant>,
        mut command: impl FnMut(Reply<T>) -> Command,
    ) -> Vec<Option<T>> {
        let ask = |mailbox: &Mailbox| {
            let (reply, answer) = channel::bounded(1);
            mailbox.send(deadline, command(Reply(reply)));
            answer
        };
        let answers = Vec::from_iter(self.mailboxes.iter().map(ask));
        (answers.iter().zip(&self.mailboxes))
            .map(|(answer, mailbox)| mailbox.await_answer(answer, deadline))
            .collect()
    }

    pub fn stop(&self) {
        self.stopping.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }

    /// Waits until the frames that are between workers now have arrived, or the workers are stopping.
    pub fn await_rings(&self) {
        for mailbox in &self.mailboxes {
            let marks = (mailbox.received.mark(), mailbox.outgoing.mark());
            while !(marks.0() && marks.1() || self.is_stopping()) {
                std::thread::sleep(RING_POLL);
            }
        }
    }

    pub fn rx_queues_were_added(&self, count: usize) {
        self.open_rx_queues.fetch_add(count, Ordering::Relaxed);
    }

    /// A switch without ports runs on, since it may be given more.
    pub fn rx_queues_were_deleted(&self, count: usize) {
        self.open_rx_queues.fetch_sub(count, Ordering::Relaxed);
    }

    pub fn rx_queue_has_ended(&self) {
        if self.open_rx_queues.fetch_sub(1, Ordering::Relaxed) == 1 {
            self.stop();
        }
    }

    /// Whether every ring could take all that is under way, and another burst.
    pub fn have_room(&self) -> bool {
        let waiting = |mailbox: &Mailbox| mailbox.received.frames() + mailbox.outgoing.frames();
        self.mailboxes.iter().map(waiting).sum::<usize>() < HANDOFF_FRAMES / 4
    }

    pub fn leave(&self, phase: Phase) {
        self.still_in[phase as usize].fetch_sub(1, Ordering::AcqRel);
    }

    /// Whether every worker has left `phase`, and its rings are empty.
    pub fn have_finished(&self, phase: Phase) -> bool {
        self.still_in[phase as usize].load(Ordering::Acquire) == 0
            && self.mailboxes.iter().all(|mailbox| match phase {
                Phase::Receiving | Phase::Recirculating => mailbox.received.frames() == 0,
                Phase::Sending => mailbox.outgoing.frames() == 0,
            })
    }
}

impl Mailbox {
    fn new() -> io::Result<(Self, Receiver<Command>)> {
        let (commands, receiver) = channel::bounded(WAITING_COMMANDS);
        let mailbox = Self {
            received: Ring::new(),
            outgoing: Ring::new(),
            bridges: ArrayQueue::new(1),
            commands,
            is_closed: AtomicBool::new(false),
            doorbell: Doorbell::new()?,
        };
        Ok((mailbox, receiver))
    }

    /// Leaves frames of its connections, and tells how many found no room.
    #[inline]
    pub fn hand_off(&self, frames: &mut Vec<Mbuf>) -> usize {
        let lost = self.received.send((), frames);
        self.doorbell.ring();
        lost
    }

    /// The same for frames that it is to send on `port`.
    #[inline]
    pub fn send_through(&self, port: PortId, frames: &mut Vec<Mbuf>) -> usize {
        let lost = self.outgoing.send(port, frames);
        self.doorbell.ring();
        lost
    }

    pub fn doorbell(&self) -> BorrowedFd<'_> {
        self.doorbell.as_fd()
    }

    /// Has the worker `block` unless a frame or a command waits. One that comes later rings the doorbell.
    pub fn while_empty(&self, block: impl FnOnce()) {
        self.doorbell.while_blocked(|| {
            if self.commands.is_empty() && self.received.frames() + self.outgoing.frames() == 0 {
                block();
            }
        });
    }

    /// A command that cannot be sent is dropped with its [`Reply`], which ends the wait for an answer.
    pub fn send(&self, deadline: Option<Instant>, command: Command) {
        match deadline {
            Some(deadline) => drop(self.commands.send_deadline(command, deadline)),
            None => drop(self.commands.send(command)),
        }
        self.doorbell.ring();
    }

    /// The worker will take no more commands.
    pub fn close(&self) {
        self.is_closed.store(true, Ordering::Release);
    }

    /// A command that was sent just before its worker ended stays in the channel for good.
    fn await_answer<T>(&self, answer: &Receiver<T>, deadline: Option<Instant>) -> Option<T> {
        loop {
            let is_last_chance = self.is_closed.load(Ordering::Acquire)
                || deadline.is_some_and(|deadline| Instant::now() >= deadline);
            match answer.recv_timeout(ANSWER_POLL) {
                Err(RecvTimeoutError::Timeout) if !is_last_chance => {}
                outcome => return outcome.ok(),
            }
        }
    }
}
