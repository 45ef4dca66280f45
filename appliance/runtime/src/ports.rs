//! Opens the ports, and assigns their queues to the workers.
//!
//! Whatever the port, a frame inside weir has its tags in place. It may have work left that [`gso`]
//! does on its way out.

mod assignment;
mod bare_ip;
mod bond;
mod capture;
mod claim;
mod device;
mod gso;
mod guard;
mod interface;
mod link;
mod list;
mod numa;
mod numbering;
mod opened;
mod paced;
mod piped;
mod pools;
mod port;
mod queue;
mod record;
mod replay;
mod scratch;
mod socket;
mod spec;
mod stable_mac;
mod standby;
mod status;
mod tap;
mod thread;
mod throttle;
mod tunnel;

use anyhow::{Context, Result, bail};
use parking_lot::Mutex;
use weir_dpdk::kernel::Capabilities;
use weir_switch::{BridgeId, OfPort, PortId, Ports};

pub use self::assignment::{PortRxQueue, TxPath, WorkerQueues};
pub use self::bond::BondLink;
pub use self::capture::Capture;
pub use self::claim::{Claim, Resource};
use self::device::Driver;
pub use self::device::{DESCRIPTORS, STANDARD_MTU};
pub use self::interface::{MAX_XDP_MTU, xdp_queues};
pub use self::link::LINK_INTERVAL;
pub use self::list::{PortList, Taps};
pub use self::numa::{has_several_nodes, numa_node};
pub use self::numbering::{MAX_PORTS, port_table};
use self::opened::Opened;
pub use self::opened::PortEnv;
use self::paced::Paced;
pub use self::pools::{PoolSize, Pools};
use self::port::Held;
pub use self::port::{Identity, Port};
#[cfg(test)]
pub use self::queue::Descriptors;
use self::queue::Discard;
pub use self::queue::{PortCount, PortCounts, RxQueue, TxError, TxQueue, Vacant, Volume};
use self::replay::{Replay, Unpaced};
pub(crate) use self::spec::options::{boolean, vlan, vlans};
pub use self::spec::{Kind, PortSpec, Role, Via};
pub use self::status::LinkStatus;
pub use self::thread::PortThread;
pub use self::tunnel::{Listener, domains as tunnel_domains, take_remotes as take_tunnel_remotes};
use crate::stop;

/// The file descriptors that a port takes before it has a peer.
pub fn files_held(spec: &PortSpec, workers: usize) -> usize {
    const CLAIM: usize = 2;
    /// A device, its claim, and the handles by which it is set up and watched.
    const DEVICE: usize = CLAIM + 3;
    let with_a_queue_each = CLAIM + workers;
    match &spec.kind {
        // Tunnels share their sockets.
        Kind::Null | Kind::Patch { .. } | Kind::Tunnel(_) => 0,
        Kind::Pcap { input, output, .. } => input.iter().chain(output).count(),
        Kind::Interface { name, via } => match xdp_queues(name, *via) {
            0 => with_a_queue_each,
            // AF_XDP adds its program, its maps and a standby packet socket.
            queues => 3 * DEVICE + 2 * queues,
        },
        Kind::Tap(_) => with_a_queue_each,
        Kind::Bond { members, .. } => members.iter().map(|it| files_held(it, workers)).sum(),
        _ => DEVICE,
    }
}

/// The packet buffers for frames that these ports have received and cut, and that wait for bursts to take them.
/// That lasts a few rounds, so they all share a few ports' worth. A run that starts without ports will have many.
pub fn buffers_shared(specs: &[PortSpec]) -> usize {
    const AT_ONCE: usize = 4;
    let cuts = |spec: &&PortSpec| {
        spec.interface().is_some() || matches!(spec.kind, Kind::Vhost { .. } | Kind::Tunnel(_))
    };
    let ports = match specs {
        [] => AT_ONCE,
        _ => specs.iter().filter(cuts).take(AT_ONCE).count(),
    };
    ports * gso::MAX_SEGMENTS
}

/// The most packet buffers that a port holds on to, besides [those](buffers_shared).
pub fn buffers_held(spec: &PortSpec, workers: usize) -> usize {
    let queue_pair = 2 * usize::from(DESCRIPTORS);
    match &spec.kind {
        Kind::Pci(_) => queue_pair * workers,
        Kind::Interface { name, via } => xdp_queues(name, *via) * queue_pair * 2,
        Kind::Pcap {
            output: Some(_), ..
        } => record::BACKLOG,
        // A bond's members have their own.
        Kind::Pcap { .. } | Kind::Null | Kind::Patch { .. } | Kind::Bond { .. } => 0,
        // These copy frames to and from the peer's memory.
        Kind::Tunnel(_) | Kind::Tap(_) | Kind::Vhost { .. } | Kind::Memif { .. } => 0,
        Kind::Virtual(_) => queue_pair,
    }
}

/// Ports that have been opened, and each worker's share of their queues.
pub struct OpenPorts {
    /// First, so that they are dropped before their ports.
    pub queues: Vec<WorkerQueues>,
    pub ports: Vec<Port>,
}

/// Opens the ports of a new switch, which `table` has in the order of `specs`.
pub fn open_all(
    specs: &[PortSpec],
    table: &Ports,
    forwards: bool,
    env: PortEnv,
    pools: &Pools,
) -> Result<OpenPorts> {
    let mut wanted = Vec::from_iter(table.iter().map(|(id, number, name)| {
        let name = name.to_owned();
        let bridge = BridgeId::default();
        (
            specs[id.index()].clone(),
            Identity {
                id,
                bridge,
                number,
                name,
            },
        )
    }));
    wanted.sort_by_key(|(_, identity)| identity.id);
    open(wanted, forwards, env, pools)
}

/// Opens all of the ports or none. None is touched unless all can be claimed.
pub fn open(
    wanted: Vec<(PortSpec, Identity)>,
    forwards: bool,
    env: PortEnv,
    pools: &Pools,
) -> Result<OpenPorts> {
    let label = |spec: &PortSpec, it: &Identity| format!("port {} ({})", it.number, spec.text);
    let claims = wanted.iter().map(|(spec, identity)| {
        claim(spec, &identity.name, forwards).with_context(|| label(spec, identity))
    });
    let claims = claims.collect::<Result<Vec<_>>>()?;
    let mut open = OpenPorts {
        queues: (0..env.workers).map(|_| WorkerQueues::default()).collect(),
        ports: Vec::new(),
    };
    let mut unpaced = Vec::new();
    for ((spec, identity), claim) in wanted.into_iter().zip(claims) {
        let label = label(&spec, &identity);
        let (port, opened) = open_port(spec, identity, claim, env, pools).context(label)?;
        unpaced.extend(opened.unpaced.map(|capture| (port.id, capture)));
        assignment::assign(
            port.id,
            opened.rx_queues,
            opened.tx_queues,
            &mut open.queues,
        );
        open.ports.push(port);
    }
    if let Some(&(first, _)) = unpaced.first() {
        let replay = Box::new(Replay::new(unpaced, env.pool));
        open.queues[0].rx_queues.push((first, replay));
    }
    Ok(open)
}

/// Claims what the port called `name` needs to itself, in a switch that `forwards` or only listens.
pub fn claim(spec: &PortSpec, name: &str, forwards: bool) -> Result<Option<Claim>> {
    (Resource::of(spec, forwards).map(|it| it.claim(name))).transpose()
}

/// A port that is no part of the switch, such as that of a BBQ.
pub struct DedicatedPort {
    pub rx_queues: Vec<Box<dyn RxQueue>>,
    pub tx_queue: Box<dyn TxQueue>,
    pub port: Port,
}

/// The id that no port of the switch can have.
pub const DEDICATED_ID: PortId = PortId::from_index(MAX_PORTS);

/// `env.port` is an id that no other port has.
pub fn open_dedicated(spec: &PortSpec, env: PortEnv, pools: &Pools) -> Result<DedicatedPort> {
    let env = PortEnv {
        workers: 1,
        sees_outgoing: false,
        ..env
    };
    let identity = Identity {
        id: env.port,
        bridge: BridgeId::default(),
        number: OfPort::ANY,
        name: spec.text.clone(),
    };
    let claim = claim(spec, "bbq", true)?;
    let (port, opened) = open_port(spec.clone(), identity, claim, env, pools)?;
    Ok(DedicatedPort {
        rx_queues: opened.rx_queues,
        tx_queue: (opened.tx_queues.into_iter().next()).context("the port cannot send")?,
        port,
    })
}

/// Gives the port, and the queues that are left of what was opened.
fn open_port(
    mut spec: PortSpec,
    identity: Identity,
    claim: Option<Claim>,
    env: PortEnv,
    pools: &Pools,
) -> Result<(Port, Opened)> {
    // With AF_XDP, a listener would take the frames from the interface's owner.
    let is_anothers = claim.is_none()
        && Resource::of(&spec, true)
            .and_then(|it| it.owner())
            .is_some();
    if is_anothers && let Kind::Interface { via, .. } = &mut spec.kind {
        via.get_or_insert(Via::Packet);
    }
    let reservation = pools.reserve(buffers_held(&spec, env.workers), numa_node(&spec))?;
    let env = PortEnv {
        port: identity.id,
        pool: reservation.pool,
        mtu: spec.mtu.or(env.mtu),
        ..env
    };
    let mut opened = open_one(&spec, &identity, &env, pools)?;
    let Identity {
        id,
        bridge,
        number,
        name,
    } = identity;
    if spec.is_mirror {
        opened = opened.receive_only();
    }
    let port = Port {
        id,
        bridge,
        number,
        name,
        spec,
        status: Mutex::new(LinkStatus::first(opened.link.as_deref())),
        link: opened.link.take(),
        privileges: opened.privileges,
        is_shut: false.into(),
        follows_partner: false.into(),
        is_held_down: false.into(),
        held: Mutex::new(Held {
            recorder: opened.recorder.take(),
            _guard: opened.guard.take(),
            _reservation: reservation,
            claim,
        }),
    };
    port.filter_ingress();
    Ok((port, opened))
}

fn open_one(spec: &PortSpec, identity: &Identity, env: &PortEnv, pools: &Pools) -> Result<Opened> {
    let discards = || (0..env.workers).map(|_| Box::new(Discard) as _).collect();
    // Some drivers go through the kernel to set a device up and to close it.
    let driver = Capabilities::NET_ADMIN | Capabilities::NET_RAW;
    match &spec.kind {
        _ if spec.is_mirror && spec.bfd.is_some() => {
            bail!("--passive sends nothing, so it has no BFD")
        }
        Kind::Pci(devargs) => device::open(devargs, Driver::Nic, env)
            .map(|opened| opened.with_privileges(driver | Capabilities::IPC_LOCK)),
        Kind::Virtual(devargs) => {
            device::open(devargs, Driver::Virtual, env).map(|opened| opened.with_privileges(driver))
        }
        Kind::Interface { name, via } => interface::open(name, *via, spec, env),
        Kind::Vhost { path, role } => device::open_vhost(path, *role, env),
        Kind::Memif { path, role } => device::open_memif(path, *role, env),
        Kind::Tap(name) => tap::open(name, spec, env),
        Kind::Tunnel(_) | Kind::Bond { .. } if spec.is_mirror => {
            bail!(
                "--passive sends nothing, so it has no tunnels or bonds; give the interfaces themselves"
            )
        }
        Kind::Tunnel(port) => tunnel::open(port, env),
        Kind::Bond { members, config } => bond::open(members, *config, identity, env, pools),
        Kind::Null | Kind::Patch { .. } => Ok(Opened {
            tx_queues: discards(),
            ..Opened::default()
        }),
        Kind::Pcap {
            input,
            output,
            speed,
        } => {
            let mut opened = Opened {
                tx_queues: discards(),
                ..Opened::default()
            };
            match (input.clone(), *speed) {
                (Some(path), Some(speed)) => {
                    let PortEnv { port, pool, .. } = *env;
                    let load = move || Paced::load(port, Capture::open(&path)?, speed, pool);
                    opened.rx_queues.push(Box::new(stop::load(load)?));
                }
                (Some(path), None) => opened.unpaced = Some(Unpaced::open(&path)?),
                (None, _) => {}
            }
            if let Some(path) = output {
                let recorder = record::start(path, env.when_full, env.clock)?;
                opened
                    .tx_queues
                    .fill_with(|| Box::new(recorder.spool.clone()));
                opened.recorder = Some(recorder);
            }
            Ok(opened)
        }
    }
}
