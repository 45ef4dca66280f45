//! An `iface:` port on a packet socket.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, Result};
use weir_dpdk::kernel::{Interface, PacketSocket, Received, Receiver, Sender};
use weir_dpdk::{Mbuf, Pool};
use weir_switch::PortId;

use super::link::PortLink;
use super::opened::{Opened, PortEnv};
use super::queue::{PortCounts, RxQueue, TxError, TxQueue};
use super::{bare_ip, gso};
use weir_datapath::Now;

pub fn open(interface: Interface, env: &PortEnv) -> Result<Opened> {
    let link = SocketLink::new(interface, env)?;
    link.reattach().context("cannot attach a packet socket")?;
    let is_ethernet = link.is_ethernet;
    let opened = Opened {
        rx_queues: vec![Box::new(link.rx_queue(env))],
        tx_queues: (0..env.workers)
            .map(|_| Box::new(link.tx_queue()) as _)
            .collect(),
        link: Some(Box::new(link)),
        ..Opened::default()
    };
    Ok(if is_ethernet {
        opened
    } else {
        opened.receive_only()
    })
}

pub struct SocketRxQueue {
    port: PortId,
    pool: Pool,
    receiver: Receiver,
    /// Where each packet gets an Ethernet header, if the interface has none.
    reframed: Option<Vec<u8>>,
    /// One frame from the kernel can become more than a burst holds.
    finished: VecDeque<Mbuf>,
}

impl RxQueue for SocketRxQueue {
    fn receive(&mut self, burst: &mut Vec<Mbuf>, counts: &mut PortCounts) {
        let mut missed = 0;
        for _ in self.finished.len()..burst.capacity() {
            let next = match &mut self.reframed {
                None => self.receiver.receive(),
                Some(room) => bare_ip::receive(&mut self.receiver, room),
            };
            let Some(Received {
                frame,
                offloads,
                truncated,
            }) = next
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
    is_ethernet: bool,
    socket: Arc<PacketSocket>,
    missed: AtomicU64,
}

impl SocketLink {
    pub fn new(interface: Interface, env: &PortEnv) -> Result<Self> {
        let outgoing = env.sees_outgoing && !interface.is_loopback()?;
        Ok(Self {
            is_ethernet: interface.mac()?.is_some(),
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
            reframed: (!self.is_ethernet).then(Vec::new),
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
            false if self.interface.mac()?.is_some() != self.is_ethernet => {
                Err(io::Error::other("the new one has another link layer"))
            }
            false => self.socket.attach(&self.interface).map(|()| true),
        }
    }
}
