//! Whether the files that a run writes can be written, and its captures read.

use std::io::{self, ErrorKind};
use std::path::{self, Path};

use nix::unistd::AccessFlags;

use super::{Finding, Level, Plan};
use crate::control::metrics_file::MetricsFile;
use crate::disk::{self, Folder, can_make_and_fill, can_write, may};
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
    once_created(&Folder::of(path).path, plan).unwrap_or_else(|| can_write(path))
}

/// Whether files can be made in `folder`, if it is missing now and a run makes it first of all.
pub fn once_created(folder: &Path, plan: &Plan) -> Option<io::Result<()>> {
    let (wanted, made) = (
        path::absolute(folder).ok()?,
        path::absolute(&plan.state_dir).ok()?,
    );
    (made.starts_with(wanted) && !folder.exists()).then(|| can_make_and_fill(folder))
}
