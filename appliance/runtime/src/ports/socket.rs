//! An `iface:` port on a packet socket.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, Result};
use weir_dpdk::kernel::{Interface, PacketSocket, Received, Receiver, Sender};
use weir_dpdk::{Mbuf, Pool};
use weir_switch::PortId;

use super::gso;
use super::link::PortLink;
use super::opened::{Opened, PortEnv};
use super::queue::{PortCounts, RxQueue, TxError, TxQueue};
use weir_datapath::Now;

pub fn open(interface: Interface, env: &PortEnv) -> Result<Opened> {
    let link = SocketLink::new(interface, env)?;
    link.reattach().context("cannot attach a packet socket")?;
    Ok(Opened {
        rx_queues: vec![Box::new(link.rx_queue(env))],
        tx_queues: (0..env.workers)
            .map(|_| Box::new(link.tx_queue()) as _)
            .collect(),
        link: Some(Box::new(link)),
        ..Opened::default()
    })
}

pub struct SocketRxQueue {
    port: PortId,
    pool: Pool,
    receiver: Receiver,
    /// One frame from the kernel can become more than a burst holds.
    finished: VecDeque<Mbuf>,
}

impl RxQueue for SocketRxQueue {
    fn receive(&mut self, burst: &mut Vec<Mbuf>, counts: &mut PortCounts) {
        let mut missed = 0;
        for _ in self.finished.len()..burst.capacity() {
            let Some(Received {
                frame,
                offloads,
                truncated,
            }) = self.receiver.receive()
            else {
                break;
            };
            let keep = |parts: &[&[u8]]| match self.pool.frame(parts) {
                Some(frame) => self.finished.push_back(frame),
                None => missed += 1,
            };
            if truncated || gso::finish(frame, offloads, keep).is_none() {
                missed += 1;
            }
            if self.finished.len() >= burst.capacity() {
                break;
            }
        }
        burst.extend(
            self.finished
                .drain(..self.finished.len().min(burst.capacity())),
        );
        counts[self.port].rx_missed += missed;
        counts.count_rx(self.port, burst);
    }
}

impl TxQueue for Sender {
    fn send(&mut self, frames: &mut Vec<Mbuf>, _: Now) -> Result<(), TxError> {
        while !frames.is_empty() {
            let sent = Sender::send(self, frames)?;
            frames.drain(..sent);
        }
        Ok(())
    }
}

/// A socket that is on its interface from the first time that it is attached.
pub struct SocketLink {
    pub interface: Interface,
    socket: Arc<PacketSocket>,
    missed: AtomicU64,
}

impl SocketLink {
    pub fn new(interface: Interface, env: &PortEnv) -> Result<Self> {
        // A tap watches the host's own traffic too. A switch must not forward what is already on its way out.
        let outgoing = env.is_only_port && !interface.is_loopback()?;
        Ok(Self {
            interface,
            socket: PacketSocket::open(outgoing).context("cannot open a packet socket")?,
            missed: AtomicU64::new(0),
        })
    }

    pub fn rx_queue(&self, env: &PortEnv) -> SocketRxQueue {
        SocketRxQueue {
            port: env.port,
            pool: env.pool,
            receiver: Receiver::new(self.socket.clone()),
            finished: VecDeque::with_capacity(gso::MAX_SEGMENTS * 2),
        }
    }

    pub fn tx_queue(&self) -> Sender {
        Sender::new(self.socket.clone())
    }
}

impl PortLink for SocketLink {
    fn is_up(&self) -> bool {
        self.interface.link_is_up()
    }

    fn missed(&self) -> u64 {
        let fresh = self.socket.take_missed();
        self.missed.fetch_add(fresh, Ordering::Relaxed) + fresh
    }

    fn mac(&self) -> Option<[u8; 6]> {
        self.interface.mac().ok().flatten()
    }

    fn reattach(&self) -> io::Result<bool> {
        match self.socket.is_attached() {
            true => Ok(false),
            false => self.socket.attach(&self.interface).map(|()| true),
        }
    }
}
