//! Takes a tunnel's packets from the kernel, and gives them back the headers that it has taken off.
//!
//! The ports of one protocol and UDP port share a socket, and one of them reads it for all. The switch
//! finds the port that each packet is really for.

use std::io::{self, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd};
use std::sync::atomic::{AtomicU16, AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use anyhow::{Context, Result};
use nix::sys::socket::{
    ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, setsockopt, sockopt,
};
use parking_lot::Mutex;
use socket2::{Domain, Socket, Type};
use weir_dpdk::Mbuf;
use weir_dpdk::kernel::{Offloads, Received};
use weir_packet::encap::{Carrier, Outer, Protocol};
use weir_packet::header::{Ethernet, Ipv4, Ipv6, Udp, ip_proto};
use weir_switch::{MAX_BURST, PortId, TunnelPort};

use super::BUFFER_BYTES;
use crate::ports::gso::Arrivals;
use crate::ports::opened::PortEnv;
use crate::ports::queue::{Descriptors, PortCounts, RxQueue};
use crate::ports::scratch;
use crate::ports::throttle::Throttle;

/// Room in front of a datagram for the headers that the kernel took off.
const HEADROOM: usize = Ethernet::LEN + Ipv6::LEN + Udp::LEN;
/// Room for every control message that is asked for.
const CONTROL_BYTES: usize = 256;
/// IPv6's least.
const SAFE_MTU: usize = 1280;
/// With the longest TCP header, a segment of this size fits that.
const SAFE_SEGMENT: usize = SAFE_MTU - Ipv6::LEN - 60;
/// The id of no port.
const NOBODY: u16 = 0;

static LISTENERS: Mutex<Vec<Weak<Listener>>> = Mutex::new(Vec::new());

/// A socket for all addresses of the host in one version of IP.
pub struct Listener {
    socket: Socket,
    domain: Domain,
    protocol: Protocol,
    udp_port: u16,
    /// The id of the port that reads it.
    reader: AtomicU16,
    /// The kernel's count of the packets for which it had no room, as last seen.
    overflows: AtomicU32,
}

impl Listener {
    /// The one that this process has for such ports, or a new one.
    pub fn shared(port: &TunnelPort, domain: Domain) -> Result<Arc<Self>> {
        let mut all = LISTENERS.lock();
        all.retain(|listener| listener.strong_count() > 0);
        let wanted = (domain, port.protocol, port.dst_port);
        let is_it = |it: &Arc<Self>| (it.domain, it.protocol, it.udp_port) == wanted;
        if let Some(listener) = all.iter().filter_map(Weak::upgrade).find(is_it) {
            return Ok(listener);
        }
        let listener = Arc::new(Self {
            socket: bind(port, domain).with_context(|| match port.protocol {
                Protocol::Gre => "cannot receive GRE".to_owned(),
                _ => format!("cannot receive on UDP port {}", port.dst_port),
            })?,
            domain,
            protocol: port.protocol,
            udp_port: port.dst_port,
            reader: AtomicU16::new(NOBODY),
            overflows: AtomicU32::new(0),
        });
        all.push(Arc::downgrade(&listener));
        Ok(listener)
    }

    fn is_read_by(&self, port: PortId) -> bool {
        match self.reader.load(Relaxed) {
            NOBODY => (self
                .reader
                .compare_exchange(NOBODY, port.0, Relaxed, Relaxed))
            .is_ok(),
            reader => reader == port.0,
        }
    }

    /// Adds up to a burst to `arrivals`, and tells whether anything has come.
    fn read(&self, room: &mut [u8], control: &mut [u8], arrivals: &mut Arrivals) -> bool {
        for count in 0..MAX_BURST {
            if !arrivals.has_room() {
                break;
            }
            let Some((len, outer, lost)) = self.receive(&mut room[HEADROOM..], control) else {
                return count > 0;
            };
            arrivals.count_missed(lost.into());
            match reframe(room, len, &outer) {
                Some(frame) => arrivals.add(Received {
                    offloads: work_left(outer.protocol, frame).unwrap_or_default(),
                    frame,
                    truncated: false,
                }),
                None => arrivals.count_missed(1),
            }
        }
        true
    }

    /// Puts the next datagram in `room`. Gives its length, what its headers said, and how many were lost before it.
    fn receive(&self, room: &mut [u8], control: &mut [u8]) -> Option<(usize, Outer<'static>, u32)> {
        let (socket, mut parts) = (self.socket.as_raw_fd(), [IoSliceMut::new(room)]);
        let message =
            recvmsg::<SockaddrStorage>(socket, &mut parts, Some(control), MsgFlags::empty())
                .ok()?;
        let sender = message.address?;
        let (src, src_port) = (sender
            .as_sockaddr_in()
            .map(|it| (it.ip().into(), it.port())))
        .or_else(|| {
            sender
                .as_sockaddr_in6()
                .map(|it| (it.ip().into(), it.port()))
        })?;
        let (mut outer, mut lost) = (Outer::between(self.protocol, src, src), 0);
        (outer.src_port, outer.dst_port) = (src_port, self.udp_port);
        for part in message.cmsgs().ok()? {
            use ControlMessageOwned::*;
            match part {
                Ipv4PacketInfo(info) => outer.dst = info.ipi_addr.s_addr.to_ne_bytes().into(),
                Ipv6PacketInfo(info) => outer.dst = info.ipi6_addr.s6_addr.into(),
                Ipv4Tos(tos) => outer.tos = tos,
                Ipv6TClass(class) => outer.tos = class as u8,
                Ipv4Ttl(ttl) | Ipv6HopLimit(ttl) => outer.ttl = ttl as u8,
                RxqOvfl(total) => lost = total.wrapping_sub(self.overflows.swap(total, Relaxed)),
                _ => {}
            }
        }
        Some((message.bytes, outer, lost))
    }
}

fn bind(port: &TunnelPort, domain: Domain) -> io::Result<Socket> {
    let is_udp = port.protocol.ip_proto() == ip_proto::UDP;
    let kind = if is_udp { Type::DGRAM } else { Type::RAW };
    let protocol = i32::from(port.protocol.ip_proto()).into();
    let socket = Socket::new(domain, kind.nonblocking(), Some(protocol))?;
    setsockopt(&socket, sockopt::RxqOvfl, &1)?;
    if setsockopt(&socket, sockopt::RcvBufForce, &BUFFER_BYTES).is_err() {
        socket.set_recv_buffer_size(BUFFER_BYTES)?;
    }
    let any: IpAddr = if domain == Domain::IPV4 {
        setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?;
        setsockopt(&socket, sockopt::Ipv4RecvTtl, &true)?;
        socket.set_recv_tos_v4(true)?;
        Ipv4Addr::UNSPECIFIED.into()
    } else {
        setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?;
        setsockopt(&socket, sockopt::Ipv6RecvHopLimit, &true)?;
        socket.set_recv_tclass_v6(true)?;
        if is_udp {
            socket.set_only_v6(true)?;
        }
        Ipv6Addr::UNSPECIFIED.into()
    };
    if is_udp {
        socket.bind(&SocketAddr::new(any, port.dst_port).into())?;
    }
    Ok(socket)
}

/// Makes a frame of the datagram of `len` bytes that follows the headroom. The kernel has checked UDP's checksum.
fn reframe<'a>(room: &'a mut [u8], len: usize, outer: &Outer<'_>) -> Option<&'a mut [u8]> {
    let room = room.get_mut(..HEADROOM + len)?;
    let transport = match outer.protocol {
        // Only a raw socket of IPv4 gives the IP header.
        Protocol::Gre if outer.dst.is_ipv4() => {
            HEADROOM + Ipv4::new(&room[HEADROOM..]).ok()?.header_len()
        }
        Protocol::Gre => HEADROOM,
        _ => {
            let udp =
                [outer.src_port, outer.dst_port, (Udp::LEN + len) as u16, 0].map(u16::to_be_bytes);
            room[HEADROOM - Udp::LEN..HEADROOM].copy_from_slice(udp.as_flattened());
            HEADROOM - Udp::LEN
        }
    };
    let (start, payload_len) = (
        transport - outer.ip_header_len() - Ethernet::LEN,
        room.len() - transport,
    );
    outer.write_ip([[0; 6]; 2], payload_len, &mut room[start..transport])?;
    Some(&mut room[start..])
}

/// A sender on this machine leaves its inner checksum and its TCP segments to a NIC that the packet never
/// meets, and GRO does the like. A socket does not tell the size of those segments, so a long packet is cut
/// into small ones.
fn work_left(protocol: Protocol, frame: &[u8]) -> Option<Offloads> {
    let inner = Carrier::of(frame)?
        .open(protocol, frame, frame.len())
        .ok()?
        .inner;
    let is_long = inner.len() > Ethernet::LEN + SAFE_MTU;
    let mut offloads = Offloads::inferred(&frame[inner.clone()], is_long.then_some(SAFE_SEGMENT));
    offloads.checksum.as_mut()?.start += inner.start;
    Some(offloads)
}

pub struct TunnelRxQueue {
    port: PortId,
    listeners: Vec<(Arc<Listener>, Throttle)>,
    control: Vec<u8>,
    arrivals: Arrivals,
}

impl TunnelRxQueue {
    pub fn new(listeners: Vec<Arc<Listener>>, env: &PortEnv) -> Self {
        let throttled = |listener| (listener, Throttle::default());
        Self {
            port: env.port,
            listeners: listeners.into_iter().map(throttled).collect(),
            control: vec![0; CONTROL_BYTES],
            arrivals: Arrivals::new(env),
        }
    }

    fn read_by(&self, reader: u16) -> impl Iterator<Item = &Listener> {
        (self.listeners.iter().map(|it| &*it.0)).filter(move |it| it.reader.load(Relaxed) == reader)
    }
}

impl RxQueue for TunnelRxQueue {
    fn receive(&mut self, burst: &mut Vec<Mbuf>, counts: &mut PortCounts) {
        // A flood on one socket does not keep the other from being read.
        self.listeners.reverse();
        for (listener, throttle) in &mut self.listeners {
            if listener.is_read_by(self.port) {
                let read =
                    |room: &mut _| listener.read(room, &mut self.control, &mut self.arrivals);
                throttle.poll(|| scratch::with(read));
            }
        }
        self.arrivals.hand_over(burst, counts);
    }

    fn can_park(&self) -> bool {
        self.arrivals.is_empty() && !self.has_orphan()
    }

    fn descriptors(&self) -> Descriptors<'_> {
        let own = self.read_by(self.port.0);
        own.map(|listener| listener.socket.as_fd()).collect()
    }

    fn has_orphan(&self) -> bool {
        self.read_by(NOBODY).next().is_some()
    }
}

impl Drop for TunnelRxQueue {
    fn drop(&mut self) {
        for (listener, _) in &self.listeners {
            (listener
                .reader
                .compare_exchange(self.port.0, NOBODY, Relaxed, Relaxed))
            .ok();
        }
    }
}
