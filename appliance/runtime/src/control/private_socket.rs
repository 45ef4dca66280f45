//! A listening Unix socket that only its owner can connect to, and that returns if its file is deleted.

use std::fs::{self, Permissions};
use std::os::fd::AsFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use socket2::{Domain, SockAddr, Socket, Type};

use crate::disk::{self, Folder, Inode};
use crate::socket_file::{SocketFile, shorten};

const BACKLOG: i32 = 64;
/// How often to look whether the file is still there.
const RENEW_INTERVAL: Duration = Duration::from_millis(250);

/// Removes the file when it is dropped.
pub struct PrivateSocket {
    path: PathBuf,
    folder: Folder,
    bound: Option<Bound>,
    next_check: Instant,
}

impl PrivateSocket {
    /// The file of a process that has died is replaced. On a full disk it is [pending](Self::pending).
    pub fn bind(path: &Path) -> Result<Self> {
        let lacks_room = |cause| disk::lacks_room(path, cause);
        let bound = Bound::at(path);
        if (bound.as_ref().err()).is_some_and(|it| it.downcast_ref().is_some_and(lacks_room)) {
            tracing::warn!("cannot make {} yet: its disk is full", path.display());
            return Ok(Self::pending(path));
        }
        Ok(Self {
            bound: Some(bound?),
            ..Self::pending(path)
        })
    }

    /// One that is bound as soon as it [can be](Self::renew).
    pub fn pending(path: &Path) -> Self {
        Self {
            path: path.to_owned(),
            folder: Folder::of(path),
            bound: None,
            next_check: Instant::now(),
        }
    }

    /// It never blocks.
    pub fn listener(&self) -> Option<&Socket> {
        self.bound.as_ref().map(|bound| &bound.socket)
    }

    /// Waits this long at most for a client, whose stream blocks. It [renews](Self::renew) the file too.
    pub fn accept_within(&mut self, wait: Duration) -> Option<UnixStream> {
        self.renew();
        let mut watched = (self.listener()).map(|it| PollFd::new(it.as_fd(), PollFlags::POLLIN));
        let timeout = PollTimeout::try_from(wait).ok()?;
        poll(watched.as_mut_slice(), timeout)
            .ok()
            .filter(|&ready| ready == 1)?;
        Some(self.listener()?.accept().ok()?.0.into())
    }

    /// Binds it again if its file or its folder is gone. Call this as often as is convenient.
    pub fn renew(&mut self) {
        if Instant::now() < self.next_check {
            return;
        }
        self.next_check = Instant::now() + RENEW_INTERVAL;
        if (self.bound.as_ref()).is_some_and(|bound| bound.is_at(&self.path)) {
            return;
        }
        let made = self.folder.restore().map_err(Into::into);
        let path = self.path.display();
        match made.and_then(|()| Bound::at(&self.path)) {
            Ok(bound) => {
                tracing::warn!("{path} was missing, and has been made again");
                self.bound = Some(bound);
            }
            Err(error) if self.bound.take().is_some() => {
                tracing::error!("{path} is gone, and cannot be made again yet: {error}");
            }
            Err(_) => {}
        }
    }
}

struct Bound {
    socket: Socket,
    identity: Inode,
    path: PathBuf,
}

impl Bound {
    fn at(path: &Path) -> Result<Self> {
        let (_folder, short) = shorten(path)?;
        match SocketFile::of(&short) {
            SocketFile::Nothing => {}
            SocketFile::OtherFile => bail!("a file that is no socket is there"),
            SocketFile::Stale => fs::remove_file(path)?,
            SocketFile::Server => bail!("another process is listening there"),
        }
        let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
        socket.bind(&SockAddr::unix(short)?)?;
        let bound = Self {
            socket,
            identity: identity(path).context("it was deleted at once")?,
            path: path.to_owned(),
        };
        // Nobody can connect before it listens.
        fs::set_permissions(path, Permissions::from_mode(0o600))?;
        bound.socket.listen(BACKLOG)?;
        Ok(bound)
    }

    fn is_at(&self, path: &Path) -> bool {
        identity(path) == Some(self.identity)
    }
}

impl Drop for Bound {
    fn drop(&mut self) {
        // Any other file of that name belongs to another process.
        if self.is_at(&self.path) {
            fs::remove_file(&self.path).ok();
        }
    }
}

fn identity(path: &Path) -> Option<Inode> {
    path.symlink_metadata().as_ref().map(disk::inode).ok()
}
