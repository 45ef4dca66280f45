//! The decompressors of the content codings, behind one call.

use std::fmt;

use brotli_decompressor::{BrotliDecompressStream, BrotliResult, BrotliState, StandardAlloc};
use flate2::{Decompress, FlushDecompress, Status};
use zstd::zstd_safe::{DCtx, DParameter, InBuffer, OutBuffer};

/// The tables of a running decompressor, and deflate's window.
const STATE_BYTES: usize = 48 << 10;
/// RFC 9659 allows a window of 8 MB.
const ZSTD_WINDOW_BITS: u32 = 23;
/// The most that Zstandard decodes before it yields any of it.
const ZSTD_BLOCK: usize = 128 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Coding {
    Gzip,
    Deflate,
    Brotli,
    Zstd,
}

impl Coding {
    pub(super) fn named(token: &[u8]) -> Option<Self> {
        let token = token.trim_ascii();
        let is = |name: &[u8]| token.eq_ignore_ascii_case(name);
        match () {
            () if is(b"gzip") || is(b"x-gzip") => Some(Self::Gzip),
            () if is(b"deflate") || is(b"x-deflate") => Some(Self::Deflate),
            () if is(b"br") => Some(Self::Brotli),
            () if is(b"zstd") => Some(Self::Zstd),
            () => None,
        }
    }

    /// How many bytes a stream that starts with `first` can have decoded ahead of what is asked for.
    pub(super) fn lead(self, first: u8) -> usize {
        match self {
            Self::Gzip | Self::Deflate => 0,
            Self::Zstd => ZSTD_BLOCK,
            // Its window (RFC 7932, section 9.1). The smallest are rounded up.
            Self::Brotli if first & 1 == 0 => 1 << 16,
            Self::Brotli => 1 << (17 + (first >> 1 & 7)),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    Unfinished,
    Ended,
    Invalid,
}

type Brotli = BrotliState<StandardAlloc, StandardAlloc, StandardAlloc>;

pub(super) enum Codec {
    Flate(Decompress),
    /// With the size of its window.
    Brotli(Box<Brotli>, usize),
    Zstd(DCtx<'static>),
}

impl fmt::Debug for Codec {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Codec")
    }
}

impl Codec {
    /// The one for a body that starts with these bytes, unless they show that it is not compressed.
    pub(super) fn open(coding: Coding, [first, second]: [u8; 2]) -> Option<Self> {
        let zlib = first & 0x8f == 8 && u16::from_be_bytes([first, second]) % 31 == 0;
        match coding {
            Coding::Brotli => {
                let alloc = StandardAlloc::default;
                let state = Brotli::new_strict(alloc(), alloc(), alloc());
                Some(Self::Brotli(Box::new(state), coding.lead(first)))
            }
            _ if [first, second] == [0x1f, 0x8b] => Some(Self::Flate(Decompress::new_gzip(15))),
            Coding::Zstd => {
                let mut context = DCtx::try_create()?;
                let limit = DParameter::WindowLogMax(ZSTD_WINDOW_BITS);
                context.set_parameter(limit).ok()?;
                Some(Self::Zstd(context))
            }
            Coding::Gzip if !zlib => None,
            Coding::Gzip | Coding::Deflate => Some(Self::Flate(Decompress::new(zlib))),
        }
    }

    /// Returns how many bytes it has read and written.
    pub(super) fn run(&mut self, input: &[u8], out: &mut [u8]) -> (usize, usize, Outcome) {
        match self {
            Self::Flate(stream) => {
                let (read, written) = (stream.total_in(), stream.total_out());
                let outcome = match stream.decompress(input, out, FlushDecompress::None) {
                    Ok(Status::Ok | Status::BufError) => Outcome::Unfinished,
                    Ok(Status::StreamEnd) => Outcome::Ended,
                    Err(_) => Outcome::Invalid,
                };
                let (read, written) = (stream.total_in() - read, stream.total_out() - written);
                (read as usize, written as usize, outcome)
            }
            Self::Brotli(state, _) => {
                let (mut read, mut written) = (0, 0);
                let outcome = match BrotliDecompressStream(
                    &mut input.len(),
                    &mut read,
                    input,
                    &mut out.len(),
                    &mut written,
                    out,
                    &mut 0,
                    state,
                ) {
                    BrotliResult::ResultSuccess => Outcome::Ended,
                    BrotliResult::ResultFailure => Outcome::Invalid,
                    _ => Outcome::Unfinished,
                };
                (read, written, outcome)
            }
            Self::Zstd(context) => {
                let (mut input, mut out) = (InBuffer::around(input), OutBuffer::around(out));
                // A call stops at the end of a frame, and another frame may follow.
                let outcome = loop {
                    match context.decompress_stream(&mut out, &mut input) {
                        Ok(0) if input.pos() < input.src.len() => {}
                        Ok(_) => break Outcome::Unfinished,
                        Err(_) => break Outcome::Invalid,
                    }
                };
                (input.pos(), out.pos(), outcome)
            }
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        match self {
            Self::Flate(_) => STATE_BYTES,
            Self::Brotli(_, window) => STATE_BYTES + window,
            Self::Zstd(context) => context.sizeof(),
        }
    }
}
