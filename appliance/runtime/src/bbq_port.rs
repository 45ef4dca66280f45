//! `--queue bbq:SPEC`: connects each worker's surge queue to a BBQ device behind one port.
//!
//! The workers share that port, and none waits for another. One that finds it in use sends in its
//! next round, and whoever receives puts each reply in the mailbox of the worker that it is for.

use std::str::FromStr;
use std::sync::{Arc, Mutex, Weak};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use crossbeam::channel::{self, RecvTimeoutError, Sender};
use crossbeam::queue::ArrayQueue;
use weir_bbq::{Bbq, BbqConfig, BbqTransport, Change, wire};
use weir_dpdk::kernel::Capabilities;
use weir_dpdk::{Mbuf, Pool};
use weir_surge::{Limits, RankQueue, Tick};
use weir_switch::MAX_BURST;

use crate::clock::Clock;
use crate::ports::{
    self, LINK_INTERVAL, Pools, Port, PortCounts, PortEnv, PortSpec, RxQueue, TxQueue,
};

/// More than the replies to all the requests that a worker can have in flight.
const MAILBOX_FRAMES: usize = 512;
/// The most packet buffers that the mailboxes hold.
pub const BUFFERS_HELD: usize = MAILBOX_FRAMES * BbqConfig::PARTITIONS + MAX_BURST;
/// For a port that has no address of its own.
const FALLBACK_ADDRESS: wire::Mac = *b"\x02weir\x00";

/// One worker's rank queue in a BBQ.
pub type Device = Box<dyn RankQueue + Send>;

/// Where the surge queue lives.
#[derive(Clone, Debug)]
pub enum Queue {
    /// In software: a hierarchical find-first-set queue.
    Hffs,
    /// In a BBQ device behind this port.
    Bbq(PortSpec),
}

impl Queue {
    pub(crate) fn port(&self) -> Option<&PortSpec> {
        match self {
            Self::Hffs => None,
            Self::Bbq(port) => Some(port),
        }
    }
}

impl FromStr for Queue {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().split_once(':') {
            None if text.trim() == "hffs" => Ok(Self::Hffs),
            Some(("bbq", spec)) if spec.contains(",ofport=") => {
                Err("the port of a BBQ is no part of the switch, and has no ofport".to_owned())
            }
            Some(("bbq", spec)) => Some(spec.parse::<PortSpec>()?)
                .filter(PortSpec::is_live)
                .map(Self::Bbq)
                .ok_or_else(|| "a BBQ needs a port that can answer, such as iface:eth1".to_owned()),
            _ => Err("the queue is hffs, or bbq: and a port, as in bbq:iface:eth1".to_owned()),
        }
    }
}

/// The port that leads to the device.
struct BbqPort {
    queues: Mutex<PortQueues>,
    port: Port,
    /// By partition.
    mailboxes: Vec<ArrayQueue<Mbuf>>,
    pool: Pool,
    clock: Clock,
}

struct PortQueues {
    rx_queues: Vec<Box<dyn RxQueue>>,
    tx_queue: Box<dyn TxQueue>,
    burst: Vec<Mbuf>,
    /// Rx queues count what they receive, but this is no port of the switch.
    counts: PortCounts,
}

impl BbqPort {
    fn dispatch_replies(&self) {
        let Ok(mut queues) = self.queues.try_lock() else {
            return;
        };
        let queues = &mut *queues;
        for rx_queue in &mut queues.rx_queues {
            rx_queue.receive(&mut queues.burst, &mut queues.counts);
            for frame in queues.burst.drain(..) {
                let partition = wire::partition_of(frame.head());
                if let Some(mailbox) = partition.and_then(|at| self.mailboxes.get(usize::from(at)))
                {
                    mailbox.force_push(frame);
                }
            }
        }
    }
}

/// One worker's use of the [`BbqPort`].
struct WorkerCable {
    shared: Arc<BbqPort>,
    worker: usize,
    notices: Sender<(usize, Change)>,
}

impl BbqTransport for WorkerCable {
    fn send(&mut self, frame: &[u8]) -> bool {
        let Ok(mut queues) = self.shared.queues.try_lock() else {
            return false;
        };
        let PortQueues {
            tx_queue, burst, ..
        } = &mut *queues;
        burst.extend(self.shared.pool.frame(&[frame]));
        let sent = !burst.is_empty() && tx_queue.send(burst, self.shared.clock.now()).is_ok();
        burst.clear();
        sent
    }

    fn receive(&mut self, frame: &mut Vec<u8>) -> bool {
        let mailbox = &self.shared.mailboxes[self.worker];
        if mailbox.is_empty() {
            self.shared.dispatch_replies();
        }
        let Some(reply) = mailbox.pop() else {
            return false;
        };
        frame.clear();
        reply.segments().for_each(|bytes| frame.extend(bytes));
        true
    }

    fn announce(&mut self, change: Change) {
        self.notices.try_send((self.worker, change)).ok();
    }
}

/// A queue for each worker that the device has a partition for. Waits briefly for the device, so
/// that the first packets already meet it. Gives the privileges that its port needs, too.
pub fn open(
    spec: &PortSpec,
    env: PortEnv,
    limits: Limits,
    pools: &Pools,
) -> Result<(Vec<Device>, Capabilities)> {
    let workers = env.workers.min(BbqConfig::PARTITIONS);
    if workers < env.workers {
        tracing::warn!("a BBQ serves {workers} workers; the others keep their queues in software");
    }
    let dedicated = ports::open_dedicated(spec, env, pools)
        .with_context(|| format!("--queue bbq:{}", spec.text))?;
    let mac = dedicated.port.link.as_ref().and_then(|link| link.mac());
    let shared = Arc::new(BbqPort {
        port: dedicated.port,
        queues: Mutex::new(PortQueues {
            rx_queues: dedicated.rx_queues,
            tx_queue: dedicated.tx_queue,
            burst: Vec::with_capacity(MAX_BURST),
            counts: PortCounts::default(),
        }),
        mailboxes: (0..workers)
            .map(|_| ArrayQueue::new(MAILBOX_FRAMES))
            .collect(),
        pool: env.pool,
        clock: env.clock,
    });
    let notices = start_monitor(Arc::downgrade(&shared))?;
    let seated = |worker| {
        let seat = BbqConfig {
            host: mac.unwrap_or(FALLBACK_ADDRESS),
            partition: worker as u8,
            workers,
            first_session: ahash::RandomState::new().hash_one(worker) as u32,
            limits,
        };
        let (shared, notices) = (shared.clone(), notices.clone());
        Bbq::new(
            WorkerCable {
                shared,
                worker,
                notices,
            },
            seat,
        )
    };
    let mut queues: Vec<_> = (0..workers).map(seated).collect();
    while !queues.iter().all(Bbq::has_started) {
        let now = env.clock.time();
        queues
            .iter_mut()
            .for_each(|queue| queue.exchange(Tick { now, arrivals: 0 }));
        thread::sleep(Duration::from_millis(1));
    }
    let devices = queues.into_iter().map(|queue| Box::new(queue) as _);
    Ok((devices.collect(), shared.port.privileges))
}

/// Logs, and reattaches the port, on a thread of its own, since either can block.
fn start_monitor(shared: Weak<BbqPort>) -> Result<Sender<(usize, Change)>> {
    let (notices, changes) = channel::bounded(64);
    let monitor = move || {
        loop {
            match changes.recv_timeout(LINK_INTERVAL) {
                Ok((worker, Change::Offloaded)) => {
                    tracing::info!(worker, "the surge queue is in the BBQ");
                }
                Ok((worker, Change::InSoftware(fault))) => {
                    tracing::warn!(worker, "the surge queue is in software for now: {fault}");
                }
                Err(RecvTimeoutError::Timeout) => {
                    shared.upgrade().inspect(|shared| shared.port.reattach());
                }
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    };
    thread::Builder::new()
        .name("weir-bbq".into())
        .spawn(monitor)?;
    Ok(notices)
}
