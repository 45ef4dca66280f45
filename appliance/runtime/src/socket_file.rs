//! What is at the path where a Unix socket is to be bound.

use std::io::ErrorKind;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixDatagram;
use std::path::Path;

pub enum SocketFile {
    Nothing,
    OtherFile,
    /// The socket of a process that was killed.
    Stale,
    /// A socket that is served, or that this user may not ask.
    Server,
}

impl SocketFile {
    pub fn of(path: &Path) -> Self {
        match path.symlink_metadata() {
            Err(_) => Self::Nothing,
            Ok(file) if !file.file_type().is_socket() => Self::OtherFile,
            // A datagram socket cannot connect to a live server either, so it asks without disturbing one.
            Ok(_) => match UnixDatagram::unbound().and_then(|probe| probe.connect(path)) {
                Err(error) if error.kind() == ErrorKind::ConnectionRefused => Self::Stale,
                _ => Self::Server,
            },
        }
    }
}
