//! Keeps an AF_XDP port alive when its interface is deleted and returns.
//!
//! An AF_XDP socket dies with its interface, and a new one needs privileges that weir has given up
//! by then. So a packet socket is opened beside it, and takes over for the rest of the run.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::{Context, Result};
use weir_dpdk::Mbuf;
use weir_dpdk::kernel::Interface;

use super::link::PortLink;
use super::opened::{Opened, PortEnv};
use super::queue::{PortCounts, RxQueue, TxError, TxQueue};
use super::socket::SocketLink;
use weir_datapath::Now;

/// One part of the device, and the part of the socket that stands in for it.
struct Pair<D: ?Sized, S> {
    device: Box<D>,
    socket: S,
    device_is_gone: Arc<AtomicBool>,
}

pub fn add_to(mut device: Opened, interface: Interface, env: &PortEnv) -> Result<Opened> {
    let (index, socket) = (interface.index()?, SocketLink::new(interface, env)?);
    let device_is_gone = Arc::new(AtomicBool::new(false));
    let first = (device.rx_queues.drain(..1).next()).context("the device has no queue")?;
    let rx_queue = Pair {
        device: first,
        socket: socket.rx_queue(env),
        device_is_gone: device_is_gone.clone(),
    };
    device.rx_queues.insert(0, Box::new(rx_queue));
    let paired = |device| {
        Box::new(Pair {
            device,
            socket: socket.tx_queue(),
            device_is_gone: device_is_gone.clone(),
        }) as _
    };
    device.tx_queues = device.tx_queues.drain(..).map(paired).collect();
    device.link = Some(Box::new(Pair {
        device: device.link.take().context("the device has no link")?,
        socket: (socket, index),
        device_is_gone,
    }));
    Ok(device)
}

impl<S: RxQueue> RxQueue for Pair<dyn RxQueue, S> {
    fn receive(&mut self, burst: &mut Vec<Mbuf>, counts: &mut PortCounts) {
        match self.device_is_gone.load(Relaxed) {
            false => self.device.receive(burst, counts),
            true => self.socket.receive(burst, counts),
        }
    }
}

impl<S: TxQueue> TxQueue for Pair<dyn TxQueue, S> {
    fn send(&mut self, frames: &mut Vec<Mbuf>, now: Now) -> Result<(), TxError> {
        match self.device_is_gone.load(Relaxed) {
            false => self.device.send(frames, now),
            true => self.socket.send(frames, now),
        }
    }
}

/// With the index of the interface that the device was opened on.
impl PortLink for Pair<dyn PortLink, (SocketLink, i32)> {
    fn is_up(&self) -> bool {
        self.socket.0.is_up()
    }

    fn missed(&self) -> u64 {
        self.device.missed() + self.socket.0.missed()
    }

    fn mac(&self) -> Option<[u8; 6]> {
        self.socket.0.mac()
    }

    fn interface(&self) -> Option<Interface> {
        self.socket.0.interface()
    }

    fn reattach(&self) -> io::Result<bool> {
        let (socket, index) = &self.socket;
        if !self.device_is_gone.load(Relaxed) && socket.interface.index().ok() == Some(*index) {
            return Ok(false);
        }
        self.device_is_gone.store(true, Relaxed);
        socket.reattach()
    }

    fn ignore_outgoing(&self) -> io::Result<()> {
        self.socket.0.ignore_outgoing()
    }
}
