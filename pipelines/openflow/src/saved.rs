//! The file that keeps what controllers did to the tables over a restart.
//!
//! It is a journal in flow-file syntax, which is replayed over the flow file at the start:
//!
//! ```text
//! weir saved flows, version 1
//! + 1700000000 table=0, priority=5,tcp actions=output:2
//! - table=0, priority=0 actions=NORMAL
//! .
//! ```
//!
//! `+` puts a flow or group in place, as of that second. `-` removes one, and names it in full, so
//! that a flow which the flow file has changed since stays. Lines count once a `.` follows them,
//! so a crash cannot leave half a change. They are written before the change is acknowledged, and
//! reach the disk within a second. When most are obsolete, the file is replaced.

use std::fmt::{Display, Write as _};
use std::fs::{self, File, OpenOptions};
use std::io::{self, Write as _};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use tracing::{info, warn};
use weir_measure::Timestamp;
use weir_switch::{Change, Flow, Origin, Selector, Tables, parse_change};
use weir_text::{Diagnostic, Line, Source};

const HEADING: &str = "weir saved flows, version ";
const VERSION: &str = "1";
/// The journal may grow this many lines beyond twice what it had to hold.
const SLACK: usize = 10_000;

/// Why saved flows cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum SavedFlowsError {
    /// The file cannot be read or written.
    #[error("cannot keep flows in {}: {cause}", .path.display())]
    Io {
        /// The file.
        path: PathBuf,
        /// The system's reason.
        cause: io::Error,
    },
    /// It is damaged, or of another version.
    #[error("{0}")]
    Content(Box<Diagnostic>),
}

#[derive(Debug)]
pub(crate) struct SavedFlows {
    path: PathBuf,
    /// Absent after a failure, until the whole file has been written again.
    file: Option<File>,
    /// The tables as they were when the flow file was last read.
    base: Tables,
    unwritten: String,
    lines: usize,
    is_synced: bool,
    pub failures: u64,
}

impl SavedFlows {
    /// Replays the file, if there is one, over `tables`, and starts it afresh.
    pub fn open(path: &Path, tables: &mut Tables) -> Result<Self, SavedFlowsError> {
        let io_error = |cause| SavedFlowsError::Io {
            path: path.to_owned(),
            cause,
        };
        let mut restored = tables.clone();
        match fs::read(path) {
            Ok(bytes) => replay(
                &Source::decode(path.display().to_string(), bytes),
                &mut restored,
            )
            .map_err(|error| {
                let help = "to start without the saved flows, move this file away";
                SavedFlowsError::Content(Box::new(error.with_help(help)))
            })?,
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {}
            Err(cause) => return Err(io_error(cause)),
        }
        let mut saved = Self {
            path: path.to_owned(),
            file: None,
            base: tables.clone(),
            unwritten: String::new(),
            lines: 0,
            is_synced: true,
            failures: 0,
        };
        saved.replace(&restored).map_err(io_error)?;
        if saved.lines > 0 {
            let (changes, path) = (saved.lines, path.display());
            info!("restored {changes} changes that were made over OpenFlow, from {path}");
        }
        *tables = restored;
        Ok(saved)
    }

    pub fn put(&mut self, what: &impl Display, when: Timestamp) {
        self.note(format_args!("+ {} {what}", when.as_secs()));
    }

    pub fn remove(&mut self, what: &impl Display) {
        self.note(format_args!("- {what}"));
    }

    /// Forgets what has been noted since the last commit.
    pub fn abandon(&mut self) {
        self.unwritten.clear();
    }

    /// Hands what has been noted to the kernel, where it is safe from the end of this process.
    pub fn commit(&mut self) {
        if !self.unwritten.is_empty() {
            let text = std::mem::take(&mut self.unwritten) + ".\n";
            self.is_synced = false;
            if let Some(Err(cause)) = self.file.as_mut().map(|f| f.write_all(text.as_bytes())) {
                self.fail(&cause);
            }
        }
    }

    /// Takes `tables`, whose flow file has just been read, as the new start.
    pub fn rebase(&mut self, tables: &Tables) {
        self.base = tables.clone();
        self.replace(tables)
            .unwrap_or_else(|cause| self.fail(&cause));
    }

    /// Gets the file to the disk, and replaces it if it has grown too long or a write has failed.
    pub fn maintain(&mut self, tables: &Tables) {
        let needed = tables.flow_count() + self.base.flow_count() + tables.groups().count();
        let done = match &self.file {
            Some(file) if self.lines <= 2 * needed + SLACK => match self.is_synced {
                true => Ok(()),
                false => file.sync_data(),
            },
            _ => self.replace(tables),
        };
        self.is_synced = true;
        done.unwrap_or_else(|cause| self.fail(&cause));
    }

    fn note(&mut self, line: std::fmt::Arguments) {
        writeln!(self.unwritten, "{line}").expect("a string takes any text");
        self.lines += 1;
    }

    fn fail(&mut self, cause: &io::Error) {
        self.failures += 1;
        if self.file.take().is_some() {
            let path = self.path.display();
            warn!(
                "cannot save flows in {path}: {cause}; they stay in force, and weir keeps trying"
            );
        }
    }

    /// Writes the shortest journal that leads from the flow file to `tables`.
    fn replace(&mut self, tables: &Tables) -> io::Result<()> {
        (self.unwritten, self.lines) = (format!("{HEADING}{VERSION}\n"), 0);
        let base = self.base.clone();
        for entry in base.groups().filter(|entry| entry.origin == Origin::File) {
            if tables.group(entry.group.id).is_none() {
                self.remove(&entry.group);
            }
        }
        for entry in base.flows().filter(|entry| entry.origin == Origin::File) {
            if tables.counterpart(&entry.flow).is_none() && !entry.flow.has_timeout() {
                self.remove(&entry.flow);
            }
        }
        for entry in tables.groups().filter(|entry| entry.origin != Origin::File) {
            self.put(&entry.group, entry.created);
        }
        for entry in tables
            .flows_by_age()
            .filter(|entry| entry.origin != Origin::File)
        {
            self.put(&entry.flow, entry.modified);
        }
        let (text, temporary) = (
            std::mem::take(&mut self.unwritten) + ".\n",
            self.path.with_extension("new"),
        );
        let mut options = OpenOptions::new();
        let mut file = options
            .write(true)
            .create(true)
            .truncate(true)
            .mode(0o600)
            .open(&temporary)?;
        file.write_all(text.as_bytes())?;
        file.sync_data()?;
        fs::rename(temporary, &self.path)?;
        self.file = Some(file);
        self.path
            .parent()
            .map_or(Ok(()), |folder| File::open(folder.join("."))?.sync_all())
    }
}

fn replay(source: &Source, tables: &mut Tables) -> Result<(), Diagnostic> {
    let mut lines = source.lines().filter(|line| !line.text.is_empty());
    if let Some(first) = lines.next() {
        let whole = 0..first.text.len();
        match first.text.strip_prefix(HEADING) {
            Some(VERSION) => {}
            Some(_) => {
                return Err(first.error(whole, format!("this weir reads version {VERSION}")));
            }
            None => return Err(first.error(whole, "this is not a file of saved flows")),
        }
    }
    let mut unconfirmed = Vec::new();
    for line in lines {
        match line.text {
            "." => (unconfirmed.drain(..)).try_for_each(|line| replay_line(&line, tables))?,
            _ => unconfirmed.push(line),
        }
    }
    Ok(())
}

fn replay_line(line: &Line, tables: &mut Tables) -> Result<(), Diagnostic> {
    let damaged = || line.error(0..line.text.len(), "this line is damaged");
    let (second, text) = match line.text.split_once(' ') {
        Some(("-", text)) => (None, text),
        Some(("+", rest)) => {
            let (second, text) = rest.split_once(' ').ok_or_else(damaged)?;
            (Some(second.parse().map_err(|_| damaged())?), text)
        }
        _ => return Err(damaged()),
    };
    let is_there = |flow: &Flow| tables.counterpart(flow).is_some_and(|e| e.flow == *flow);
    let change = match (
        second,
        parse_change(&Line { text, ..*line }, tables.ports())?,
    ) {
        (Some(_), Some(Change::AddGroup(group))) if tables.group(group.id).is_some() => {
            Change::ModifyGroup(group)
        }
        (Some(_), Some(change @ (Change::AddFlow(_) | Change::AddGroup(_)))) => change,
        (None, Some(Change::AddFlow(flow))) if is_there(&flow) => {
            Change::DeleteFlows(Selector::exactly(&flow))
        }
        (None, Some(Change::AddGroup(group)))
            if tables.group(group.id).is_some_and(|e| e.group == group) =>
        {
            Change::DeleteGroups(Some(group.id))
        }
        (None, Some(Change::AddFlow(_) | Change::AddGroup(_))) => return Ok(()),
        _ => return Err(damaged()),
    };
    // The flow file may have lost a group that this flow used.
    let when = Timestamp::from_secs(second.unwrap_or(0));
    if let Err(error) = tables.apply(change, Origin::Controller, when) {
        warn!(
            "{}",
            line.error(0..line.text.len(), format!("not restored: {error}"))
        );
    }
    Ok(())
}
