//! The rx queues that a worker has stopped polling, until the kernel has a frame for them.
//!
//! To poll a kernel port takes a system call, and most of a hypervisor's ports are idle. So their descriptors wait
//! in one epoll set, and a round costs what the busy ports cost. The set is level-triggered and the kernel
//! reports in turn, so no frame is overlooked and no port starved.

use std::io;
use std::os::fd::BorrowedFd;

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};

use crate::ports::PortRxQueue;

/// The most queues that return in one round.
const EVENTS: usize = 64;
/// The place of no queue.
const DOORBELL: u64 = u64::MAX;

pub struct Parked {
    epoll: Epoll,
    /// An event has its queue's place here.
    places: Vec<Option<PortRxQueue>>,
    vacant: Vec<usize>,
}

impl Parked {
    /// Each write to the `doorbell`, an eventfd, also ends one wait.
    pub fn new(doorbell: BorrowedFd<'_>) -> io::Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        let on_each_write = EpollFlags::EPOLLIN | EpollFlags::EPOLLET;
        epoll.add(doorbell, EpollEvent::new(on_each_write, DOORBELL))?;
        Ok(Self {
            epoll,
            places: Vec::new(),
            vacant: Vec::new(),
        })
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.places.len() == self.vacant.len()
    }

    /// Gives the queue back if the kernel has no room to watch it.
    pub fn insert(&mut self, queue: PortRxQueue) -> Result<(), PortRxQueue> {
        let place = self.vacant.pop().unwrap_or_else(|| {
            self.places.push(None);
            self.places.len() - 1
        });
        let event = EpollEvent::new(EpollFlags::EPOLLIN, place as u64);
        let watched = (queue.1.descriptors().iter()).try_for_each(|it| self.epoll.add(it, event));
        self.places[place] = Some(queue);
        match watched {
            Ok(()) => Ok(()),
            Err(_) => self.take(place).map_or(Ok(()), Err),
        }
    }

    /// Hands over the queues that have frames. If there are none, it waits up to so many `millis` for one.
    pub fn take_ready(&mut self, millis: u8, resume: impl FnMut(PortRxQueue)) {
        let mut events = [EpollEvent::empty(); EVENTS];
        // After an interruption, nothing is ready.
        let count = self.epoll.wait(&mut events, millis).unwrap_or(0);
        (events[..count].iter())
            .filter_map(|event| self.take(event.data() as usize))
            .for_each(resume);
    }

    pub fn take_if(&mut self, is_wanted: impl Fn(&PortRxQueue) -> bool) -> Vec<PortRxQueue> {
        let places = 0..self.places.len();
        let take = |place: usize| {
            let is_wanted = self.places[place].as_ref().is_some_and(&is_wanted);
            is_wanted.then(|| self.take(place))?
        };
        places.filter_map(take).collect()
    }

    fn take(&mut self, place: usize) -> Option<PortRxQueue> {
        let queue = self.places.get_mut(place)?.take()?;
        for descriptor in queue.1.descriptors() {
            // This fails only for one that could not be added.
            self.epoll.delete(descriptor).ok();
        }
        self.vacant.push(place);
        Some(queue)
    }
}

#[cfg(test)]
mod tests {
    use std::os::fd::AsFd;
    use std::sync::Arc;

    use nix::sys::eventfd::EventFd;
    use weir_dpdk::Mbuf;
    use weir_switch::PortId;

    use super::*;
    use crate::ports::{Descriptors, PortCounts, RxQueue};

    impl RxQueue for Arc<EventFd> {
        fn receive(&mut self, _: &mut Vec<Mbuf>, _: &mut PortCounts) {}

        fn descriptors(&self) -> Descriptors<'_> {
            Descriptors::from_iter([self.as_fd()])
        }
    }

    #[test]
    fn every_ready_queue_returns_in_turn_however_busy_the_others_stay() {
        const READY: usize = 3 * EVENTS;
        let doorbell = EventFd::new().unwrap();
        let mut parked = Parked::new(doorbell.as_fd()).unwrap();
        for index in 0..READY + 10 {
            let queue = Arc::new(EventFd::from_value((index < READY).into()).unwrap());
            let queue = (PortId::from_index(index), Box::new(queue) as _);
            assert!(parked.insert(queue).is_ok());
        }
        let mut served = Vec::new();
        for _ in 0..READY / EVENTS {
            let mut ready = Vec::new();
            parked.take_ready(0, |queue| ready.push(queue));
            served.extend(ready.iter().map(|queue| queue.0.index()));
            assert!(ready.into_iter().all(|queue| parked.insert(queue).is_ok()));
        }
        served.sort_unstable();
        assert!(served.into_iter().eq(0..READY));

        assert_eq!(parked.take_if(|it| it.0.index() < READY).len(), READY);
        doorbell.write(1).unwrap();
        parked.take_ready(u8::MAX, |queue| panic!("{:?} is idle", queue.0));
    }
}
