//! Where lines of events go: to standard output, or to the file that has a name at the moment.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind, Seek, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

pub struct Output {
    /// `None` for standard output.
    path: Option<PathBuf>,
    file: File,
    /// Whether a failure has left half a line that could not be taken back.
    is_mid_line: bool,
    cannot_reopen: bool,
}

/// A write that did not finish.
pub struct PartialWrite {
    /// The whole lines that were written first.
    pub lines: u64,
    pub cause: io::Error,
}

impl Output {
    pub fn open(path: Option<&Path>) -> Result<Self> {
        let file = match path {
            Some(path) => append_to(path)
                .with_context(|| format!("--eve: cannot write {}", path.display()))?,
            None => io::stdout().as_fd().try_clone_to_owned()?.into(),
        };
        Ok(Self {
            path: path.map(Path::to_owned),
            file,
            is_mid_line: false,
            cannot_reopen: false,
        })
    }

    /// Moves on to a new file if this one has been renamed or deleted. Fails only if nobody could
    /// read what is written next.
    pub fn follow_name(&mut self) -> io::Result<()> {
        let Some(path) = &self.path else {
            return Ok(());
        };
        let (open, identity) = (self.file.metadata()?, |file: &Metadata| {
            (file.dev(), file.ino())
        });
        if fs::metadata(path).is_ok_and(|named| identity(&named) == identity(&open)) {
            return Ok(());
        }
        match append_to(path) {
            Ok(file) => (self.file, self.is_mid_line, self.cannot_reopen) = (file, false, false),
            Err(error) if open.nlink() == 0 => return Err(error),
            Err(_) if self.cannot_reopen => {}
            Err(error) => {
                let path = path.display();
                tracing::error!("cannot write {path}: {error}; events still go to the old file");
                self.cannot_reopen = true;
            }
        }
        Ok(())
    }

    /// Appends whole lines.
    pub fn write(&mut self, lines: &[u8]) -> Result<(), PartialWrite> {
        (self.follow_name().and_then(|()| self.end_line()))
            .map_err(|cause| PartialWrite { lines: 0, cause })?;
        let mut done = 0;
        while done < lines.len() {
            match self.file.write(&lines[done..]) {
                Ok(0) => return Err(self.cut_short(&lines[..done], ErrorKind::WriteZero.into())),
                Ok(bytes) => done += bytes,
                Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
                Err(cause) => return Err(self.cut_short(&lines[..done], cause)),
            }
        }
        Ok(())
    }

    fn end_line(&mut self) -> io::Result<()> {
        if self.is_mid_line {
            self.file.write_all(b"\n")?;
            self.is_mid_line = false;
        }
        Ok(())
    }

    fn cut_short(&mut self, written: &[u8], cause: io::Error) -> PartialWrite {
        let loose = (written.iter().rev().take_while(|&&byte| byte != b'\n')).count();
        self.is_mid_line = loose > 0 && self.take_back(loose as u64).is_none();
        PartialWrite {
            lines: written.iter().filter(|&&byte| byte == b'\n').count() as u64,
            cause,
        }
    }

    /// Shortens the file, unless another writer has added to it since.
    fn take_back(&mut self, bytes: u64) -> Option<()> {
        let len = self.file.metadata().ok()?.len();
        (self.path.is_some() && self.file.stream_position().ok()? == len).then_some(())?;
        self.file.set_len(len.checked_sub(bytes)?).ok()
    }
}

fn append_to(path: &Path) -> io::Result<File> {
    File::options().append(true).create(true).open(path)
}
