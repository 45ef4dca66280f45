//! Gathers a worker's frames by port, sends them in bursts, and counts those that go nowhere.
//!
//! A full port costs its own frames and nobody's time: the outbox does not try again, except when
//! the input is a capture that can wait.

use std::sync::Arc;
use std::time::{Duration, Instant};

use weir_dpdk::Mbuf;
use weir_measure::{Metric, Stats};
use weir_switch::{DropReason, Egress, MAX_BURST, PacketIn, PortId};

use super::Crew;
use super::ledger::{CREATED, DROPS, Loss, QUEUED};
use super::ring::PARCEL_FRAMES;
use crate::clock::Moment;
use crate::ports::{PortCounts, TxError, TxPath, TxQueue};

/// How long a capture waits for a full port before the port is taken to have no reader.
const PATIENCE: Duration = Duration::from_secs(1);
/// Room for a burst and for what a round of the surge queue releases.
const TRAY_FRAMES: usize = MAX_BURST * 16;

static PACKET_INS_LOST: Metric = Metric::counter(
    "weir_packet_ins_lost_total",
    "Packet-ins for which there was no buffer, or no room on the way to the control side.",
);

/// The frames that wait for one port.
struct Tray {
    frames: Vec<Mbuf>,
    bytes: u64,
    tx_path: TxPath,
    full_since: Option<Instant>,
}

pub struct Outbox {
    worker: usize,
    crew: Arc<Crew>,
    trays: Vec<Tray>,
    /// Dropped frames, which are freed together.
    bin: Vec<Mbuf>,
    pub counts: PortCounts,
    switch_drops: [u64; DropReason::ALL.len()],
    losses: [u64; Loss::COUNT],
    /// The frames that the switch has put out, and how many of those it had been given.
    outputs: u64,
    pub forwarded: u64,

    packet_ins_lost: u64,
    /// Frames that weir made itself and gave to the switch.
    pub made: u64,
}

impl Outbox {
    pub fn new(worker: usize, tx_paths: Vec<TxPath>, crew: Arc<Crew>) -> Self {
        let tray = |tx_path| Tray {
            frames: Vec::with_capacity(TRAY_FRAMES),
            bytes: 0,
            tx_path,
            full_since: None,
        };
        Self {
            worker,
            crew,
            counts: PortCounts::new(tx_paths.len()),
            trays: tx_paths.into_iter().map(tray).collect(),
            bin: Vec::with_capacity(TRAY_FRAMES),
            switch_drops: Default::default(),
            losses: [0; Loss::COUNT],
            outputs: 0,
            forwarded: 0,
            packet_ins_lost: 0,
            made: 0,
        }
    }

    /// Drops a frame for a reason that is not the switch's.
    #[inline]
    pub fn lose(&mut self, loss: Loss, frame: Mbuf) {
        self.losses[loss.index()] += 1;
        self.bin.push(frame);
    }

    /// Forwards all of `frames` to one port, unchanged.
    #[inline]
    pub fn forward_all(&mut self, port: PortId, frames: &mut Vec<Mbuf>) {
        self.outputs += frames.len() as u64;
        self.forwarded += frames.len() as u64;
        let tray = &mut self.trays[port.index()];
        tray.bytes += frames.iter().map(|frame| frame.len() as u64).sum::<u64>();
        tray.frames.append(frames);
    }

    /// Empties every tray.
    #[inline]
    pub fn transmit(&mut self, moment: Moment) {
        for index in 0..self.trays.len() {
            if !self.trays[index].frames.is_empty() {
                self.empty_tray(PortId::from_index(index), moment);
            }
        }
        if !self.bin.is_empty() {
            Mbuf::free_all(&mut self.bin);
        }
    }

    /// Sends what other workers have left for this one's ports.
    #[inline]
    pub fn send_for_others(&mut self, moment: Moment) {
        if self.crew.posts.len() > 1 {
            let mut taken = 0;
            while taken + PARCEL_FRAMES <= TRAY_FRAMES
                && let Some((port, parcel)) = self.crew.posts[self.worker].outgoing.receive()
            {
                taken += parcel.len();
                parcel.iter().for_each(Mbuf::prefetch);
                (parcel.into_iter()).for_each(|frame| self.trays[port.index()].add(frame));
            }
            self.transmit(moment);
        }
    }

    fn empty_tray(&mut self, port: PortId, moment: Moment) {
        let (
            Tray {
                frames,
                bytes,
                tx_path,
                full_since,
            },
            count,
        ) = (&mut self.trays[port.index()], &mut self.counts[port]);
        let bytes = std::mem::take(bytes);
        let tx_queue = match tx_path {
            TxPath::Own(tx_queue) => tx_queue,
            TxPath::Through(worker) => {
                let lost = self.crew.posts[*worker].outgoing.send(port, frames);
                self.losses[Loss::Handoff.index()] += lost as u64;
                return;
            }
        };
        count.tx.packets += frames.len() as u64;
        count.tx.bytes += bytes;
        while let Err(refusal) = send(
            tx_queue.as_mut(),
            frames,
            moment,
            self.crew.lossless.then_some(&mut *full_since),
        ) {
            let (loss, refused) = match refusal {
                TxError::Full => (Loss::TxFull, frames.len()),
                TxError::LinkDown => (Loss::LinkDown, frames.len()),
                TxError::BadLength => (Loss::BadLength, 1),
            };
            self.losses[loss.index()] += refused as u64;
            count.tx_dropped += refused as u64;
            count.tx.packets -= refused as u64;
            count.tx.bytes -= frames[..refused]
                .iter()
                .map(|frame| frame.len() as u64)
                .sum::<u64>();
            self.bin.extend(frames.drain(..refused));
            if frames.is_empty() {
                break;
            }
        }
    }

    pub fn report(&self, stats: &mut Stats) {
        for (reason, count) in DropReason::ALL.iter().zip(self.switch_drops) {
            stats.add(&DROPS, &[("reason", reason.name())], count);
        }
        for loss in Loss::all() {
            stats.add(
                &DROPS,
                &[("reason", loss.name())],
                self.losses[loss.index()],
            );
        }
        stats.add(&PACKET_INS_LOST, &[], self.packet_ins_lost);
        stats.add(&CREATED, &[], self.outputs - self.forwarded + self.made);
        let in_trays: usize = self.trays.iter().map(|tray| tray.frames.len()).sum();
        stats.add(
            &QUEUED,
            &[],
            (in_trays + self.crew.posts[self.worker].outgoing.frames()) as u64,
        );
    }
}

/// Given a place to note since when the port has been full, this waits for room.
#[inline]
fn send(
    tx_queue: &mut dyn TxQueue,
    frames: &mut Vec<Mbuf>,
    moment: Moment,
    full_since: Option<&mut Option<Instant>>,
) -> Result<(), TxError> {
    let Some(full_since) = full_since else {
        return tx_queue.send(frames, moment);
    };
    loop {
        let before = frames.len();
        let outcome = tx_queue.send(frames, moment);
        if frames.len() < before {
            *full_since = None;
        }
        if outcome != Err(TxError::Full)
            || full_since.get_or_insert_with(Instant::now).elapsed() > PATIENCE
        {
            return outcome;
        }
        std::thread::yield_now();
    }
}

impl Tray {
    #[inline]
    fn add(&mut self, frame: Mbuf) {
        self.bytes += frame.len() as u64;
        self.frames.push(frame);
    }
}

impl Egress<Mbuf> for Outbox {
    #[inline]
    fn output(&mut self, port: PortId, frame: Mbuf) {
        self.outputs += 1;
        self.trays[port.index()].add(frame);
    }

    #[inline]
    fn discard(&mut self, reason: DropReason, frame: Mbuf) {
        self.switch_drops[reason as usize] += 1;
        self.bin.push(frame);
    }

    fn packet_in(&mut self, why: PacketIn, frame: &Mbuf) {
        let queued = frame
            .copy()
            .is_some_and(|copy| self.crew.packet_ins.push((why, copy)).is_ok());
        self.packet_ins_lost += u64::from(!queued);
    }
}
