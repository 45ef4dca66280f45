//! Whether the addresses and paths that a run listens on are free.

use std::collections::HashSet;
use std::io::ErrorKind;
use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};

use super::{Finding, Level, Plan, files};
use crate::control::ctl;
use crate::control::openflow::Address;
use crate::disk::{Folder, can_create_in};
use crate::ports::{Kind, PortSpec, Resource, Role};
use crate::socket_file::SocketFile;

/// What earlier settings have taken, so that two which want one address are found out.
#[derive(Default)]
struct Taken {
    listeners: Vec<TcpListener>,
    paths: HashSet<PathBuf>,
}

pub fn examine(plan: &Plan) -> Vec<Finding> {
    let (mut taken, mut findings) = (Taken::default(), Vec::new());
    if let Some(address) = plan.metrics {
        let finding = taken.tcp(address, "--metrics");
        findings.push(if plan.needs_metrics {
            finding
        } else {
            finding.tolerated()
        });
    }
    findings.extend(plan.openflow.iter().map(|address| match address {
        Address::Tcp(address) | Address::Tls(address) => taken.tcp(*address, "--openflow"),
        Address::Unix(path) => taken.unix(path, "--openflow", plan),
    }));
    findings.extend(plan.ports.iter().filter_map(|port| taken.port(port, plan)));
    // A run makes the folder, and can do without this socket.
    let control = plan.state_dir.join(ctl::FILE_NAME);
    if control.exists() {
        findings.push(taken.unix(&control, "--state-dir", plan).tolerated());
    }
    findings
}

/// For a port that is added to the run of `plan`.
pub fn of_port(port: &PortSpec, plan: &Plan) -> Option<Finding> {
    Taken::default().port(port, plan)
}

impl Taken {
    fn port(&mut self, port: &PortSpec, plan: &Plan) -> Option<Finding> {
        match &port.kind {
            // Its owner is named elsewhere.
            _ if Resource::of(port, false).is_some_and(|it| it.owner().is_some()) => None,
            Kind::Vhost { path, role } | Kind::Memif { path, role } if *role == Role::Server => {
                Some(self.unix(Path::new(path), "--port", plan))
            }
            // Unlike a vhost client, it does not try again.
            Kind::Memif { path, .. }
                if !matches!(SocketFile::of(path.as_ref()), SocketFile::Server) =>
            {
                let finding = Level::Failure.about(path, "nobody listens there");
                Some(finding.remedy("start the memif server first"))
            }
            _ => None,
        }
    }

    fn tcp(&mut self, address: SocketAddr, flag: &str) -> Finding {
        match TcpListener::bind(address) {
            Ok(listener) => {
                self.listeners.push(listener);
                Level::Ok.about(address, "is free")
            }
            Err(error) if error.kind() == ErrorKind::AddrInUse => {
                let port = address.port();
                (Level::Failure.about(address, "is in use")).remedy(format!(
                    "stop what `ss -ltnp sport {port}` shows, or change {flag}"
                ))
            }
            Err(error) => (Level::Failure.about(address, error)).remedy(format!("change {flag}")),
        }
    }

    fn unix(&mut self, path: &Path, flag: &str, plan: &Plan) -> Finding {
        let (subject, folder) = (path.display(), Folder::of(path).path);
        let fail = |text| Level::Failure.about(&subject, text);
        let vacancy = match SocketFile::of(path) {
            _ if !self
                .paths
                .insert(std::path::absolute(path).unwrap_or_default()) =>
            {
                return fail("is given twice").remedy(format!("change {flag}"));
            }
            SocketFile::Nothing => "is free",
            SocketFile::Stale => "is a socket that nobody serves, and will be replaced",
            SocketFile::OtherFile => {
                return fail("exists and is not a socket").remedy(format!("change {flag}"));
            }
            SocketFile::Server => {
                let remedy = format!("stop what `ss -lxp src {subject}` shows, or change {flag}");
                return fail("another process listens there").remedy(remedy);
            }
        };
        match files::once_created(&folder, plan).unwrap_or_else(|| can_create_in(&folder)) {
            Err(error) => files::output(flag, path, Err(error)),
            Ok(()) => Level::Ok.about(subject, vacancy),
        }
    }
}
