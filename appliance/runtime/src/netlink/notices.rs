//! The kernel's word that something has changed.

use std::io::{self, ErrorKind, Read};
use std::os::fd::AsRawFd;

use nix::libc::{
    RTMGRP_IPV4_IFADDR, RTMGRP_IPV4_ROUTE, RTMGRP_IPV4_RULE, RTMGRP_IPV6_IFADDR, RTMGRP_IPV6_ROUTE,
    RTMGRP_LINK, RTMGRP_NEIGH,
};
use nix::sys::socket::{NetlinkAddr, bind};
use socket2::Socket;

use super::{Device, messages, open, parse_device};

/// The most notices that are read at once.
const NOTICES: usize = 1024;
/// A notice of a link has about a tenth of this.
const NOTICE_BYTES: usize = 16 << 10;

pub struct Notices(Socket);

impl Notices {
    pub fn of_links() -> io::Result<Self> {
        Self::subscribe(RTMGRP_LINK)
    }

    /// Of links, addresses, routes and neighbours.
    pub fn of_routing() -> io::Result<Self> {
        let addresses = RTMGRP_LINK | RTMGRP_NEIGH | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR;
        Self::subscribe(addresses | RTMGRP_IPV4_ROUTE | RTMGRP_IPV4_RULE | RTMGRP_IPV6_ROUTE)
    }

    fn subscribe(groups: i32) -> io::Result<Self> {
        let (socket, address) = (open()?, NetlinkAddr::new(0, groups.cast_unsigned()));
        socket.set_nonblocking(true)?;
        bind(socket.as_raw_fd(), &address)?;
        Ok(Self(socket))
    }

    /// Whether anything has changed since the last call. An overflow shows as an error, and means that too.
    pub fn take(&mut self) -> bool {
        let is_notice = |_: &usize| {
            !(self.0.read(&mut [0; 1])).is_err_and(|it| it.kind() == ErrorKind::WouldBlock)
        };
        (0..NOTICES).take_while(is_notice).count() > 0
    }

    /// The links that have come, gone or changed since the last call. Nothing if notices were lost, so that any may have.
    pub fn take_links(&mut self) -> Option<Vec<Device>> {
        let (mut links, mut room) = (Vec::new(), [0; NOTICE_BYTES]);
        for _ in 0..NOTICES {
            match self.0.read(&mut room) {
                Ok(NOTICE_BYTES) => return None,
                Ok(len) => links.extend(messages(&room[..len]).filter_map(|it| parse_device(it.1))),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(_) => return None,
            }
        }
        Some(links)
    }
}
