//! A capture, or all those of a folder, as one stream of packets in order of time.
//!
//! A file is opened when its first packet is due. So rotated files are read one after the other, and
//! files that overlap, such as the two directions of a tap, are merged.

use std::collections::VecDeque;
use std::fmt::Display;
use std::fs;
use std::path::{Path, PathBuf};

use tracing::warn;
use weir_capture::{CaptureError, Reader};
use weir_detect::Inspector;
use weir_measure::Timestamp;
use weir_runtime::{log, pipe, stop};
use weir_text::Printable;

/// Each open file has its buffer and its decompressor.
const MAX_OPEN: usize = 128;
const NAMES_SHOWN: usize = 3;
const NEVER: Timestamp = Timestamp::from_nanos(u64::MAX);

/// Faults are reported as they are met. A file with one is read up to there, and the others go on.
#[derive(Default)]
pub struct Series {
    /// Each with the time of its first packet, the earliest first.
    waiting: VecDeque<(Timestamp, PathBuf)>,
    open: Vec<Capture>,
    /// The one of those that gave the latest burst.
    current: Option<usize>,
    /// The bytes of all files, and of those that have been read to their ends.
    len: u64,
    finished: u64,
    has_failed: bool,
    is_crowded: bool,
}

pub struct Capture {
    pub name: String,
    pub reader: Reader,
    next: Timestamp,
}

impl Series {
    pub fn open(path: &Path) -> Self {
        let mut series = Self::default();
        match is_folder(path) {
            true => series.list(path),
            false => series
                .waiting
                .push_back((Timestamp::default(), path.into())),
        }
        let sizes = series.waiting.iter().map(|(_, path)| size_of_file(path));
        series.len = sizes.sum();
        series
    }

    fn list(&mut self, folder: &Path) {
        let entries =
            fs::read_dir(folder).and_then(|it| it.map(|entry| Ok(entry?.path())).collect());
        let mut paths: Vec<PathBuf> = match entries {
            Ok(paths) => paths,
            Err(error) => return self.fail(&folder.to_string_lossy(), error),
        };
        // Among files that start together, 9 comes before 10.
        paths.sort_by_cached_key(|path| (path.as_os_str().len(), path.clone()));
        let (count, mut others) = (paths.len(), Vec::new());
        for path in paths.into_iter().take_while(|_| !stop::is_requested()) {
            let is_other = path.metadata().is_ok_and(|it| !it.is_file());
            match (!is_other).then(|| Reader::open(&path)?.next_time()) {
                Some(Ok(start)) => self.waiting.extend(start.map(|start| (start, path))),
                Some(Err(CaptureError::NotACapture)) | None => others.push(path),
                Some(Err(error)) => self.report(&path.to_string_lossy(), error, 0),
            }
        }
        self.waiting
            .make_contiguous()
            .sort_by_key(|&(start, _)| start);
        let name = folder.to_string_lossy();
        if !others.is_empty() {
            let names = others
                .iter()
                .take(NAMES_SHOWN)
                .filter_map(|it| it.file_name());
            let names = Vec::from_iter(names.map(|it| it.to_string_lossy())).join(", ");
            let more = if others.len() > NAMES_SHOWN {
                ", ..."
            } else {
                ""
            };
            let (name, names) = (Printable(&name), Printable(&names));
            warn!(
                "{name}: passed over {} of its entries, which are not captures: {names}{more}",
                others.len()
            );
        }
        if others.len() == count {
            self.fail(&name, "the folder holds no pcap or pcapng capture");
        }
    }

    /// The capture whose [`Reader::burst`] is the next packets, unless all have ended.
    pub fn next_burst(&mut self) -> Option<&Capture> {
        while !stop::is_requested() {
            if let Some(at) = self.current.take() {
                match self.open[at].reader.next_time() {
                    Ok(Some(next)) => self.open[at].next = next,
                    end => self.close(at, end.err()),
                }
            }
            let earliest = (0..self.open.len()).min_by_key(|&at| self.open[at].next);
            let due = self.waiting.front().map(|&(start, _)| start);
            let is_due = due.is_some_and(|due| earliest.is_none_or(|at| due < self.open[at].next));
            if is_due && self.has_room() {
                self.open_next();
                continue;
            }
            let at = earliest?;
            let others = (self.open.iter().enumerate()).filter(|&(other, _)| other != at);
            let until = others.map(|(_, it)| it.next).chain(due).min();
            self.current = Some(at);
            match (self.open[at].reader).gather(Inspector::BURST, until.unwrap_or(NEVER)) {
                Ok(()) => return Some(&self.open[at]),
                Err(error) => self.close(at, Some(error)),
            }
        }
        None
    }

    fn has_room(&mut self) -> bool {
        let is_full = self.open.len() == MAX_OPEN;
        if is_full && !std::mem::replace(&mut self.is_crowded, true) {
            warn!(
                "more than {MAX_OPEN} captures overlap in time, so some are read late; join them with `mergecap`"
            );
        }
        !is_full
    }

    fn open_next(&mut self) {
        let Some((next, path)) = self.waiting.pop_front() else {
            return;
        };
        let name = path.to_string_lossy().into_owned();
        match pipe::open_capture(&path) {
            Ok(reader) => {
                self.current = Some(self.open.len());
                self.open.push(Capture { name, reader, next });
            }
            Err(error) => self.report(&name, error, 0),
        }
    }

    fn close(&mut self, at: usize, fault: Option<CaptureError>) {
        let Capture { name, reader, .. } = self.open.remove(at);
        self.current = None;
        self.finished += size_of_file(Path::new(&name));
        if let Some(error) = fault {
            self.report(&name, error, reader.passed_over());
        }
    }

    fn report(&mut self, name: &str, error: CaptureError, passed_over: u64) {
        match error {
            // A pipe is cut where the signal finds it.
            _ if stop::is_requested() => {}
            CaptureError::CutShort { .. } => warn!("{}: {error}", Printable(name)),
            CaptureError::UnsupportedLink(_) if passed_over > 0 => {
                self.fail(
                    name,
                    format!("{passed_over} packets were passed over: {error}"),
                );
            }
            _ => self.fail(name, error),
        }
    }

    fn fail(&mut self, name: &str, error: impl Display) {
        log::error(format_args!("{}: {error}", Printable(name)));
        self.has_failed = true;
    }

    pub fn has_failed(&self) -> bool {
        self.has_failed
    }

    /// How many bytes have been read, and how many the files have.
    pub fn progress(&self) -> (u64, u64) {
        let begun: u64 = self.open.iter().map(|it| it.reader.position()).sum();
        (self.finished + begun, self.len)
    }
}

pub fn is_folder(path: &Path) -> bool {
    path != Path::new("-") && path.is_dir()
}

fn size_of_file(path: &Path) -> u64 {
    fs::metadata(path).map_or(0, |file| file.len())
}
