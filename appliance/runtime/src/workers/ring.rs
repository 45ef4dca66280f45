//! Carries frames from any worker to one.
//!
//! Whatever two cores both write costs each a cache miss, so frames travel in batches. They are in
//! the sender's cache, so the receiver should start to load them all before it reads any.

use std::sync::atomic::{AtomicUsize, Ordering};

use arrayvec::ArrayVec;
use crossbeam::queue::ArrayQueue;
use weir_dpdk::Mbuf;

/// The most frames in a ring. Here a large frame counts as its segments, whose buffers it stands for.
pub const HANDOFF_FRAMES: usize = 4096;
/// The most frames in a batch.
pub const BATCH_FRAMES: usize = 16;

pub type HandoffBatch<Frame> = ArrayVec<Frame, BATCH_FRAMES>;

/// What a ring can carry.
pub trait Packets {
    fn packets(&self) -> usize;
}

impl Packets for Mbuf {
    #[inline]
    fn packets(&self) -> usize {
        self.packets()
    }
}

/// Each batch has a `Label`.
pub struct Ring<Label, Frame> {
    /// Each with its count of frames. There is room for every frame to come alone.
    batches: ArrayQueue<(Label, usize, HandoffBatch<Frame>)>,
    /// Counted before they go in and after they come out. A sender's count is ordered with its look at
    /// whether the receiver is blocked.
    frames: AtomicUsize,
    /// All that have come out. Only the receiver writes it, before it counts them out of `frames`.
    taken: AtomicUsize,
}

impl<Label: Copy, Frame: Packets> Ring<Label, Frame> {
    pub fn new() -> Self {
        Self {
            batches: ArrayQueue::new(HANDOFF_FRAMES),
            frames: AtomicUsize::new(0),
            taken: AtomicUsize::new(0),
        }
    }

    /// Takes all of `frames`, and tells how many it has dropped for want of room.
    pub fn send(&self, label: Label, frames: &mut Vec<Frame>) -> usize {
        let count = |frames: &[Frame]| frames.iter().map(Frame::packets).sum::<usize>();
        let offered = count(frames);
        let (mut fitting, mut taken) = (0, 0);
        let reserve = |held: usize| {
            (fitting, taken) = (frames.len(), offered);
            while held + taken > HANDOFF_FRAMES {
                fitting -= 1;
                taken -= frames[fitting].packets();
            }
            Some(held + taken)
        };
        let _ = (self.frames).fetch_update(Ordering::SeqCst, Ordering::Acquire, reserve);
        let mut sent = frames.drain(..fitting);
        while sent.len() > 0 {
            let batch: HandoffBatch<_> = sent.by_ref().take(BATCH_FRAMES).collect();
            let outcome = self.batches.push((label, count(&batch), batch));
            debug_assert!(
                outcome.is_ok(),
                "a batch has a frame, and frames are counted"
            );
        }
        drop(sent);
        frames.clear();
        offered - taken
    }

    #[inline]
    pub fn receive(&self) -> Option<(Label, HandoffBatch<Frame>)> {
        let (label, count, batch) = self.batches.pop()?;
        let taken = self.taken.load(Ordering::Relaxed) + count;
        self.taken.store(taken, Ordering::Release);
        self.frames.fetch_sub(count, Ordering::AcqRel);
        Some((label, batch))
    }

    pub fn frames(&self) -> usize {
        self.frames.load(Ordering::Acquire)
    }

    /// Gives a test of whether the frames that are in the ring now have all come out.
    pub fn mark(&self) -> impl Fn() -> bool {
        // A batch that comes out in between counts twice, so the end may never be reached.
        let end = self.frames() + self.taken.load(Ordering::Acquire);
        move || self.taken.load(Ordering::Acquire) >= end || self.frames() == 0
    }
}

#[cfg(test)]
mod tests {
    use std::{iter, thread};

    use super::*;

    impl Packets for usize {
        fn packets(&self) -> usize {
            1
        }
    }

    impl Packets for u16 {
        fn packets(&self) -> usize {
            usize::from(*self)
        }
    }

    #[test]
    fn a_large_frame_takes_the_room_of_its_segments() {
        let ring = Ring::new();
        assert_eq!(ring.send((), &mut vec![4000_u16, 90, 45, 1]), 46);
        assert_eq!(ring.frames(), 4090);
        assert_eq!(ring.receive().unwrap().1[..], [4000, 90]);
        assert_eq!(ring.frames(), 0);
    }

    #[test]
    fn it_holds_as_many_frames_however_they_come_and_drops_the_last() {
        for burst in [1, 7, 100] {
            let (ring, offered) = (Ring::new(), Vec::from_iter(0..HANDOFF_FRAMES + 250));
            let send = |frames: &[usize]| ring.send((), &mut frames.to_vec());
            assert_eq!(offered.chunks(burst).map(send).sum::<usize>(), 250);
            assert_eq!(ring.frames(), HANDOFF_FRAMES);
            let received = iter::from_fn(|| ring.receive()).flat_map(|((), batch)| batch);
            assert!(received.eq(0..HANDOFF_FRAMES));
            assert_eq!(ring.frames(), 0);
        }
    }

    #[test]
    fn a_mark_is_passed_by_the_frames_before_it_whatever_follows() {
        let ring = Ring::<_, usize>::new();
        ring.send((), &mut vec![0; BATCH_FRAMES + 1]);
        let is_passed = ring.mark();
        ring.send((), &mut vec![1; 5]);
        let after_each_batch = [(); 2].map(|()| ring.receive().is_some() && is_passed());
        assert_eq!((after_each_batch, ring.frames()), ([false, true], 5));
    }

    #[test]
    fn each_senders_frames_arrive_in_order_or_are_counted_as_lost() {
        const BURSTS: usize = 2000;
        const BURST: usize = 37;
        let (ring, mut received) = (&Ring::new(), [Vec::new(), Vec::new()]);
        let lost = thread::scope(|scope| {
            let senders = [0, 1].map(|sender: usize| {
                let send =
                    move |n| ring.send(sender, &mut Vec::from_iter(n * BURST..(n + 1) * BURST));
                scope.spawn(move || (0..BURSTS).map(send).sum::<usize>())
            });
            while senders.iter().any(|sender| !sender.is_finished()) || ring.frames() > 0 {
                if let Some((sender, batch)) = ring.receive() {
                    received[sender].extend(batch);
                }
            }
            senders.map(|sender| sender.join().unwrap())
        });
        for (received, lost) in received.iter().zip(lost) {
            assert!(received.is_sorted_by(|a, b| a < b));
            assert_eq!(received.len() + lost, BURSTS * BURST);
        }
    }
}
