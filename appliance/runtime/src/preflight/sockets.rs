//! Whether the addresses and paths that a run listens on are free.

use std::io::ErrorKind;
use std::net::{SocketAddr, TcpListener};
use std::path::Path;

use super::{Finding, Level, Plan};
use crate::control::ctl;
use crate::control::openflow::Address;
use crate::ports::{Kind, Role};
use crate::socket_file::SocketFile;

pub fn examine(plan: &Plan) -> Vec<Finding> {
    let mut findings = Vec::from_iter(plan.metrics.map(|address| tcp(address, "--metrics")));
    findings.extend(plan.openflow.iter().map(|address| match address {
        Address::Tcp(address) => tcp(*address, "--openflow"),
        Address::Unix(path) => unix(path, "--openflow"),
    }));
    for port in &plan.ports {
        if let Kind::Vhost { path, role } | Kind::Memif { path, role } = &port.kind
            && *role == Role::Server
        {
            findings.push(unix(Path::new(path), "--port"));
        }
    }
    // A run makes the folder, and can do without this socket.
    let control = plan.state_dir.join(ctl::FILE_NAME);
    if control.exists() {
        let mut finding = unix(&control, "--state-dir");
        if finding.level == Level::Failure {
            finding.level = Level::Warning;
        }
        findings.push(finding);
    }
    findings
}

fn tcp(address: SocketAddr, flag: &str) -> Finding {
    match TcpListener::bind(address) {
        Ok(_) => Level::Ok.about(address, "is free"),
        Err(error) if error.kind() == ErrorKind::AddrInUse => {
            let port = address.port();
            (Level::Failure.about(address, "is in use")).remedy(format!(
                "stop what `ss -ltnp sport {port}` shows, or change {flag}"
            ))
        }
        Err(error) => (Level::Failure.about(address, error)).remedy(format!("change {flag}")),
    }
}

fn unix(path: &Path, flag: &str) -> Finding {
    let (subject, folder) = (
        path.display(),
        path.parent().filter(|up| *up != Path::new("")),
    );
    match (
        SocketFile::of(path),
        folder.filter(|folder| !folder.exists()),
    ) {
        (_, Some(folder)) => (Level::Failure.about(subject, "its folder does not exist"))
            .remedy(format!("mkdir -p {}", folder.display())),
        (SocketFile::Nothing, _) => Level::Ok.about(subject, "is free"),
        (SocketFile::Stale, _) => Level::Ok.about(
            subject,
            "is a socket that nobody serves, and will be replaced",
        ),
        (SocketFile::OtherFile, _) => (Level::Failure
            .about(subject, "is a file that is no socket"))
        .remedy(format!("change {flag}")),
        (SocketFile::Server, _) => (Level::Failure.about(&subject, "is in use")).remedy(format!(
            "stop what `ss -lxp src {subject}` shows, or change {flag}"
        )),
    }
}
