//! A connection's frames, and the place that its parser has reached in each stream.

use weir_stream::Direction;

use super::{AppFrame, FrameSet};
use crate::{AppProto, FrameType};

/// How many frames can wait to be inspected together.
const MAX_FRAMES: usize = 4096;

#[derive(Debug)]
pub(crate) struct FrameList {
    wanted: FrameSet,
    protocol: AppProto,
    ended: Vec<AppFrame>,
    /// Those that may take more bytes. Between chunks there are few.
    growing: Vec<AppFrame>,
    /// How many of those were there when the cursor last moved.
    earlier: usize,
    /// That of the chunk at hand.
    direction: Direction,
    cursor: u64,
    /// By direction: the offset after the latest chunk, and the id of the latest frame.
    ends: [u64; 2],
    last_ids: [u64; 2],
    /// The direction in which a frame was left out for want of room, since the last release.
    pub(crate) overflowed: Option<Direction>,
    pub(crate) is_encrypted: bool,
}

impl FrameList {
    /// The list in `slot`, which is made if `protocol` has frames that are `wanted`.
    #[inline]
    pub(crate) fn prepare<'a>(
        slot: &'a mut Option<Box<Self>>,
        wanted: &FrameSet,
        protocol: AppProto,
    ) -> Option<&'a mut Self> {
        if slot.is_none() && wanted.has_any(protocol) {
            *slot = Some(Box::new(Self::new(protocol)));
        }
        let list = slot.as_deref_mut()?;
        (list.wanted, list.protocol) = (*wanted, protocol);
        Some(list)
    }

    fn new(protocol: AppProto) -> Self {
        Self {
            wanted: FrameSet::default(),
            protocol,
            ended: Vec::new(),
            growing: Vec::new(),
            earlier: 0,
            direction: Direction::ToServer,
            cursor: 0,
            ends: [0; 2],
            last_ids: [0; 2],
            overflowed: None,
            is_encrypted: false,
        }
    }

    pub(super) fn is_wanted(&self) -> bool {
        self.wanted.has_any(self.protocol)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &AppFrame> {
        self.ended.iter().chain(&self.growing)
    }

    pub(super) fn expect(&mut self, direction: Direction, len: u64) {
        self.direction = direction;
        let end = &mut self.ends[direction.index()];
        *end = end.saturating_add(len);
        self.seek(0);
    }

    pub(super) fn seek(&mut self, unread: usize) {
        self.cursor = self.ends[self.direction.index()].saturating_sub(unread as u64);
        self.earlier = self.growing.len();
    }

    pub(super) fn begin_stream(&mut self, direction: Direction) {
        if self.ends[direction.index()] == 0 {
            self.expect(direction, 0);
            self.add(FrameType::Stream, &[], 0, None);
        }
    }

    /// Adds a frame that begins `start` bytes into `read`, which end at the cursor.
    pub(super) fn add(&mut self, kind: FrameType, read: &[u8], start: usize, len: Option<usize>) {
        if !self.wanted.contains(kind, self.protocol) {
            return;
        }
        if self.ended.len() + self.growing.len() >= MAX_FRAMES {
            self.overflowed = Some(self.direction);
            return;
        }
        let offset = (self.cursor.saturating_sub(read.len() as u64)).saturating_add(start as u64);
        let bytes = read.get(start..).unwrap_or_default();
        let bytes = len.and_then(|len| bytes.get(..len)).unwrap_or(bytes);
        let id = &mut self.last_ids[self.direction.index()];
        *id += 1;
        self.growing.push(AppFrame {
            kind,
            protocol: self.protocol,
            direction: self.direction,
            id: *id,
            offset,
            transaction: None,
            len: len.map(|len| len as u64),
            reached: offset.saturating_add(bytes.len() as u64),
            bytes: bytes.to_vec(),
            released: 0,
            has_start: true,
            has_ended: false,
        });
    }

    /// Ends the latest frame of this kind so many bytes before the cursor, unless it has a length.
    pub(super) fn close(&mut self, kind: FrameType, before: usize) {
        let (direction, end) = (self.direction, self.cursor.saturating_sub(before as u64));
        if !self.wanted.contains(kind, self.protocol) {
            return;
        }
        let latest =
            (self.growing.iter_mut()).rfind(|it| (it.kind, it.direction) == (kind, direction));
        if let Some(frame) = latest.filter(|frame| frame.len.is_none()) {
            frame.close(end);
        }
    }

    pub(super) fn assign(&mut self, transaction: Option<u64>) {
        for frame in self.growing.iter_mut().skip(self.earlier) {
            frame.transaction = transaction;
        }
    }

    pub(super) fn collect(&mut self, bytes: &[u8]) {
        let (direction, until) = (self.direction, self.ends[self.direction.index()]);
        for frame in (self.growing.iter_mut()).filter(|frame| frame.direction == direction) {
            frame.extend(bytes, until);
        }
        self.move_ended();
    }

    /// Ends the frames of `direction` as they stand. Offsets there start again.
    pub(crate) fn end(&mut self, direction: Direction) {
        for frame in (self.growing.iter_mut()).filter(|frame| frame.direction == direction) {
            (frame.len, frame.has_ended) = (Some(frame.length()), true);
        }
        self.ends[direction.index()] = 0;
        self.move_ended();
    }

    fn move_ended(&mut self) {
        let ended = self.growing.extract_if(.., |frame| frame.has_ended);
        (self.ended).extend(ended.filter(|frame| !frame.bytes.is_empty()));
    }

    pub(crate) fn release(&mut self) {
        (self.ended, self.overflowed) = (Vec::new(), None);
        self.growing.shrink_to(FrameType::ALL.len());
        self.growing.iter_mut().for_each(AppFrame::release);
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        let places = self.ended.capacity() + self.growing.capacity();
        let bytes: usize = self.iter().map(|frame| frame.bytes.capacity()).sum();
        size_of::<Self>() + places * size_of::<AppFrame>() + bytes
    }
}
