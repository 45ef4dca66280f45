//! Gives a tunnel's packets to the kernel, which routes them and resolves the neighbour.
//!
//! A raw socket sends the headers as the switch wrote them, so each flow keeps its own source port. All tunnel
//! ports share one for each version of IP.

use std::io::{self, IoSlice};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::{Arc, LazyLock, Weak};

use crossbeam::queue::ArrayQueue;
use nix::errno::Errno;
use nix::libc::IPPROTO_RAW;
use nix::sys::socket::{setsockopt, sockopt};
use parking_lot::Mutex;
use socket2::{Domain, Socket, Type};
use weir_datapath::Now;
use weir_dpdk::Mbuf;
use weir_packet::checksum::Sum;
use weir_packet::encap::{Carrier, Outer, Protocol};
use weir_packet::header::Ethernet;

use super::BUFFER_BYTES;
use crate::ports::queue::{TxError, TxQueue};

/// A far end that finds no room here is noted again with a later packet.
const NOTED_REMOTES: usize = 1024;

static SOCKETS: Mutex<Vec<(Domain, Weak<Socket>)>> = Mutex::new(Vec::new());
static REMOTES: LazyLock<ArrayQueue<IpAddr>> = LazyLock::new(|| ArrayQueue::new(NOTED_REMOTES));

/// The far ends to which the kernel has been given packets since the last call, so that their paths are looked up.
pub fn take_remotes() -> impl Iterator<Item = IpAddr> {
    std::iter::from_fn(|| REMOTES.pop()).take(NOTED_REMOTES)
}

/// The one that this process has, or a new one.
fn shared_socket(domain: Domain) -> io::Result<Arc<Socket>> {
    let mut all = SOCKETS.lock();
    all.retain(|it| it.1.strong_count() > 0);
    if let Some(socket) = (all.iter().find(|it| it.0 == domain)).and_then(|it| it.1.upgrade()) {
        return Ok(socket);
    }
    let socket = Socket::new(domain, Type::RAW.nonblocking(), Some(IPPROTO_RAW.into()))?;
    if setsockopt(&socket, sockopt::SndBufForce, &BUFFER_BYTES).is_err() {
        socket.set_send_buffer_size(BUFFER_BYTES)?;
    }
    let socket = Arc::new(socket);
    all.push((domain, Arc::downgrade(&socket)));
    Ok(socket)
}

#[derive(Clone)]
pub struct TunnelTxQueue {
    protocol: Protocol,
    sockets: Vec<(Domain, Arc<Socket>)>,
    last_noted: Option<IpAddr>,
    /// Where a chain is gathered.
    scratch: Vec<u8>,
}

impl TunnelTxQueue {
    pub fn open(protocol: Protocol, domains: &[Domain]) -> io::Result<Self> {
        let open = |&domain: &Domain| Ok((domain, shared_socket(domain)?));
        Ok(Self {
            protocol,
            sockets: domains.iter().map(open).collect::<io::Result<_>>()?,
            last_noted: None,
            scratch: Vec::new(),
        })
    }

    fn send_one(&mut self, frame: &Mbuf) -> Result<(), TxError> {
        let bytes = frame.contiguous(&mut self.scratch);
        let carrier = Carrier::of(bytes).ok_or(TxError::NoRoute)?;
        let (remote, has_path) = (
            SocketAddr::new(carrier.dst, 0),
            !carrier.src.is_unspecified(),
        );
        if !has_path || self.last_noted != Some(carrier.dst) {
            self.last_noted = REMOTES.push(carrier.dst).ok().map(|()| carrier.dst);
        }
        let mut room = [0; Outer::MAX_LEN];
        let parts = match has_path {
            true => [bytes, &[]],
            false => {
                with_source(self.protocol, &carrier, bytes, &mut room).ok_or(TxError::NoRoute)?
            }
        };
        let socket = self
            .sockets
            .iter()
            .find(|it| it.0 == Domain::for_address(remote));
        let packet = [&parts[0][Ethernet::LEN..], parts[1]].map(IoSlice::new);
        let sent = socket
            .ok_or(TxError::NoRoute)?
            .1
            .send_to_vectored(&packet, &remote.into());
        sent.map(drop)
            .map_err(|error| match error.raw_os_error().map(Errno::from_raw) {
                Some(Errno::EMSGSIZE) => TxError::BadLength,
                Some(Errno::EAGAIN | Errno::ENOBUFS | Errno::ENOMEM) => TxError::Full,
                _ => TxError::NoRoute,
            })
    }
}

/// The headers and the inner frame of a packet that the switch sent before it knew its source address.
#[cold]
fn with_source<'a>(
    protocol: Protocol,
    carrier: &Carrier,
    frame: &'a [u8],
    room: &'a mut [u8; Outer::MAX_LEN],
) -> Option<[&'a [u8]; 2]> {
    let packet = carrier.open(protocol, frame, frame.len()).ok()?;
    let any: IpAddr = match carrier.dst {
        IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    // To connect a UDP socket sends nothing, and has the kernel choose a source.
    let probe = UdpSocket::bind((any, 0)).ok()?;
    probe.connect((carrier.dst, carrier.dst_port)).ok()?;
    let (src, inner) = (probe.local_addr().ok()?.ip(), &frame[packet.inner]);
    let outer = Outer {
        src,
        ..packet.outer
    };
    let sum = || Sum::default().bytes(inner);
    Some([outer.write([[0; 6]; 2], inner.len(), sum, room)?, inner])
}

impl TxQueue for TunnelTxQueue {
    fn send(&mut self, frames: &mut Vec<Mbuf>, _: Now) -> Result<(), TxError> {
        let mut sent = 0;
        let outcome =
            (frames.iter()).try_for_each(|frame| self.send_one(frame).map(|()| sent += 1));
        frames.drain(..sent);
        outcome
    }
}
