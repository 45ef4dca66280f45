//! The `out=` side of a `pcap:` port.

use std::fs::File;
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use weir_capture::Writer;
use weir_datapath::Now;
use weir_dpdk::Mbuf;

use super::queue::{TxError, TxQueue};
use crate::backpressure::WhenFull;
use crate::clock::Clock;
use crate::spool::{Spool, SpoolWriter, Spooler};

/// The frames that may wait for the disk.
pub const BACKLOG: usize = 4096;

/// Creates the file, and starts the thread that writes it.
pub fn start(path: &Path, when_full: WhenFull, clock: Clock) -> Result<Spooler<Mbuf>> {
    let writer =
        File::create(path).and_then(|file| Writer::new(BufWriter::with_capacity(256 << 10, file)));
    let writer = writer.with_context(|| format!("cannot write {}", path.display()))?;
    Spooler::start(
        "weir-pcap",
        BACKLOG,
        when_full,
        Recorder {
            path: path.to_owned(),
            writer,
            clock,
            scratch: Vec::new(),
            outcome: Ok(()),
        },
    )
}

impl TxQueue for Arc<Spool<Mbuf>> {
    fn send(&mut self, frames: &mut Vec<Mbuf>, now: Now) -> Result<(), TxError> {
        // Taken from the back, so that the first one refused can be put back with those behind it.
        frames.reverse();
        while let Some(mut frame) = frames.pop() {
            frame.set_time(now.arrival_of(&frame));
            if let Err(frame) = self.push(frame) {
                frames.push(frame);
                frames.reverse();
                return Err(TxError::Full);
            }
        }
        Ok(())
    }
}

struct Recorder {
    path: PathBuf,
    writer: Writer<BufWriter<File>>,
    clock: Clock,
    scratch: Vec<u8>,
    /// After a failure nothing more is written, so that the file is whole up to its end.
    outcome: io::Result<()>,
}

impl Recorder {
    fn attempt(&mut self, step: impl FnOnce(&mut Self) -> io::Result<()>) {
        if self.outcome.is_ok() {
            self.outcome = step(self).inspect_err(|error| {
                tracing::error!("recording to {} has stopped: {error}", self.path.display())
            });
        }
    }
}

impl SpoolWriter<Mbuf> for Recorder {
    fn write(&mut self, frame: Mbuf) {
        let date = frame.time() + self.clock.step();
        self.attempt(|this| this.writer.write(date, frame.contiguous(&mut this.scratch)));
    }

    fn flush(&mut self) {
        self.attempt(|this| this.writer.flush());
    }

    fn close(self) -> Result<()> {
        self.outcome
            .with_context(|| format!("cannot write {}", self.path.display()))
    }
}
