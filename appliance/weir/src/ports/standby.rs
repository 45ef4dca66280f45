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

use super::socket::SocketLink;
use super::{Inlet, Link, Opened, Outlet, PortCounts, Refusal, Site};
use crate::clock::Moment;

/// One part of the device, and the part of the socket that stands in for it.
struct Pair<D: ?Sized, S> {
    device: Box<D>,
    socket: S,
    device_is_gone: Arc<AtomicBool>,
}

pub fn add_to(mut device: Opened, interface: Interface, site: &Site) -> Result<Opened> {
    let (index, socket) = (interface.index()?, SocketLink::new(interface, site)?);
    let device_is_gone = Arc::new(AtomicBool::new(false));
    let first = (device.inlets.drain(..1).next()).context("the device has no queue")?;
    let inlet = Pair {
        device: first,
        socket: socket.inlet(site),
        device_is_gone: device_is_gone.clone(),
    };
    device.inlets.insert(0, Box::new(inlet));
    let paired = |device| {
        Box::new(Pair {
            device,
            socket: socket.outlet(),
            device_is_gone: device_is_gone.clone(),
        }) as _
    };
    device.outlets = device.outlets.drain(..).map(paired).collect();
    device.link = Some(Box::new(Pair {
        device: device.link.take().context("the device has no link")?,
        socket: (socket, index),
        device_is_gone,
    }));
    Ok(device)
}

impl<S: Inlet> Inlet for Pair<dyn Inlet, S> {
    fn receive(&mut self, burst: &mut Vec<Mbuf>, counts: &mut PortCounts) {
        match self.device_is_gone.load(Relaxed) {
            false => self.device.receive(burst, counts),
            true => self.socket.receive(burst, counts),
        }
    }
}

impl<S: Outlet> Outlet for Pair<dyn Outlet, S> {
    fn send(&mut self, frames: &mut Vec<Mbuf>, moment: Moment) -> Result<(), Refusal> {
        match self.device_is_gone.load(Relaxed) {
            false => self.device.send(frames, moment),
            true => self.socket.send(frames, moment),
        }
    }
}

/// With the index of the interface that the device was opened on.
impl Link for Pair<dyn Link, (SocketLink, i32)> {
    fn is_up(&self) -> bool {
        self.socket.0.is_up()
    }

    fn missed(&self) -> u64 {
        self.device.missed() + self.socket.0.missed()
    }

    fn mac(&self) -> Option<[u8; 6]> {
        self.socket.0.mac()
    }

    fn mend(&self) -> io::Result<bool> {
        let (socket, index) = &self.socket;
        if !self.device_is_gone.load(Relaxed) && socket.interface.index().ok() == Some(*index) {
            return Ok(false);
        }
        self.device_is_gone.store(true, Relaxed);
        socket.mend()
    }
}
