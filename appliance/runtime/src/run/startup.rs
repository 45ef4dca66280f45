//! Builds a running appliance from its settings: stages, DPDK, ports, then workers.

use std::sync::Arc;
use std::thread::{self, JoinHandle};

use anyhow::{Context, Result, anyhow};
use crossbeam::channel;
use weir_dpdk::kernel::Capabilities;
use weir_dpdk::{Eal, heap};
use weir_switch::{PortId, Tables};

use super::cores::Placement;
use super::services::Services;
use super::settings::Settings;
use super::{buffers, cores, eal};
use crate::bbq_port::{self, Device};
use crate::clock::Clock;
use crate::control::config::Config;
use crate::control::events::EventLog;
use crate::control::switching::Workers;
use crate::control::{Control, Records};
use crate::dns::Dns;
use crate::flows;
use crate::ports::{self, Cleanup, PortEnv};
use crate::telemetry::FlowTelemetry;
use crate::worker::{Assignment, Crew, Lists, Report, Rules, Stages, Worker};

const WORKER_STACK_BYTES: usize = 8 << 20;
/// One part in this many of a worker's inspection memory is made resident before its first packet.
const WARM_SHARE: usize = 4;

pub type WorkerThread = JoinHandle<Result<(Report, Result<()>)>>;

/// Reads the files before it touches DPDK or a port, so that an error in them disturbs nothing.
pub fn start(
    settings: &Settings,
    placement: &Placement,
    services: &Services,
    events: Arc<EventLog>,
    dns: Option<Dns>,
    cleanup: &mut Cleanup,
) -> Result<(Arc<Control>, Vec<WorkerThread>)> {
    let config = Config {
        flows: settings.flows.clone(),
        rules: settings.rules.clone(),
        state_dir: settings.state_dir.clone(),
        stall_limit: settings.stall_limit,
    };
    let (workers, lossless) = (
        placement.workers.len(),
        ports::are_lossless(&settings.ports),
    );
    let telemetry = Arc::new(FlowTelemetry::new(
        &settings.telemetry,
        workers,
        !settings.rules.is_empty(),
    )?);
    let stages = stages(settings, &config, &events, dns, &telemetry)?;

    heap::keep_freed_memory();
    cores::confine_to(&placement.control)?;
    let (eal, pool) = eal::Needs {
        ports: &settings.every_port(),
        buffers: buffers::needed(settings),
        control_cpus: &placement.control,
        overrides: &settings.eal,
    }
    .start()?;
    cores::confine_to(&placement.control)?;

    let env = PortEnv {
        eal,
        pool,
        workers,
        mtu: settings.mtu,
        lossless,
        is_only_port: settings.ports.len() == 1,
        port: PortId(0),
    };
    let (ports, worker_queues) = ports::open(&settings.ports, env, cleanup)?;
    let (crew, errands) = Crew::new(
        workers,
        worker_queues
            .iter()
            .map(|queues| queues.rx_queues.len())
            .sum(),
        lossless,
    );
    let (ports, clock) = (Arc::<[_]>::from(ports), Clock::machine());
    let mut devices = open_devices(settings, env, &stages, clock, cleanup)?.into_iter();
    // Reloads and log rotation open files by name, as the user who started weir would.
    if let Err(error) = (cleanup.privileges | Capabilities::DAC_OVERRIDE).keep_only() {
        tracing::warn!("cannot give up privileges: {error}");
    }
    let datapath = Workers::new(crew.clone(), ports.clone(), pool, stages.tables.clone());
    let agent = services.agent(Tables::clone(&stages.tables), datapath, clock.read().now)?;
    let control = Arc::new(Control::new(
        crew.clone(),
        ports,
        pool,
        clock,
        config,
        agent,
        Records { events, telemetry },
    ));
    control.telemetry.begin(control.started);
    let clock = if lossless {
        Clock::Capture(Default::default())
    } else {
        control.clock
    };

    let assignments =
        worker_queues
            .into_iter()
            .zip(errands)
            .enumerate()
            .map(|(number, (queues, errands))| Assignment {
                number,
                queues,
                errands,
                crew: crew.clone(),
                stages: stages.clone(),
                device: devices.next(),
                pool,
                clock,
                busy_poll: settings.busy_poll,
            });
    let threads = assignments
        .zip(&placement.workers)
        .map(|(assignment, cpus)| spawn(assignment, cpus.clone(), eal))
        .collect::<Result<_>>()?;
    let vector = crew
        .ask(None, |worker| worker.pipeline.switch.is_vector())
        .contains(&Some(true));
    if !crew.is_stopping() {
        tracing::info!(ports = settings.ports.len(), workers, lookups = %if vector { "avx2" } else { "portable" }, "running");
    }
    Ok((control, threads))
}

/// The resolver's thread inherits the control side's CPUs, while this one keeps all for the rules.
pub fn start_dns(settings: &Settings, placement: &Placement) -> Result<Option<Dns>> {
    let start = || {
        cores::confine_to(&placement.control)?;
        Dns::start(
            settings.dns.as_ref(),
            &settings.rules.variables()?,
            placement.workers.len(),
            settings.on_lookup_failure(),
        )
    };
    thread::scope(|scope| scope.spawn(start).join())
        .map_err(|_| anyhow!("the resolver did not start"))?
}

fn stages(
    settings: &Settings,
    config: &Config,
    events: &Arc<EventLog>,
    dns: Option<Dns>,
    telemetry: &Arc<FlowTelemetry>,
) -> Result<Stages> {
    let (names, now) = (
        flows::names_of(&settings.ports),
        Clock::machine().read().now,
    );
    let tables = Arc::new(flows::load(config.flows.as_deref(), names, now)?);
    let rules = config.engine()?.map(|engine| Rules {
        engine,
        settings: settings.rules.inspector(settings.mode),
        events: events.clone(),
    });
    Ok(Stages {
        caches: weir_switch::Limits {
            microflows: settings.microflows,
            ..Default::default()
        },
        telemetry: telemetry.clone(),
        tables,
        rules,
        lists: dns.map(|dns| Lists {
            dns,
            events: events.clone(),
        }),
        scheduler: settings.scheduler,
        queue: settings.queue_limits(),
        overload: settings.overload,
    })
}

fn open_devices(
    settings: &Settings,
    env: PortEnv,
    stages: &Stages,
    clock: Clock,
    cleanup: &mut Cleanup,
) -> Result<Vec<Device>> {
    let port = PortId::from_index(settings.ports.len());
    match settings.queue.port() {
        Some(_) if env.lossless => {
            tracing::warn!("--queue is not used: a capture without a speed never queues");
            Ok(Vec::new())
        }
        Some(spec) => bbq_port::open(spec, PortEnv { port, ..env }, stages.queue, clock, cleanup),
        None => Ok(Vec::new()),
    }
}

fn spawn(assignment: Assignment, cpus: Vec<usize>, eal: Eal) -> Result<WorkerThread> {
    let (ready, is_ready) = channel::bounded(1);
    let thread = thread::Builder::new()
        .name(format!("weir-worker-{}", assignment.number))
        .stack_size(WORKER_STACK_BYTES);
    let rules = (assignment.stages.rules.as_ref()).filter(|_| !assignment.crew.lossless);
    let warm_bytes = rules.map_or(0, |rules| rules.settings.memory / WARM_SHARE);
    let work = move || {
        cores::confine_to(&cpus)?;
        let _lcore = eal.register_thread()?;
        let worker = Worker::new(assignment);
        heap::warm(warm_bytes);
        ready.send(())?;
        Ok(worker.run())
    };
    let thread = thread.spawn(work).context("cannot start a worker")?;
    match is_ready.recv() {
        Ok(()) => Ok(thread),
        Err(_) => Err(thread
            .join()
            .ok()
            .and_then(Result::err)
            .unwrap_or_else(|| anyhow!("a worker did not start"))),
    }
}
