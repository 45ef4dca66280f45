//! One open file, pipe or socket, and how whole records are written to it.

use std::fs::File;
use std::io::{self, ErrorKind, Seek, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::{FileExt, MetadataExt};

use nix::errno::Errno;
use nix::libc::PIPE_BUF;
use nix::poll::{PollFd, PollFlags, poll};

use super::batch::Batch;
use super::target::{Format, Kind};
use crate::backpressure::WhenFull;
use crate::stop::{self, GracePeriod};

pub struct Destination {
    file: File,
    kind: Kind,
    format: Format,
    when_full: WhenFull,
    /// Whether a record can follow what was written last.
    is_at_boundary: bool,
    /// Its reader has kept a process from stopping, and is not waited for again.
    is_given_up: bool,
}

/// Whether `error` is about one record, which is longer than a message can be.
pub fn is_too_long(error: &io::Error) -> bool {
    error.raw_os_error() == Some(Errno::EMSGSIZE as i32)
}

impl Destination {
    pub fn new(file: File, kind: Kind, format: &Format, when_full: WhenFull) -> Self {
        let mut this = Self {
            file,
            kind,
            format: format.clone(),
            when_full,
            is_at_boundary: false,
            is_given_up: false,
        };
        if let Format::Headed(_) = format {
            // A capture without packets has a header too. The next write reports a failure.
            this.reach_boundary().ok();
        }
        this
    }

    pub fn is_deleted(&self) -> bool {
        self.kind != Kind::File || !self.file.metadata().is_ok_and(|file| file.nlink() > 0)
    }

    pub fn has_hung_up(&self) -> bool {
        self.kind != Kind::File && self.poll(PollFlags::empty(), 0)
    }

    /// Writes the records from `next` on, and moves that past each one that is written whole.
    pub fn write(&mut self, batch: &Batch, next: &mut usize) -> io::Result<()> {
        self.reach_boundary()?;
        while *next < batch.len() {
            let records = match self.kind {
                Kind::File => batch.len() - *next,
                Kind::DatagramSocket => 1,
                // So much goes into a pipe in one piece, whoever else writes to it.
                Kind::Pipe | Kind::StreamSocket => batch.fitting(*next, PIPE_BUF).max(1),
            };
            let mut sent = 0;
            let outcome = self.send(batch.bytes(*next, records), &mut sent);
            let whole = batch.fitting(*next, sent);
            self.truncate(sent - batch.bytes(*next, whole).len());
            *next += whole;
            outcome?;
        }
        Ok(())
    }

    /// Writes a header where one is due, or ends a line that was torn, also by another process.
    fn reach_boundary(&mut self) -> io::Result<()> {
        let lead = match (&self.format, self.kind) {
            // A file may be emptied at any time, as by logrotate's `copytruncate`.
            (Format::Headed(header), Kind::File) if self.file.metadata()?.len() == 0 => {
                header.clone()
            }
            _ if self.is_at_boundary => return Ok(()),
            (Format::Lines, Kind::File) if self.ends_mid_line() => b"\n".to_vec(),
            (Format::Lines, _) | (_, Kind::File) => Vec::new(),
            (Format::Headed(header), _) => header.clone(),
        };
        let mut sent = 0;
        self.send(&lead, &mut sent)
            .inspect_err(|_| self.truncate(sent))?;
        self.is_at_boundary = true;
        Ok(())
    }

    fn ends_mid_line(&self) -> bool {
        let last_byte = || {
            let readable = File::open(format!("/proc/self/fd/{}", self.file.as_raw_fd())).ok()?;
            let (mut byte, len) = ([0], readable.metadata().ok()?.len());
            readable
                .read_exact_at(&mut byte, len.checked_sub(1)?)
                .ok()?;
            Some(byte[0])
        };
        last_byte().is_some_and(|byte| byte != b'\n')
    }

    fn send(&mut self, bytes: &[u8], sent: &mut usize) -> io::Result<()> {
        while *sent < bytes.len() {
            let rest = &bytes[*sent..];
            // Standard output is shared, and must be left blocking. This much never blocks once there is room.
            let part = match self.kind {
                Kind::File | Kind::DatagramSocket => rest,
                Kind::Pipe | Kind::StreamSocket => &rest[..rest.len().min(PIPE_BUF)],
            };
            if self.kind != Kind::File {
                self.await_room()?;
            }
            match self.file.write(part) {
                Ok(0) => return Err(ErrorKind::WriteZero.into()),
                Ok(bytes) => *sent += bytes,
                Err(error)
                    if matches!(error.kind(), ErrorKind::Interrupted | ErrorKind::WouldBlock) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// A thread that nobody waits for never gives up, since it can be left behind.
    fn await_room(&mut self) -> io::Result<()> {
        let mut period = GracePeriod::new(stop::GRACE);
        while !self.is_given_up {
            if self.poll(PollFlags::POLLOUT, stop::POLL.as_millis() as u8) {
                return Ok(());
            }
            self.is_given_up = self.when_full == WhenFull::Wait && period.is_over();
        }
        Err(io::Error::other(
            "its reader takes nothing, and weir is stopping",
        ))
    }

    /// Whether it is ready for `events`, or has failed.
    fn poll(&self, events: PollFlags, millis: u8) -> bool {
        poll(&mut [PollFd::new(self.file.as_fd(), events)], millis) == Ok(1)
    }

    /// Cuts the start of a record off a file's end, unless another writer has added to it since.
    fn truncate(&mut self, bytes: usize) {
        let is_file = self.kind == Kind::File;
        let mut cut = || {
            let len = self.file.metadata().ok()?.len();
            let whole = len.checked_sub(bytes as u64)?;
            (self.file.stream_position().ok()? == len).then_some(())?;
            self.file.set_len(whole).ok()?;
            self.file.seek(io::SeekFrom::Start(whole)).ok()
        };
        if bytes > 0 && is_file && cut().is_none() {
            self.is_at_boundary = false;
        }
    }
}
