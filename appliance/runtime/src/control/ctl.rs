//! The control socket in the state folder, which only its owner can use: both of its ends.
//!
//! A connection carries one exchange. The client sends a [`Request`] as JSON and closes its side.
//! The server sends `ok` or `error` on a line, then the text to show.

mod inspection;
mod request;
mod telemetry;

use std::fs::File;
use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use nix::poll::{PollFd, PollFlags, poll};
use socket2::{Domain, Socket, Type};

pub use self::inspection::MAX_ENTRIES;
pub use self::request::Request;
use super::Control;
use super::private_socket::PrivateSocket;

pub(crate) const FILE_NAME: &str = "control.sock";
const MAX_CLIENTS: usize = 8;
const MAX_REQUEST_BYTES: u64 = 1 << 20;
/// For a client to send its request, and to take each part of the answer.
const TIMEOUT: Duration = Duration::from_secs(2);
/// How often the server looks whether weir is stopping, in milliseconds.
const WAIT: u8 = 20;

/// A socket's path has room for only 107 bytes, so it leads through an open folder.
fn path_through(folder: &File) -> PathBuf {
    format!("/proc/self/fd/{}/{FILE_NAME}", folder.as_raw_fd()).into()
}

pub(crate) struct Server {
    listener: UnixListener,
    _file: PrivateSocket,
    _folder: File,
}

impl Server {
    pub fn bind(state_dir: &Path) -> Result<Self> {
        crate::state_dir::create(state_dir)?;
        let folder = File::open(state_dir)?;
        let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
        let file = PrivateSocket::bind(&socket, &path_through(&folder))?;
        socket.listen(MAX_CLIENTS as i32)?;
        Ok(Self {
            listener: socket.into(),
            _file: file,
            _folder: folder,
        })
    }

    /// Serves until the workers are told to stop. A slow reload does not hold up other clients.
    pub fn run(self, control: &Control) {
        thread::scope(|scope| {
            let mut clients = Vec::new();
            while !control.workers.is_stopping() {
                clients.retain(|client: &thread::ScopedJoinHandle<_>| !client.is_finished());
                let mut listener = [PollFd::new(self.listener.as_fd(), PollFlags::POLLIN)];
                let watched = usize::from(clients.len() < MAX_CLIENTS);
                if poll(&mut listener[..watched], WAIT) == Ok(1)
                    && let Ok((stream, _)) = self.listener.accept()
                {
                    clients.push(scope.spawn(move || serve(stream, control).ok()));
                }
            }
        });
    }
}

fn serve(mut stream: UnixStream, control: &Control) -> io::Result<()> {
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.set_write_timeout(Some(TIMEOUT))?;
    let mut request = Vec::new();
    (&stream)
        .take(MAX_REQUEST_BYTES)
        .read_to_end(&mut request)?;
    let request = serde_json::from_slice::<Request>(&request).with_context(|| {
        format!(
            "the running weir, version {}, does not know this request",
            env!("CARGO_PKG_VERSION")
        )
    });
    match request.and_then(|request| request.answer(control)) {
        Ok(text) => write!(stream, "ok\n{text}"),
        Err(error) => write!(stream, "error\n{error:#}"),
    }
}

/// Asks the weir that runs with this state folder.
pub fn ask(state_dir: &Path, request: &Request) -> Result<String> {
    let connected = File::open(state_dir).and_then(|f| UnixStream::connect(path_through(&f)));
    let mut stream = connected.map_err(|cause| {
        let help = match cause.kind() {
            io::ErrorKind::PermissionDenied => "only the user who runs weir can talk to it",
            _ => "is weir running, and with this --state-dir?",
        };
        anyhow!(
            "cannot reach {}: {cause}; {help}",
            state_dir.join(FILE_NAME).display()
        )
    })?;
    stream.write_all(&serde_json::to_vec(request)?)?;
    stream.shutdown(Shutdown::Write)?;
    match io::read_to_string(stream)?.split_once('\n') {
        Some(("ok", text)) => Ok(text.to_owned()),
        Some((_, error)) => Err(anyhow!("{error}")),
        None => Err(anyhow!("weir stopped before it answered")),
    }
}
