//! The file of a Unix socket that only its owner can connect to.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use socket2::{SockAddr, Socket};

use crate::socket_file::SocketFile;

/// Removes the file when it is dropped.
pub struct PrivateSocket(PathBuf);

impl PrivateSocket {
    /// Binds a socket that is not yet listening, so nobody can connect before the mode is set.
    /// The file of a process that has died is replaced.
    pub fn bind(socket: &Socket, path: &Path) -> Result<Self> {
        match SocketFile::of(path) {
            SocketFile::Nothing => {}
            SocketFile::OtherFile => bail!("a file that is no socket is there"),
            SocketFile::Stale => fs::remove_file(path)?,
            SocketFile::Server => bail!("another process is listening there"),
        }
        socket.bind(&SockAddr::unix(path)?)?;
        let bound = Self(path.to_owned());
        fs::set_permissions(path, Permissions::from_mode(0o600))?;
        Ok(bound)
    }
}

impl Drop for PrivateSocket {
    fn drop(&mut self) {
        fs::remove_file(&self.0).ok();
    }
}
