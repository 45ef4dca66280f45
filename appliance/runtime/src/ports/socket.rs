//! An `iface:` port on packet sockets.

use std::io;
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use weir_dpdk::kernel::{Interface, PacketSocket, Receiver, Sender};
use weir_dpdk::{LargeBuffers, Mbuf};
use weir_packet::header::{Ethernet, Vlan, ether_type};

use super::bare_ip;
use super::gso::Arrivals;
use super::link::PortLink;
use super::opened::{Opened, PortEnv};
use super::queue::{Descriptors, PortCounts, RxQueue, TxError, TxQueue};
use weir_datapath::Now;

/// An interface's MTU is asked for again after this long.
const MTU_LIFETIME: Duration = Duration::from_millis(1);

pub fn open(interface: Interface, is_mirror: bool, env: &PortEnv) -> Result<Opened> {
    let is_ethernet = interface.mac()?.is_some();
    // A socket that sees what leaves would receive what weir sends on the others.
    let can_share = is_ethernet && (is_mirror || !env.sees_outgoing);
    let queues = if can_share { env.workers } else { 1 };
    let link = SocketLink::with_queues(interface, queues, env)?;
    link.reattach().context("cannot attach a packet socket")?;
    let opened = Opened {
        rx_queues: (0..queues)
            .map(|queue| Box::new(link.nth_rx_queue(queue, env)) as _)
            .collect(),
        tx_queues: (0..env.workers)
            .map(|worker| Box::new(link.nth_tx_queue(worker % queues)) as _)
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

fn large_buffers(env: &PortEnv) -> Option<LargeBuffers> {
    static BUFFERS: OnceLock<Option<LargeBuffers>> = OnceLock::new();
    let say = |error: &_| tracing::info!("large frames take one more copy: {error}");
    *BUFFERS.get_or_init(|| {
        LargeBuffers::get(env.eal, env.workers)
            .inspect_err(say)
            .ok()
    })
}

pub struct SocketRxQueue {
    interface: Arc<Interface>,
    receiver: Receiver,
    /// Where each packet gets an Ethernet header, if the interface has none.
    reframed: Option<Vec<u8>>,
    arrivals: Arrivals,
    has_warned: Arc<AtomicBool>,
}

impl SocketRxQueue {
    #[inline]
    fn take_frame(&mut self) {
        if let Some((frame, offloads)) = self.receiver.receive_in_place(self.arrivals.pool()) {
            return self.arrivals.adopt_with(frame, offloads);
        }
        let next = match &mut self.reframed {
            None => self.receiver.receive(),
            Some(room) => bare_ip::receive(&mut self.receiver, room),
        };
        if let Some(frame) = next {
            self.arrivals.add(frame);
        }
    }

    #[cold]
    fn count_undescribed(&mut self, frames: u64) {
        self.arrivals.count_missed(frames);
        if !self.has_warned.swap(true, Ordering::Relaxed) {
            tracing::warn!(
                "{} loses large frames whose offload the kernel cannot describe, such as UDP GSO \
                 before Linux 6.2, and counts each as one missed packet. Run `ethtool -K NAME \
                 tx-udp-segmentation off tx-sctp-segmentation off` for the interface that sends \
                 them, or `ethtool -K NAME rx-udp-gro-forwarding off rx-gro-list off` for a NIC",
                self.interface.name()
            );
        }
    }
}

impl RxQueue for SocketRxQueue {
    fn receive(&mut self, burst: &mut Vec<Mbuf>, counts: &mut PortCounts) {
        for _ in 0..burst.capacity() {
            if !self.arrivals.has_room() {
                break;
            } else if self.receiver.has_frame() {
                self.take_frame();
            } else {
                match self.receiver.take_undescribed() {
                    0 => break,
                    frames => self.count_undescribed(frames),
                }
            }
        }
        self.arrivals.hand_over(burst, counts);
    }

    fn can_park(&self) -> bool {
        self.arrivals.is_empty() && self.receiver.is_drained()
    }

    fn descriptors(&self) -> Descriptors<'_> {
        Descriptors::from_iter([self.receiver.as_fd()])
    }
}

pub struct SocketTxQueue {
    interface: Arc<Interface>,
    sender: Sender,
    /// The interface's MTU, and when that was.
    mtu: Option<(usize, Instant)>,
}

impl SocketTxQueue {
    fn mtu(&mut self) -> usize {
        self.mtu.take_if(|(_, at)| at.elapsed() > MTU_LIFETIME);
        let ask = || (self.interface.mtu().unwrap_or(0) as usize, Instant::now());
        self.mtu.get_or_insert_with(ask).0
    }
}

impl TxQueue for SocketTxQueue {
    fn send(&mut self, frames: &mut Vec<Mbuf>, _: Now) -> Result<(), TxError> {
        while !frames.is_empty() {
            let sent = self.sender.send(frames)?;
            frames.drain(..sent);
        }
        Ok(())
    }

    /// The kernel checks the length of any frame but a GSO one. That is cut if its segments are too
    /// long, so that the kernel sees them.
    fn takes(&mut self, frame: &Mbuf) -> bool {
        let is_tagged =
            || Ethernet::new(frame.head()).is_ok_and(|it| it.ether_type() == ether_type::VLAN);
        let link_headers = || Ethernet::LEN + if is_tagged() { Vlan::LEN } else { 0 };
        !frame.is_gso() || frame.longest_packet() <= link_headers() + self.mtu()
    }
}

/// Sockets that are on their interface from the first time that they are attached.
pub struct SocketLink {
    pub interface: Arc<Interface>,
    is_ethernet: bool,
    /// By queue.
    sockets: Vec<Arc<PacketSocket>>,
    missed: AtomicU64,
    /// Whether frames that the kernel cannot describe have been reported.
    has_warned: Arc<AtomicBool>,
}

impl SocketLink {
    pub fn new(interface: Interface, env: &PortEnv) -> Result<Self> {
        Self::with_queues(interface, 1, env)
    }

    fn with_queues(interface: Interface, queues: usize, env: &PortEnv) -> Result<Self> {
        let outgoing = env.sees_outgoing && !interface.is_loopback()?;
        let open = |queue| {
            let socket = PacketSocket::open(outgoing).context("cannot open a packet socket")?;
            if queues > 1 {
                (socket.steer(queue, queues)).context("cannot filter a packet socket")?;
            }
            Ok(socket)
        };
        Ok(Self {
            is_ethernet: interface.mac()?.is_some(),
            interface: Arc::new(interface),
            sockets: (0..queues).map(open).collect::<Result<_>>()?,
            missed: AtomicU64::new(0),
            has_warned: Arc::default(),
        })
    }

    pub fn rx_queue(&self, env: &PortEnv) -> SocketRxQueue {
        self.nth_rx_queue(0, env)
    }

    pub fn tx_queue(&self) -> SocketTxQueue {
        self.nth_tx_queue(0)
    }

    fn nth_rx_queue(&self, queue: usize, env: &PortEnv) -> SocketRxQueue {
        let receiver = Receiver::new(self.sockets[queue].clone());
        SocketRxQueue {
            interface: self.interface.clone(),
            receiver: receiver.with_large_buffers(large_buffers(env).filter(|_| self.is_ethernet)),
            reframed: (!self.is_ethernet).then(Vec::new),
            arrivals: Arrivals::new(env),
            has_warned: self.has_warned.clone(),
        }
    }

    fn nth_tx_queue(&self, queue: usize) -> SocketTxQueue {
        SocketTxQueue {
            interface: self.interface.clone(),
            sender: Sender::new(self.sockets[queue].clone()),
            mtu: None,
        }
    }
}

impl PortLink for SocketLink {
    fn is_up(&self) -> bool {
        self.interface.link_is_up()
    }

    fn missed(&self) -> u64 {
        let fresh = self.sockets.iter().map(|it| it.take_missed()).sum::<u64>();
        self.missed.fetch_add(fresh, Ordering::Relaxed) + fresh
    }

    fn mac(&self) -> Option<[u8; 6]> {
        self.interface.mac().ok().flatten()
    }

    fn interface(&self) -> Option<Interface> {
        Some(Interface::clone(&self.interface))
    }

    fn ignore_outgoing(&self) -> io::Result<()> {
        self.sockets.iter().try_for_each(|it| it.ignore_outgoing())
    }

    fn reattach(&self) -> io::Result<bool> {
        // The one that they are on may have given its name to another.
        let index = self.interface.index()?;
        let mut detached = (self.sockets.iter())
            .filter(|it| it.interface_index() != Some(index))
            .peekable();
        match detached.peek() {
            None => Ok(false),
            Some(_) if self.interface.mac()?.is_some() != self.is_ethernet => {
                Err(io::Error::other("the new one has another link layer"))
            }
            Some(_) => (detached.try_for_each(|it| it.attach(&self.interface))).map(|()| true),
        }
    }
}
