//! One direction of a transaction.
//!
//! Buffers are ranges of two vectors. The arena holds a message's head and what is derived from it, so
//! most buffers cost no copy of their own. Bodies and files lie in the other, where only the last grows.
//! Only a body's start is kept there. The rest passes through a [`Window`], as far as the depth goes.

mod body;

use std::ops::Range;

use md5::{Digest, Md5};
use weir_measure::Cycles;

pub use self::body::BODY_LIMIT;
pub(crate) use self::body::BodyDecoder;
use super::{Files, Window};
use crate::json::Object;
use crate::text::push_hex;
use crate::{Buffer, BufferSet, Event, EventSet, Limit, Progress};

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
    /// How many files had begun when it was added.
    files: u8,
    start: u32,
    end: u32,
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
    /// How much of each body is inspected.
    pub(crate) depth: u64,
    /// Only the last can grow.
    pub(super) windows: Vec<Window>,
    file_count: u16,
    pub(crate) files: Option<Box<Files>>,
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

    /// How many files it has had, as far as a byte can count.
    pub(super) fn files_begun(&self) -> u8 {
        self.file_count.try_into().unwrap_or(u8::MAX)
    }

    /// How many instances of `buffer` belong to the first so many `files`.
    pub(super) fn instances_within(&self, buffer: Buffer, files: u8) -> usize {
        let is_within = |field: &&Field| field.buffer == buffer && field.files <= files;
        self.fields.iter().filter(is_within).count()
    }

    /// The first instance of `buffer`.
    pub(crate) fn get(&self, buffer: Buffer) -> Option<&[u8]> {
        Some(self.instances(buffer).next()?.bytes)
    }

    /// The instances of a buffer of values.
    pub(crate) fn integers(&self, buffer: Buffer) -> impl Iterator<Item = u64> {
        let push = |high, &low| high << 8 | u64::from(low);
        (self.instances(buffer)).map(move |instance| instance.bytes.iter().fold(0, push))
    }

    /// The first of them.
    pub(crate) fn integer(&self, buffer: Buffer) -> Option<u64> {
        self.integers(buffer).next()
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        let decoder = self.decoder.as_deref().map_or(0, BodyDecoder::heap_bytes);
        let fields = self.fields.capacity() * size_of::<Field>();
        let files = self.files.as_deref().map_or(0, Files::heap_bytes);
        let windows: usize = self.windows.iter().map(Window::heap_bytes).sum();
        let bytes = self.arena.capacity() + self.body.capacity();
        bytes + fields + files + windows + decoder + self.record.heap_bytes()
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

    /// Raises the events whose conditions hold.
    pub(crate) fn raise_each(&mut self, events: impl IntoIterator<Item = (bool, Event)>) {
        let found = events.into_iter().filter(|event| event.0);
        found.for_each(|event| self.raise(event.1));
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

    /// Completes it although its parser has not. What has yet to be decoded goes only to the kept start.
    pub(super) fn abandon(&mut self) {
        if self.progress() != Progress::Complete {
            self.truncate_file();
            if self.backlog() > Cycles::ZERO {
                self.close_window();
            }
            self.complete();
            if self.demand() == 0 && self.decoder.take().is_some() {
                self.truncate();
                self.close_body();
                self.news = true;
            }
        }
    }

    /// Takes note that all its news has been inspected.
    #[inline]
    pub(crate) fn release(&mut self) {
        (self.news, self.limit, self.new_events) = Default::default();
        self.windows.retain_mut(Window::release);
        let is_complete = self.progress() == Progress::Complete;
        if let Some(files) = &mut self.files {
            files.release(is_complete);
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
            files: self.files_begun(),
            start,
            end,
        });
        self.present.insert(buffer);
    }
}
