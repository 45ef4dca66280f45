//! All that the workers share: rings for frames, a way to be asked things, and the order to stop.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, RecvTimeoutError, Sender};
use crossbeam::queue::ArrayQueue;
use weir_dpdk::Mbuf;
use weir_switch::{PacketIn, PortId, Tables};

use super::Worker;
use super::ring::{HANDOFF_FRAMES, Ring};

/// Packet-ins that may wait for the control side.
pub const PACKET_IN_FRAMES: usize = 1024;
const ANSWER_POLL: Duration = Duration::from_millis(10);
const WAITING_ERRANDS: usize = 64;

/// Something short that a worker does for the control side, between bursts.
pub type Errand = Box<dyn FnOnce(&mut Worker) + Send>;

/// Where others leave things for one worker.
pub struct Post {
    /// Frames of its connections that another worker received.
    pub received: Ring<(), Mbuf>,
    /// Frames for a port on which only it can send.
    pub outgoing: Ring<PortId, Mbuf>,
    /// The newest tables, if it has not taken them up yet.
    pub tables: ArrayQueue<Arc<Tables>>,
    errands: Sender<Errand>,
    is_closed: AtomicBool,
}

/// What a worker that is stopping may still put in another's rings.
#[derive(Clone, Copy)]
pub enum Phase {
    Receiving,
    Sending,
}

pub struct Crew {
    pub posts: Box<[Post]>,
    /// Copies of frames, for the controllers.
    pub packet_ins: ArrayQueue<(PacketIn, Mbuf)>,
    /// Whether the workers set the pace of their input, and so need lose nothing.
    pub lossless: bool,
    stopping: AtomicBool,
    open_rx_queues: AtomicUsize,
    still_in: [AtomicUsize; 2],
}

impl Crew {
    /// A crew that stops by itself when `rx queues` rx queues have ended, and each worker's errands.
    pub fn new(
        workers: usize,
        rx_queues: usize,
        lossless: bool,
    ) -> (Arc<Self>, Vec<Receiver<Errand>>) {
        let (posts, errands): (Vec<_>, _) = (0..workers)
            .map(|_| channel::bounded(WAITING_ERRANDS))
            .map(|(errands, to_do)| {
                (
                    Post {
                        received: Ring::new(),
                        outgoing: Ring::new(),
                        tables: ArrayQueue::new(1),
                        is_closed: AtomicBool::new(false),
                        errands,
                    },
                    to_do,
                )
            })
            .unzip();
        let crew = Self {
            posts: posts.into(),
            packet_ins: ArrayQueue::new(PACKET_IN_FRAMES),
            lossless,
            stopping: AtomicBool::new(false),
            open_rx_queues: AtomicUsize::new(rx_queues),
            still_in: [workers, workers].map(AtomicUsize::new),
        };
        (Arc::new(crew), errands)
    }

    /// Has every worker run `errand`, and gives their answers in order. There is none from a
    /// worker that has ended, or that has not answered by the `deadline`.
    pub fn ask<T: Send + 'static>(
        &self,
        deadline: Option<Instant>,
        errand: impl FnOnce(&mut Worker) -> T + Clone + Send + 'static,
    ) -> Vec<Option<T>> {
        let answers: Vec<_> = (0..self.posts.len())
            .map(|worker| self.post(worker, deadline, errand.clone()))
            .collect();
        answers
            .iter()
            .zip(&self.posts)
            .map(|(answer, post)| post.await_answer(answer, deadline))
            .collect()
    }

    /// Has one worker run `errand`, without waiting for it to.
    pub fn post<T: Send + 'static>(
        &self,
        worker: usize,
        deadline: Option<Instant>,
        errand: impl FnOnce(&mut Worker) -> T + Send + 'static,
    ) -> Receiver<T> {
        let (reply, answer) = channel::bounded(1);
        let errand: Errand = Box::new(move |worker| drop(reply.try_send(errand(worker))));
        // An errand that cannot be posted is dropped with its end of the channel, which is the answer.
        match deadline {
            Some(deadline) => drop(self.posts[worker].errands.send_deadline(errand, deadline)),
            None => drop(self.posts[worker].errands.send(errand)),
        }
        answer
    }

    pub fn stop(&self) {
        self.stopping.store(true, Ordering::Relaxed);
    }

    #[inline]
    pub fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }

    pub(super) fn rx_queue_has_ended(&self) {
        if self.open_rx_queues.fetch_sub(1, Ordering::Relaxed) == 1 {
            self.stop();
        }
    }

    /// Whether every ring could take all that is under way, and another burst.
    pub(super) fn has_room(&self) -> bool {
        let waiting: usize = self
            .posts
            .iter()
            .map(|post| post.received.frames() + post.outgoing.frames())
            .sum();
        waiting < HANDOFF_FRAMES / 4
    }

    pub(super) fn leave(&self, phase: Phase) {
        self.still_in[phase as usize].fetch_sub(1, Ordering::AcqRel);
    }

    pub(super) fn have_all_left(&self, phase: Phase) -> bool {
        self.still_in[phase as usize].load(Ordering::Acquire) == 0
    }

    pub(super) fn has_frames_in(&self, phase: Phase) -> bool {
        self.posts.iter().any(|post| match phase {
            Phase::Receiving => post.received.frames() > 0,
            Phase::Sending => post.outgoing.frames() > 0,
        })
    }
}

impl Post {
    /// The worker will run no more errands.
    pub(super) fn close(&self) {
        self.is_closed.store(true, Ordering::Release);
    }

    /// An errand that was posted just before its worker ended stays in the channel for good.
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
