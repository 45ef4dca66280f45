//! What only netlink knows of the kernel's interfaces, such as how they are stacked on each other.
//!
//! sysfs shows that too, but of the network namespace that mounted it, which may not be weir's.

pub mod ingress;
pub mod notices;
pub mod routes;

use std::io::{self, Read};

use netlink_packet_core::{
    DefaultNla, Emitable, ErrorBuffer, NLA_F_NESTED, NLA_HEADER_SIZE, NLM_F_ACK, NLM_F_DUMP,
    NLM_F_REQUEST, NLMSG_ALIGNTO, NetlinkBuffer, NlasIterator,
};
use nix::errno::Errno;
use nix::libc::{
    AF_NETLINK, IFLA_ADDRESS, IFLA_ALT_IFNAME, IFLA_IFNAME, IFLA_INFO_KIND, IFLA_LINK,
    IFLA_LINK_NETNSID, IFLA_LINKINFO, IFLA_MASTER, IFLA_PROP_LIST, IFLA_XDP, NETLINK_ROUTE,
    RTM_GETLINK, RTM_NEWLINK, RTM_SETLINK,
};
use socket2::{Socket, Type};

// From <linux/rtnetlink.h> and <linux/if_link.h>.
const RTM_NEWLINKPROP: u16 = 108;
const RTM_DELLINKPROP: u16 = 109;
const IFLA_XDP_FD: u16 = 1;
const IFLA_XDP_PROG_ID: u16 = 4;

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
    /// As in `ip link property add altname`.
    pub alt_names: Vec<String>,
    /// The kernel's id for the XDP program on it.
    pub xdp_program: Option<u32>,
}

impl Device {
    pub fn master<'a>(&self, devices: &'a [Self]) -> Option<&'a Self> {
        let master = self.master?;
        devices.iter().find(|it| it.index == master)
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
    each_of_dump(
        request(RTM_GETLINK, NLM_F_DUMP, 0, &[])?,
        RTM_NEWLINK,
        parse_device,
    )
}

/// What `parse` makes of the messages of this `kind` that answer a request.
fn each_of_dump<T>(
    mut socket: Socket,
    kind: u16,
    parse: impl Fn(&[u8]) -> Option<T>,
) -> io::Result<Vec<T>> {
    let (mut found, mut room) = (Vec::new(), vec![0; DUMP_BYTES]);
    loop {
        let len = socket.read(&mut room)?;
        let mut answers = messages(&room[..len]).peekable();
        answers.peek().ok_or(io::ErrorKind::InvalidData)?;
        for (its_kind, payload) in answers {
            if its_kind != kind {
                return Ok(found);
            }
            found.extend(parse(payload));
        }
    }
}

/// The kind and the payload of each in a datagram.
fn messages(mut rest: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    std::iter::from_fn(move || {
        let message = NetlinkBuffer::new_checked(rest).ok()?;
        let len = message.length() as usize;
        let payload = rest.get(MESSAGE_HEADER..len)?;
        rest = (rest.get(len.next_multiple_of(NLMSG_ALIGNTO.into())..)).unwrap_or_default();
        Some((message.message_type(), payload))
    })
}

pub fn device(index: i32) -> io::Result<Device> {
    let mut room = vec![0; DUMP_BYTES];
    let len = request(RTM_GETLINK, 0, index, &[])?.read(&mut room)?;
    let answer = messages(&room[..len]).find(|message| message.0 == RTM_NEWLINK);
    (answer.and_then(|message| parse_device(message.1))).ok_or_else(|| Errno::ENODEV.into())
}

pub fn add_alt_name(index: i32, name: &str) -> io::Result<()> {
    change(RTM_NEWLINKPROP, index, &alt_name(name))
}

pub fn remove_alt_name(index: i32, name: &str) -> io::Result<()> {
    change(RTM_DELLINKPROP, index, &alt_name(name))
}

pub fn set_mac(index: i32, mac: [u8; 6]) -> io::Result<()> {
    change(RTM_SETLINK, index, &encode(IFLA_ADDRESS, &mac))
}

pub fn detach_xdp_program(index: i32) -> io::Result<()> {
    let no_program = encode(IFLA_XDP_FD, &(-1_i32).to_ne_bytes());
    change(
        RTM_SETLINK,
        index,
        &encode(IFLA_XDP | NLA_F_NESTED, &no_program),
    )
}

fn alt_name(name: &str) -> Vec<u8> {
    let name = encode(IFLA_ALT_IFNAME, format!("{name}\0").as_bytes());
    encode(IFLA_PROP_LIST | NLA_F_NESTED, &name)
}

fn encode(kind: u16, value: &[u8]) -> Vec<u8> {
    let attribute = DefaultNla::new(kind, value.to_owned());
    let mut bytes = vec![0; attribute.buffer_len()];
    attribute.emit(&mut bytes);
    bytes
}

fn change(kind: u16, index: i32, attributes: &[u8]) -> io::Result<()> {
    await_ack(request(kind, NLM_F_ACK, index, attributes)?)
}

fn await_ack(mut socket: Socket) -> io::Result<()> {
    let mut room = vec![0; DUMP_BYTES];
    let len = socket.read(&mut room)?;
    let answer = NetlinkBuffer::new_checked(&room[..len]).map_err(io::Error::other)?;
    let error = ErrorBuffer::new_checked(answer.payload()).map_err(io::Error::other)?;
    (error.code()).map_or(Ok(()), |code| {
        Err(io::Error::from_raw_os_error(-code.get()))
    })
}

/// A request about the interface with this `index`.
fn request(kind: u16, flags: u16, index: i32, attributes: &[u8]) -> io::Result<Socket> {
    let mut header = [0; LINK_HEADER];
    header[INDEX..][..size_of_val(&index)].copy_from_slice(&index.to_ne_bytes());
    send(kind, flags, &header, attributes)
}

fn open() -> io::Result<Socket> {
    Socket::new(AF_NETLINK.into(), Type::DGRAM, Some(NETLINK_ROUTE.into()))
}

/// Gives the socket on which the answer comes.
fn send(kind: u16, flags: u16, header: &[u8], attributes: &[u8]) -> io::Result<Socket> {
    let bytes = [&[0; MESSAGE_HEADER], header, attributes].concat();
    let len = bytes.len() as u32;
    let mut message = NetlinkBuffer::new(bytes);
    message.set_length(len);
    message.set_message_type(kind);
    message.set_flags(NLM_F_REQUEST | flags);
    let socket = open()?;
    socket.send(&message.into_inner())?;
    Ok(socket)
}

fn parse_device(message: &[u8]) -> Option<Device> {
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
    let alt_names = all(get(IFLA_PROP_LIST).unwrap_or_default(), IFLA_ALT_IFNAME);
    let xdp_program = get(IFLA_XDP).and_then(|xdp| attribute(xdp, IFLA_XDP_PROG_ID));
    Some(Device {
        index: number(&header[INDEX..])?,
        name: text(get(IFLA_IFNAME)?),
        master: get(IFLA_MASTER).and_then(number),
        parent: get(IFLA_LINK).and_then(number).filter(|_| has_parent),
        alt_names: alt_names.map(text).collect(),
        xdp_program: xdp_program.and_then(number).map(i32::cast_unsigned),
        kind,
    })
}

fn attribute(attributes: &[u8], kind: u16) -> Option<&[u8]> {
    all(attributes, kind).next()
}

fn all(attributes: &[u8], kind: u16) -> impl Iterator<Item = &[u8]> {
    (NlasIterator::new(attributes).map_while(Result::ok))
        .filter(move |attribute| attribute.kind() == kind)
        .filter_map(|found| {
            let len = usize::from(found.length());
            found.into_inner().get(NLA_HEADER_SIZE..len)
        })
}
