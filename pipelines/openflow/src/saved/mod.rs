//! The file that keeps what controllers did to the tables over a restart.
//!
//! It is a journal in flow-file syntax, which is replayed over the flow file at the start:
//!
//! ```text
//! weir saved flows, version 4
//! port 1 "lan"
//! port 2 "wan"
//! + 1700000000 table=0, priority=5,tcp actions=output:2
//! commit
//! - table=0, priority=0 actions=NORMAL
//! + 0 tlv-map {class=0x102,type=0x80,len=4}->tun_metadata0
//! commit
//! ```
//!
//! `port` says which port a number stands for in all of this file. `+` puts a flow, a group, a meter, a
//! mapping or the fragment mode in place, as of that second. `-` removes one, and names it in full,
//! so that a flow which the flow file has changed since stays. Lines count once a `commit` follows
//! them, so a crash cannot leave half a change. They are written before the change is acknowledged,
//! and reach the disk within a second.
//!
//! The file is replaced whole at the start, at the end, when a port takes another's name or number, and when most of
//! it is obsolete. What comes before the first `commit` is that snapshot, which no crash can tear.
//!
//! Version 3 has `port` lines only at the top. Version 2 has only flows and groups. Version 1 has no `port` lines either, and has `.` for `commit`.

mod file;
mod ports;
mod replay;

use std::fmt::{Display, Write as _};
use std::io;
use std::path::{Path, PathBuf};

use tracing::{info, warn};
use weir_measure::Timestamp;
use weir_switch::{FragmentMode, OfPort, Origin, Tables, TlvMap};
use weir_text::{Diagnostic, Source};

use self::file::JournalFile;
use self::replay::Restored;

const HEADING: &str = "weir saved flows, version ";
const VERSION: &str = "4";
const COMMIT: &str = "commit";
const TLV_MAP: &str = "tlv-map ";
/// The journal may grow this many lines beyond twice what it had to hold.
const SLACK: usize = 10_000;
/// Peers wait while a snapshot is made. After a failure, one round of upkeep is left out for so
/// many of its lines.
const LINES_PER_PAUSE: usize = 20_000;

/// Why saved flows cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum SavedFlowsError {
    /// The file cannot be read.
    #[error("cannot read the saved flows in {}: {cause}", .path.display())]
    Io {
        /// The file.
        path: PathBuf,
        /// The system's reason.
        cause: io::Error,
    },
    /// It is damaged, or of a later version.
    #[error("{0}")]
    Content(Box<Diagnostic>),
}

/// Whether the flows that are saved at `path`, if any, could be restored over `tables`. The file
/// is left as it is.
pub fn check_saved_flows(path: &Path, tables: &Tables) -> Result<(), SavedFlowsError> {
    read(path, tables).map(drop)
}

fn read(path: &Path, tables: &Tables) -> Result<(JournalFile, Option<Restored>), SavedFlowsError> {
    let (file, bytes) = JournalFile::read(path).map_err(|cause| SavedFlowsError::Io {
        path: path.to_owned(),
        cause,
    })?;
    let restore = |bytes| {
        let source = Source::decode(path.display().to_string(), bytes);
        replay::restore(&source, tables).map_err(|error| {
            let help = "to start without the saved flows, move this file away";
            SavedFlowsError::Content(Box::new(error.with_help(help)))
        })
    };
    Ok((file, bytes.map(restore).transpose()?))
}

#[derive(Debug)]
pub(crate) struct SavedFlows {
    file: JournalFile,
    /// The tables as they were when the flow file was last read.
    base: Tables,
    /// The map with which this run was started.
    base_tlv_map: TlvMap,
    /// Some if it is a peer's.
    fragment_mode: Option<FragmentMode>,
    /// The ports that saved flows name and this run lacks, with the numbers that stand in for them.
    absent_ports: Vec<(OfPort, String)>,
    /// Those that the file has `port` lines for.
    named_ports: Vec<(OfPort, String)>,
    unwritten: String,
    lines: usize,
    /// Whether the file holds a snapshot and nothing more.
    is_snapshot: bool,
    is_failing: bool,
    /// The rounds of upkeep until the next attempt.
    pause: usize,
    pub failures: u64,
}

impl SavedFlows {
    /// Replays the file, if there is one, over `tables`, and starts it afresh. A file that cannot
    /// be read is an error, and is left as it is. One that cannot be written is tried again.
    pub fn open(path: &Path, tables: &mut Tables) -> Result<Self, SavedFlowsError> {
        let (file, restored) = read(path, tables)?;
        let mut saved = Self {
            file,
            base: tables.clone(),
            base_tlv_map: tables.tlv_map(),
            fragment_mode: None,
            absent_ports: Vec::new(),
            named_ports: Vec::new(),
            unwritten: String::new(),
            lines: 0,
            is_snapshot: false,
            is_failing: false,
            pause: 0,
            failures: 0,
        };
        if let Some(restored) = restored {
            if restored.needs_backup {
                saved.file.back_up_before_replacing();
            }
            (*tables, saved.absent_ports) = (restored.tables, restored.absent_ports);
            saved.fragment_mode = restored.fragment_mode;
        }
        saved.replace(tables);
        if saved.lines > 0 {
            let (changes, path) = (saved.lines, path.display());
            info!("restored {changes} changes that were made over OpenFlow, from {path}");
        }
        Ok(saved)
    }

    pub fn put(&mut self, what: &impl Display, when: Timestamp) {
        self.note(format_args!("+ {} {what:#}", when.as_secs()));
    }

    pub fn remove(&mut self, what: &impl Display) {
        self.note(format_args!("- {what:#}"));
    }

    pub fn put_fragment_mode(&mut self, mode: FragmentMode) {
        self.fragment_mode = Some(mode);
        self.put(&format_args!("set-frags {mode}"), Timestamp::default());
    }

    pub fn change_tlv_map(&mut self, old: TlvMap, new: TlvMap) {
        for gone in old.iter().filter(|&it| new.get(it.index) != Some(it)) {
            self.remove(&format_args!("{TLV_MAP}{gone}"));
        }
        for added in new.iter().filter(|&it| old.get(it.index) != Some(it)) {
            self.put(&format_args!("{TLV_MAP}{added}"), Timestamp::default());
        }
    }

    /// Forgets what has been noted since the last commit.
    pub fn abandon(&mut self) {
        self.unwritten.clear();
    }

    /// Hands what has been noted to the kernel, where it is safe from the end of this process.
    pub fn commit(&mut self) {
        if !self.unwritten.is_empty() {
            let text = std::mem::take(&mut self.unwritten) + COMMIT + "\n";
            self.is_snapshot = false;
            // After a failure the file lacks some changes, and no later one may be added to it.
            if !self.is_failing
                && let Err(cause) = self.file.append(&text)
            {
                self.fail(&cause);
            }
        }
    }

    /// Takes `tables`, whose flow file has just been read, as the new start.
    pub fn rebase(&mut self, tables: &Tables) {
        self.base = tables.clone();
        self.fragment_mode
            .take_if(|mode| *mode != tables.fragment_mode());
        self.replace(tables);
    }

    /// Gives a port that has just been added to `tables` any saved flows that were waiting for it.
    /// Returns whether there were any.
    pub fn note_new_port(
        &mut self,
        name: &str,
        number: OfPort,
        tables: &mut Tables,
        now: Timestamp,
    ) -> bool {
        let quoted = ports::quoted(name);
        let stand_in = (self.absent_ports.iter()).find_map(|it| (it.1 == quoted).then_some(it.0));
        if let Some(stand_in) = stand_in {
            ports::move_flows(tables, stand_in, number, now);
            info!("saved flows have the port {quoted} again, as number {number}");
        }
        (self.absent_ports).retain(|it| it.0 != number && it.1 != quoted);
        let port = (number, quoted);
        let is_like = |it: &&(OfPort, String)| it.0 == port.0 || it.1 == port.1;
        match self.named_ports.iter().find(is_like) {
            // A hypervisor has many flows, and its guests come and go.
            None => {
                self.note(format_args!("{}", ports::line(&port)));
                self.named_ports.push(port);
                self.commit();
            }
            Some(named) if *named == port && stand_in.is_none() => {}
            Some(_) => self.replace(tables),
        }
        stand_in.is_some()
    }

    /// Gets the file to the disk. Replaces it if it has grown too long, if a write has failed, or
    /// if somebody has removed or changed it.
    pub fn maintain(&mut self, tables: &Tables) {
        let definitions = tables.group_count() + tables.meters().size_hint().0;
        let needed = tables.flow_count() + self.base.flow_count() + definitions;
        if self.is_failing && self.pause > 0 {
            self.pause -= 1;
        } else if self.is_failing || self.lines > 2 * needed + SLACK || !self.file.is_as_written() {
            self.replace(tables);
        } else if let Err(cause) = self.file.sync() {
            self.fail(&cause);
        }
    }

    /// Leaves a snapshot, so that any later damage to the file can be told from a crash.
    pub fn finish(mut self, tables: &Tables) {
        if self.is_failing || !self.is_snapshot || !self.file.is_as_written() {
            self.replace(tables);
        }
        if self.is_failing {
            let path = self.file.path().display();
            warn!("{path} may lack the latest changes that were made over OpenFlow");
        }
    }

    fn note(&mut self, line: std::fmt::Arguments) {
        writeln!(self.unwritten, "{line}").expect("a string takes any text");
        self.lines += 1;
    }

    fn fail(&mut self, cause: &io::Error) {
        self.failures += 1;
        if !std::mem::replace(&mut self.is_failing, true) {
            let path = self.file.path().display();
            warn!(
                "cannot save flows in {path}: {cause}; they stay in force, and weir keeps trying"
            );
        }
    }

    fn replace(&mut self, tables: &Tables) {
        let snapshot = self.snapshot(tables);
        if let Err(cause) = self.file.replace(&snapshot) {
            self.pause = self.lines / LINES_PER_PAUSE;
            return self.fail(&cause);
        }
        self.is_snapshot = true;
        if std::mem::take(&mut self.is_failing) {
            info!("flows are saved in {} again", self.file.path().display());
        }
    }

    /// The shortest journal that leads from the flow file to `tables`.
    fn snapshot(&mut self, tables: &Tables) -> String {
        self.named_ports = ports::to_name(tables.ports(), &self.absent_ports);
        let ports = String::from_iter(self.named_ports.iter().map(|it| ports::line(it) + "\n"));
        (self.unwritten, self.lines) = (format!("{HEADING}{VERSION}\n{ports}"), 0);
        let base = self.base.clone();
        for entry in base.groups().filter(|entry| entry.origin == Origin::File) {
            if tables.group(entry.group.id).is_none() {
                self.remove(
                    &entry
                        .group
                        .display_with(base.group_selection(entry.group.id)),
                );
            }
        }
        for entry in base.meters().filter(|entry| entry.origin == Origin::File) {
            if tables.meter(entry.meter.id).is_none() {
                self.remove(&entry.meter);
            }
        }
        for entry in base.flows().filter(|entry| entry.origin == Origin::File) {
            if tables.counterpart(&entry.flow).is_none() && !entry.flow.has_timeout() {
                self.remove(&entry.flow);
            }
        }
        self.change_tlv_map(self.base_tlv_map, tables.tlv_map());
        if let Some(mode) = self.fragment_mode {
            self.put_fragment_mode(mode);
        }
        for entry in tables
            .meters()
            .filter(|entry| entry.origin == Origin::Controller)
        {
            self.put(&entry.meter, entry.created);
        }
        for entry in tables
            .groups()
            .filter(|entry| entry.origin == Origin::Controller)
        {
            let selection = tables.group_selection(entry.group.id);
            self.put(&entry.group.display_with(selection), entry.created);
        }
        for entry in tables
            .flows_by_age()
            .filter(|entry| entry.origin == Origin::Controller)
        {
            self.put(&entry.flow, entry.modified);
        }
        std::mem::take(&mut self.unwritten) + COMMIT + "\n"
    }
}
