//! A socket that never waits, with or without TLS.

use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};

use nix::errno::Errno;
use rustls::Connection;
use socket2::Socket;

use super::{Address, Tls};

/// What one connection may have handled before the others get a turn.
const READ_BYTES: usize = 32 << 10;
/// rustls takes about this much from a socket at a time.
const TLS_READ_BYTES: usize = 4 << 10;

pub struct Stream {
    socket: Socket,
    tls: Option<Box<Connection>>,
    /// The peer has sent all that it will, and may still wait for answers.
    pub is_half_closed: bool,
}

impl Stream {
    pub fn new(socket: Socket, tls: Option<Connection>) -> Self {
        Self {
            socket,
            tls: tls.map(Box::new),
            is_half_closed: false,
        }
    }

    /// It can be used at once. If the connection then fails, its first read or write says so.
    pub fn connect(to: &Address, tls: Option<&mut Tls>) -> io::Result<Self> {
        let (socket, address) = to.socket()?;
        if let Err(e) = socket.connect(&address)
            && e.raw_os_error() != Some(Errno::EINPROGRESS as i32)
        {
            return Err(e);
        }
        let tls = match *to {
            Address::Tls(to) => Some(tls.ok_or(ErrorKind::Unsupported)?.connect(to)?),
            Address::Tcp(_) | Address::Unix(_) => None,
        };
        Ok(Self::new(socket, tls))
    }

    /// Appends what has arrived. Nothing that could be read is kept back, so the socket alone
    /// tells when there is more.
    pub fn receive(&mut self, bytes: &mut Vec<u8>) -> io::Result<()> {
        let Some(tls) = &mut self.tls else {
            let mut buffer = [0; READ_BYTES];
            let count = unless_blocked(self.socket.read(&mut buffer))?;
            self.is_half_closed = count == Some(0);
            bytes.extend_from_slice(&buffer[..count.unwrap_or(0)]);
            return Ok(());
        };
        for _ in 0..READ_BYTES / TLS_READ_BYTES {
            let Some(count) = unless_blocked(tls.read_tls(&mut self.socket))? else {
                break;
            };
            let state = (tls.process_new_packets())
                .map_err(|cause| io::Error::other(format!("TLS has failed: {cause}")))?;
            let start = bytes.len();
            bytes.resize(start + state.plaintext_bytes_to_read(), 0);
            tls.reader().read_exact(&mut bytes[start..])?;
            if count == 0 && tls.is_handshaking() {
                let cause = "the peer left during the TLS handshake";
                return Err(io::Error::new(ErrorKind::UnexpectedEof, cause));
            } else if count == 0 || state.peer_has_closed() {
                self.is_half_closed = true;
                break;
            }
        }
        Ok(())
    }

    /// Takes as many of the bytes as there is room for, and tells how many.
    pub fn send(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Some(tls) = &mut self.tls else {
            return match bytes {
                [] => Ok(0),
                _ => Ok(unless_blocked(self.socket.send(bytes))?.unwrap_or(0)),
            };
        };
        let count = tls.writer().write(bytes)?;
        if tls.wants_write() {
            unless_blocked(tls.write_tls(&mut self.socket))?;
        }
        Ok(count)
    }

    /// Whether the socket is yet to take something that [`send`](Self::send) has, or a handshake's.
    pub fn has_unsent(&self) -> bool {
        self.tls.as_ref().is_some_and(|tls| tls.wants_write())
    }
}

impl AsFd for Stream {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// The peer is sent the alert that says why, if the socket takes it.
impl Drop for Stream {
    fn drop(&mut self) {
        if let Some(tls) = &mut self.tls {
            tls.send_close_notify();
            tls.write_tls(&mut self.socket).ok();
        }
    }
}

fn unless_blocked(outcome: io::Result<usize>) -> io::Result<Option<usize>> {
    match outcome {
        Err(e) if matches!(e.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => Ok(None),
        _ => outcome.map(Some),
    }
}
