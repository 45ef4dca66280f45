//! The `out=` side of a `pcap:` port.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{io, mem};

use anyhow::{Result, bail};
use weir_capture::Writer;
use weir_datapath::Now;
use weir_dpdk::Mbuf;

use super::queue::{TxError, TxQueue};
use crate::backpressure::WhenFull;
use crate::clock::Clock;
use crate::sink::{Batch, Format, PartialWrite, Sink};
use crate::spool::{Spool, SpoolWriter, Spooler};
use crate::stop;

/// The frames that may wait for the disk.
pub const BACKLOG: usize = 4096;

/// Creates the file, and starts the thread that writes it.
pub fn start(path: &Path, when_full: WhenFull, clock: Clock) -> Result<Spooler<Mbuf>> {
    let mut encoder = Writer::new(Vec::new())?;
    let (name, format) = (
        path.to_owned(),
        Format::Headed(mem::take(encoder.get_mut())),
    );
    let recorder = Recorder {
        path: path.to_owned(),
        sink: stop::load(move || Sink::open(&name, format, when_full))?,
        encoder,
        batch: Batch::default(),
        clock,
        scratch: Vec::new(),
        lost: None,
        is_failing: false,
    };
    Spooler::start("weir-pcap", BACKLOG, when_full, recorder)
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
    sink: Sink,
    encoder: Writer<Vec<u8>>,
    batch: Batch,
    clock: Clock,
    scratch: Vec<u8>,
    /// How many frames, and why the last of them.
    lost: Option<(usize, io::Error)>,
    is_failing: bool,
}

impl SpoolWriter<Mbuf> for Recorder {
    fn write(&mut self, frame: Mbuf) {
        let date = frame.time() + self.clock.step();
        let encode = |bytes: &mut Vec<u8>| {
            self.encoder
                .write(date, frame.contiguous(&mut self.scratch))?;
            bytes.append(self.encoder.get_mut());
            Ok(())
        };
        if self.batch.push(encode).is_ok() && self.batch.is_full() {
            self.flush();
        }
    }

    fn flush(&mut self) {
        if self.batch.is_empty() {
            return self.sink.refresh();
        }
        let (frames, path) = (self.batch.len(), self.path.display());
        let outcome = self.sink.write(&mut self.batch);
        match (
            mem::replace(&mut self.is_failing, outcome.is_err()),
            &outcome,
        ) {
            (false, Err(it)) => tracing::error!("recording to {path} has stopped: {}", it.cause),
            (true, Ok(())) => tracing::info!("recording to {path} goes on"),
            _ => {}
        }
        if let Err(PartialWrite { written, cause }) = outcome {
            let before = self.lost.as_ref().map_or(0, |lost| lost.0);
            self.lost = Some((before + frames - written, cause));
        }
    }

    fn close(self) -> Result<()> {
        self.lost.map_or(Ok(()), |(frames, cause)| {
            bail!(
                "cannot write {}: {cause}; {frames} frames are missing",
                self.path.display()
            )
        })
    }
}
