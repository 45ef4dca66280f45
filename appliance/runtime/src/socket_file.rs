//! What is at the path where a Unix socket is to be bound.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixDatagram;
use std::path::{Path, PathBuf};

use socket2::SockAddr;

use crate::disk::Folder;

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

/// A socket's path has room for only 107 bytes, so a longer one leads through its folder, for as
/// long as that is held open.
pub fn shorten(path: &Path) -> io::Result<(Option<File>, PathBuf)> {
    if SockAddr::unix(path).is_ok() {
        return Ok((None, path.to_owned()));
    }
    let folder = File::open(Folder::of(path).path)?;
    let through = PathBuf::from(format!("/proc/self/fd/{}", folder.as_raw_fd()));
    Ok((
        Some(folder),
        through.join(path.file_name().unwrap_or_default()),
    ))
}
