//! Undoes `permessage-deflate` (RFC 7692) in one direction.
//!
//! A message may refer to those before it. So once one is not inflated whole, no later one can be.

use flate2::{Decompress, FlushDecompress, Status};

use crate::BODY_LIMIT;

/// What a sender leaves off the end of each message.
const TAIL: [u8; 4] = [0, 0, 0xff, 0xff];
/// A sender may have this many bytes inflated for each that it sends, and save some of that up.
const CREDIT_PER_BYTE: usize = 64;
const MAX_CREDIT: usize = 1 << 20;
/// The window and the tables.
pub(super) const STATE_BYTES: usize = 48 << 10;
const STEP: usize = 4 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fault {
    Invalid,
    Bomb,
    /// The message is longer than what is kept of it. Later ones can still be read.
    TooLong,
}

#[derive(Debug)]
pub(super) struct Inflater {
    /// `None` once it has lost its place.
    stream: Option<Decompress>,
    credit: usize,
}

impl Default for Inflater {
    fn default() -> Self {
        Self {
            stream: Some(Decompress::new(false)),
            credit: MAX_CREDIT,
        }
    }
}

impl Inflater {
    pub(super) fn lose_place(&mut self) {
        self.stream = None;
    }

    /// Appends what `message` stands for to `out`, as far as it can.
    pub(super) fn inflate(&mut self, message: &[u8], out: &mut Vec<u8>) -> Result<(), Fault> {
        let mut stream = self.stream.take().ok_or(Fault::Invalid)?;
        self.credit = (self.credit + CREDIT_PER_BYTE * message.len()).min(MAX_CREDIT);
        let (mut scratch, mut total) = ([0; STEP], 0);
        'message: for mut input in [message, &TAIL] {
            loop {
                let (read, written) = (stream.total_in(), stream.total_out());
                let status = stream.decompress(input, &mut scratch, FlushDecompress::None);
                let len = (stream.total_out() - written) as usize;
                input = &input[(stream.total_in() - read) as usize..];
                out.extend_from_slice(&scratch[..len.min(BODY_LIMIT.saturating_sub(total))]);
                total += len;
                self.credit = self.credit.checked_sub(len).ok_or(Fault::Bomb)?;
                match status.map_err(|_| Fault::Invalid)? {
                    Status::StreamEnd => {
                        stream.reset(false);
                        break 'message;
                    }
                    _ if len < STEP => break,
                    _ => {}
                }
            }
        }
        self.stream = Some(stream);
        match total > BODY_LIMIT {
            true => Err(Fault::TooLong),
            false => Ok(()),
        }
    }
}
