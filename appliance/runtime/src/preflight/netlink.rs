//! How the kernel's interfaces are stacked on each other.
//!
//! sysfs shows that too, but of the network namespace that mounted it, which may not be weir's.

use std::io::{self, Read};

use netlink_packet_core::{
    NLM_F_DUMP, NLM_F_REQUEST, NLMSG_ALIGNTO, NetlinkBuffer, NlaBuffer, NlasIterator,
};
use nix::libc::{
    AF_NETLINK, IFLA_IFNAME, IFLA_INFO_KIND, IFLA_LINK, IFLA_LINK_NETNSID, IFLA_LINKINFO,
    IFLA_MASTER, NETLINK_ROUTE, RTM_GETLINK, RTM_NEWLINK,
};
use socket2::{Socket, Type};

const MESSAGE_HEADER: usize = 16;
/// `ifinfomsg`, and the interface's index in it.
const LINK_HEADER: usize = 16;
const INDEX: usize = 4;
/// The kernel sends no more of a dump at once.
const DUMP_BYTES: usize = 64 << 10;

#[derive(Debug, Default)]
pub struct Device {
    pub index: i32,
    pub name: String,
    /// As in `ip link add type`. Empty for a NIC.
    pub kind: String,
    /// The bridge, bond or VRF that holds it.
    pub master: Option<i32>,
    /// The interface whose frames it gets, as a VLAN does.
    pub parent: Option<i32>,
}

impl Device {
    pub fn master<'a>(&self, devices: &'a [Self]) -> Option<&'a Self> {
        devices.iter().find(|it| Some(it.index) == self.master)
    }

    /// The member of a Linux bridge that gets its frames, which is itself or its bond, and the bridge.
    pub fn bridge<'a>(&'a self, devices: &'a [Self]) -> Option<(&'a Self, &'a Self)> {
        let master = self.master(devices)?;
        [(self, Some(master)), (master, master.master(devices))]
            .into_iter()
            .find_map(|(member, above)| Some((member, above.filter(|it| it.kind == "bridge")?)))
    }
}

pub fn devices() -> io::Result<Vec<Device>> {
    let mut socket = Socket::new(AF_NETLINK.into(), Type::DGRAM, Some(NETLINK_ROUTE.into()))?;
    let mut request = NetlinkBuffer::new([0; MESSAGE_HEADER + LINK_HEADER]);
    request.set_length((MESSAGE_HEADER + LINK_HEADER) as u32);
    request.set_message_type(RTM_GETLINK);
    request.set_flags(NLM_F_REQUEST | NLM_F_DUMP);
    socket.send(&request.into_inner())?;

    let (mut devices, mut room) = (Vec::new(), vec![0; DUMP_BYTES]);
    loop {
        let len = socket.read(&mut room)?;
        let mut rest = &room[..len];
        while !rest.is_empty() {
            let message = NetlinkBuffer::new_checked(rest).map_err(io::Error::other)?;
            if message.message_type() != RTM_NEWLINK {
                return Ok(devices);
            }
            devices.extend(device(message.payload()));
            let end = (message.length() as usize).next_multiple_of(NLMSG_ALIGNTO.into());
            rest = rest.get(end..).unwrap_or_default();
        }
    }
}

fn device(message: &[u8]) -> Option<Device> {
    let (header, attributes) = message.split_at_checked(LINK_HEADER)?;
    let get = |kind| attribute(attributes, kind);
    let number = |bytes: &[u8]| Some(i32::from_ne_bytes(*bytes.first_chunk()?));
    let text = |bytes| {
        String::from_utf8_lossy(bytes)
            .trim_end_matches('\0')
            .to_owned()
    };
    let kind = get(IFLA_LINKINFO).and_then(|info| attribute(info, IFLA_INFO_KIND));
    let kind = kind.map(text).unwrap_or_default();
    // A veth's link is its peer, and a link in another namespace has an index of that one.
    let has_parent = kind != "veth" && get(IFLA_LINK_NETNSID).is_none();
    Some(Device {
        index: number(&header[INDEX..])?,
        name: text(get(IFLA_IFNAME)?),
        master: get(IFLA_MASTER).and_then(number),
        parent: get(IFLA_LINK).and_then(number).filter(|_| has_parent),
        kind,
    })
}

fn attribute(attributes: &[u8], kind: u16) -> Option<&[u8]> {
    let mut all = NlasIterator::new(attributes).map_while(Result::ok);
    let found: NlaBuffer<_> = all.find(|attribute| attribute.kind() == kind)?;
    let len = usize::from(found.length());
    found
        .into_inner()
        .get(netlink_packet_core::NLA_HEADER_SIZE..len)
}
