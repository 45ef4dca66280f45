//! A socket on which OpenFlow peers connect.

use anyhow::Result;
use socket2::Socket;

use super::{Address, MAX_CLIENTS};
use crate::control::private_socket::PrivateSocket;

pub enum Listener {
    Tcp(Socket),
    Unix(PrivateSocket),
}

impl Listener {
    pub fn bind(address: &Address) -> Result<Self> {
        let (listener, bound) = match address {
            Address::Unix(path) => (Self::Unix(PrivateSocket::bind(path)?), None),
            Address::Tcp(_) => {
                let (socket, name) = address.socket()?;
                socket.set_reuse_address(true)?;
                socket.bind(&name)?;
                socket.listen(MAX_CLIENTS as i32)?;
                let bound = socket.local_addr()?.as_socket().map(Address::Tcp);
                (Self::Tcp(socket), bound)
            }
        };
        let bound = bound.as_ref().unwrap_or(address);
        tracing::info!("listening for OpenFlow on {bound}");
        Ok(listener)
    }

    /// `None` while its file cannot be made.
    pub fn socket(&self) -> Option<&Socket> {
        match self {
            Self::Tcp(socket) => Some(socket),
            Self::Unix(socket) => socket.listener(),
        }
    }

    pub fn renew(&mut self) {
        if let Self::Unix(socket) = self {
            socket.renew();
        }
    }
}
