//! Keeps a connection to `ovsdb-server`, for as long as weir runs.

use std::io::{self, ErrorKind};
use std::os::fd::AsFd;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use nix::poll::{PollFd, PollFlags, poll};
use tracing::{info, warn};
use weir_ovsdb::{Change, Client, Event};
use weir_text::Printable;

use super::{Database, Settings, columns};
use crate::control::openflow::{Address, Stream, Tls};

const DATABASE: &str = "Open_vSwitch";
/// `ovs-vswitchd` takes the same, so no two switches serve one database.
const LOCK: &str = "ovs_vswitchd";

/// Nothing but the server wakes this thread, so it looks at the ports this often, in milliseconds.
const WAIT: u8 = 20;
/// The pause after a failure doubles from the first of these to the second.
const SHORTEST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// A server that is silent on TCP for this long is probed, and after as long again is given up.
/// The kernel tells when a Unix socket's peer has gone.
const PROBE_INTERVAL: Duration = Duration::from_secs(5);

pub struct Connection<'a> {
    settings: &'a Settings,
    state: &'a Database,
    pub client: Client,
    stream: Option<Stream>,
    /// Those that the model has yet to follow.
    changes: Vec<Change>,
    /// Whether the database may lack what has been written to it.
    has_lost_writes: bool,
    /// Since when another switch has had the lock.
    contended: Option<Instant>,
    last_heard: Instant,
    is_probing: bool,
    next_attempt: Instant,
    pause: Duration,
    /// An outage is reported once for each cause, however many attempts it takes.
    last_failure: Option<String>,
}

impl<'a> Connection<'a> {
    pub fn new(state: &'a Database) -> Self {
        Self {
            settings: &state.settings,
            state,
            client: Client::new(DATABASE, LOCK, columns::tables()),
            stream: None,
            changes: Vec::new(),
            has_lost_writes: false,
            contended: None,
            last_heard: Instant::now(),
            is_probing: false,
            next_attempt: Instant::now(),
            pause: SHORTEST_PAUSE,
            last_failure: None,
        }
    }

    /// Waits a little for the server, and then [exchanges](Self::exchange).
    pub fn wait(&mut self) {
        let mut sockets = Vec::from_iter(self.stream.iter().map(|stream| {
            let mut events = PollFlags::POLLIN;
            let has_unsent = stream.has_unsent() || !self.client.unsent().is_empty();
            events.set(PollFlags::POLLOUT, has_unsent);
            PollFd::new(stream.as_fd(), events)
        }));
        poll(&mut sockets, WAIT).ok();
        self.exchange();
    }

    /// Sends and receives what it can without waiting.
    pub fn exchange(&mut self) {
        let outcome = match self.stream {
            Some(_) => self.transfer().and_then(|()| self.probe()),
            None if Instant::now() >= self.next_attempt => self.connect(),
            None => Ok(()),
        };
        if let Err(cause) = outcome {
            self.close(format!("{cause:#}"));
        }
        let is_in_charge = self.client.is_in_charge();
        if self.state.is_connected.swap(is_in_charge, Relaxed) != is_in_charge && is_in_charge {
            info!("following the database at {}", self.settings.address);
            self.state.sessions.fetch_add(1, Relaxed);
            (self.pause, self.last_failure) = (SHORTEST_PAUSE, None);
            self.has_lost_writes = true;
        }
    }

    pub fn take_changes(&mut self) -> Vec<Change> {
        std::mem::take(&mut self.changes)
    }

    /// Whether all has to be written again.
    pub fn take_lost_writes(&mut self) -> bool {
        std::mem::take(&mut self.has_lost_writes)
    }

    /// Whether another switch has the lock. For a while, that may be weir's own last connection, which
    /// the server has yet to find dead.
    pub fn is_displaced(&self) -> bool {
        let doubt = match self.settings.address {
            Address::Unix(_) => LONGEST_PAUSE,
            _ => 3 * PROBE_INTERVAL,
        };
        self.contended.is_some_and(|since| since.elapsed() > doubt)
    }

    fn connect(&mut self) -> Result<()> {
        let mut tls = self.settings.tls.as_ref().map(Tls::load).transpose()?;
        self.stream = Some(Stream::connect(&self.settings.address, tls.as_mut())?);
        (self.last_heard, self.is_probing) = (Instant::now(), false);
        self.client.connect();
        Ok(())
    }

    fn close(&mut self, cause: String) {
        if self.last_failure.as_ref() != Some(&cause) {
            warn!(
                "no database at {}: {}; bridges and ports stay as they are, and weir keeps trying",
                self.settings.address,
                Printable(&cause)
            );
        }
        self.client.disconnect();
        (self.stream, self.contended, self.last_failure) = (None, None, Some(cause));
        self.next_attempt = Instant::now() + self.pause;
        self.pause = LONGEST_PAUSE.min(self.pause * 2);
    }

    fn transfer(&mut self) -> Result<()> {
        let Some(stream) = &mut self.stream else {
            return Ok(());
        };
        let (mut bytes, mut events) = (Vec::new(), Vec::new());
        stream.receive(&mut bytes)?;
        if !bytes.is_empty() {
            (self.last_heard, self.is_probing) = (Instant::now(), false);
        }
        let received = self.client.receive(&bytes, &mut events);
        let sent = match stream.is_half_closed {
            true => Err(io::Error::new(
                ErrorKind::UnexpectedEof,
                "the server has hung up",
            )),
            false => stream.send(self.client.unsent()),
        };
        events.into_iter().for_each(|event| self.note(event));
        received?;
        self.client.mark_sent(sent?);
        Ok(())
    }

    fn note(&mut self, event: Event) {
        match event {
            Event::Changed(changes) => self.changes.extend(changes),
            Event::Locked(true) => self.contended = None,
            Event::Locked(false) => {
                warn!(
                    "another switch serves the database at {}, so weir waits until that one has ended",
                    self.settings.address
                );
                self.contended = Some(Instant::now());
            }
            Event::Failed(cause) => {
                self.state.failed_writes.fetch_add(1, Relaxed);
                self.has_lost_writes = true;
                if self.last_failure.as_ref() != Some(&cause) {
                    warn!("cannot write to the database: {}", Printable(&cause));
                    self.last_failure = Some(cause);
                }
            }
        }
    }

    fn probe(&mut self) -> Result<()> {
        let is_local = matches!(self.settings.address, Address::Unix(_));
        if !is_local && self.last_heard.elapsed() >= PROBE_INTERVAL {
            ensure!(!self.is_probing, "the server does not answer");
            self.client.probe();
            (self.last_heard, self.is_probing) = (Instant::now(), true);
        }
        Ok(())
    }
}
