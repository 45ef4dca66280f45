//! Whether the files that a run writes can be written, and its captures read.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, AtFlags, OFlag};
use nix::sys::statvfs::statvfs;
use nix::unistd::{AccessFlags, faccessat};

use super::{Finding, Level, Plan, state_dir};
use crate::control::metrics_file::MetricsFile;
use crate::disk::{self, Folder};
use crate::pid_file::PidFile;
use crate::pipe::is_pipe;
use crate::ports::{self, Capture};
use crate::sink::{Kind, Target};
use crate::socket_file::SocketFile;

pub fn examine(plan: &Plan) -> Vec<Finding> {
    let mut findings = Vec::new();
    for port in &plan.ports {
        if let ports::Kind::Pcap { input, output, .. } = &port.kind {
            findings.extend(input.as_deref().map(capture));
            findings.extend(output.as_deref().map(|path| sink("--port", path, plan)));
        }
    }
    findings.extend(plan.eve.as_deref().map(|path| sink("--eve", path, plan)));
    findings.extend(plan.metrics_file.as_deref().map(|path| {
        let first = MetricsFile::temporary_for(path);
        output(
            "--metrics-file",
            path,
            will_write(first.as_deref().unwrap_or(path), plan),
        )
    }));
    findings.extend(plan.pid_file.as_deref().map(|path| {
        match PidFile::check_vacant(path) {
            Ok(()) => output("--pid-file", path, will_write(path, plan)),
            Err(error) => Level::Failure
                .about("--pid-file", error)
                .remedy("choose another file"),
        }
    }));
    findings
}

fn capture(path: &Path) -> Finding {
    let outcome = match is_pipe(path) {
        true if path == Path::new("-") => Ok(()),
        // What is read from a pipe is gone.
        true => may(path, AccessFlags::R_OK).map_err(Into::into),
        false => Capture::open(path).map(drop),
    };
    match outcome {
        Ok(()) => Level::Ok.about(path.display(), "can be read"),
        Err(error) => Level::Failure
            .about("--port", format!("{error:#}"))
            .remedy("change in="),
    }
}

/// No socket is connected to, and no pipe opened: a reader may take that for its one writer.
fn sink(flag: &str, name: &Path, plan: &Plan) -> Finding {
    let target = Target::new(name);
    let path = &target.path;
    if target.is_inherited() {
        return Level::Ok.about(flag, format!("{target} is open"));
    } else if matches!(target.kind(), Kind::File | Kind::Pipe) {
        return output(flag, path, will_write(path, plan));
    }
    match SocketFile::of(&path.canonicalize().unwrap_or(path.clone())) {
        SocketFile::Nothing | SocketFile::Stale => {
            let level = if plan.is_live {
                Level::Warning
            } else {
                Level::Failure
            };
            (level.about(flag, format!("nobody listens on {target}"))).remedy("start its reader")
        }
        _ => output(flag, path, may(path, AccessFlags::W_OK)),
    }
}

pub fn output(flag: &str, path: &Path, outcome: io::Result<()>) -> Finding {
    let Err(error) = outcome else {
        return Level::Ok.about(flag, format!("{} can be written", path.display()));
    };
    let folder = Folder::of(path).path;
    let (level, remedy) = match error.kind() {
        _ if disk::is_full(&error) => {
            (Level::Warning, format!("make room in {}", folder.display()))
        }
        ErrorKind::NotFound if !folder.exists() => {
            (Level::Failure, format!("mkdir -p {}", folder.display()))
        }
        _ => (Level::Failure, format!("change {flag}")),
    };
    (level.about(flag, format!("cannot write {}: {error}", path.display()))).remedy(remedy)
}

fn will_write(path: &Path, plan: &Plan) -> io::Result<()> {
    state_dir::foresee(&Folder::of(path).path, plan).unwrap_or_else(|| can_write(path))
}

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

fn has_room(path: &Path) -> io::Result<()> {
    match statvfs(path) {
        Ok(disk) if disk.blocks() > 0 && disk.blocks_available() == 0 => Err(Errno::ENOSPC.into()),
        _ => Ok(()),
    }
}

fn may(path: &Path, access: AccessFlags) -> io::Result<()> {
    Ok(faccessat(AT_FDCWD, path, access, AtFlags::AT_EACCESS)?)
}
