//! Whether the process may open as many files as a run needs.

use nix::sys::resource::{Resource, getrlimit};

use super::{Finding, Level, Plan};
use crate::ports;

/// For DPDK, the logs, the control side's sockets, and a reload that `weir ctl` asks for.
const OWN_FILES: usize = 30;
/// Its epoll set and its doorbell.
const WORKER_FILES: usize = 2;
/// To send and to receive in both versions of IP, and to hear of routes. Tunnel ports share them.
const TUNNEL_FILES: usize = 5;

/// Only the hard limit counts, since DPDK raises the soft one to it.
pub fn examine(plan: &Plan) -> Option<Finding> {
    let (_, limit) = getrlimit(Resource::RLIMIT_NOFILE).ok()?;
    let workers = plan.cpus.len().max(1);
    let of_ports: usize = (plan.ports.iter().map(|it| ports::files_held(it, workers))).sum();
    let of_tunnels = TUNNEL_FILES * usize::from(plan.ports.iter().any(|it| it.is_tunnel()));
    let needed = OWN_FILES + WORKER_FILES * workers + plan.openflow.len() + of_ports + of_tunnels;
    (limit < needed as u64).then(|| {
        let text = format!("a run needs {needed}, and the limit is {limit}");
        (Level::Failure.about("open files", text))
            .remedy("raise `ulimit -Hn`, or LimitNOFILE= in a systemd unit")
    })
}
