//! The socket by which `ovs-appctl` reaches weir, in the place of `ovs-vswitchd`'s.
//!
//! The client finds the process id in `ovs-vswitchd.pid`, believes it only if that process holds the
//! file's lock, and connects to `ovs-vswitchd.PID.ctl`. Each call is JSON-RPC with strings for
//! arguments, and is answered with text. Each client has a thread, so none waits for another.

mod arguments;
mod bfd;
mod bonds;
mod bridges;
mod commands;
mod conntrack;
mod daemon;
mod datapath;
mod trace;

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::thread::{self, ScopedJoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde_json::Value;
use weir_ovsdb::jsonrpc::{Decoder, Message};

use super::Control;
use super::private_socket::PrivateSocket;
use crate::pid_file::PidFile;
use crate::stop;

const DAEMON: &str = "ovs-vswitchd";
/// One more takes the place of the one that has been connected longest.
const MAX_CLIENTS: usize = 32;
const MAX_REQUEST_BYTES: usize = 1 << 20;
/// How long the answers that are on their way may keep weir from stopping.
const LAST_ANSWERS: Duration = Duration::from_millis(500);

/// Takes the right to be the switch daemon of a run directory, which one process has at a time, unless
/// weir's `own` file gives it that already.
pub(crate) fn claim(run_dir: &Path, own: Option<&PidFile>) -> Result<Option<PidFile>> {
    let path = run_dir.join(format!("{DAEMON}.pid"));
    if own.is_some_and(|file| file.is_at(&path)) {
        return Ok(None);
    }
    let made = std::fs::create_dir_all(run_dir).map_err(Into::into);
    made.and_then(|()| PidFile::lock(&path)).with_context(|| {
        let folder = run_dir.display();
        format!("cannot be the switch daemon of {folder}, which OVS_RUNDIR chooses")
    })
}

pub(crate) struct Server(PrivateSocket);

struct Client<'scope> {
    stream: UnixStream,
    thread: ScopedJoinHandle<'scope, io::Result<()>>,
}

/// That ends its thread, unless a command is running.
impl Drop for Client<'_> {
    fn drop(&mut self) {
        self.stream.shutdown(Shutdown::Both).ok();
    }
}

impl Server {
    pub fn bind(run_dir: &Path) -> Result<Self> {
        let path = run_dir.join(format!("{DAEMON}.{}.ctl", std::process::id()));
        let socket = PrivateSocket::bind(&path);
        let failure = || format!("cannot listen for ovs-appctl on {}", path.display());
        socket.map(Self).with_context(failure)
    }

    /// Serves until the workers are told to stop.
    pub fn run(mut self, control: &Control) {
        thread::scope(|scope| {
            let mut clients = VecDeque::<Client>::new();
            let start = |stream: UnixStream| {
                let theirs = stream.try_clone()?;
                let thread =
                    thread::Builder::new().spawn_scoped(scope, || serve(theirs, control))?;
                io::Result::Ok(Client { stream, thread })
            };
            while !control.workers.is_stopping() {
                let accepted = self.0.accept_within(stop::POLL);
                clients.retain(|client| !client.thread.is_finished());
                match accepted.map(start) {
                    Some(Ok(client)) => clients.push_back(client),
                    Some(Err(error)) => tracing::warn!("cannot serve ovs-appctl: {error}"),
                    None => {}
                }
                if clients.len() > MAX_CLIENTS {
                    tracing::warn!("dropped the oldest of {MAX_CLIENTS} clients like ovs-appctl");
                    clients.pop_front();
                }
            }
            (clients.iter()).for_each(|client| drop(client.stream.shutdown(Shutdown::Read)));
            let deadline = Instant::now() + LAST_ANSWERS;
            while Instant::now() < deadline && clients.iter().any(|it| !it.thread.is_finished()) {
                thread::sleep(stop::POLL);
            }
        });
    }
}

fn serve(mut stream: UnixStream, control: &Control) -> io::Result<()> {
    let (mut decoder, mut buffer) = (Decoder::new(MAX_REQUEST_BYTES), [0; 4096]);
    while let count @ 1.. = stream.read(&mut buffer)? {
        let mut input = &buffer[..count];
        while let Some(message) = (decoder.decode(&mut input))
            .inspect_err(|error| {
                tracing::warn!("dropped a client of the ovs-appctl socket: {error}")
            })
            .map_err(io::Error::other)?
        {
            if let Message::Request { id, method, params } = message {
                let mut bytes = Vec::new();
                let outcome = match answer(control, &method, &params) {
                    Ok(text) => Ok(text.into()),
                    Err(error) => Err(format!("{error:#}\n").into()),
                };
                Message::Response { id, outcome }.encode(&mut bytes);
                stream.write_all(&bytes)?;
            }
        }
    }
    Ok(())
}

fn answer(control: &Control, command: &str, params: &[Value]) -> Result<String> {
    let words = Option::<Vec<_>>::from_iter(params.iter().map(Value::as_str));
    commands::run(
        control,
        command,
        words.context("an argument is not a string")?,
    )
}
