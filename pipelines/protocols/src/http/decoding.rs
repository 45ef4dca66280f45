//! The way from a compressed or multipart body to its buffers.
//!
//! Reading a chunk inflates it only as far as the body so far has led the caller to expect. What is
//! left is a backlog, which the caller works off in doubling strides when it sees fit. So a small
//! packet cannot hide a large job, and an ordinary one is never taken for one.

use weir_measure::Cycles;

use super::inflate::{Coding, Inflater};
use super::multipart::Multipart;
use crate::Event;
use crate::transaction::Half;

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
pub(crate) struct Decoding {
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

    pub(crate) fn heap_bytes(&self) -> usize {
        let multipart = self.multipart.as_ref().map_or(0, Multipart::heap_bytes);
        size_of::<Self>()
            + multipart
            + self
                .inflaters
                .iter()
                .map(Inflater::heap_bytes)
                .sum::<usize>()
    }

    /// The most bytes that the next stride of `half`'s backlog can yield.
    fn backlog(half: &Half) -> usize {
        let behind = half.decoding.as_ref().filter(|decoding| decoding.behind);
        behind.map_or(0, |decoding| decoding.stride.min(half.room()))
    }

    /// The cost of [`Decoding::catch_up`], and of inspecting what it yields.
    pub(crate) fn backlog_cost(half: &Half) -> Cycles {
        let inflaters = half
            .decoding
            .iter()
            .flat_map(|decoding| &decoding.inflaters);
        let unopened = inflaters.filter(|inflater| inflater.is_unopened()).count();
        Cycles(match Self::backlog(half) as u64 {
            0 => 0,
            bytes => INFLATED_BYTE_COST * bytes + OPENING_COST * unopened as u64,
        })
    }

    /// The cost of inflating `len` more bytes as they are read, at the ratio of this body so far.
    pub(crate) fn forecast(half: &Half, len: usize) -> Cycles {
        let bytes = match &half.decoding {
            Some(decoding) if !decoding.inflaters.is_empty() => {
                let ratio = half.body().len() / (half.detail as usize).max(1);
                (len * ratio.clamp(1, decoding.ratio)).min(half.room())
            }
            _ => 0,
        };
        Cycles(INFLATED_BYTE_COST * bytes as u64)
    }

    pub(super) fn feed(half: &mut Half, bytes: &[u8]) {
        match half.decoding.as_mut().and_then(|d| d.inflaters.first_mut()) {
            Some(inflater) => inflater.push(bytes),
            None => half.append(bytes),
        }
        if let Some(decoding) = &mut half.decoding {
            let allowance = bytes.len() * decoding.ratio;
            decoding.stride = allowance.max(SHORTEST_STRIDE);
            let is_first = decoding
                .inflaters
                .first()
                .is_some_and(Inflater::is_unopened);
            Self::resume(half, if is_first { 0 } else { allowance });
        }
    }

    /// Inflates the next stride of the backlog.
    pub(crate) fn catch_up(half: &mut Half) {
        let stride = Self::backlog(half);
        if let Some(decoding) = half.decoding.as_mut().filter(|_| stride > 0) {
            (decoding.stride, decoding.ratio) = (2 * stride, (2 * decoding.ratio).min(MAX_RATIO));
            half.news = true;
            Self::resume(half, stride);
        }
    }

    /// Inflates about `allowance` bytes. Once the body is whole or full, closes it and goes away.
    pub(crate) fn resume(half: &mut Half, mut allowance: usize) {
        let mut scratch = None;
        while let Some(decoding) = half.decoding.as_mut() {
            if allowance == 0 || decoding.inflaters.is_empty() {
                decoding.behind = decoding.inflaters.iter().any(Inflater::may_yield);
                break;
            }
            let scratch = scratch.get_or_insert_with(|| vec![0; allowance.min(STEP)]);
            let (len, spent) = decoding.step(&mut scratch[..allowance.min(STEP)]);
            decoding.behind = false;
            if decoding.inflaters.iter().any(Inflater::has_failed) {
                half.raise(Event::DecompressionFailed);
            }
            half.append(&scratch[..len]);
            if spent == 0 || half.room() == 0 {
                break;
            }
            allowance = allowance.saturating_sub(spent);
        }
        let Some(mut decoding) = half.decoding.take() else {
            return;
        };
        if let Some(multipart) = &mut decoding.multipart {
            multipart.split(half);
        }
        if half.room() == 0 || half.has_ended() && !decoding.behind {
            half.close_body();
        } else {
            half.decoding = Some(decoding);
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
