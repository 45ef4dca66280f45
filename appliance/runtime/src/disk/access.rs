//! Whether a file could be written, found out without changing anything.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, AtFlags, OFlag};
use nix::sys::statvfs::statvfs;
use nix::unistd::{AccessFlags, faccessat};

use super::Folder;

/// What the kernel would answer to opening `path` for writing, or to making it.
pub fn can_write(path: &Path) -> io::Result<()> {
    match path.metadata() {
        Ok(file) if file.file_type().is_fifo() => return may(path, AccessFlags::W_OK),
        Ok(file) => {
            File::options()
                .append(true)
                .custom_flags(OFlag::O_NONBLOCK.bits())
                .open(path)?;
            return if file.is_file() {
                has_room(path)
            } else {
                Ok(())
            };
        }
        Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
        Err(_) => {}
    }
    let folder = Folder::of(path).path;
    match fs::read_link(path) {
        Ok(target) => can_write(&folder.join(target)),
        Err(_) if path.as_os_str().as_bytes().ends_with(b"/") => Err(Errno::EISDIR.into()),
        Err(_) => can_create_in(&folder),
    }
}

/// Tries it with a file that has no name, or else with one that is deleted at once.
pub fn can_create_in(folder: &Path) -> io::Result<()> {
    let mut nameless = File::options();
    match nameless
        .write(true)
        .custom_flags(OFlag::O_TMPFILE.bits())
        .open(folder)
    {
        Err(error) if error.raw_os_error() == Some(Errno::EOPNOTSUPP as i32) => {
            let trial = folder.join(format!(".weir-{}", std::process::id()));
            File::create_new(&trial).and_then(|_| fs::remove_file(&trial))?;
        }
        outcome => drop(outcome?),
    }
    has_room(folder)
}

/// Whether files can be made in `folder`, once the folders that are missing have been.
pub fn can_make_and_fill(folder: &Path) -> io::Result<()> {
    let nearest = (folder.ancestors()).find(|up| up.symlink_metadata().is_ok());
    can_create_in(nearest.unwrap_or(".".as_ref()))
}

fn has_room(path: &Path) -> io::Result<()> {
    match statvfs(path) {
        Ok(disk) if disk.blocks() > 0 && disk.blocks_available() == 0 => Err(Errno::ENOSPC.into()),
        _ => Ok(()),
    }
}

/// Whether this process has that `access`.
pub fn may(path: &Path, access: AccessFlags) -> io::Result<()> {
    Ok(faccessat(AT_FDCWD, path, access, AtFlags::AT_EACCESS)?)
}
