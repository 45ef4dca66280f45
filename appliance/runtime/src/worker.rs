//! A worker: one thread that drives a datapath with the frames of its rx queues.
//!
//! It owns its queues, caches and connections, and meets other threads only at bounded rings.

mod commands;
mod drain;
mod handoff;
mod idle;
mod io;
mod parked;
mod rx;
mod tx;

use std::sync::Arc;

use anyhow::Result;
use crossbeam::channel::Receiver;
use weir_datapath::{Affinity, Datapath, Io, QueueConfig, Scheduler};
use weir_dpdk::Mbuf;
use weir_packet::Decoder;
use weir_switch::{Frame, MAX_BURST};

use self::handoff::Handoff;
pub use self::idle::CoreUse;
use self::idle::IdleBackoff;
use self::io::WorkerIo;
use self::rx::{Rx, RxSource};
pub use self::tx::MAX_PENDING_PORTS;
use self::tx::Tx;
use crate::backpressure::WhenFull;
use crate::bbq_port::Device;
use crate::clock::Clock;
use crate::control::connection_file::ConnectionFile;
use crate::control::events::EventLog;
use crate::dns::Dns;
use crate::ports::WorkerQueues;
use crate::telemetry::FlowTelemetry;
use crate::workers::{Command, Report, Workers};

/// What is the same for every worker.
#[derive(Clone)]
pub struct WorkerConfig {
    pub datapath: weir_datapath::Config,
    pub decoder: Decoder,
    /// For several workers that inspect.
    pub affinity: Option<Arc<Affinity>>,
    /// Without a queue, every packet runs to completion.
    pub queue: Option<QueueConfig>,
    pub connection_file: Option<Arc<ConnectionFile>>,
    pub dns: Option<Dns>,
    pub events: Arc<EventLog>,
    pub telemetry: Arc<FlowTelemetry>,
    pub clock: Clock,
    pub when_full: WhenFull,
    pub core_use: CoreUse,
}

/// What is one worker's own.
pub struct Assignment {
    pub number: usize,
    pub queues: WorkerQueues,
    pub commands: Receiver<Command>,
    pub device: Option<Device>,
}

pub struct Worker {
    number: usize,
    workers: Arc<Workers>,
    commands: Receiver<Command>,
    clock: Clock,
    burst: Vec<Mbuf>,
    rx: Rx,
    datapath: Datapath,
    scheduler: Option<Scheduler<Mbuf>>,
    io: WorkerIo,
    idle: IdleBackoff,
    /// A BBQ's answers have to be polled for.
    has_device: bool,
    connection_file: Option<Arc<ConnectionFile>>,
}

impl Worker {
    /// Call it on the worker's own thread, so that its memory is near its core.
    pub fn new(config: WorkerConfig, own: Assignment, workers: Arc<Workers>) -> Result<Self> {
        let (number, counter) = (own.number, config.datapath.counter);
        let WorkerQueues {
            rx_queues,
            tx_paths,
        } = own.queues;
        let mut tx = Tx::new(number, workers.clone(), config.when_full);
        tx.add(tx_paths);
        let saved = (config.connection_file.as_ref()).and_then(|file| file.saved.clone());
        let device = own.device.map(|device| device as _);
        Ok(Self {
            number,
            has_device: device.is_some(),
            commands: own.commands,
            clock: config.clock,
            burst: Vec::with_capacity(MAX_BURST),
            rx: Rx::new(number, rx_queues, workers.clone(), config.when_full)?,
            datapath: Datapath::new(config.datapath, config.dns.and_then(|dns| dns.blocklist()))
                .with_decoder(config.decoder)
                .with_connections(saved),
            scheduler: (config.queue).map(|queue| Scheduler::new(queue, device, counter)),
            io: WorkerIo {
                handoff: Handoff::new(number, workers.clone(), config.affinity),
                tx,
                events: config.events,
                samplers: config.telemetry.samplers(),
            },
            idle: IdleBackoff::new(config.core_use),
            connection_file: config.connection_file,
            workers,
        })
    }

    /// Works until told to stop, and then until every frame is accounted for.
    pub fn run(mut self) -> (Report, Result<()>) {
        self.io.samplers.trade_drawn(&mut self.datapath);
        while !self.workers.is_stopping() {
            self.poll();
        }
        let outcome = self.drain();
        self.io.samplers.trade_drawn(&mut self.datapath);
        self.workers.mailboxes[self.number].close();
        (self.report(), outcome)
    }

    /// One round: the ports, then the packets that wait, then upkeep.
    #[inline]
    fn poll(&mut self) {
        let (mut now, mut is_busy) = (self.clock.now(), false);
        while let Some((source, pressure)) = self.rx.receive(&mut self.burst) {
            self.adopt_tables();
            let (burst, io) = (&mut self.burst, &mut self.io);
            if source == RxSource::Port {
                io.handoff.keep_ours(burst);
            }
            now = self.clock.follow(burst, now);
            io.tx.set_time(now);
            if source == RxSource::Handoff {
                let recirculated = burst.extract_if(.., |frame| frame.metadata().is_some());
                (self.datapath).take_over(recirculated, self.scheduler.as_mut(), now, io);
            }
            (self.datapath).receive(burst, pressure, self.scheduler.as_mut(), now, io);
            io.flush(now);
            is_busy = true;
        }
        self.adopt_tables();
        if let Some(scheduler) = &mut self.scheduler {
            self.datapath.serve(scheduler, now, &mut self.io);
            self.io.handoff.flush();
            is_busy |= scheduler.has_jobs();
        }
        self.datapath.housekeep(now, &mut self.io);
        self.io.tx.flush_with_handed_off(now);
        if let Ok(command) = self.commands.try_recv() {
            self.obey(command);
        }
        self.rx.after_round(is_busy, now.time());
        match is_busy {
            true => self.idle.after_busy_round(),
            false => self.back_off(),
        }
    }

    fn back_off(&mut self) {
        let can_block = self.rx.is_all_parked()
            && !self.has_device
            && !self.datapath.awaits_lookups()
            && self.datapath.switch().is_settled();
        (self.idle).after_idle_round(can_block.then_some(|| self.rx.block()));
    }

    /// This comes after a burst is received and before it is classified, so a change applies to every
    /// frame that arrives after it is published, and nobody waits for a worker.
    #[inline(always)]
    fn adopt_tables(&mut self) {
        let published = &self.workers.mailboxes[self.number].bridges;
        if !published.is_empty()
            && let Some(bridges) = published.pop()
        {
            (self.datapath).install_bridges(bridges, self.scheduler.as_mut());
        }
        self.datapath.adopt_learnt(self.scheduler.as_mut());
    }
}
