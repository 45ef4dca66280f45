//! The bodies and files of one direction, as a parser hands them over.
//!
//! A parser opens a file with [`Half::expect_file`], adds to it with [`Half::append`] and [`Half::skip`],
//! and ends it with [`Half::close_body`] or [`Half::truncate_file`]. Each byte goes to those that want
//! it: the kept start or else the window, and the file's size, hashes and store.

use std::fmt::Debug;

use weir_measure::Cycles;

use super::{Field, Half, Storage};
use crate::transaction::{File, FileState, Files, Window};
use crate::{Buffer, BufferSet, Limit};

/// How much of a body or file is kept for inspection, after decoding.
pub const BODY_LIMIT: usize = 100 << 10;
/// The same for all the files of one message together.
const FILES_LIMIT: usize = 1 << 20;
/// The most files in one message.
const MAX_FILES: u16 = 256;
/// The rough cost of a byte in one hash.
const HASHED_BYTE_COST: u64 = 5;

/// Stands between a body as it is sent and its buffers, and adds to them with [`Half::extend_body`].
///
/// It may leave costly work for later. The half is not complete until that backlog is gone.
pub(crate) trait BodyDecoder: Debug + Send + Sync {
    /// Takes the next bytes of the body.
    fn feed(&mut self, half: &mut Half, bytes: &[u8]);

    /// Takes note that no more will come.
    fn end(&mut self, half: &mut Half);

    /// Hands over what it has held back, before it goes.
    fn close(&mut self, half: &mut Half);

    /// Works off the next stride of the backlog.
    fn catch_up(&mut self, half: &mut Half);

    /// The cost of that stride, and of inspecting what it yields. Zero if there is no backlog.
    fn backlog(&self, half: &Half) -> Cycles;

    /// The cost of feeding it `len` more bytes.
    fn forecast(&self, half: &Half, len: usize) -> Cycles;

    /// Its memory, itself included.
    fn heap_bytes(&self) -> usize;
}

impl Half {
    pub(crate) fn body(&self) -> &[u8] {
        &self.body
    }

    /// How many more bytes of the growing body are kept.
    fn room(&self) -> usize {
        self.body_limit.saturating_sub(self.body.len())
    }

    /// How many more bytes of it are of use: to be kept, for the window or for a file that is followed.
    pub(crate) fn demand(&self) -> usize {
        let beyond = self.windows.last().map_or(0, |window| window.left);
        match self.follows_file() {
            true => usize::MAX,
            false => (self.room()).saturating_add(beyond.try_into().unwrap_or(usize::MAX)),
        }
    }

    /// Whether a parser should go on appending the latest body.
    #[inline]
    pub(crate) fn takes_more(&self) -> bool {
        self.is_whole || self.follows_file()
    }

    #[inline]
    fn follows_file(&self) -> bool {
        self.files.as_deref().is_some_and(Files::take_more)
    }

    /// Notes that there was no room for some bytes of the body.
    #[inline]
    pub(crate) fn truncate(&mut self) {
        if std::mem::take(&mut self.is_whole) {
            self.reach(Limit::Body);
        }
    }

    pub(crate) fn has_room_for_file(&self) -> bool {
        self.file_count < MAX_FILES
    }

    /// Counts another file, if there is room for one.
    pub(crate) fn admit_file(&mut self) -> bool {
        let admitted = self.has_room_for_file();
        match admitted {
            true => self.file_count += 1,
            false => self.reach(Limit::Parts),
        }
        admitted
    }

    /// Starts a new body, which becomes an instance of each of `buffers` when its first byte comes.
    pub(crate) fn expect_body(&mut self, buffers: BufferSet) {
        self.close_body();
        (self.expected, self.is_whole) = (buffers, true);
        let kept = self.depth.min(BODY_LIMIT as u64) as usize;
        self.body_limit = (self.body.len() + kept).min(FILES_LIMIT);
        if self.depth > BODY_LIMIT as u64 && !buffers.is_empty() {
            let left = self.depth - self.room() as u64;
            (self.windows).push(Window::new(buffers, self.body.len(), left));
        }
    }

    /// Starts a body whose parts are files. Its window stands for them too.
    pub(crate) fn expect_form(&mut self, mut buffers: BufferSet, wanted: BufferSet) {
        let own = buffers;
        if wanted.contains(Buffer::FileData) {
            buffers.insert(Buffer::FileData);
        }
        self.expect_body(buffers);
        self.expected = own;
        if Files::are_followed(wanted) {
            self.files.get_or_insert_default().in_form = true;
        }
    }

    /// Starts a file, and keeps as much of it as is `wanted`.
    pub(crate) fn expect_file(&mut self, name: Option<&[u8]>, wanted: BufferSet) {
        self.close_body();
        self.is_whole = false;
        if !self.admit_file() {
            return;
        }
        if let Some(name) = name.filter(|_| wanted.contains(Buffer::FileName)) {
            self.put(Buffer::FileName, name);
        }
        if wanted.contains(Buffer::FileData) {
            self.expect_body(BufferSet::from_iter([Buffer::FileData]));
        }
        self.follow_file(name.unwrap_or_default(), wanted);
    }

    /// Starts to measure and hash a file, if that is `wanted`.
    #[inline]
    pub(crate) fn follow_file(&mut self, name: &[u8], wanted: BufferSet) {
        if Files::are_followed(wanted) {
            self.files.get_or_insert_default().open(name, wanted);
        }
    }

    /// The size of the file that this one is a range of, if they are to be joined.
    #[inline]
    pub(crate) fn whole_size(&self) -> Option<u64> {
        self.files.as_deref()?.list.last()?.whole_size
    }

    /// Measures and hashes the next bytes of that file.
    #[inline]
    pub(crate) fn extend_file(&mut self, bytes: &[u8]) {
        if let Some(files) = &mut self.files
            && files.append(bytes)
        {
            self.put(Buffer::FileStore, &[]);
        }
    }

    /// Notes that `len` bytes of it are missing.
    pub(crate) fn skip(&mut self, len: u64) {
        if let Some(files) = self.files.as_mut().filter(|_| len > 0) {
            files.skip(len);
        }
    }

    /// Ends it. Rules get the size and the hashes of a whole file only.
    pub(crate) fn close_file(&mut self) {
        let Some(mut files) = self.files.take() else {
            return;
        };
        let closed = files.close(FileState::Closed);
        if let Some(file) = closed.filter(|file| file.state == FileState::Closed) {
            self.put_measures(file);
        }
        if let Some(file) = files.joined.take().filter(|_| self.admit_file()) {
            self.put(Buffer::FileName, &file.name);
            self.put_measures(&file);
            files.list.push(file);
        }
        self.files = Some(files);
    }

    fn put_measures(&mut self, file: &File) {
        self.put_integer(Buffer::FileSize, file.size);
        for (buffer, digest) in &file.digests {
            self.put(*buffer, digest);
        }
        self.news = true;
    }

    /// Gives it up before its end, and any that would follow it in a form.
    pub(crate) fn truncate_file(&mut self) {
        if let Some(files) = &mut self.files {
            files.in_form = false;
            files.close(FileState::Truncated);
        }
    }

    /// Adds bytes to the growing body, through its decoder if it has one. A full start is final.
    pub(crate) fn append(&mut self, bytes: &[u8]) {
        if self.decoder.is_some() {
            return self.decode(|decoder, half| decoder.feed(half, bytes));
        }
        self.extend_body(bytes);
        self.extend_file(bytes);
        if self.room() == 0 {
            self.seal();
        }
    }

    /// Lets the decoder work. Once the body is whole or full, it is closed and the decoder goes.
    pub(super) fn decode(&mut self, work: impl FnOnce(&mut dyn BodyDecoder, &mut Self)) {
        let Some(mut decoder) = self.decoder.take() else {
            return;
        };
        work(&mut *decoder, self);
        if self.demand() == 0 || self.has_ended() && decoder.backlog(self) == Cycles::ZERO {
            decoder.close(self);
            return self.close_body();
        }
        if self.room() == 0 {
            self.seal();
        }
        self.decoder = Some(decoder);
    }

    /// See [`BodyDecoder::backlog`].
    #[inline]
    pub(crate) fn backlog(&self) -> Cycles {
        let decoder = self.decoder.as_deref();
        decoder.map_or(Cycles::ZERO, |decoder| decoder.backlog(self))
    }

    /// The cost of decoding and hashing `len` more bytes.
    #[inline]
    pub(crate) fn forecast(&self, len: usize) -> Cycles {
        let decoder = self.decoder.as_deref();
        let decoding = decoder.map_or(Cycles::ZERO, |decoder| decoder.forecast(self, len));
        decoding + self.hashing(len)
    }

    /// The cost of hashing `len` more bytes.
    #[inline]
    pub(crate) fn hashing(&self, len: usize) -> Cycles {
        let hashes = self.files.as_deref().map_or(0, Files::hashes);
        Cycles(HASHED_BYTE_COST * hashes * len as u64)
    }

    /// See [`BodyDecoder::catch_up`].
    pub(crate) fn catch_up(&mut self) {
        if self.backlog() > Cycles::ZERO {
            self.news = true;
            self.decode(|decoder, half| decoder.catch_up(half));
        }
    }

    /// Adds decoded bytes to the growing body, as far as its depth allows.
    pub(crate) fn extend_body(&mut self, bytes: &[u8]) {
        let (kept, rest) = bytes.split_at(bytes.len().min(self.room()));
        self.keep(kept);
        if rest.is_empty() {
            return;
        }
        let window = self.windows.last_mut().filter(|window| window.left > 0);
        if !window.is_some_and(|window| window.extend(&self.body, rest)) {
            self.close_window();
            self.truncate();
        }
    }

    pub(super) fn close_window(&mut self) {
        if let Some(window) = self.windows.last_mut() {
            window.left = 0;
        }
    }

    fn keep(&mut self, bytes: &[u8]) {
        if bytes.is_empty() {
            return;
        }
        for buffer in std::mem::take(&mut self.expected).iter() {
            self.add_field(buffer, Storage::Growing, self.body.len()..0);
        }
        let needed = self.body.len() + bytes.len();
        if needed > self.body.capacity() {
            let capacity = needed.max(self.body.capacity() * 4).min(self.body_limit);
            self.body.reserve_exact(capacity - self.body.len());
        }
        self.body.extend_from_slice(bytes);
    }

    /// Makes the body from `start` a file. Its last `holdback` bytes stay hidden while it grows, since
    /// they may turn out to be a delimiter.
    pub(crate) fn open_part(&mut self, start: usize, holdback: usize) {
        self.add_field(Buffer::FileData, Storage::Growing, start..holdback);
    }

    /// Ends the file that [`Half::open_part`] began.
    pub(crate) fn close_part(&mut self, end: usize) {
        let is_open = |field: &&mut Field| {
            field.storage == Storage::Growing && field.buffer == Buffer::FileData
        };
        if let Some(field) = self.fields.iter_mut().rev().find(is_open) {
            (field.storage, field.end) = (Storage::Body, field.start.max(end as u32));
        }
    }

    /// Ends the growing body, and its file.
    pub(crate) fn close_body(&mut self) {
        self.seal();
        self.close_window();
        self.close_file();
    }

    /// Ends the growing body before its end, because decoding can go no further.
    pub(crate) fn cut_body(&mut self) {
        self.truncate();
        self.truncate_file();
        self.close_body();
    }

    /// Makes what is kept of the growing body final.
    fn seal(&mut self) {
        if self.body_limit == 0 {
            return;
        }
        for field in &mut self.fields {
            if field.storage == Storage::Growing {
                (field.storage, field.end) = (Storage::Body, self.body.len() as u32);
            }
        }
        // One that is exactly full is cut only if more of it comes.
        self.is_whole &= self.room() == 0;
        (self.body_limit, self.expected) = (0, BufferSet::EMPTY);
    }
}
