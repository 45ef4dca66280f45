//! `tap:` ports. DPDK's own tap driver takes no frame above 1,522 bytes, so weir uses the device itself.
//!
//! No offload is turned on, so the kernel finishes each frame before weir reads it.

use std::fs::File;
use std::io::{self, Read, Write};
use std::sync::Arc;

use anyhow::{Context, Result};
use weir_dpdk::kernel::{Capabilities, Flags, Interface};
use weir_dpdk::{Mbuf, Pool};
use weir_switch::PortId;

use super::guard::InterfaceGuard;
use super::link::PortLink;
use super::opened::{Opened, PortEnv};
use super::queue::{PortCounts, RxQueue, TxError, TxQueue};
use weir_datapath::Now;

/// The largest MTU of a tap, with the link headers.
const MAX_FRAME_BYTES: usize = (64 << 10) + 32;

pub fn open(name: &str, env: &PortEnv) -> Result<Opened> {
    let is_own = Interface::find(name).is_err();
    let (interface, file) = Interface::tap(name)
        .context("a tap needs /dev/net/tun, root or CAP_NET_ADMIN, and a name that is free")?;
    let mut guard = InterfaceGuard::take(name, false)?;
    if let Some(mtu) = env.mtu {
        guard.set_mtu(mtu)?;
    }
    let file = Arc::new(file);
    let end = || TapEnd {
        port: env.port,
        pool: env.pool,
        file: file.clone(),
        scratch: vec![0; MAX_FRAME_BYTES],
    };
    let opened = Opened {
        rx_queues: vec![Box::new(end())],
        tx_queues: (0..env.workers).map(|_| Box::new(end()) as _).collect(),
        link: Some(Box::new(TapLink {
            interface,
            file: file.clone(),
            is_own,
            mtu: env.mtu,
        })),
        ..Opened::default()
    };
    // The tap may last only as long as the file, and must outlast the guard.
    Ok(opened
        .with_privileges(Capabilities::NET_ADMIN)
        .with_guard((guard, file)))
}

struct TapEnd {
    port: PortId,
    pool: Pool,
    file: Arc<File>,
    scratch: Vec<u8>,
}

impl RxQueue for TapEnd {
    fn receive(&mut self, burst: &mut Vec<Mbuf>, counts: &mut PortCounts) {
        for _ in 0..burst.capacity() {
            let Ok(len) = self.file.read(&mut self.scratch) else {
                break;
            };
            match self
                .scratch
                .get(..len)
                .and_then(|bytes| self.pool.frame(&[bytes]))
            {
                Some(frame) => burst.push(frame),
                None => counts[self.port].rx_missed += 1,
            }
        }
        counts.count_rx(self.port, burst);
    }
}

impl TxQueue for TapEnd {
    fn send(&mut self, frames: &mut Vec<Mbuf>, _: Now) -> Result<(), TxError> {
        let mut sent = 0;
        let outcome = frames.iter().try_for_each(|frame| {
            self.file
                .write(frame.contiguous(&mut self.scratch))
                .map(|_| sent += 1)
        });
        frames.drain(..sent);
        outcome.map_err(TxError::from)
    }
}

struct TapLink {
    interface: Interface,
    file: Arc<File>,
    /// Whether weir made the tap, and so makes it again. Any other is left to its maker.
    is_own: bool,
    mtu: Option<u16>,
}

impl PortLink for TapLink {
    fn is_up(&self) -> bool {
        self.interface.link_is_up()
    }

    fn missed(&self) -> u64 {
        0
    }

    fn mac(&self) -> Option<[u8; 6]> {
        self.interface.mac().ok().flatten()
    }

    fn reattach(&self) -> io::Result<bool> {
        let tap = &self.interface;
        if !(self.is_own || tap.index().is_ok()) || !tap.renew_tap(&self.file)? {
            return Ok(false);
        }
        self.mtu.map_or(Ok(()), |mtu| tap.set_mtu(mtu))?;
        let flags = Flags {
            up: true,
            ..tap.flags()?
        };
        tap.set_flags(flags).map(|()| true)
    }
}
