//! Keeps an interface, a socket or a NIC to one port of one weir at a time.
//!
//! A claim is the name of an abstract socket. It belongs to a network namespace, as an interface
//! does, and ends with the process, however that ends. Nothing is ever sent to it. A second socket
//! has the owner in its name, which others find in the kernel's list of sockets.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::Path;
use std::sync::{Arc, Weak};
use std::{fmt, fs, process};

use anyhow::{Context, Result, bail};
use nix::net::if_::{if_indextoname, if_nametoindex};
use parking_lot::Mutex;

use super::spec::{Kind, PortSpec};
use crate::disk::{self, Folder};

/// DPDK's drivers whose `iface=` is a kernel interface.
const INTERFACE_DRIVERS: [&str; 3] = ["net_af_packet", "net_af_xdp", "net_pcap"];

/// The claims on NICs, by key. Some have several ports at one address, and a driver refuses one too many.
static NICS: Mutex<BTreeMap<String, Weak<[UnixDatagram; 2]>>> = Mutex::new(BTreeMap::new());
/// The bytes in the name of an abstract socket.
const MAX_NAME: usize = 107;
const NIC_KEY: &str = "weir/pci/";

/// It lasts as long as this does.
pub struct Claim(Arc<[UnixDatagram; 2]>);

/// What a port needs to itself.
pub struct Resource {
    /// As the operator knows it.
    pub subject: String,
    /// The same however the port spells it.
    key: String,
}

/// Who has a claim. It is not known for a moment after the claim is taken.
pub struct Owner(Option<(u32, String)>);

impl Resource {
    /// Nothing for a port that any number can share, such as an interface on which weir only
    /// listens, since it never `forwards`.
    pub fn of(spec: &PortSpec, forwards: bool) -> Option<Self> {
        match &spec.kind {
            Kind::Interface { name, .. } => forwards.then(|| Self::interface(name)),
            Kind::Tap(name) => Some(Self::interface(name)),
            Kind::Pci(devargs) => devargs.split(',').next().map(|address| Self {
                subject: address.to_owned(),
                key: format!("{NIC_KEY}{address}"),
            }),
            // A server and a client are the two ends of one link.
            Kind::Vhost { path, role } | Kind::Memif { path, role } => Some(Self {
                subject: path.clone(),
                key: format!("weir/socket/{role:?}/{}", place_of(path.as_ref())?),
            }),
            Kind::Virtual(devargs) => {
                let is_kernel = INTERFACE_DRIVERS.iter().any(|it| devargs.starts_with(it));
                let name = devargs
                    .split(',')
                    .find_map(|it| it.strip_prefix("iface="))?;
                (is_kernel && forwards).then(|| Self::interface(name))
            }
            // A bond claims its members, and a tunnel binds its UDP port.
            Kind::Pcap { .. }
            | Kind::Null
            | Kind::Patch { .. }
            | Kind::Bond { .. }
            | Kind::Tunnel(_) => None,
        }
    }

    /// By its first name and not by its index, which it loses when it is deleted and returns.
    fn interface(name: &str) -> Self {
        let first = if_nametoindex(name).and_then(if_indextoname);
        let first = first
            .as_ref()
            .map_or(name.into(), |it| it.to_string_lossy());
        Self {
            subject: name.to_owned(),
            key: format!("weir/interface/{first}"),
        }
    }

    /// The XDP program of an interface, which even a port that only listens needs to itself.
    pub fn xdp(name: &str) -> Self {
        let interface = Self::interface(name);
        Self {
            subject: format!("AF_XDP on {name}"),
            key: interface.key.replacen("interface", "xdp", 1),
        }
    }

    /// Whether both are one thing, however they spell it.
    pub fn is_same(&self, other: &Self) -> bool {
        self.key == other.key
    }

    /// Only its driver knows how many ports of one weir a NIC can be.
    pub fn is_nic(&self) -> bool {
        self.key.starts_with(NIC_KEY)
    }

    /// Claims it for the port called `port`.
    pub fn claim(&self, port: &str) -> Result<Claim> {
        if !self.is_nic() {
            return self.bind(port);
        }
        let mut nics = NICS.lock();
        nics.retain(|_, claim| claim.strong_count() > 0);
        let shared = nics.get(&self.key).and_then(Weak::upgrade).map(Claim);
        let claim = shared.map_or_else(|| self.bind(port), Ok)?;
        nics.insert(self.key.clone(), Arc::downgrade(&claim.0));
        Ok(claim)
    }

    fn bind(&self, port: &str) -> Result<Claim> {
        let bind = |name: &[u8]| UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(name)?);
        let label = format!("{}/{}/{port}", self.key, process::id());
        let label = &label.as_bytes()[..label.len().min(MAX_NAME)];
        match bind(self.key.as_bytes()).and_then(|claim| Ok([claim, bind(label)?])) {
            Err(error) if error.kind() == ErrorKind::AddrInUse => {
                bail!("{} is {}", self.subject, self.read_owner())
            }
            outcome => (outcome.map(Arc::new).map(Claim))
                .with_context(|| format!("cannot claim {}", self.subject)),
        }
    }

    pub fn owner(&self) -> Option<Owner> {
        let probe = || -> io::Result<()> {
            UnixDatagram::unbound()?.connect_addr(&SocketAddr::from_abstract_name(&self.key)?)
        };
        probe().is_ok().then(|| self.read_owner())
    }

    fn read_owner(&self) -> Owner {
        let sockets = fs::read("/proc/thread-self/net/unix").unwrap_or_default();
        let prefix = format!(" @{}/", self.key);
        Owner(String::from_utf8_lossy(&sockets).lines().find_map(|line| {
            let (process, port) = line.split_once(&prefix)?.1.split_once('/')?;
            Some((process.parse().ok()?, port.to_owned()))
        }))
    }
}

/// A name has room for 107 bytes, and so has a socket's path alone.
fn place_of(path: &Path) -> Option<String> {
    let folder = disk::inode(&Folder::of(path).path.metadata().ok()?);
    let name = crc32c::crc32c(path.file_name()?.as_encoded_bytes());
    Some(format!("{:x}-{:x}-{name:x}", folder.0, folder.1))
}

impl fmt::Display for Owner {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Some((id, port)) if *id == process::id() => write!(f, "the port {port} already"),
            Some((id, port)) => write!(f, "the port {port} of another weir, process {id}"),
            None => f.write_str("a port of another weir"),
        }
    }
}
