//! Reads and changes the settings of an interface, by ioctl.

use std::fs::{self, File};
use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::net::UnixDatagram;
use std::sync::OnceLock;

use super::syscall::{check, set_option};

// Commands and flags of <linux/ethtool.h>.
const GET_SETTINGS: u32 = 0x01;
const GET_DRIVER: u32 = 0x03;
const GET_LINK: u32 = 0x0a;
const GET_OFFLOAD_FLAGS: u32 = 0x25;
const SET_OFFLOAD_FLAGS: u32 = 0x26;
const GET_CHANNELS: u32 = 0x3c;
const STRIPS_VLAN: u32 = 1 << 8;
const MERGES_SEGMENTS: u32 = 1 << 15;

/// The argument of an ethtool command: the command, then its fields. `ethtool_drvinfo` is the largest.
type Ethtool = [u32; 49];

/// The state of an interface that weir may change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Flags {
    /// As `ip link set up` sets it.
    pub up: bool,
    /// As `ip link set promisc on` sets it.
    pub promiscuous: bool,
}

/// What an interface's driver says of itself.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Driver {
    /// Such as `veth`.
    pub name: String,
    /// It may be empty, as may the next.
    pub version: String,
    /// The version of the device's firmware.
    pub firmware: String,
}

/// How fast a link is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Speed {
    /// A second.
    pub bits: u64,
    /// Whether it has that in both directions at once.
    pub is_full_duplex: bool,
}

impl Speed {
    /// Drivers give one of the two extremes for a speed that they do not know.
    pub(crate) fn of(megabits: u32, is_full_duplex: bool) -> Option<Self> {
        (megabits != 0 && megabits != u32::MAX).then_some(Self {
            bits: u64::from(megabits) * 1_000_000,
            is_full_duplex,
        })
    }
}

/// An interface in the process's network namespace, known by its name.
#[derive(Clone, Debug)]
pub struct Interface {
    name: String,
    socket: &'static UnixDatagram,
}

impl Interface {
    /// The interface called `name`, which must exist.
    pub fn find(name: &str) -> io::Result<Self> {
        if name.len() >= libc::IFNAMSIZ {
            return Err(io::Error::from_raw_os_error(libc::ENODEV));
        }
        let interface = Self {
            name: name.to_owned(),
            socket: ioctl_socket()?,
        };
        interface.index().map(|_| interface)
    }

    /// Creates a tap, or attaches to one that persists. Each read or write of the file is one frame.
    #[deprecated(note = "use `TapQueue`")]
    #[doc(hidden)]
    pub fn tap(name: &str) -> io::Result<(Self, File)> {
        let file = File::options()
            .read(true)
            .write(true)
            .custom_flags(libc::O_NONBLOCK)
            .open("/dev/net/tun")?;
        attach_tap(name, &file)?;
        Ok((Self::find(name)?, file))
    }

    /// Does that again with the same `file`, if its tap has been deleted. Tells whether it had been.
    #[deprecated(note = "use `TapQueue`")]
    #[doc(hidden)]
    pub fn renew_tap(&self, file: &File) -> io::Result<bool> {
        let mut request = request_for(&self.name);
        // SAFETY: this code takes an `ifreq`.
        match check(unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNGETIFF, &mut request) }) {
            Ok(_) => Ok(false),
            Err(_) => attach_tap(&self.name, file).map(|()| true),
        }
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The kernel's number for it, which changes when it is deleted and made again.
    pub fn index(&self) -> io::Result<i32> {
        // SAFETY: this request fills in that member.
        Ok(unsafe { self.get(libc::SIOCGIFINDEX)?.ifru_ifindex })
    }

    /// The largest IP packet that it sends.
    pub fn mtu(&self) -> io::Result<u32> {
        // SAFETY: this request fills in that member.
        Ok(unsafe { self.get(libc::SIOCGIFMTU)?.ifru_mtu } as u32)
    }

    /// Changes that.
    pub fn set_mtu(&self, mtu: u16) -> io::Result<()> {
        let mut request = request_for(&self.name);
        request.ifr_ifru.ifru_mtu = mtu.into();
        self.ioctl(libc::SIOCSIFMTU, &mut request)
    }

    /// Its Ethernet address, or `None` if it does not carry Ethernet frames.
    pub fn mac(&self) -> io::Result<Option<[u8; 6]>> {
        // SAFETY: this request fills in that member.
        Ok(mac_of(unsafe {
            self.get(libc::SIOCGIFHWADDR)?.ifru_hwaddr
        }))
    }

    /// Whether what it sends comes back to it.
    pub fn is_loopback(&self) -> io::Result<bool> {
        Ok(self.raw_flags()? & libc::IFF_LOOPBACK != 0)
    }

    /// Whether it is up and has a carrier.
    pub fn link_is_up(&self) -> bool {
        self.ethtool(GET_LINK, 0).map_or_else(
            |_| self.flags().is_ok_and(|flags| flags.up),
            |link| link[1] != 0,
        )
    }

    /// Whether it is a device on a bus, unlike a veth, a bridge or a tap.
    pub fn is_on_a_bus(&self) -> bool {
        const BUS_INFO: std::ops::Range<usize> = 25..33;
        self.ethtool(GET_DRIVER, 0).is_ok_and(|driver| {
            driver[BUS_INFO]
                .iter()
                .any(|word| word.to_ne_bytes().contains(&b':'))
        })
    }

    /// Nothing if the driver does not say.
    pub fn driver(&self) -> Option<Driver> {
        /// Each text of `ethtool_drvinfo` has this many words.
        const TEXT: usize = 8;
        let info = self.ethtool(GET_DRIVER, 0).ok()?;
        let text = |place: usize| {
            let words = &info[1 + place * TEXT..][..TEXT];
            text_of(words.iter().flat_map(|word| word.to_ne_bytes()))
        };
        Some(Driver {
            name: text(0),
            version: text(1),
            firmware: text(2),
        })
    }

    /// Nothing if the driver does not know, as without a link.
    pub fn speed(&self) -> Option<Speed> {
        // The words of `ethtool_cmd` that start with the halves of the speed. The duplex follows the lower.
        const LOWER: usize = 3;
        const UPPER: usize = 7;
        const FULL_DUPLEX: u8 = 1;
        let settings = self.ethtool(GET_SETTINGS, 0).ok()?;
        let [lower, upper] = [LOWER, UPPER].map(|word| settings[word].to_ne_bytes());
        let half = |word: [u8; 4]| u32::from(u16::from_ne_bytes([word[0], word[1]]));
        Speed::of(half(upper) << 16 | half(lower), lower[2] == FULL_DUPLEX)
    }

    /// How many receive queues it has.
    pub fn rx_queues(&self) -> u32 {
        self.channels().iter().sum::<u32>().max(1)
    }

    /// Whether it has several, and not each combined with a send queue, as a veth pair has them.
    /// DPDK's AF_XDP driver cannot open those.
    pub fn has_separate_rx_queues(&self) -> bool {
        self.rx_queues() > self.channels()[1].max(1)
    }

    /// Those that only receive, and the combined ones.
    fn channels(&self) -> [u32; 2] {
        const RX: usize = 5;
        const COMBINED: usize = 8;
        (self.ethtool(GET_CHANNELS, 0)).map_or([0; 2], |counts| [counts[RX], counts[COMBINED]])
    }

    /// Its present flags.
    pub fn flags(&self) -> io::Result<Flags> {
        let flags = self.raw_flags()?;
        Ok(Flags {
            up: flags & libc::IFF_UP != 0,
            promiscuous: flags & libc::IFF_PROMISC != 0,
        })
    }

    /// Changes those flags and no others.
    pub fn set_flags(&self, flags: Flags) -> io::Result<()> {
        let raw = self.raw_flags()? & !(libc::IFF_UP | libc::IFF_PROMISC)
            | if flags.up { libc::IFF_UP } else { 0 }
            | if flags.promiscuous {
                libc::IFF_PROMISC
            } else {
                0
            };
        self.set_raw_flags(raw)
    }

    /// Keeps it promiscuous until the result is closed, which the end of the process does too.
    pub fn hold_promiscuous(&self) -> io::Result<OwnedFd> {
        let kind = libc::SOCK_RAW | libc::SOCK_CLOEXEC;
        // SAFETY: the descriptor is new, and so has no other owner. It receives nothing.
        let socket =
            unsafe { OwnedFd::from_raw_fd(check(libc::socket(libc::AF_PACKET, kind, 0))?) };
        set_promiscuous(&socket, self.index()?, true).map(|()| socket)
    }

    /// Turns the host's ARP and neighbour discovery on or off, and tells whether they were on.
    pub fn set_arp(&self, on: bool) -> io::Result<bool> {
        let before = self.raw_flags()?;
        self.set_raw_flags(before & !libc::IFF_NOARP | if on { 0 } else { libc::IFF_NOARP })?;
        Ok(before & libc::IFF_NOARP == 0)
    }

    /// Turns the host's IPv6 on or off, and tells whether it was on.
    pub fn set_ipv6(&self, on: bool) -> io::Result<bool> {
        let switch = format!("/proc/sys/net/ipv6/conf/{}/disable_ipv6", self.name);
        // A kernel without IPv6 has no such file.
        let was_on = fs::read_to_string(&switch).is_ok_and(|disabled| disabled.trim() == "0");
        if was_on != on {
            fs::write(switch, if on { "0" } else { "1" })?;
        }
        Ok(was_on)
    }

    /// Whether the NIC itself merges the TCP segments that it receives (LRO).
    pub fn merges_segments(&self) -> io::Result<bool> {
        Ok(self.ethtool(GET_OFFLOAD_FLAGS, 0)?[1] & MERGES_SEGMENTS != 0)
    }

    /// Whether it takes VLAN tags off the frames that it receives.
    pub fn strips_vlan(&self) -> io::Result<bool> {
        Ok(self.ethtool(GET_OFFLOAD_FLAGS, 0)?[1] & STRIPS_VLAN != 0)
    }

    /// Turns that on or off.
    pub fn set_strips_vlan(&self, on: bool) -> io::Result<()> {
        let others = self.ethtool(GET_OFFLOAD_FLAGS, 0)?[1] & !STRIPS_VLAN;
        self.ethtool(SET_OFFLOAD_FLAGS, others | if on { STRIPS_VLAN } else { 0 })
            .map(drop)
    }

    fn raw_flags(&self) -> io::Result<i32> {
        // SAFETY: this request fills in that member.
        Ok(unsafe { self.get(libc::SIOCGIFFLAGS)?.ifru_flags }.into())
    }

    fn set_raw_flags(&self, flags: i32) -> io::Result<()> {
        let mut request = request_for(&self.name);
        request.ifr_ifru.ifru_flags = flags as i16;
        self.ioctl(libc::SIOCSIFFLAGS, &mut request)
    }

    fn ethtool(&self, command: u32, value: u32) -> io::Result<Ethtool> {
        let mut argument: Ethtool = [0; _];
        argument[..2].copy_from_slice(&[command, value]);
        let mut request = request_for(&self.name);
        request.ifr_ifru.ifru_data = argument.as_mut_ptr().cast();
        self.ioctl(libc::SIOCETHTOOL, &mut request)
            .map(|()| argument)
    }

    fn get(&self, code: libc::Ioctl) -> io::Result<libc::__c_anonymous_ifr_ifru> {
        let mut request = request_for(&self.name);
        self.ioctl(code, &mut request).map(|()| request.ifr_ifru)
    }

    fn ioctl(&self, code: libc::Ioctl, request: &mut libc::ifreq) -> io::Result<()> {
        // SAFETY: each code of this file takes an `ifreq`, and an ethtool argument has room for its answer.
        check(unsafe { libc::ioctl(self.socket.as_raw_fd(), code, request) }).map(drop)
    }
}

/// Any socket will do for the ioctls of every interface.
fn ioctl_socket() -> io::Result<&'static UnixDatagram> {
    static SOCKET: OnceLock<UnixDatagram> = OnceLock::new();
    match SOCKET.get() {
        Some(socket) => Ok(socket),
        None => UnixDatagram::unbound().map(|socket| SOCKET.get_or_init(|| socket)),
    }
}

/// A C string.
pub(super) fn text_of(bytes: impl Iterator<Item = u8>) -> String {
    String::from_utf8_lossy(&Vec::from_iter(bytes.take_while(|&byte| byte != 0))).into_owned()
}

pub(super) fn mac_of(address: libc::sockaddr) -> Option<[u8; 6]> {
    let is_ethernet = matches!(
        address.sa_family,
        libc::ARPHRD_ETHER | libc::ARPHRD_LOOPBACK
    );
    is_ethernet.then(|| std::array::from_fn(|i| address.sa_data[i] as u8))
}

/// It stays on for no longer than that packet socket is open.
pub(super) fn set_promiscuous(socket: &impl AsRawFd, index: i32, on: bool) -> io::Result<()> {
    let request = libc::packet_mreq {
        mr_ifindex: index,
        mr_type: libc::PACKET_MR_PROMISC as u16,
        mr_alen: 0,
        mr_address: [0; 8],
    };
    let option = match on {
        true => libc::PACKET_ADD_MEMBERSHIP,
        false => libc::PACKET_DROP_MEMBERSHIP,
    };
    set_option(socket, libc::SOL_PACKET, option, request)
}

fn attach_tap(name: &str, file: &File) -> io::Result<()> {
    let mut request = request_for(name);
    request.ifr_ifru.ifru_flags = (libc::IFF_TAP | libc::IFF_NO_PI) as i16;
    // SAFETY: this code takes an `ifreq`.
    check(unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, &mut request) }).map(drop)
}

pub(super) fn request_for(name: &str) -> libc::ifreq {
    // SAFETY: an `ifreq` is integers and pointers, for all of which zero is a value.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    request
        .ifr_name
        .iter_mut()
        .zip(name.bytes())
        .for_each(|(to, from)| *to = from as _);
    request
}
