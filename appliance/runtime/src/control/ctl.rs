//! The control socket in the state folder, which only its owner can use: both of its ends.
//!
//! A connection carries one exchange. The client sends a [`Request`] as JSON and closes its side.
//! The server sends `ok` or `error` on a line, then the text to show.

mod conntrack;
mod datasets;
mod inspection;
mod request;
mod switch;
mod telemetry;
mod warnings;

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};

pub use self::conntrack::ConntrackCommand;
pub use self::datasets::{DatasetCommand, IprepCommand, Values};
pub use self::inspection::MAX_ENTRIES;
pub use self::request::Request;
use super::Control;
use super::private_socket::PrivateSocket;
use crate::socket_file::shorten;
use crate::stop;

pub(crate) const FILE_NAME: &str = "control.sock";
const MAX_CLIENTS: usize = 8;
const MAX_REQUEST_BYTES: u64 = 1 << 20;
/// For a client to send its request, and to take each part of the answer.
const TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) struct Server(PrivateSocket);

impl Server {
    /// A run can do without this socket. `None` if another weir serves the folder, since clients
    /// mean that one even while it restarts.
    pub fn bind(state_dir: &Path) -> Option<Self> {
        let path = state_dir.join(FILE_NAME);
        let made = crate::state_dir::create(state_dir).map_err(Into::into);
        match made.and_then(|()| PrivateSocket::bind(&path)) {
            Ok(socket) => Some(Self(socket)),
            Err(error) => {
                let folder = state_dir.display();
                tracing::warn!(
                    "no control socket in {folder}: {error}; --state-dir chooses another folder"
                );
                (!path.exists()).then(|| Self(PrivateSocket::pending(&path)))
            }
        }
    }

    /// Serves until the workers are told to stop. A slow reload does not hold up other clients.
    pub fn run(mut self, control: &Control) {
        thread::scope(|scope| {
            let mut clients = Vec::new();
            while !control.workers.is_stopping() {
                clients.retain(|client: &thread::ScopedJoinHandle<_>| !client.is_finished());
                if clients.len() >= MAX_CLIENTS {
                    thread::sleep(stop::POLL);
                } else if let Some(stream) = self.0.accept_within(stop::POLL) {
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

pub(crate) fn connect(state_dir: &Path) -> io::Result<UnixStream> {
    shorten(&state_dir.join(FILE_NAME)).and_then(|(_folder, path)| UnixStream::connect(path))
}

/// Asks the weir that runs with this state folder.
pub fn ask(state_dir: &Path, request: &Request) -> Result<String> {
    let mut stream = connect(state_dir).map_err(|cause| {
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
