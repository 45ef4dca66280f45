//! Where weir listens for OpenFlow peers, and where it finds its controllers.

use std::fmt;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use socket2::{SockAddr, Socket, Type};

use super::tls::{Tls, TlsFiles};

/// The OpenFlow peers that the switch has.
#[derive(Clone, PartialEq)]
pub struct Settings {
    /// Where it listens.
    pub listen: Vec<Address>,
    /// Whom it connects to.
    pub controllers: Vec<Address>,
    /// `None` derives one from the host's name and the state folder.
    pub datapath_id: Option<u64>,
    /// For the addresses that have TLS.
    pub tls: Option<TlsFiles>,
}

impl Settings {
    pub(crate) fn is_used(&self) -> bool {
        !self.listen.is_empty() || !self.controllers.is_empty()
    }

    /// Finds the settings that contradict each other.
    pub(crate) fn check(&self) -> Result<(), String> {
        const FLAGS: &str = "--private-key, --certificate and --ca-cert";
        let mut addresses = self.listen.iter().chain(&self.controllers);
        match (
            addresses.find(|it| matches!(it, Address::Tls(_))),
            &self.tls,
        ) {
            (Some(address), None) => Err(format!("{address} needs {FLAGS}")),
            (None, Some(_)) => Err(format!(
                "{FLAGS} are for --openflow pssl:PORT or --controller ssl:IP, and there is neither"
            )),
            _ => Ok(()),
        }
    }

    pub(crate) fn load_tls(&self) -> anyhow::Result<Option<Tls>> {
        self.tls.as_ref().map(Tls::load).transpose()
    }
}

/// One end of an OpenFlow channel.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Address {
    /// A Unix socket.
    Unix(PathBuf),
    /// TCP, without TLS.
    Tcp(SocketAddr),
    /// TCP with TLS.
    Tls(SocketAddr),
}

impl Address {
    /// IANA's port for OpenFlow.
    pub const OPENFLOW_PORT: u16 = 6653;

    /// Reads where to connect, as Open vSwitch writes that. `port` is for an address without one.
    pub fn active(text: &str, port: u16) -> Result<Self, &'static str> {
        let tcp = |rest: &str| {
            let address = (rest.parse().ok()).or_else(|| Some((ip(rest)?, port).into()));
            address
                .ok_or("give an address and not a name, as in tcp:192.0.2.1:6653 or tcp:[::1]:6653")
        };
        match text.split_once(':') {
            Some(("unix", path)) => Self::unix(path),
            Some(("tcp", rest)) => tcp(rest).map(Self::Tcp),
            Some(("ssl", rest)) => tcp(rest).map(Self::Tls),
            _ => Err("write tcp:IP[:PORT], ssl:IP[:PORT] or unix:PATH"),
        }
    }

    /// Reads where to listen for OpenFlow. `host` is for a port without an address.
    pub fn passive(text: &str, host: IpAddr) -> Result<Self, &'static str> {
        let tcp = |rest: &str| {
            let (port, host) = match rest.split_once(':') {
                Some((port, host)) => (port, ip(host)?),
                None => (rest, host),
            };
            match port {
                "" => Some((host, Self::OPENFLOW_PORT).into()),
                _ => Some((host, port.parse().ok()?).into()),
            }
        };
        let tcp = |rest| tcp(rest).ok_or("the port comes first, as in ptcp:6653:192.0.2.1");
        match text.split_once(':') {
            Some(("unix" | "punix", path)) => Self::unix(path),
            Some(("ptcp", rest)) => tcp(rest).map(Self::Tcp),
            Some(("pssl", rest)) => tcp(rest).map(Self::Tls),
            Some(("ssl", _)) => {
                Err("write pssl:PORT[:IP] to listen, or use --controller to connect")
            }
            Some(("tcp", _)) => {
                Err("write ptcp:PORT[:IP] to listen, or use --controller to connect")
            }
            _ => Err("write unix:PATH, ptcp:PORT[:IP] or pssl:PORT[:IP]"),
        }
    }

    fn unix(path: &str) -> Result<Self, &'static str> {
        match std::os::unix::net::SocketAddr::from_pathname(path) {
            Ok(_) if !path.is_empty() => Ok(Self::Unix(path.into())),
            _ => Err("give a socket's path of 1 to 107 bytes"),
        }
    }

    /// A socket of the right kind that never blocks, and the address in the system's form.
    pub(crate) fn socket(&self) -> io::Result<(Socket, SockAddr)> {
        let address = match self {
            Self::Unix(path) => SockAddr::unix(path)?,
            Self::Tcp(address) | Self::Tls(address) => (*address).into(),
        };
        let socket = Socket::new(address.domain(), Type::STREAM.nonblocking(), None)?;
        if let Self::Tcp(_) | Self::Tls(_) = self {
            // Sockets that a listener accepts inherit this.
            socket.set_tcp_nodelay(true)?;
        }
        Ok((socket, address))
    }
}

fn ip(text: &str) -> Option<IpAddr> {
    let bare = (text.strip_prefix('[')).and_then(|text| text.strip_suffix(']'));
    bare.unwrap_or(text).parse().ok()
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
            Self::Tcp(address) => write!(f, "tcp:{address}"),
            Self::Tls(address) => write!(f, "ssl:{address}"),
        }
    }
}
