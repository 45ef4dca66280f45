//! A disk that is soon full.

use std::process::Command;

use super::{Scratch, stdout_of};

/// A file system of 256 KiB.
pub struct SmallDisk(pub Scratch);

impl SmallDisk {
    pub fn mount() -> Self {
        let folder = Scratch::new();
        stdout_of(Command::new("mount").args([
            "-t",
            "tmpfs",
            "-o",
            "size=256k",
            "none",
            &folder.path(""),
        ]));
        Self(folder)
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        Command::new("umount")
            .args(["--lazy", &self.0.path("")])
            .status()
            .ok();
    }
}
