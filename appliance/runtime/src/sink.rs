//! Where a series of records goes: a file, a named pipe, a Unix socket or standard output.
//!
//! A sink belongs to a name, and not to what had that name at the start. It follows a file that is
//! rotated or deleted, and a reader that leaves and returns. Whoever reads gets whole records.

mod batch;
mod destination;
mod target;
#[cfg(test)]
mod tests;

use std::io;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

pub use self::batch::Batch;
use self::destination::Destination;
pub(crate) use self::target::{Format, Kind, Target, is_standard_output};
use crate::backpressure::WhenFull;
use crate::disk;
use crate::stop::{self, Stopped};

/// How often a sink with nothing to write looks at its name.
const IDLE_INTERVAL: Duration = Duration::from_millis(100);

/// See the [module](self).
pub struct Sink {
    target: Target,
    format: Format,
    when_full: WhenFull,
    /// `None` while there is no reader, or no room for a file.
    destination: Option<Destination>,
    next_check: Instant,
    cannot_reopen: bool,
}

/// A batch of which some records are lost.
#[derive(Debug)]
pub struct PartialWrite {
    /// The records that were written.
    pub written: usize,
    /// Why the others were not.
    pub cause: io::Error,
}

impl Sink {
    /// Appends lines to `path`, where `-` is standard output.
    ///
    /// With [`WhenFull::Wait`], this waits for a pipe's first reader, and writing fails once that
    /// has left. With [`WhenFull::Drop`], which is for a thread that nobody waits for, it starts
    /// without a reader or room on the disk, and writing waits for any reader.
    pub fn lines(path: &Path, when_full: WhenFull) -> Result<Self> {
        Self::open(path, Format::Lines, when_full)
    }

    pub(crate) fn open(path: &Path, format: Format, when_full: WhenFull) -> Result<Self> {
        let mut sink = Self {
            target: Target::new(path),
            format,
            when_full,
            destination: None,
            next_check: Instant::now(),
            cannot_reopen: false,
        };
        (sink.begin()).with_context(|| format!("cannot write {}", path.display()))?;
        Ok(sink)
    }

    fn begin(&mut self) -> Result<()> {
        let is_live = self.when_full == WhenFull::Drop;
        match self.connect() {
            Ok(()) => {}
            Err(error) if is_live && disk::lacks_room(&self.target.path, &error) => {
                tracing::warn!("cannot write {} yet: its disk is full", self.target);
            }
            Err(error) if self.target.lacks_reader(&error) => {
                if !is_live && self.target.kind() != Kind::Pipe {
                    bail!("nobody listens there: {error}");
                }
                tracing::warn!("nobody reads {} yet", self.target);
                if !is_live {
                    return self
                        .await_reader()
                        .map_err(|error| match stop::is_requested() {
                            true => Stopped.into(),
                            false => error.into(),
                        });
                }
            }
            Err(error) => return Err(error.into()),
        }
        Ok(())
    }

    /// Writes the batch's records, and empties it.
    pub fn write(&mut self, batch: &mut Batch) -> Result<(), PartialWrite> {
        let (mut next, mut too_long, mut cause) = (0, 0, None);
        while next < batch.len() {
            let Err(error) = self.write_from(batch, &mut next) else {
                break;
            };
            let is_too_long = destination::is_too_long(&error);
            cause = Some(error);
            if !is_too_long {
                break;
            }
            (next, too_long) = (next + 1, too_long + 1);
        }
        batch.clear();
        let written = next - too_long;
        cause.map_or(Ok(()), |cause| Err(PartialWrite { written, cause }))
    }

    /// Whether it is a pipe or standard output.
    pub fn is_pipe(&self) -> bool {
        self.target.kind() == Kind::Pipe || self.target.is_inherited()
    }

    /// Call this while there is nothing to write. It lets go of a rotated file, and meets a new reader.
    pub fn refresh(&mut self) {
        if Instant::now() >= self.next_check {
            self.next_check = Instant::now() + IDLE_INTERVAL;
            // The next write reports a failure.
            self.follow_name().ok();
        }
    }

    /// A record that a reader's leaving cut short goes whole to the next one.
    fn write_from(&mut self, batch: &Batch, next: &mut usize) -> io::Result<()> {
        loop {
            match self.follow_name() {
                Err(error) if self.can_wait_out(&error) => self.await_reader()?,
                outcome => outcome?,
            }
            let destination = self.destination.as_mut().ok_or(io::ErrorKind::BrokenPipe)?;
            match destination.write(batch, next) {
                Err(error) if self.can_wait_out(&error) && !stop::is_requested() => {
                    self.disconnect();
                    // One that hangs up at once, again and again, must not cost a core.
                    thread::sleep(stop::POLL);
                }
                outcome => return outcome,
            }
        }
    }

    /// Whether `error` only means that records must wait for the next reader.
    fn can_wait_out(&self, error: &io::Error) -> bool {
        self.when_full == WhenFull::Drop && self.target.lacks_reader(error)
    }

    fn await_reader(&mut self) -> io::Result<()> {
        loop {
            match self.connect() {
                Err(error) if self.target.lacks_reader(&error) && !stop::is_requested() => {
                    thread::sleep(stop::POLL);
                }
                outcome => return outcome,
            }
        }
    }

    fn disconnect(&mut self) {
        self.destination = None;
        tracing::warn!("the reader of {} has left", self.target);
    }

    /// Moves on to whatever has the name now. Fails only if nobody could read what is written next.
    fn follow_name(&mut self) -> io::Result<()> {
        let Some(open) = &self.destination else {
            return self.connect();
        };
        // A reader that has left a run that waits for it is not coming back, and the write says so.
        let is_for_good = self.when_full == WhenFull::Wait && self.target.kind() != Kind::File;
        if self.target.is_inherited() || is_for_good {
            return Ok(());
        } else if open.has_hung_up() {
            self.disconnect();
            return self.connect();
        } else if !self.target.has_moved() {
            return Ok(());
        }
        let is_deleted = open.is_deleted();
        match self.connect() {
            Err(error) if is_deleted => {
                // That frees its blocks, which may be just what a full disk needs.
                self.destination = None;
                return Err(error);
            }
            Err(error) if !std::mem::replace(&mut self.cannot_reopen, true) => {
                tracing::error!(
                    "cannot write {}: {error}; the old file is still used",
                    self.target
                );
            }
            _ => {}
        }
        Ok(())
    }

    fn connect(&mut self) -> io::Result<()> {
        let file = self.target.open(&self.format)?;
        let kind = self.target.kind();
        self.destination = Some(Destination::new(file, kind, &self.format, self.when_full));
        self.cannot_reopen = false;
        Ok(())
    }
}
