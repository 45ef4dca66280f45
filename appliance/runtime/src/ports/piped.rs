//! A capture that comes through a pipe, and so can keep its reader waiting for any length of time.
//!
//! A thread reads it, so that no worker does.

use std::path::Path;
use std::task::Poll;
use std::thread;

use anyhow::{Context, Result};
use crossbeam::channel::{self, Receiver, TryRecvError};
use weir_measure::Timestamp;

use super::capture::Capture;

const WAITING_FRAMES: usize = 1024;

type Frame = (Timestamp, Vec<u8>);

pub struct Piped(Receiver<Result<Frame>>);

impl Piped {
    /// It does not wait for a writer.
    pub fn open(path: &Path) -> Result<Self> {
        let (path, (sender, frames)) = (path.to_owned(), channel::bounded(WAITING_FRAMES));
        let relay = move || {
            let read = || {
                let mut capture = Capture::open(&path)?;
                while let Some(frame) = capture.next(|time, parts| (time, parts.concat()))?
                    && sender.send(Ok(frame)).is_ok()
                {}
                Ok(())
            };
            read().or_else(|error| sender.send(Err(error))).ok();
        };
        let thread = thread::Builder::new().name("weir-pipe".to_owned());
        thread.spawn(relay).context("cannot start a thread")?;
        Ok(Self(frames))
    }

    /// As [`Capture::next`], if a frame or the end has come.
    pub fn next<T>(&self, take: impl FnOnce(Timestamp, &[&[u8]]) -> T) -> Poll<Result<Option<T>>> {
        match self.0.try_recv() {
            Ok(frame) => Poll::Ready(frame.map(|(time, bytes)| Some(take(time, &[&bytes])))),
            Err(TryRecvError::Disconnected) => Poll::Ready(Ok(None)),
            Err(TryRecvError::Empty) => Poll::Pending,
        }
    }
}
