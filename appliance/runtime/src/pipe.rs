//! Captures that come through pipes.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;

use nix::fcntl::OFlag;
use nix::poll::{PollFd, PollFlags, poll};
use weir_capture::{CaptureError, Reader};

use crate::stop;

/// Whether `path` can be read only once, and when its writer pleases. `-` is standard input.
pub fn is_pipe(path: &Path) -> bool {
    path == Path::new("-") || path.metadata().is_ok_and(|file| file.file_type().is_fifo())
}

/// As [`Reader::open`], but a pipe ends when the process is told to stop.
pub fn open_capture(path: &Path) -> Result<Reader, CaptureError> {
    let mut without_waiting = File::options();
    without_waiting
        .read(true)
        .custom_flags(OFlag::O_NONBLOCK.bits());
    match is_pipe(path) {
        false => Reader::open(path),
        true if path == Path::new("-") => Reader::new(UntilStopped(
            io::stdin().as_fd().try_clone_to_owned()?.into(),
        )),
        true => Reader::new(UntilStopped(without_waiting.open(path)?)),
    }
}

struct UntilStopped(File);

impl Read for UntilStopped {
    fn read(&mut self, room: &mut [u8]) -> io::Result<usize> {
        while !stop::is_requested() {
            let pipe = PollFd::new(self.0.as_fd(), PollFlags::POLLIN);
            if poll(&mut [pipe], stop::POLL.as_millis() as u8) == Ok(1) {
                match self.0.read(room) {
                    Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                    outcome => return outcome,
                }
            }
        }
        Ok(0)
    }
}
