//! A socket on which OpenFlow peers connect.

use std::io::{self, ErrorKind};

use anyhow::Result;
use socket2::Socket;

use super::Address;
use super::server::MAX_CLIENTS;
use super::stream::Stream;
use super::tls::Tls;
use crate::control::private_socket::PrivateSocket;

pub enum Listener {
    Tcp(Socket),
    Tls(Socket),
    Unix(PrivateSocket),
}

impl Listener {
    pub fn bind(address: &Address) -> Result<Self> {
        let (listener, bound) = match address {
            Address::Unix(path) => (Self::Unix(PrivateSocket::bind(path)?), None),
            Address::Tcp(_) | Address::Tls(_) => {
                let (socket, name) = address.socket()?;
                socket.set_reuse_address(true)?;
                socket.bind(&name)?;
                socket.listen(MAX_CLIENTS as i32)?;
                let bound = socket.local_addr()?.as_socket();
                match address {
                    Address::Tls(_) => (Self::Tls(socket), bound.map(Address::Tls)),
                    _ => (Self::Tcp(socket), bound.map(Address::Tcp)),
                }
            }
        };
        let bound = bound.as_ref().unwrap_or(address);
        tracing::info!("listening for OpenFlow on {bound}");
        Ok(listener)
    }

    /// `None` while its file cannot be made.
    pub fn socket(&self) -> Option<&Socket> {
        match self {
            Self::Tcp(socket) | Self::Tls(socket) => Some(socket),
            Self::Unix(socket) => socket.listener(),
        }
    }

    pub fn accept(&self, tls: Option<&mut Tls>) -> io::Result<Stream> {
        let (socket, _) = self.socket().ok_or(ErrorKind::NotFound)?.accept()?;
        socket.set_nonblocking(true)?;
        let tls = match self {
            Self::Tls(_) => Some(tls.ok_or(ErrorKind::Unsupported)?.accept()?),
            Self::Tcp(_) | Self::Unix(_) => None,
        };
        Ok(Stream::new(socket, tls))
    }

    pub fn renew(&mut self) {
        if let Self::Unix(socket) = self {
            socket.renew();
        }
    }
}
