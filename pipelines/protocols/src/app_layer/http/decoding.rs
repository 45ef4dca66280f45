//! The way from a compressed or multipart body to its buffers.
//!
//! Reading a chunk inflates it only as far as the body so far has led the caller to expect. What is
//! left is a backlog, which the caller works off in doubling strides when it sees fit. So a small
//! packet cannot hide a large job, and an ordinary one is never taken for one.

use weir_measure::Cycles;

use super::codec::Coding;
use super::inflate::Inflater;
use super::multipart::Multipart;
use crate::transaction::{BodyDecoder, Half};
use crate::{AppProto, BODY_LIMIT, Event};

/// How many times its size a chunk is inflated as it is read: at first, and at the most.
const FIRST_RATIO: usize = 2;
const MAX_RATIO: usize = 16;
/// Rough costs of setting an inflater up, and of inflating and inspecting a byte.
const OPENING_COST: u64 = 12_000;
const INFLATED_BYTE_COST: u64 = 8;
const SHORTEST_STRIDE: usize = 1 << 10;
/// The most that is inflated in one step.
const STEP: usize = 8 << 10;
/// The input that is read for a body of which only the start is of use. Stored blocks make a body a
/// little longer than what it holds.
const SHORT_INPUT: usize = 2 * BODY_LIMIT;
/// A body is a bomb once it has grown beyond this size, and to more times its input than one layer of
/// deflate can.
const BOMB_SIZE: u64 = 1 << 20;
const BOMB_RATIO: u64 = 2048;

/// Each version of HTTP has its own names for them.
#[derive(Debug)]
struct Events {
    failure: Event,
    bomb: Event,
}

#[derive(Debug)]
pub(super) struct Decoding {
    events: Events,
    /// In the order in which the bytes pass through them.
    inflaters: Vec<Inflater>,
    multipart: Option<Multipart>,
    /// Inflating stopped for want of allowance, not of input.
    behind: bool,
    /// It doubles with each stride that was needed.
    ratio: usize,
    /// How much of the backlog is inflated next.
    stride: usize,
    /// What all the inflaters have yielded.
    inflated: u64,
}

impl Decoding {
    pub(super) fn new(
        codings: Vec<Coding>,
        multipart: Option<Multipart>,
        half: &Half,
        protocol: AppProto,
    ) -> Self {
        let (failure, bomb) = match protocol {
            AppProto::Http1 => (Event::DecompressionFailed, Event::CompressionBomb),
            _ => (Event::Http2DecompressionFailed, Event::Http2CompressionBomb),
        };
        let quota = match half.demand() > BODY_LIMIT {
            true => usize::MAX,
            false => SHORT_INPUT,
        };
        let new = |coding| Inflater::new(coding, quota);
        let inflaters = codings.into_iter().map(new).collect();
        Self {
            events: Events { failure, bomb },
            inflaters,
            multipart,
            behind: false,
            ratio: FIRST_RATIO,
            stride: SHORTEST_STRIDE,
            inflated: 0,
        }
    }

    /// The most bytes that the next stride of the backlog can yield.
    fn next_stride(&self, half: &Half) -> usize {
        match self.behind {
            true => self.stride.min(half.demand()).min(BODY_LIMIT),
            false => 0,
        }
    }

    /// Inflates about `allowance` bytes.
    fn resume(&mut self, half: &mut Half, mut allowance: usize) {
        let mut scratch = None;
        loop {
            if allowance == 0 || self.inflaters.is_empty() {
                self.behind = self.inflaters.iter().any(Inflater::may_yield);
                break;
            }
            let scratch = scratch.get_or_insert_with(|| vec![0; allowance.min(STEP)]);
            let (len, spent) = self.step(&mut scratch[..allowance.min(STEP)]);
            self.behind = false;
            if self.inflaters.iter().any(Inflater::has_failed) {
                half.raise(self.events.failure);
            }
            self.deliver(half, &scratch[..len]);
            self.inflated += spent as u64;
            let is_bomb = self.inflated > BOMB_SIZE.max(half.detail.saturating_mul(BOMB_RATIO));
            if is_bomb {
                half.raise(self.events.bomb);
            }
            let is_starved = spent == 0 && self.inflaters.iter().any(Inflater::is_full);
            if is_bomb || is_starved || half.demand() == 0 {
                half.cut_body();
            }
            if spent == 0 || half.demand() == 0 {
                break;
            }
            allowance = allowance.saturating_sub(spent);
        }
    }

    /// Passes decoded bytes on, and looks for files in them.
    fn deliver(&mut self, half: &mut Half, bytes: &[u8]) {
        let useful = &bytes[..bytes.len().min(half.demand())];
        half.extend_body(bytes);
        match &mut self.multipart {
            Some(multipart) => multipart.split(half, useful),
            None => half.extend_file(bytes),
        }
    }

    /// Moves bytes one step through each inflater. Returns how many came out, and how many were made.
    fn step(&mut self, out: &mut [u8]) -> (usize, usize) {
        let (mut len, mut spent) = (0, 0);
        for inflater in &mut self.inflaters {
            inflater.push(&out[..len]);
            len = inflater.pull(out);
            spent += len;
        }
        (len, spent)
    }
}

impl BodyDecoder for Decoding {
    fn feed(&mut self, half: &mut Half, bytes: &[u8]) {
        match self.inflaters.first_mut() {
            Some(inflater) => inflater.push(bytes),
            None => self.deliver(half, bytes),
        }
        let allowance = bytes.len() * self.ratio;
        self.stride = allowance.max(SHORTEST_STRIDE);
        let is_first = self
            .inflaters
            .first()
            .and_then(Inflater::unopened)
            .is_some();
        self.resume(half, if is_first { 0 } else { allowance });
    }

    fn end(&mut self, half: &mut Half) {
        self.resume(half, 0);
    }

    fn close(&mut self, half: &mut Half) {
        if let Some(multipart) = &mut self.multipart {
            multipart.end(half);
        }
    }

    fn catch_up(&mut self, half: &mut Half) {
        let stride = self.next_stride(half);
        (self.stride, self.ratio) = (2 * stride, (2 * self.ratio).min(MAX_RATIO));
        self.resume(half, stride);
    }

    fn backlog(&self, half: &Half) -> Cycles {
        let leads = self.inflaters.iter().filter_map(Inflater::unopened);
        let opening = leads.map(|lead| OPENING_COST + lead as u64);
        match self.next_stride(half) {
            0 => Cycles::ZERO,
            len => {
                Cycles(INFLATED_BYTE_COST * len as u64 + opening.sum::<u64>()) + half.hashing(len)
            }
        }
    }

    /// It goes by the ratio of this body so far.
    fn forecast(&self, half: &Half, len: usize) -> Cycles {
        if self.inflaters.is_empty() {
            return Cycles::ZERO;
        }
        let ratio = (self.inflated / half.detail.max(1)) as usize;
        let bytes = (len * ratio.clamp(1, self.ratio)).min(half.demand());
        Cycles(INFLATED_BYTE_COST * bytes as u64) + half.hashing(bytes)
    }

    fn heap_bytes(&self) -> usize {
        let multipart = self.multipart.as_ref().map_or(0, Multipart::heap_bytes);
        let inflaters: usize = self.inflaters.iter().map(Inflater::heap_bytes).sum();
        size_of::<Self>() + multipart + inflaters
    }
}
