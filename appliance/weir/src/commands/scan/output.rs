//! Where a scan's events go, and in what form.

use std::io;
use std::path::Path;

use anyhow::{Context, Result};
use indicatif::ProgressBar;
use weir_detect::Provenance;
use weir_runtime::WhenFull;
use weir_runtime::dns::{Named, Naming};
use weir_runtime::sink::{Batch, Sink};
use weir_text::Printable;

use super::series::is_folder;
use super::{Events, Flags};

pub struct Output {
    sink: Sink,
    batch: Batch,
    json: bool,
    /// Readable lines start with their capture's name.
    named: bool,
    naming: Option<Naming>,
}

impl Output {
    pub fn open(flags: &Flags, naming: Option<Naming>) -> Result<Self> {
        let path = flags.eve.as_deref().unwrap_or(Path::new("-"));
        Ok(Self {
            sink: Sink::lines(path, WhenFull::Wait).context("--eve")?,
            batch: Batch::default(),
            json: flags.eve.is_some(),
            named: flags.captures.len() > 1 || flags.captures.iter().any(|it| is_folder(it)),
            naming,
        })
    }

    pub fn write(
        &mut self,
        events: &mut Events,
        capture: &str,
        bar: &ProgressBar,
    ) -> io::Result<()> {
        for (event, packet) in events.0.drain(..) {
            let Some(event) = Named::by(&mut self.naming, event) else {
                continue;
            };
            let provenance = Provenance {
                pcap_filename: Some(capture),
                pcap_cnt: packet,
                ..Provenance::default()
            };
            match (self.json, self.named) {
                (true, _) => self.batch.push(|line| event.write_eve(line, provenance)),
                (_, true) => {
                    (self.batch).push_line(format_args!("{}: {event}", Printable(capture)))
                }
                (_, false) => self.batch.push_line(event),
            }?;
            if self.batch.is_full() {
                self.flush(bar)?;
            }
        }
        self.flush(bar)
    }

    /// Whether its reader may leave for having all that it wants. A collector's socket may not.
    pub fn is_pipe(&self) -> bool {
        self.sink.is_pipe()
    }

    fn flush(&mut self, bar: &ProgressBar) -> io::Result<()> {
        if self.batch.is_empty() {
            return Ok(());
        }
        let mut write = || (self.sink.write(&mut self.batch)).map_err(|partial| partial.cause);
        if self.json {
            write()
        } else {
            bar.suspend(write)
        }
    }
}
