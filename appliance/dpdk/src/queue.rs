//! The queues of a started device. Each exists once and keeps its device open.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use dpdk_sys as sys;

use crate::device::Gate;
use crate::{Device, Mbuf, Pool, TxLimits};

/// What a NIC would pad a short frame to, less the CRC.
const PADDED_LEN: usize = 60;

#[derive(Debug)]
struct Queue {
    device: Arc<Device>,
    index: u16,
    gate: Option<Arc<Gate>>,
}

impl Queue {
    /// Gives `None`, and does nothing, while the device is out of service.
    #[inline]
    fn enter<T>(&self, work: impl FnOnce(u16, u16) -> T) -> Option<T> {
        let work = || work(self.device.id, self.index);
        match &self.gate {
            Some(gate) => gate.pass(work),
            None => Some(work()),
        }
    }
}

/// The right to receive from one queue.
#[derive(Debug)]
pub struct RxQueue(Queue);

impl RxQueue {
    pub(crate) fn new(device: Arc<Device>, index: u16, gate: Option<Arc<Gate>>) -> Self {
        Self(Queue {
            device,
            index,
            gate,
        })
    }

    /// Appends the frames that wait, as far as the vector's capacity goes.
    #[inline]
    pub fn receive(&mut self, frames: &mut Vec<Mbuf>) {
        let before = frames.len();
        let wanted = u16::try_from(frames.capacity() - before).unwrap_or(u16::MAX);
        // SAFETY: the queue is ours alone. The driver writes at most `wanted` pointers to chains
        // that it gives up, and an `Mbuf` is such a pointer.
        self.0.enter(|port, queue| unsafe {
            let room = frames.spare_capacity_mut().as_mut_ptr().cast();
            let received = sys::weir_rx_burst(port, queue, room, wanted);
            frames.set_len(frames.len() + usize::from(received));
        });
        if self.0.device.plan().long_rx_buffer.is_some() {
            self.0.device.copy_from_long_buffers(frames, before);
        }
    }
}

/// Why a [`TxQueue`] did not take a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unsent {
    /// There is no room now, or nobody at the other end of a virtual device.
    Full,
    /// The device is out of service, or its queue has filled for want of a link.
    LinkDown,
    /// It is beyond the [`TxLimits`], or the driver refuses it. Those behind it may pass.
    Unfit,
}

/// The right to send on one queue.
#[derive(Debug)]
pub struct TxQueue {
    queue: Queue,
    /// A device that has none is spared the look at each frame.
    limits: Option<TxLimits>,
}

impl TxQueue {
    pub(crate) fn new(device: Arc<Device>, index: u16, gate: Option<Arc<Gate>>) -> Self {
        Self {
            limits: Some(device.plan().tx_limits).filter(|limits| *limits != TxLimits::NONE),
            queue: Queue {
                device,
                index,
                gate,
            },
        }
    }

    /// Whether the device does the work that is left in this frame. It is then to be
    /// [prepared](Mbuf::prepare_checksum), and any other is to be finished.
    pub fn takes(&self, frame: &Mbuf) -> bool {
        let (device, plan) = (&self.queue.device, self.queue.device.plan());
        match (frame.tx_offload(), device.guest()) {
            (None, _) => true,
            (Some(offload), Some(guest)) => guest.takes(offload),
            _ if frame.is_gso() => plan.offloads.tso && plan.tx_limits.fit(frame),
            _ => plan.offloads.tx_checksum,
        }
    }

    /// Takes frames from the front. If any are left, the error says why the first of them was.
    #[inline]
    pub fn transmit(&mut self, frames: &mut Vec<Mbuf>) -> Result<(), Unsent> {
        self.offer(frames, usize::MAX)?;
        frames.is_empty().then_some(()).ok_or(Unsent::Full)
    }

    /// Takes the first `count` of `frames`, or as many as the queue has room for, and tells how many.
    /// It stops at a frame that is [unfit](Unsent::Unfit).
    #[inline]
    pub fn send(&mut self, frames: &mut Vec<Mbuf>, count: usize) -> usize {
        let before = frames.len();
        self.offer(frames, count).ok();
        before - frames.len()
    }

    #[inline]
    fn offer(&mut self, frames: &mut Vec<Mbuf>, count: usize) -> Result<(), Unsent> {
        let offered = frames.len().min(count).min(u16::MAX.into());
        let ready = self.ready_large_frames(&mut frames[..offered]);
        let admitted = self.limits.map_or(ready, |limits| {
            let admitted = frames[..ready].iter_mut().map(|it| limits.admit(it));
            admitted.take_while(|&is_admitted| is_admitted).count()
        });
        // SAFETY: the queue is ours alone. The driver takes over the first `sent` chains, so the
        // rest are moved over them and the vector is shortened without dropping any.
        let counts = self.queue.enter(|port, queue| unsafe {
            let first = frames.as_mut_ptr();
            let fit = sys::weir_tx_prepare(port, queue, first.cast(), admitted as u16);
            let sent = usize::from(sys::weir_tx_burst(port, queue, first.cast(), fit));
            let left = frames.len() - sent;
            first.copy_from(first.add(sent), left);
            frames.set_len(left);
            (usize::from(fit), sent)
        });
        let had_link = || self.queue.gate.is_none() || self.queue.device.had_link.load(Relaxed);
        match counts {
            Some((_, sent)) if sent == offered => Ok(()),
            Some((fit, sent)) if sent == fit => Err(Unsent::Unfit),
            Some(_) if had_link() => Err(Unsent::Full),
            _ => Err(Unsent::LinkDown),
        }
    }

    /// Does what this kind of device needs done to a frame that it is to cut. Tells how many are ready.
    #[inline]
    fn ready_large_frames(&self, frames: &mut [Mbuf]) -> usize {
        let (device, plan) = (&self.queue.device, self.queue.device.plan());
        if device.guest().is_some() {
            let fails = |frame: &mut Mbuf| frame.is_gso() && !frame.keep_prepared_checksum();
            return frames.iter_mut().position(fails).unwrap_or(frames.len());
        }
        if !plan.offloads.tso {
            return frames.len();
        }
        let fails = |frame: &mut Mbuf| {
            if frame.is_gso() && plan.tx_ipv4_checksum {
                frame.ask_for_ipv4_checksum();
            }
            // Several NICs take no more than 16 KiB for a descriptor, and their drivers do not check.
            frame.head().len() > Pool::SEGMENT_BYTES + Pool::HEADROOM
                && frame.copy().map(|chain| *frame = chain).is_none()
        };
        frames.iter_mut().position(fails).unwrap_or(frames.len())
    }
}

impl TxLimits {
    /// Whether the device can send the frame, which is padded if that helps. The drivers' own
    /// checks are not enough: their fastest paths have none, and none knows the MTU.
    #[inline]
    fn admit(&self, frame: &mut Mbuf) -> bool {
        if frame.len() < self.min_len {
            return frame.append(&[0; PADDED_LEN][frame.len()..]);
        }
        self.fit(frame)
    }

    #[inline]
    fn fit(&self, frame: &Mbuf) -> bool {
        let most = if frame.is_gso() {
            self.max_tso_segments
        } else {
            self.max_segments
        };
        frame.longest_packet() <= self.max_len
            && (!frame.is_chained() || frame.segments().count() <= most.into())
    }
}
