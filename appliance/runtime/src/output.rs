//! An output of events: where they go, which of them, and in what form.

mod stats;

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use weir_detect::{EveOptions, Log, Provenance};

pub use self::stats::stats_event;
use crate::backpressure::WhenFull;
use crate::dns::Named;
use crate::sink::{Batch, Sink};

const SYSLOG_SOCKET: &str = "/dev/log";

/// The form of an output's lines.
#[derive(Clone, Debug)]
pub enum Layout {
    /// Every event, for people to read.
    Text,
    /// EVE JSON.
    Eve(EveOptions),
    /// Alerts, as in Suricata's `fast.log`.
    Fast,
    /// Alerts, as Suricata gives them to syslog.
    Brief,
}

/// How lines are marked for syslog.
#[derive(Clone, Debug)]
pub(crate) struct Syslog {
    pub identity: String,
    pub facility: u8,
    pub level: u8,
}

/// See the [module](self).
#[derive(Clone, Debug)]
pub struct Output {
    /// A file, a pipe or a Unix socket; `-` is standard output.
    pub path: PathBuf,
    /// The form of its lines.
    pub layout: Layout,
    /// If it cannot be opened, that is said and the others are written.
    pub is_optional: bool,
    /// What names it, for errors.
    pub origin: &'static str,
    /// It is a socket, even if there is none yet.
    is_socket: bool,
    /// What a file holds already is kept.
    pub(crate) appends: bool,
    /// Starts each line.
    pub(crate) prefix: String,
    syslog: Option<Syslog>,
}

impl Output {
    /// Appends to whatever `path` names.
    pub fn file(path: PathBuf, layout: Layout) -> Self {
        Self {
            path,
            layout,
            is_optional: false,
            origin: "--eve",
            is_socket: false,
            appends: true,
            prefix: String::new(),
            syslog: None,
        }
    }

    pub(crate) fn socket(path: PathBuf, layout: Layout) -> Self {
        Self {
            is_socket: true,
            ..Self::file(path, layout)
        }
    }

    pub(crate) fn syslog(syslog: Syslog, layout: Layout) -> Self {
        Self {
            syslog: Some(syslog),
            ..Self::socket(SYSLOG_SOCKET.into(), layout)
        }
    }

    /// Its file, unless it is a socket, which outputs can share.
    pub fn own_file(&self) -> Option<&Path> {
        (!self.is_socket).then_some(&self.path)
    }

    /// Gives `None`, and says why, if an optional output cannot be opened.
    pub fn open(&self, when_full: WhenFull) -> Result<Option<Sink>> {
        match self.sink(when_full).context(self.origin) {
            Err(error) if self.is_optional => {
                tracing::warn!("{error:#}; that output is left out");
                Ok(None)
            }
            sink => sink.map(Some),
        }
    }

    fn sink(&self, when_full: WhenFull) -> Result<Sink> {
        if self.is_socket {
            return Sink::lines(format!("unix:{}", self.path.display()).as_ref(), when_full);
        }
        let sink = Sink::lines(&self.path, when_full)?;
        if !self.appends && !sink.is_pipe() && self.path.is_file() {
            File::create(&self.path)
                .with_context(|| format!("cannot empty {}", self.path.display()))?;
        }
        Ok(sink)
    }

    /// Whether it names `log` among its records.
    pub(crate) fn lists(&self, log: Log) -> bool {
        matches!(&self.layout, Layout::Eve(eve) if eve.logs.iter().flatten().any(|&it| it == log))
    }

    /// Whether `event` is one for this output.
    pub fn takes(&self, event: &Named) -> bool {
        match &self.layout {
            Layout::Text => true,
            Layout::Eve(options) => options.takes(event.event()),
            Layout::Fast | Layout::Brief => event.event().signature().is_some(),
        }
    }

    /// Adds the line of an event that it [takes](Self::takes) to `batch`.
    pub fn push(
        &self,
        batch: &mut Batch,
        event: &Named,
        provenance: Provenance<'_>,
    ) -> io::Result<()> {
        batch.push(|line| {
            if let Some(syslog) = &self.syslog {
                let priority = syslog.facility << 3 | syslog.level;
                write!(
                    line,
                    "<{priority}>{}[{}]: ",
                    syslog.identity,
                    std::process::id()
                )?;
            }
            line.extend_from_slice(self.prefix.as_bytes());
            match &self.layout {
                Layout::Text => writeln!(line, "{event}"),
                Layout::Eve(options) => event.append_eve(line, provenance, options),
                Layout::Fast => event.event().append_fast(line),
                Layout::Brief => event.event().append_brief(line),
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::net::UnixDatagram;

    use weir_detect::Event;
    use weir_measure::Timestamp;

    use super::*;

    #[test]
    fn a_line_for_syslog_is_one_datagram_with_its_priority_and_its_sender() {
        let folder = tempfile::tempdir().unwrap();
        let syslog = Syslog {
            identity: "sensor".into(),
            facility: 21,
            level: 6,
        };
        let output = Output {
            path: folder.path().join("log"),
            prefix: "@cee: ".into(),
            ..Output::syslog(syslog, Layout::Eve(EveOptions::default()))
        };
        let daemon = UnixDatagram::bind(&output.path).unwrap();
        let event = Event::stats(Timestamp::from_secs(1), Default::default());
        let (event, mut batch) = (Named::by(&mut None, event).unwrap(), Batch::default());
        for _ in 0..2 {
            (output.push(&mut batch, &event, Provenance::default())).unwrap();
        }
        let mut sink = output.open(WhenFull::Wait).unwrap().unwrap();
        sink.write(&mut batch).unwrap();
        let mut message = [0; 512];
        let length = daemon.recv(&mut message).unwrap();
        let json =
            r#"{"timestamp":"1970-01-01T00:00:01.000000+0000","event_type":"stats","stats":{}}"#;
        let expected = format!("<174>sensor[{}]: @cee: {json}\n", std::process::id());
        assert_eq!(String::from_utf8_lossy(&message[..length]), expected);
    }
}
