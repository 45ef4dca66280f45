//! The kernel's side of a `geneve:`, `vxlan:` or `gre:` port.
//!
//! The switch puts the outer headers on and takes them off. Its packets pass these queues only where they
//! do not go straight through an internal port: on an underlay that the kernel owns, while the kernel
//! resolves a neighbour, and when it has joined fragments.

mod rx;
mod tx;

use anyhow::{Context, Result};
use socket2::Domain;
use weir_switch::{OrFlow, TunnelPort};

pub use self::rx::Listener;
use self::rx::TunnelRxQueue;
use self::tx::TunnelTxQueue;
pub use self::tx::take_remotes;
use super::link::PortLink;
use super::opened::{Opened, PortEnv};

/// For each socket. A burst of TSO frames, once cut, has to fit.
const BUFFER_BYTES: usize = 4 << 20;

/// The versions of IP that the port can use on this host.
pub fn domains(port: &TunnelPort) -> Vec<Domain> {
    match (port.remote.fixed()).or(port.local.and_then(OrFlow::fixed)) {
        Some(end) => vec![Domain::for_address((end, 0).into())],
        None if socket2::Socket::new(Domain::IPV6, socket2::Type::DGRAM, None).is_ok() => {
            vec![Domain::IPV4, Domain::IPV6]
        }
        None => vec![Domain::IPV4],
    }
}

pub fn open(port: &TunnelPort, env: &PortEnv) -> Result<Opened> {
    let domains = domains(port);
    let tx_queue = TunnelTxQueue::open(port.protocol, &domains)
        .context("a tunnel needs root or CAP_NET_RAW")?;
    let listeners = domains.iter().map(|&domain| Listener::shared(port, domain));
    let rx_queue = TunnelRxQueue::new(listeners.collect::<Result<_>>()?, env);
    Ok(Opened {
        rx_queues: vec![Box::new(rx_queue)],
        tx_queues: (0..env.workers)
            .map(|_| Box::new(tx_queue.clone()) as _)
            .collect(),
        link: Some(Box::new(TunnelLink)),
        ..Opened::default()
    })
}

struct TunnelLink;

impl PortLink for TunnelLink {
    fn is_up(&self) -> bool {
        true
    }

    fn missed(&self) -> u64 {
        0
    }

    fn mac(&self) -> Option<[u8; 6]> {
        None
    }

    fn set_up(&self, _: bool) -> std::io::Result<()> {
        Ok(())
    }
}
