//! The way from a compressed or multipart body to its buffers.
//!
//! Reading a chunk inflates it only as far as the body so far has led the caller to expect. What is
//! left is a backlog, which the caller works off in doubling strides when it sees fit. So a small
//! packet cannot hide a large job, and an ordinary one is never taken for one.

use weir_measure::Cycles;

use super::inflate::{Coding, Inflater};
use super::multipart::Multipart;
use crate::Event;
use crate::transaction::{BodyDecoder, Half};

/// How many times its size a chunk is inflated as it is read: at first, and at the most.
const FIRST_RATIO: usize = 2;
const MAX_RATIO: usize = 16;
/// Rough costs of setting an inflater up, and of inflating and inspecting a byte.
const OPENING_COST: u64 = 12_000;
const INFLATED_BYTE_COST: u64 = 8;
const SHORTEST_STRIDE: usize = 1 << 10;
/// The most that is inflated in one step.
const STEP: usize = 8 << 10;

#[derive(Debug)]
pub(super) struct Decoding {
    /// In the order in which the bytes pass through them.
    inflaters: Vec<Inflater>,
    multipart: Option<Multipart>,
    /// Inflating stopped for want of allowance, not of input.
    behind: bool,
    /// It doubles with each stride that was needed.
    ratio: usize,
    /// How much of the backlog is inflated next.
    stride: usize,
}

impl Decoding {
    pub(super) fn new(codings: Vec<Coding>, multipart: Option<Multipart>) -> Self {
        let inflaters = codings.into_iter().map(Inflater::new).collect();
        Self {
            inflaters,
            multipart,
            behind: false,
            ratio: FIRST_RATIO,
            stride: SHORTEST_STRIDE,
        }
    }

    /// The most bytes that the next stride of the backlog can yield.
    fn next_stride(&self, half: &Half) -> usize {
        match self.behind {
            true => self.stride.min(half.room()),
            false => 0,
        }
    }

    /// Inflates about `allowance` bytes, and looks for files in what is new.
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
                half.raise(Event::DecompressionFailed);
            }
            half.extend_body(&scratch[..len]);
            if half.room() == 0 || self.inflaters.iter().any(Inflater::is_full) {
                half.truncate();
            }
            if spent == 0 || half.room() == 0 {
                break;
            }
            allowance = allowance.saturating_sub(spent);
        }
        if let Some(multipart) = &mut self.multipart {
            multipart.split(half);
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
            None => half.extend_body(bytes),
        }
        let allowance = bytes.len() * self.ratio;
        self.stride = allowance.max(SHORTEST_STRIDE);
        let is_first = self.inflaters.first().is_some_and(Inflater::is_unopened);
        self.resume(half, if is_first { 0 } else { allowance });
    }

    fn end(&mut self, half: &mut Half) {
        self.resume(half, 0);
    }

    fn catch_up(&mut self, half: &mut Half) {
        let stride = self.next_stride(half);
        (self.stride, self.ratio) = (2 * stride, (2 * self.ratio).min(MAX_RATIO));
        self.resume(half, stride);
    }

    fn backlog(&self, half: &Half) -> Cycles {
        let unopened = self.inflaters.iter().filter(|one| one.is_unopened());
        Cycles(match self.next_stride(half) as u64 {
            0 => 0,
            bytes => INFLATED_BYTE_COST * bytes + OPENING_COST * unopened.count() as u64,
        })
    }

    /// It goes by the ratio of this body so far.
    fn forecast(&self, half: &Half, len: usize) -> Cycles {
        if self.inflaters.is_empty() {
            return Cycles::ZERO;
        }
        let ratio = half.body().len() / (half.detail as usize).max(1);
        let bytes = (len * ratio.clamp(1, self.ratio)).min(half.room());
        Cycles(INFLATED_BYTE_COST * bytes as u64)
    }

    fn heap_bytes(&self) -> usize {
        let multipart = self.multipart.as_ref().map_or(0, Multipart::heap_bytes);
        let inflaters: usize = self.inflaters.iter().map(Inflater::heap_bytes).sum();
        size_of::<Self>() + multipart + inflaters
    }
}
