//! Follows the files of one message to their ends, without holding them.
//!
//! A file is followed only if its size, a hash or its storing is wanted, and each hash is computed only
//! if it is. Only the last file can be open.

use md5::{Digest, Md5};
use sha1::Sha1;
use sha2::Sha256;
use weir_filestore::FileStore;

use super::spool::Spool;
use crate::{Buffer, BufferSet};

/// The buffers that take the whole of a file to fill.
const MEASURES: [Buffer; 5] = [
    Buffer::FileStore,
    Buffer::FileSize,
    Buffer::FileMd5,
    Buffer::FileSha1,
    Buffer::FileSha256,
];
/// How much of a file's name its record has.
const MAX_NAME: usize = 4 << 10;
/// How much of one message's files is held in case a rule asks to store them.
const MAX_HELD: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FileState {
    Open,
    Closed,
    /// Some of it was not seen.
    Truncated,
}

#[derive(Debug)]
struct Hashers {
    md5: Option<Md5>,
    sha1: Option<Sha1>,
    sha256: Option<Sha256>,
}

#[derive(Debug)]
pub(crate) struct File {
    pub(crate) name: Vec<u8>,
    /// After decoding, and with its gaps.
    pub(crate) size: u64,
    pub(crate) state: FileState,
    pub(crate) has_gaps: bool,
    /// Its first and last byte in a larger file, of which it is a range.
    pub(crate) range: Option<(u64, u64)>,
    /// The size of that larger file, if this is to be joined with its other ranges.
    pub(crate) whole_size: Option<u64>,
    /// It had ended by the last release, so rules have seen all of it.
    pub(crate) is_past: bool,
    /// Of all that was seen, once it has ended without a gap.
    pub(crate) digests: Vec<(Buffer, Vec<u8>)>,
    pub(crate) spool: Spool,
}

#[derive(Debug, Default)]
pub(crate) struct Files {
    pub(crate) list: Vec<File>,
    /// Those of the open file.
    hashers: Option<Hashers>,
    /// The file that the open one has completed as a range of it. It follows that one into the list.
    pub(super) joined: Option<File>,
    /// The body is a form, in which more files may follow.
    pub(super) in_form: bool,
    /// The list was final at the last release, and so has been logged.
    pub(crate) is_logged: bool,
    /// A rule has asked for them to be stored.
    pub(crate) are_stored: bool,
}

impl Files {
    pub(crate) fn are_followed(wanted: BufferSet) -> bool {
        MEASURES.iter().any(|&buffer| wanted.contains(buffer))
    }

    /// Whether anything of a file is `wanted`.
    pub(crate) fn are_wanted(wanted: BufferSet) -> bool {
        wanted.contains(Buffer::FileData)
            || wanted.contains(Buffer::FileName)
            || Self::are_followed(wanted)
    }

    pub(super) fn open(&mut self, name: &[u8], wanted: BufferSet) {
        self.hashers = Some(Hashers {
            md5: wanted.contains(Buffer::FileMd5).then(Md5::new),
            sha1: wanted.contains(Buffer::FileSha1).then(Sha1::new),
            sha256: wanted.contains(Buffer::FileSha256).then(Sha256::new),
        });
        self.list.push(File {
            name: name[..name.len().min(MAX_NAME)].to_vec(),
            size: 0,
            state: FileState::Open,
            has_gaps: false,
            range: None,
            whole_size: None,
            is_past: false,
            digests: Vec::new(),
            spool: match wanted.contains(Buffer::FileStore) {
                true => Spool::Held(Vec::new()),
                false => Spool::Unwanted,
            },
        });
    }

    pub(crate) fn current(&mut self) -> Option<&mut File> {
        (self.list.last_mut()).filter(|file| file.state == FileState::Open)
    }

    /// Whether the rest of the body is of use.
    pub(super) fn take_more(&self) -> bool {
        self.in_form || (self.list.last()).is_some_and(|file| file.state == FileState::Open)
    }

    /// How many hashes each byte goes through.
    pub(super) fn hashes(&self) -> u64 {
        self.hashers.as_ref().map_or(0, |it| {
            u64::from(it.md5.is_some())
                + u64::from(it.sha1.is_some())
                + u64::from(it.sha256.is_some())
        })
    }

    /// Returns whether these are the first bytes of a file that can be stored.
    pub(super) fn append(&mut self, bytes: &[u8]) -> bool {
        let Some(file) = self.current().filter(|_| !bytes.is_empty()) else {
            return false;
        };
        let is_first = matches!(&file.spool, Spool::Held(held) if held.is_empty());
        file.size = file.size.saturating_add(bytes.len() as u64);
        file.spool.append(bytes);
        if let Some(Hashers { md5, sha1, sha256 }) = &mut self.hashers {
            md5.iter_mut().for_each(|it| it.update(bytes));
            sha1.iter_mut().for_each(|it| it.update(bytes));
            sha256.iter_mut().for_each(|it| it.update(bytes));
        }
        is_first
    }

    pub(super) fn skip(&mut self, len: u64) {
        self.hashers = None;
        if let Some(file) = self.current() {
            (file.size, file.has_gaps) = (file.size.saturating_add(len), true);
        }
    }

    /// Ends the open file, and returns it. One that never had a byte is forgotten.
    pub(super) fn close(&mut self, state: FileState) -> Option<&File> {
        let hashers = self.hashers.take();
        if self.current()?.size == 0 {
            self.list.pop();
            return None;
        }
        let file = self.current()?;
        file.state = match file.has_gaps {
            true => FileState::Truncated,
            false => state,
        };
        if let Some(Hashers { md5, sha1, sha256 }) = hashers {
            let digests = [
                md5.map(|it| (Buffer::FileMd5, it.finalize().to_vec())),
                sha1.map(|it| (Buffer::FileSha1, it.finalize().to_vec())),
                sha256.map(|it| (Buffer::FileSha256, it.finalize().to_vec())),
            ];
            file.digests = digests.into_iter().flatten().collect();
        }
        Some(file)
    }

    /// Hands `store` what has come of each file.
    pub(crate) fn flush(&mut self, store: &FileStore) {
        for file in self.list.iter_mut().filter(|file| file.size > 0) {
            file.spool.flush(store, file.state != FileState::Open);
        }
    }

    /// Takes note that rules have seen them as they stand.
    pub(super) fn release(&mut self, is_complete: bool) {
        self.is_logged = is_complete;
        let mut room = MAX_HELD;
        for file in self.list.iter_mut().rev() {
            file.spool.hold(&mut room);
            file.is_past = file.state != FileState::Open;
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        let of = |file: &File| file.name.capacity() + file.spool.heap_bytes();
        let own: usize = self.list.iter().chain(&self.joined).map(of).sum();
        size_of::<Self>() + self.list.capacity() * size_of::<File>() + own
    }
}
