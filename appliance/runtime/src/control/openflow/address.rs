//! Where weir listens for OpenFlow peers, and where it finds its controllers.

use std::fmt;
use std::io;
use std::net::SocketAddr;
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

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
            Self::Tcp(address) => write!(f, "tcp:{address}"),
            Self::Tls(address) => write!(f, "ssl:{address}"),
        }
    }
}
