//! A request with its response, or a lone message, as the buffers that rules read.
//!
//! Every protocol fills the same structure, so inspection knows no protocol.

mod files;
mod half;
mod list;
mod ranges;
mod spool;
mod window;

use weir_stream::Direction;

pub(crate) use self::files::{File, FileState, Files};
pub use self::half::{BODY_LIMIT, Instance};
pub(crate) use self::half::{BodyDecoder, Half, Span};
pub(crate) use self::list::{List, Pool, TransactionId, Transactions};
pub(crate) use self::ranges::{Download, RangeFiles};
pub use self::window::Window;
use crate::{AppProto, Buffer, BufferSet, EveFormat, EventSet, Limit, Progress};

/// One exchange of an application protocol.
#[derive(Debug)]
pub struct Transaction {
    id: u32,
    protocol: AppProto,
    format: EveFormat,
    halves: [Half; 2],
}

impl Transaction {
    /// Its number within its connection, from 0.
    pub fn id(&self) -> u64 {
        self.id.into()
    }

    /// Its protocol, which is not the connection's if that has changed since.
    pub fn protocol(&self) -> AppProto {
        self.protocol
    }

    /// The format of its records.
    pub fn format(&self) -> EveFormat {
        self.format
    }

    /// Whether anything in `direction` has changed since [`Session::release`](crate::Session::release).
    #[inline]
    pub fn has_news(&self, direction: Direction) -> bool {
        self.half(direction).news
    }

    /// Whether any of it has travelled in `direction`. A DNS message, for one, has a single direction.
    #[inline]
    pub fn carries(&self, direction: Direction) -> bool {
        self.half(direction).carried
    }

    /// How far `direction` has come.
    #[inline]
    pub fn progress(&self, direction: Direction) -> Progress {
        self.half(direction).progress()
    }

    /// What Suricata 8 calls that.
    pub fn progress_name(&self, direction: Direction) -> &'static str {
        let names = &self.protocol.descriptor().progress_names[direction.index()];
        names[self.progress(direction) as usize]
    }

    /// Whether both directions are complete, so that the next release frees it.
    #[inline]
    pub fn is_complete(&self) -> bool {
        self.halves
            .iter()
            .all(|half| half.progress() == Progress::Complete)
    }

    /// The buffers that `direction` has so far. An absent buffer is not the same as an empty one.
    #[inline]
    pub fn present(&self, direction: Direction) -> BufferSet {
        self.half(direction).present()
    }

    /// The instances of `buffer`, in the order in which they appeared.
    #[inline]
    pub fn instances(
        &self,
        buffer: Buffer,
        direction: Direction,
    ) -> impl Iterator<Item = Instance<'_>> {
        self.half(direction).instances(buffer)
    }

    /// The bytes of the `nth` instance of `buffer`.
    #[inline]
    pub fn buffer(&self, buffer: Buffer, direction: Direction, nth: usize) -> Option<&[u8]> {
        Some(self.instances(buffer, direction).nth(nth)?.bytes)
    }

    /// A number that grows with each further file of `direction`.
    #[inline]
    pub fn files_begun(&self, direction: Direction) -> u8 {
        self.half(direction).files_begun()
    }

    /// How many instances of `buffer` belong to the files that had begun when that number was `files`.
    pub fn instances_within(&self, buffer: Buffer, direction: Direction, files: u8) -> usize {
        match buffer.is_of_files() {
            true => self.half(direction).instances_within(buffer, files),
            false => 0,
        }
    }

    /// The windows on those bodies in `direction` that have outgrown their instances.
    #[inline]
    pub fn windows(&self, direction: Direction) -> impl Iterator<Item = &Window> {
        let windows = self.half(direction).windows.iter();
        windows.filter(|window| !window.bytes().is_empty())
    }

    /// Whether a window may yet show more of `buffer` than its instances do.
    #[inline]
    pub fn continues(&self, buffer: Buffer, direction: Direction) -> bool {
        let last = self.half(direction).windows.last();
        last.is_some_and(|window| window.left > 0 && window.buffers.contains(buffer))
    }

    /// The anomalies seen in `direction`.
    #[inline]
    pub fn events(&self, direction: Direction) -> EventSet {
        self.half(direction).events
    }

    /// Those of them that were raised since [`Session::release`](crate::Session::release).
    #[inline]
    pub fn new_events(&self, direction: Direction) -> EventSet {
        self.half(direction).new_events
    }

    /// A limit that `direction` has reached since [`Session::release`](crate::Session::release).
    #[inline]
    pub fn limit(&self, direction: Direction) -> Option<Limit> {
        self.half(direction).limit
    }

    #[inline]
    pub(crate) fn half(&self, direction: Direction) -> &Half {
        &self.halves[direction.index()]
    }

    /// One direction, to be added to.
    pub(crate) fn update(&mut self, direction: Direction) -> &mut Half {
        let half = &mut self.halves[direction.index()];
        (half.news, half.carried) = (true, true);
        half
    }

    /// Says that nothing more will come in `direction`.
    pub(crate) fn end(&mut self, direction: Direction) {
        self.halves[direction.index()].complete();
    }

    /// Says that nothing more will come at all.
    pub(crate) fn finish(&mut self) {
        self.halves.iter_mut().for_each(Half::abandon);
    }

    pub(crate) fn halves(&self) -> &[Half; 2] {
        &self.halves
    }

    pub(crate) fn halves_mut(&mut self) -> &mut [Half; 2] {
        &mut self.halves
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        size_of::<Self>() + self.halves.iter().map(Half::heap_bytes).sum::<usize>()
    }
}
