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

use super::interface::Loan;
use super::{Inlet, Link, Opened, Outlet, PortCounts, Refusal, Site};
use crate::clock::Moment;

/// The largest MTU of a tap, with the link headers.
const MAX_FRAME_BYTES: usize = (64 << 10) + 32;

pub fn open(name: &str, site: &Site) -> Result<Opened> {
    let is_own = Interface::find(name).is_err();
    let (interface, file) = Interface::tap(name)
        .context("a tap needs /dev/net/tun, root or CAP_NET_ADMIN, and a name that is free")?;
    let mut loan = Loan::take(name, false)?;
    if let Some(mtu) = site.mtu {
        loan.set_mtu(mtu)?;
    }
    let file = Arc::new(file);
    let end = || TapEnd {
        port: site.port,
        pool: site.pool,
        file: file.clone(),
        scratch: vec![0; MAX_FRAME_BYTES],
    };
    let opened = Opened {
        inlets: vec![Box::new(end())],
        outlets: (0..site.workers).map(|_| Box::new(end()) as _).collect(),
        link: Some(Box::new(TapLink {
            interface,
            file: file.clone(),
            is_own,
            mtu: site.mtu,
        })),
        ..Opened::default()
    };
    // The tap may last only as long as the file, and must outlast the loan.
    Ok(opened
        .needing(Capabilities::NET_ADMIN)
        .keeping((loan, file)))
}

struct TapEnd {
    port: PortId,
    pool: Pool,
    file: Arc<File>,
    scratch: Vec<u8>,
}

impl Inlet for TapEnd {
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
        counts.welcome(self.port, burst);
    }
}

impl Outlet for TapEnd {
    fn send(&mut self, frames: &mut Vec<Mbuf>, _: Moment) -> Result<(), Refusal> {
        let mut sent = 0;
        let outcome = frames.iter().try_for_each(|frame| {
            self.file
                .write(frame.contiguous(&mut self.scratch))
                .map(|_| sent += 1)
        });
        frames.drain(..sent);
        outcome.map_err(Refusal::from)
    }
}

struct TapLink {
    interface: Interface,
    file: Arc<File>,
    /// Whether weir made the tap, and so makes it again. Any other is left to its maker.
    is_own: bool,
    mtu: Option<u16>,
}

impl Link for TapLink {
    fn is_up(&self) -> bool {
        self.interface.link_is_up()
    }

    fn missed(&self) -> u64 {
        0
    }

    fn mac(&self) -> Option<[u8; 6]> {
        self.interface.mac().ok().flatten()
    }

    fn mend(&self) -> io::Result<bool> {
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
