//! The name that a sink writes to, and how to open whatever has it.

use std::fmt;
use std::fs::{File, Metadata};
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::OFlag;
use socket2::{Domain, SockAddr, Socket, Type};

use crate::disk::{self, Folder, Inode};

/// Names a socket that need not be there yet.
const SOCKET_PREFIX: &str = "unix:";

/// What the records are.
#[derive(Clone)]
pub enum Format {
    /// Lines, which are added to those of earlier runs.
    Lines,
    /// Records behind this header, as in a capture. They replace those of earlier runs.
    Headed(Vec<u8>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    File,
    /// Or a terminal, or any other device.
    Pipe,
    StreamSocket,
    /// Each record is a message of its own.
    DatagramSocket,
}

impl Kind {
    fn of(file: &Metadata) -> Self {
        match file.file_type() {
            it if it.is_socket() => Self::StreamSocket,
            it if it.is_fifo() || it.is_char_device() => Self::Pipe,
            _ => Self::File,
        }
    }
}

pub struct Target {
    pub path: PathBuf,
    folder: Folder,
    /// The last that was seen. It lasts while nothing has the name, so that no file is put where a
    /// reader is about to make its socket again.
    kind: Kind,
    /// What had the name when it was last opened.
    opened: Option<Inode>,
}

/// Whether `path` is a name of standard output.
pub fn is_standard_output(path: &Path) -> bool {
    let names = ["-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"];
    names.iter().any(|name| path == Path::new(name))
}

fn is_standard_error(path: &Path) -> bool {
    let names = ["/dev/stderr", "/dev/fd/2", "/proc/self/fd/2"];
    names.iter().any(|name| path == Path::new(name))
}

impl Target {
    pub fn new(name: &Path) -> Self {
        let socket = name.to_str().and_then(|it| it.strip_prefix(SOCKET_PREFIX));
        let path = socket.map_or(name, Path::new);
        let expected = socket.map_or(Kind::File, |_| Kind::StreamSocket);
        Self {
            path: path.to_owned(),
            folder: Folder::of(path),
            kind: path.metadata().as_ref().map_or(expected, Kind::of),
            opened: None,
        }
    }

    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// Standard output and standard error are not opened by name. That fails where they are
    /// sockets, as under systemd, and cannot bring a reader back.
    pub fn is_inherited(&self) -> bool {
        is_standard_output(&self.path) || is_standard_error(&self.path)
    }

    /// Whether the name no longer leads to what was opened. A connection outlives its socket's name.
    pub fn has_moved(&self) -> bool {
        match self.path.metadata() {
            Ok(named) => Some(disk::inode(&named)) != self.opened,
            Err(_) => self.kind == Kind::File,
        }
    }

    /// Whether `error` says that a pipe or a socket has no reader for the moment.
    pub fn lacks_reader(&self, error: &io::Error) -> bool {
        use ErrorKind::*;
        let is_absent = error.raw_os_error() == Some(Errno::ENXIO as i32)
            || matches!(
                error.kind(),
                BrokenPipe
                    | ConnectionRefused
                    | ConnectionReset
                    | NotConnected
                    | NotFound
                    | WouldBlock
            );
        is_absent && self.kind != Kind::File && !self.is_inherited()
    }

    /// It never waits for a reader.
    pub fn open(&mut self, format: &Format) -> io::Result<File> {
        if is_standard_output(&self.path) {
            return self.inherit(io::stdout().as_fd());
        } else if is_standard_error(&self.path) {
            return self.inherit(io::stderr().as_fd());
        }
        let named = self.path.metadata().ok();
        let kind = named.as_ref().map_or(self.kind, Kind::of);
        let (file, kind) = match kind {
            Kind::File => (self.open_file(format)?, kind),
            Kind::Pipe => (appending().open(&self.path)?, kind),
            Kind::StreamSocket | Kind::DatagramSocket => connect(&self.path)?,
        };
        let opened = match named {
            Some(socket) if socket.file_type().is_socket() => socket,
            _ => file.metadata()?,
        };
        (self.kind, self.opened) = (kind, Some(disk::inode(&opened)));
        Ok(file)
    }

    fn inherit(&mut self, stream: BorrowedFd<'_>) -> io::Result<File> {
        let file = File::from(stream.try_clone_to_owned()?);
        self.kind = Kind::of(&file.metadata()?);
        Ok(file)
    }

    fn open_file(&self, format: &Format) -> io::Result<File> {
        if self.opened.is_some() {
            self.folder.restore()?;
        }
        let file = appending().create(true).open(&self.path)?;
        if self.opened.is_none() && matches!(format, Format::Headed(_)) {
            file.set_len(0)?;
        }
        Ok(file)
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.path.display().fmt(f)
    }
}

fn appending() -> std::fs::OpenOptions {
    let mut options = File::options();
    options.append(true).custom_flags(OFlag::O_NONBLOCK.bits());
    options
}

/// A socket's file does not show its type, so each is tried.
fn connect(path: &Path) -> io::Result<(File, Kind)> {
    let (_folder, path) = crate::socket_file::shorten(path)?;
    let address = SockAddr::unix(path)?;
    for (kind, of_socket) in [
        (Kind::StreamSocket, Type::STREAM),
        (Kind::DatagramSocket, Type::DGRAM),
        (Kind::DatagramSocket, Type::SEQPACKET),
    ] {
        let socket = Socket::new(Domain::UNIX, of_socket.nonblocking(), None)?;
        match socket.connect(&address) {
            Err(error) if error.raw_os_error() == Some(Errno::EPROTOTYPE as i32) => {}
            outcome => return outcome.map(|()| (OwnedFd::from(socket).into(), kind)),
        }
    }
    Err(Errno::EPROTOTYPE.into())
}
