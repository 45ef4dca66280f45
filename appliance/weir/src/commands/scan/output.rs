//! Where a scan's events go, and in what form.

use std::io;
use std::time::{Duration, Instant};

use anyhow::Result;
use indicatif::ProgressBar;
use weir_detect::Provenance;
use weir_runtime::WhenFull;
use weir_runtime::dns::{Named, Naming};
use weir_runtime::output::{Layout, Output};
use weir_runtime::sink::{Batch, Sink};
use weir_text::Printable;

use super::series::is_folder;
use super::{Events, Flags};

/// Too short for a person to notice, and long enough to fill a batch.
const FLUSH_INTERVAL: Duration = Duration::from_millis(20);

pub struct Outputs {
    open: Vec<OpenOutput>,
    /// Readable lines start with their capture's name.
    named: bool,
    naming: Option<Naming>,
    flushed: Instant,
}

struct OpenOutput {
    output: Output,
    sink: Sink,
    batch: Batch,
}

impl Outputs {
    /// Without any, events are printed as text.
    pub fn open(flags: &Flags, mut outputs: Vec<Output>, naming: Option<Naming>) -> Result<Self> {
        if outputs.is_empty() {
            outputs.push(Output::file("-".into(), Layout::Text));
        }
        let mut open = Vec::new();
        for output in outputs {
            if let Some(sink) = output.open(WhenFull::Wait)? {
                let batch = Batch::default();
                open.push(OpenOutput {
                    output,
                    sink,
                    batch,
                });
            }
        }
        Ok(Self {
            open,
            named: flags.captures.len() > 1 || flags.captures.iter().any(|it| is_folder(it)),
            naming,
            flushed: Instant::now(),
        })
    }

    /// The last lines may be held until a later call, or a [flush](Self::flush).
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
            for open in self.open.iter_mut().filter(|it| it.output.takes(&event)) {
                match open.is_text() && self.named {
                    true => (open.batch).push_line(format_args!("{}: {event}", Printable(capture))),
                    false => open.output.push(&mut open.batch, &event, provenance),
                }?;
                if open.batch.is_full() {
                    open.flush(bar)?;
                }
            }
        }
        let holds_lines = self.open.iter().any(|open| !open.batch.is_empty());
        match holds_lines && self.flushed.elapsed() >= FLUSH_INTERVAL {
            true => self.flush(bar),
            false => Ok(()),
        }
    }

    pub fn flush(&mut self, bar: &ProgressBar) -> io::Result<()> {
        self.flushed = Instant::now();
        self.open.iter_mut().try_for_each(|open| open.flush(bar))
    }

    /// Whether the only reader may leave for having all that it wants. A collector's socket may not.
    pub fn is_pipe(&self) -> bool {
        matches!(&self.open[..], [only] if only.sink.is_pipe())
    }
}

impl OpenOutput {
    fn is_text(&self) -> bool {
        matches!(self.output.layout, Layout::Text)
    }

    fn flush(&mut self, bar: &ProgressBar) -> io::Result<()> {
        if self.batch.is_empty() {
            return Ok(());
        }
        let is_text = self.is_text();
        let mut write = || (self.sink.write(&mut self.batch)).map_err(|partial| partial.cause);
        if is_text { bar.suspend(write) } else { write() }
    }
}
