//! One direction of a transaction.
//!
//! Buffers are ranges of two vectors. The arena holds a message's head and what is derived from it, so
//! most buffers cost no copy of their own. Bodies and files lie in the other, where only the last grows.

use std::fmt::Debug;
use std::ops::Range;

use md5::{Digest, Md5};
use weir_measure::Cycles;

use crate::json::Object;
use crate::text::push_hex;
use crate::{Buffer, BufferSet, Event, EventSet, Limit, Progress};

/// How much of a body or file is kept for inspection, after decoding.
pub const BODY_LIMIT: usize = 100 << 10;
/// The same for all the files of one message together.
const FILES_LIMIT: usize = 1 << 20;
/// The most files in one message.
const MAX_FILES: u16 = 256;
/// A spare transaction keeps an arena of up to this size.
const SPARE_ARENA: usize = 4 << 10;

/// A range of the arena.
pub(crate) type Span = Range<usize>;

/// One instance of a buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Instance<'t> {
    /// All its bytes so far, from its start.
    pub bytes: &'t [u8],
    /// It will not grow.
    pub is_final: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Storage {
    Arena,
    Body,
    /// In the body, and reaching to `end` bytes before its end.
    Growing,
}

#[derive(Clone, Copy, Debug)]
struct Field {
    buffer: Buffer,
    storage: Storage,
    start: u32,
    end: u32,
}

/// Stands between a body as it is sent and its buffers, and adds to them with [`Half::extend_body`].
///
/// It may leave costly work for later. The half is not complete until that backlog is gone.
pub(crate) trait BodyDecoder: Debug + Send + Sync {
    /// Takes the next bytes of the body.
    fn feed(&mut self, half: &mut Half, bytes: &[u8]);

    /// Takes note that no more will come.
    fn end(&mut self, half: &mut Half);

    /// Works off the next stride of the backlog.
    fn catch_up(&mut self, half: &mut Half);

    /// The cost of that stride, and of inspecting what it yields. Zero if there is no backlog.
    fn backlog(&self, half: &Half) -> Cycles;

    /// The cost of feeding it `len` more bytes.
    fn forecast(&self, half: &Half, len: usize) -> Cycles;

    /// Its memory, itself included.
    fn heap_bytes(&self) -> usize;
}

#[derive(Debug, Default)]
pub(crate) struct Half {
    pub(crate) arena: Vec<u8>,
    fields: Vec<Field>,
    present: BufferSet,
    body: Vec<u8>,
    /// The length at which the growing body is cut off.
    body_limit: usize,
    /// A body is wanted, and none of it has been left out so far.
    is_whole: bool,
    /// The buffers that the next body byte opens.
    expected: BufferSet,
    files: u16,
    pub(crate) decoder: Option<Box<dyn BodyDecoder>>,
    /// A number for the event context: the length of an HTTP body or of a DNS message.
    pub(crate) detail: u64,
    /// What the parser has written for the transaction's record.
    record: Object,
    pub(crate) events: EventSet,
    /// Raised since the last release.
    pub(crate) new_events: EventSet,
    /// Reached since the last release.
    pub(crate) limit: Option<Limit>,
    progress: Progress,
    pub(crate) news: bool,
    pub(super) carried: bool,
}

impl Half {
    #[inline]
    pub(crate) fn progress(&self) -> Progress {
        match self.decoder {
            Some(_) => self.progress.min(Progress::Described),
            None => self.progress,
        }
    }

    /// Whether the parser has said that no more will come, even if decoding has yet to catch up.
    pub(crate) fn has_ended(&self) -> bool {
        self.progress == Progress::Complete
    }

    pub(crate) fn present(&self) -> BufferSet {
        self.present
    }

    #[inline]
    pub(crate) fn instances(&self, buffer: Buffer) -> impl Iterator<Item = Instance<'_>> {
        let fields = if self.present.contains(buffer) {
            &self.fields[..]
        } else {
            &[]
        };
        fields
            .iter()
            .filter(move |field| field.buffer == buffer)
            .map(|field| {
                let (start, end) = (field.start as usize, field.end as usize);
                let bytes = match field.storage {
                    Storage::Arena => &self.arena[start..end],
                    Storage::Body => &self.body[start..end],
                    Storage::Growing => {
                        &self.body[start..self.body.len().saturating_sub(end).max(start)]
                    }
                };
                Instance {
                    bytes,
                    is_final: field.storage != Storage::Growing,
                }
            })
    }

    /// The first instance of `buffer`.
    pub(crate) fn get(&self, buffer: Buffer) -> Option<&[u8]> {
        Some(self.instances(buffer).next()?.bytes)
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        let decoder = self.decoder.as_deref().map_or(0, BodyDecoder::heap_bytes);
        let fields = self.fields.capacity() * size_of::<Field>();
        self.arena.capacity() + self.body.capacity() + fields + decoder + self.record.heap_bytes()
    }

    /// Empties it for another transaction, keeping allocations of ordinary size.
    pub(super) fn reset(&mut self) {
        let old = std::mem::take(self);
        if old.arena.capacity() <= SPARE_ARENA {
            (self.arena, self.fields) = (old.arena, old.fields);
            self.arena.clear();
            self.fields.clear();
        }
    }

    pub(crate) fn raise(&mut self, event: Event) {
        if !self.events.contains(event) {
            self.events.insert(event);
            self.new_events.insert(event);
        }
    }

    /// The fields of its record. Write them only if [`Sink::is_recorded`](crate::parser::Sink::is_recorded).
    pub(crate) fn record(&mut self) -> &mut Object {
        &mut self.record
    }

    /// What has been written to [`Half::record`], if anything.
    pub(crate) fn recorded(&self) -> Option<&Object> {
        Some(&self.record).filter(|record| !record.is_empty())
    }

    /// Notes that some of the message goes unread.
    pub(crate) fn reach(&mut self, limit: Limit) {
        (self.limit, self.news) = (Some(limit), true);
    }

    pub(crate) fn advance(&mut self, progress: Progress) {
        self.progress = self.progress.max(progress);
    }

    pub(crate) fn complete(&mut self) {
        if !self.has_ended() {
            (self.progress, self.news) = (Progress::Complete, self.carried);
            match self.decoder {
                Some(_) => self.decode(|decoder, half| decoder.end(half)),
                None => self.close_body(),
            }
        }
    }

    /// Copies `bytes` to the arena.
    pub(crate) fn store(&mut self, bytes: &[u8]) -> Span {
        self.arena.extend_from_slice(bytes);
        self.arena.len() - bytes.len()..self.arena.len()
    }

    /// Makes a part of the arena an instance of `buffer`.
    pub(crate) fn mark(&mut self, buffer: Buffer, span: Span) {
        self.add_field(buffer, Storage::Arena, span);
    }

    /// Makes a copy of `bytes` an instance of `buffer`.
    pub(crate) fn put(&mut self, buffer: Buffer, bytes: &[u8]) {
        let span = self.store(bytes);
        self.mark(buffer, span);
    }

    pub(crate) fn put_number(&mut self, buffer: Buffer, number: u32) {
        self.put(buffer, &number.to_be_bytes());
    }

    pub(crate) fn put_integer(&mut self, buffer: Buffer, integer: u64) {
        self.put(buffer, &integer.to_be_bytes());
    }

    /// Makes what `write` appends to the arena an instance of `buffer`.
    pub(crate) fn build(&mut self, buffer: Buffer, write: impl FnOnce(&mut Vec<u8>)) -> Span {
        let start = self.arena.len();
        write(&mut self.arena);
        self.mark(buffer, start..self.arena.len());
        start..self.arena.len()
    }

    /// Makes the MD5 digest of a part of the arena, in hexadecimal, an instance of `buffer`.
    pub(crate) fn put_md5(&mut self, buffer: Buffer, span: Span) {
        let digest = Md5::digest(&self.arena[span]);
        self.build(buffer, |arena| push_hex(arena, &digest, None));
    }

    fn add_field(&mut self, buffer: Buffer, storage: Storage, span: Span) {
        let (start, end) = (span.start as u32, span.end as u32);
        self.fields.push(Field {
            buffer,
            storage,
            start,
            end,
        });
        self.present.insert(buffer);
    }

    pub(crate) fn body(&self) -> &[u8] {
        &self.body
    }

    /// How many more bytes the growing body takes.
    pub(crate) fn room(&self) -> usize {
        self.body_limit.saturating_sub(self.body.len())
    }

    /// Whether every byte of the latest body has been taken so far.
    pub(crate) fn is_whole(&self) -> bool {
        self.is_whole
    }

    /// Notes that there was no room for some bytes of the body.
    #[inline]
    pub(crate) fn truncate(&mut self) {
        if std::mem::take(&mut self.is_whole) {
            self.reach(Limit::Body);
        }
    }

    /// Counts another file, if there is room for one.
    pub(crate) fn admit_file(&mut self) -> bool {
        let admitted = self.files < MAX_FILES;
        match admitted {
            true => self.files += 1,
            false => self.reach(Limit::Parts),
        }
        admitted
    }

    /// Starts a new body, which becomes an instance of each of `buffers` when its first byte comes.
    pub(crate) fn expect_body(&mut self, buffers: BufferSet) {
        self.close_body();
        (self.expected, self.is_whole) = (buffers, true);
        self.body_limit = (self.body.len() + BODY_LIMIT).min(FILES_LIMIT);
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
    }

    /// Adds bytes to the growing body, through its decoder if it has one. A full body is closed.
    pub(crate) fn append(&mut self, bytes: &[u8]) {
        if self.decoder.is_some() {
            return self.decode(|decoder, half| decoder.feed(half, bytes));
        }
        self.extend_body(bytes);
        if self.room() == 0 {
            self.close_body();
        }
    }

    /// Lets the decoder work. Once the body is whole or full, it is closed and the decoder goes.
    fn decode(&mut self, work: impl FnOnce(&mut dyn BodyDecoder, &mut Self)) {
        let Some(mut decoder) = self.decoder.take() else {
            return;
        };
        work(&mut *decoder, self);
        if self.room() == 0 || self.has_ended() && decoder.backlog(self) == Cycles::ZERO {
            self.close_body();
        } else {
            self.decoder = Some(decoder);
        }
    }

    /// See [`BodyDecoder::backlog`].
    #[inline]
    pub(crate) fn backlog(&self) -> Cycles {
        let decoder = self.decoder.as_deref();
        decoder.map_or(Cycles::ZERO, |decoder| decoder.backlog(self))
    }

    /// See [`BodyDecoder::forecast`].
    #[inline]
    pub(crate) fn forecast(&self, len: usize) -> Cycles {
        let decoder = self.decoder.as_deref();
        decoder.map_or(Cycles::ZERO, |decoder| decoder.forecast(self, len))
    }

    /// See [`BodyDecoder::catch_up`].
    pub(crate) fn catch_up(&mut self) {
        if self.backlog() > Cycles::ZERO {
            self.news = true;
            self.decode(|decoder, half| decoder.catch_up(half));
        }
    }

    /// Adds decoded bytes to the growing body, as far as its limit allows.
    pub(crate) fn extend_body(&mut self, bytes: &[u8]) {
        if bytes.len() > self.room() {
            self.truncate();
        }
        let bytes = &bytes[..bytes.len().min(self.room())];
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

    /// Makes whatever is growing final.
    pub(crate) fn close_body(&mut self) {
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
