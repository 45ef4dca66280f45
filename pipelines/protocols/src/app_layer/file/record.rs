//! The `fileinfo` record, and `files` in an alert.

use weir_stream::Direction;

use crate::json::Object;
use crate::text::hex;
use crate::transaction::{File, FileState};
use crate::{Buffer, Context, EveFormat, Log, Progress, Transaction};

fn describe(file: &File, transaction: &Transaction) -> Object {
    let mut info = Object::default();
    info.text("filename", Some(&file.name).filter(|name| !name.is_empty()));
    info.put("gaps", file.has_gaps);
    let state = match file.state {
        FileState::Open => "UNKNOWN",
        FileState::Closed => "CLOSED",
        FileState::Truncated => "TRUNCATED",
    };
    info.put("state", state);
    for (buffer, digest) in &file.digests {
        // SHA-256 names a stored file, and so is given for a part of one too.
        let name = match (buffer, file.state) {
            (Buffer::FileSha256, _) => "sha256",
            (Buffer::FileSha1, FileState::Closed) => "sha1",
            (Buffer::FileMd5, FileState::Closed) => "md5",
            _ => continue,
        };
        info.put(name, hex(digest, None));
    }
    info.put("stored", file.spool.is_stored());
    info.flag("storing", file.spool.is_storing());
    info.put("size", file.size);
    info.put_some("start", file.range.map(|range| range.0));
    info.put_some("end", file.range.map(|range| range.1));
    info.with("tx_id", transaction.id())
}

impl Transaction {
    /// The `fileinfo` events of the messages that have been completed since the last release.
    pub fn file_records(&self) -> Vec<Context> {
        let mut records = Vec::new();
        for direction in Direction::BOTH {
            let files = self.half(direction).files.as_deref();
            let is_complete = self.progress(direction) == Progress::Complete;
            let Some(files) = files.filter(|files| is_complete && !files.is_logged) else {
                continue;
            };
            let carrier = self.context().map(|it| it.fields().clone());
            records.extend(files.list.iter().map(|file| {
                let mut fields = carrier.clone().unwrap_or_default();
                // In format 7, every event has it already.
                if self.format() == EveFormat::V8 {
                    fields.put("app_proto", self.protocol().name());
                }
                let fields = fields.with(Log::Files.name(), describe(file, self));
                Context::new(Log::Files.name(), fields, direction)
            }));
        }
        records
    }

    /// What an alert on `direction` says: the [context](Self::context) and, in format 8, the files that
    /// rules have just seen more of, or failing that all.
    pub fn context_with_files(&self, direction: Direction) -> Option<Context> {
        let files = self.half(direction).files.iter().flat_map(|it| &it.list);
        let has_news = files.clone().any(|file| !file.is_past);
        let files: Vec<_> = (files.filter(|file| !has_news || !file.is_past))
            .map(|file| describe(file, self))
            .collect();
        if files.is_empty() || self.format() == EveFormat::V7 {
            return self.context();
        }
        let fields = self.context().map(|it| it.fields().clone());
        let fields = fields.unwrap_or_default().with("files", files);
        Some(Context::new(Log::Files.name(), fields, direction))
    }
}
