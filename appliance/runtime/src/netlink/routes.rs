//! The kernel's addresses, routes and neighbours.
//!
//! A route is asked for by its destination, and never dumped. So the kernel applies its own rules, metrics
//! and choice of source, and the size of its tables does not matter.

use std::io::{self, Read};
use std::net::IpAddr;

use netlink_packet_core::{NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NetlinkBuffer};
use nix::libc::{
    AF_INET, AF_INET6, IFA_ADDRESS, IFA_LOCAL, NDA_DST, NDA_LLADDR, NTF_USE, NUD_FAILED,
    NUD_INCOMPLETE, NUD_STALE, RTA_DST, RTA_GATEWAY, RTA_METRICS, RTA_OIF, RTA_PREFSRC,
    RTM_GETADDR, RTM_GETNEIGH, RTM_GETROUTE, RTM_NEWADDR, RTM_NEWNEIGH, RTM_NEWROUTE, RTN_LOCAL,
};

use super::{attribute, await_ack, each_of_dump, encode, send};

// From <linux/rtnetlink.h>.
const RTA_VIA: u16 = 18;
const RTAX_MTU: u16 = 2;

/// `rtmsg` and `ndmsg` have one size.
const HEADER: usize = 12;
/// `ifaddrmsg`, which has its index where `ndmsg` does.
const ADDRESS_HEADER: usize = 8;
/// In `rtmsg`.
const ROUTE_TYPE: usize = 7;
/// In `ndmsg`.
const INDEX: usize = 4;
const STATE: usize = 8;
const FLAGS: usize = 10;
const ROUTE_BYTES: usize = 4096;

/// How the kernel would send a packet.
#[derive(Clone, Copy, Debug)]
pub struct Route {
    pub source: IpAddr,
    pub next_hop: Neighbour,
    /// The route's own, or the path's as the kernel has learnt it.
    pub mtu: Option<u32>,
    /// The destination is this host.
    pub is_local: bool,
}

/// A host on one of this one's links.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Neighbour {
    pub interface: i32,
    pub address: IpAddr,
}

/// What the kernel knows of a neighbour's MAC address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resolution {
    Known([u8; 6]),
    /// The kernel checks such an entry only when it is used.
    Stale([u8; 6]),
    Incomplete,
    Failed,
}

fn family_and_bytes(address: IpAddr) -> (u8, Vec<u8>) {
    match address {
        IpAddr::V4(address) => (AF_INET as u8, address.octets().into()),
        IpAddr::V6(address) => (AF_INET6 as u8, address.octets().into()),
    }
}

fn address(bytes: &[u8]) -> Option<IpAddr> {
    (<[u8; 4]>::try_from(bytes).map(IpAddr::from))
        .or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from))
        .ok()
}

fn number(bytes: &[u8]) -> Option<u32> {
    Some(u32::from_ne_bytes(*bytes.first_chunk()?))
}

/// Nothing if the kernel has no route there.
pub fn route_to(destination: IpAddr) -> io::Result<Option<Route>> {
    let (family, bytes) = family_and_bytes(destination);
    let mut header = [0; HEADER];
    header[..2].copy_from_slice(&[family, bytes.len() as u8 * 8]);
    let mut room = [0; ROUTE_BYTES];
    let len = send(RTM_GETROUTE, 0, &header, &encode(RTA_DST, &bytes))?.read(&mut room)?;
    let answer = NetlinkBuffer::new_checked(&room[..len]).map_err(io::Error::other)?;
    let attributes =
        (answer.payload().get(HEADER..)).filter(|_| answer.message_type() == RTM_NEWROUTE);
    let get = |kind| attribute(attributes?, kind);
    // An IPv4 route may have an IPv6 gateway, which follows its family.
    let gateway = get(RTA_GATEWAY).or_else(|| get(RTA_VIA)?.get(2..));
    let route = || {
        Some(Route {
            source: get(RTA_PREFSRC).and_then(address)?,
            next_hop: Neighbour {
                interface: get(RTA_OIF).and_then(number)?.cast_signed(),
                address: gateway.map_or(Some(destination), address)?,
            },
            mtu: get(RTA_METRICS).and_then(|it| number(attribute(it, RTAX_MTU)?)),
            is_local: answer.payload().get(ROUTE_TYPE) == Some(&RTN_LOCAL),
        })
    };
    Ok(route())
}

/// The host's own, each with the index of its interface. Unlike `getifaddrs`, this does not dump the interfaces.
pub fn addresses() -> io::Result<Vec<(i32, IpAddr)>> {
    let parse = |message: &[u8]| {
        let (header, attributes) = message.split_first_chunk::<ADDRESS_HEADER>()?;
        // On a point-to-point link, the second is the peer's.
        let own = attribute(attributes, IFA_LOCAL).or_else(|| attribute(attributes, IFA_ADDRESS));
        Some((number(&header[INDEX..])?.cast_signed(), address(own?)?))
    };
    let dump = send(RTM_GETADDR, NLM_F_DUMP, &[0; ADDRESS_HEADER], &[])?;
    each_of_dump(dump, RTM_NEWADDR, parse)
}

pub fn neighbours() -> io::Result<Vec<(Neighbour, Resolution)>> {
    let parse = |message: &[u8]| {
        let (header, attributes) = message.split_first_chunk::<HEADER>()?;
        let state = u16::from_ne_bytes(*header[STATE..].first_chunk()?);
        let mac = || attribute(attributes, NDA_LLADDR)?.try_into().ok();
        let resolution = match state {
            NUD_INCOMPLETE => Resolution::Incomplete,
            NUD_FAILED => Resolution::Failed,
            NUD_STALE => Resolution::Stale(mac()?),
            _ => Resolution::Known(mac()?),
        };
        let neighbour = Neighbour {
            interface: number(&header[INDEX..])?.cast_signed(),
            address: address(attribute(attributes, NDA_DST)?)?,
        };
        Some((neighbour, resolution))
    };
    each_of_dump(
        send(RTM_GETNEIGH, NLM_F_DUMP, &[0; HEADER], &[])?,
        RTM_NEWNEIGH,
        parse,
    )
}

impl Neighbour {
    /// Has the kernel resolve or check it, as if it had a packet to send there. That takes `CAP_NET_ADMIN`.
    pub fn probe(&self) -> io::Result<()> {
        let (family, bytes) = family_and_bytes(self.address);
        let mut header = [0; HEADER];
        (header[0], header[FLAGS]) = (family, NTF_USE);
        header[INDEX..STATE].copy_from_slice(&self.interface.to_ne_bytes());
        await_ack(send(
            RTM_NEWNEIGH,
            NLM_F_ACK | NLM_F_CREATE,
            &header,
            &encode(NDA_DST, &bytes),
        )?)
    }
}
