//! Gathers a worker's frames by port, sends them in bursts, and counts those that a port refuses.

use std::sync::Arc;
use std::time::{Duration, Instant};

use weir_bfd::ControlPacket;
use weir_datapath::metrics::QUEUED;
use weir_datapath::{DropCounts, Now};
use weir_dpdk::Mbuf;
use weir_measure::{Metric, Stats};
use weir_packet::DropReason;
use weir_switch::{ControllerOp, MAX_BURST, PortId};

use crate::backpressure::WhenFull;
use crate::ports::{PortCount, PortCounts, TxError, TxPath, TxQueue, Vacant, Volume};
use crate::workers::{BATCH_FRAMES, Workers};

/// How long a worker that waits for a full port does so, before the port is taken to have no reader.
const TX_TIMEOUT: Duration = Duration::from_secs(1);
/// Room for a burst and for what a round of the surge queue releases.
const BUFFER_FRAMES: usize = MAX_BURST * 16;
/// The most ports that have frames waiting, so that a flood to thousands takes no more buffers.
pub const MAX_PENDING_PORTS: usize = 64;

static PACKET_INS_LOST: Metric = Metric::counter(
    "weir_packet_ins_lost_total",
    "Packet-ins for which there was no buffer, or no room on the way to the control side.",
);

/// The frames that wait for one port.
struct TxBuffer {
    /// It grows to what the port needs, which for most is little.
    frames: Vec<Mbuf>,
    volume: Volume,
    path: TxPath,
    full_since: Option<Instant>,
}

impl TxBuffer {
    fn new(path: TxPath) -> Self {
        Self {
            frames: Vec::new(),
            volume: Volume::default(),
            path,
            full_since: None,
        }
    }

    fn vacant() -> Self {
        Self::new(TxPath::Own(Box::new(Vacant)))
    }
}

pub struct Tx {
    worker: usize,
    workers: Arc<Workers>,
    when_full: WhenFull,
    /// By port index.
    buffers: Vec<TxBuffer>,
    /// The ports whose buffers have frames.
    pending: Vec<PortId>,
    /// For frames that cannot wait for the next flush.
    now: Now,
    /// These are freed together.
    dropped: Vec<Mbuf>,
    counts: PortCounts,
    drops: DropCounts,
    packet_ins_lost: u64,
}

impl Tx {
    pub fn new(worker: usize, workers: Arc<Workers>, when_full: WhenFull) -> Self {
        Self {
            worker,
            workers,
            when_full,
            counts: PortCounts::default(),
            buffers: Vec::new(),
            pending: Vec::with_capacity(MAX_PENDING_PORTS),
            now: Now::Live(Default::default()),
            dropped: Vec::with_capacity(BUFFER_FRAMES),
            drops: DropCounts::default(),
            packet_ins_lost: 0,
        }
    }

    /// Call this and the next when every buffer has been flushed.
    pub fn add(&mut self, paths: Vec<(PortId, TxPath)>) {
        for (port, path) in paths {
            let ports = self.buffers.len().max(port.index() + 1);
            self.buffers.resize_with(ports, TxBuffer::vacant);
            self.buffers[port.index()] = TxBuffer::new(path);
        }
    }

    pub fn remove(&mut self, port: PortId) -> (TxPath, PortCount) {
        let buffer = std::mem::replace(&mut self.buffers[port.index()], TxBuffer::vacant());
        (buffer.path, std::mem::take(&mut self.counts[port]))
    }

    #[inline]
    pub fn set_time(&mut self, now: Now) {
        self.now = now;
    }

    /// For a caller that adds frames to it.
    #[inline]
    fn buffer(&mut self, port: PortId) -> &mut TxBuffer {
        if self.buffers[port.index()].frames.is_empty() {
            if self.pending.len() == MAX_PENDING_PORTS {
                self.flush_early();
            }
            self.pending.push(port);
        }
        &mut self.buffers[port.index()]
    }

    #[cold]
    fn flush_early(&mut self) {
        self.flush(self.now);
    }

    #[inline]
    pub fn send(&mut self, port: PortId, frame: Mbuf) {
        let buffer = self.buffer(port);
        buffer.volume.add(&frame);
        buffer.frames.push(frame);
    }

    #[inline]
    pub fn send_all(&mut self, port: PortId, frames: &mut Vec<Mbuf>) {
        let buffer = self.buffer(port);
        buffer.volume += Volume::of(frames);
        buffer.frames.append(frames);
    }

    #[inline]
    pub fn free(&mut self, frame: Mbuf) {
        self.dropped.push(frame);
    }

    pub fn packet_in(&mut self, op: &Arc<ControllerOp>, frame: &Mbuf) {
        let queued = frame.copy().is_some_and(|mut copy| {
            copy.finish_checksum();
            self.workers.packet_ins.push((op.clone(), copy)).is_ok()
        });
        self.workers.packet_in_doorbell.ring();
        self.packet_ins_lost += u64::from(!queued);
    }

    pub fn bfd(&self, port: PortId, packet: ControlPacket) {
        self.workers.bfd.post(port, packet);
    }

    /// Empties every buffer.
    #[inline]
    pub fn flush(&mut self, now: Now) {
        for place in 0..self.pending.len() {
            self.flush_port(self.pending[place], now);
        }
        self.pending.clear();
        if !self.dropped.is_empty() {
            Mbuf::free_all(&mut self.dropped);
        }
    }

    /// The same, and then for what other workers have left for this one's ports.
    #[inline]
    pub fn flush_with_handed_off(&mut self, now: Now) {
        self.set_time(now);
        self.flush(now);
        if self.workers.count() > 1 {
            let mut taken = 0;
            while taken + BATCH_FRAMES <= BUFFER_FRAMES
                && let Some((port, batch)) = self.workers.mailboxes[self.worker].outgoing.receive()
            {
                taken += batch.len();
                batch.iter().for_each(Mbuf::prefetch);
                batch.into_iter().for_each(|frame| self.send(port, frame));
            }
            self.flush(now);
        }
    }

    fn flush_port(&mut self, port: PortId, now: Now) {
        let (buffer, count) = (&mut self.buffers[port.index()], &mut self.counts[port]);
        let (frames, volume) = (&mut buffer.frames, std::mem::take(&mut buffer.volume));
        let tx_queue = match &mut buffer.path {
            TxPath::Own(tx_queue) => tx_queue.as_mut(),
            TxPath::Through(worker) => {
                let lost = self.workers.mailboxes[*worker].send_through(port, frames);
                return self.drops.add(DropReason::HandoffFull, lost);
            }
        };
        count.tx += volume;
        while !frames.is_empty()
            && let Err(error) = match self.when_full {
                WhenFull::Drop => tx_queue.send(frames, now),
                WhenFull::Wait => send_or_wait(tx_queue, frames, now, &mut buffer.full_since),
            }
        {
            let (reason, refused) = match error {
                TxError::Full => (DropReason::TxFull, frames.len()),
                TxError::LinkDown => (DropReason::LinkDown, frames.len()),
                TxError::ReceiveOnly => (DropReason::Tap, frames.len()),
                TxError::NoSuchPort => (DropReason::NoSuchPort, frames.len()),
                TxError::BadLength => (DropReason::BadLength, 1),
                TxError::NoRoute => (DropReason::NoRoute, 1),
                TxError::NoBuffer => (DropReason::NoBuffer, 1),
            };
            let Volume { packets, bytes } = Volume::of(&frames[..refused]);
            self.drops.add(reason, packets as usize);
            count.tx_dropped += packets;
            count.tx.packets -= packets;
            count.tx.bytes -= bytes;
            self.dropped.extend(frames.drain(..refused));
        }
    }

    pub fn tend(&mut self, now: Now) {
        for buffer in &mut self.buffers {
            if let TxPath::Own(tx_queue) = &mut buffer.path {
                tx_queue.tend(now);
            }
        }
    }

    pub fn counts(&self) -> &PortCounts {
        &self.counts
    }

    pub fn report(&self, stats: &mut Stats) {
        self.drops.report(stats);
        stats.add(&PACKET_INS_LOST, &[], self.packet_ins_lost);
        let buffered: u64 = self.buffers.iter().map(|it| it.volume.packets).sum();
        let in_ring = self.workers.mailboxes[self.worker].outgoing.frames();
        stats.add(&QUEUED, &[], buffered + in_ring as u64);
    }
}

fn send_or_wait(
    tx_queue: &mut dyn TxQueue,
    frames: &mut Vec<Mbuf>,
    now: Now,
    full_since: &mut Option<Instant>,
) -> Result<(), TxError> {
    loop {
        let before = Volume::of(frames).packets;
        let outcome = tx_queue.send(frames, now);
        if Volume::of(frames).packets < before {
            *full_since = None;
        }
        if outcome != Err(TxError::Full)
            || full_since.get_or_insert_with(Instant::now).elapsed() > TX_TIMEOUT
        {
            return outcome;
        }
        std::thread::yield_now();
    }
}
