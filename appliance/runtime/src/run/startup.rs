//! Builds a running appliance from its settings: files, DPDK, ports, then workers.

use std::sync::Arc;
use std::thread::{self, JoinHandle};

use anyhow::{Context, Result, anyhow};
use crossbeam::channel;
use weir_datapath::{Affinity, InspectionConfig, QueueConfig};
use weir_dpdk::kernel::Capabilities;
use weir_dpdk::{Eal, Pool, heap};
use weir_measure::CycleCounter;
use weir_packet::Decoder;
use weir_switch::PortId;

use super::cores::Placement;
use super::input::Input;
use super::loading::FlowsAndRules;
use super::options::Options;
use super::services::Services;
use super::settings::Settings;
use super::{buffers, cores, eal};
use crate::bbq_port::{self, Device};
use crate::clock::Clock;
use crate::control::conntrack_file::KeptConntrack;
use crate::control::events::EventLog;
use crate::control::ports::PortChanges;
use crate::control::switching::Publisher;
use crate::control::{Control, Records};
use crate::dns::Dns;
use crate::flows::Caveats;
use crate::ports::{self, Pools, Port, PortEnv, PortList, PortSpec, PortThread};
use crate::ruleset::Tally;
use crate::telemetry::FlowTelemetry;
use crate::worker::{Assignment, CoreUse, Worker, WorkerConfig};
use crate::workers::{Command, Report, Workers};

const WORKER_STACK_BYTES: usize = 8 << 20;
/// One part in this many of a worker's inspection memory is made resident before its first packet.
pub const WARM_SHARE: usize = 4;

pub type WorkerThread = JoinHandle<Result<(Report, Result<()>)>>;

/// Reads the files, unless they are `loaded`, before it touches a port. An error in them disturbs nothing.
pub fn start(
    settings: &Settings,
    loaded: Option<FlowsAndRules>,
    options: &Options,
    placement: &Placement,
    services: &mut Services,
    events: Arc<EventLog>,
    dns: Option<Dns>,
) -> Result<(Arc<Control>, Vec<WorkerThread>, KeptConntrack)> {
    let (count, plan, refusal) = (
        placement.workers.len(),
        settings.plan_with(options),
        settings.why_ports_are_fixed(),
    );
    let decoder = &options.decoder;
    // An inline weir's link is down meanwhile, so these two go on side by side.
    let (loaded, dpdk) = thread::scope(|scope| {
        let loading = scope.spawn(|| load(settings, loaded, options, services));
        let dpdk = start_dpdk(settings, placement);
        (loading.join(), dpdk)
    });
    let (loaded, conntrack) = loaded.map_err(|_| anyhow!("the rules were not loaded"))??;
    let (eal, pool) = dpdk?;
    heap::keep_freed_memory();
    let (worker, tally) = worker_config(settings, loaded, decoder, count, services, events, dns)?;

    let env = PortEnv {
        eal,
        pool,
        workers: count,
        mtu: settings.mtu,
        nic_offloads: settings.nic_offloads(),
        when_full: worker.when_full,
        clock: worker.clock,
        sees_outgoing: settings.ports.len() == 1 || PortSpec::are_mirrors(&settings.ports),
        port: PortId(0),
    };
    let size = settings
        .mbufs
        .is_none()
        .then(|| buffers::pool_size(settings));
    let (pools, tables) = (Pools::new(eal, pool, size), &worker.datapath.tables);
    let open = ports::open_all(
        &settings.ports,
        tables.ports(),
        plan.may_forward(),
        env,
        &pools,
    )?;
    let (devices, privileges) = open_devices(settings, env, worker.queue, &pools)?;
    let thread = give_up_privileges(settings, &open.ports, privileges)?;
    let (ports, clock) = (
        Arc::new(PortList::new(open.ports, thread)),
        Clock::machine(),
    );
    let (queues, mut devices) = (open.queues, devices.into_iter());
    let rx_queues = queues.iter().map(|queues| queues.rx_queues.len()).sum();
    let (workers, commands) = Workers::new(count, rx_queues).context("cannot start the workers")?;
    let caveats = Caveats::new(worker.telemetry.export_interval().is_some());
    let publisher = Arc::new(Publisher::new(
        workers.clone(),
        ports,
        pool,
        tables.clone(),
        caveats,
    ));
    let first_bridge = services.first_bridge(&publisher, clock.time())?;
    let records = Records {
        events: worker.events.clone(),
        telemetry: worker.telemetry.clone(),
    };
    let changes = PortChanges {
        env,
        pools,
        plan,
        files: settings.files(),
        are_mirrors: PortSpec::are_mirrors(&settings.ports),
        refusal,
        turn: Default::default(),
    };
    let control = Control::new(
        publisher,
        changes,
        clock,
        settings.control_config(),
        first_bridge,
        records,
    );
    control.events.name_ports(&control.ports);
    control.reloads.history.lock().tally = tally;
    control.telemetry.begin(control.started);

    let mut threads = Vec::new();
    for (number, (queues, commands)) in queues.into_iter().zip(commands).enumerate() {
        let own = Assignment {
            number,
            queues,
            commands,
            device: devices.next(),
        };
        let cpus = placement.workers[number].clone();
        threads.push(spawn(worker.clone(), own, workers.clone(), cpus, eal)?);
    }
    let vector = workers.ask(None, Command::IsVector).contains(&Some(true));
    if !workers.is_stopping() {
        tracing::info!(ports = settings.ports.len(), workers = count, lookups = %if vector { "avx2" } else { "portable" }, "running");
    }
    Ok((Arc::new(control), threads, conntrack))
}

/// The flows and the rules, with the table of connections that the flows track.
fn load(
    settings: &Settings,
    loaded: Option<FlowsAndRules>,
    options: &Options,
    services: &Services,
) -> Result<(FlowsAndRules, KeptConntrack)> {
    let mut loaded = loaded.map_or_else(|| settings.load(options), Ok)?;
    options.bridging.apply(Arc::make_mut(&mut loaded.tables))?;
    if let Some(mode) = options.fragments {
        Arc::make_mut(&mut loaded.tables).fix_fragment_mode(mode);
    }
    let kept_in = services.keeps_conntrack.then_some(&*settings.state_dir);
    let conntrack = KeptConntrack::open(options.conntrack.clone(), kept_in)?;
    (loaded.tables.set_conntrack(conntrack.table.clone()))
        .map_err(|_| anyhow!("the tables have a tracker already"))?;
    Ok((loaded, conntrack))
}

/// From here on, this thread and those that it starts keep to the control side's CPUs.
fn start_dpdk(settings: &Settings, placement: &Placement) -> Result<(Eal, Pool)> {
    cores::confine_to(&placement.control)?;
    let started = eal::Needs {
        ports: &settings.every_port(),
        buffers: buffers::needed(settings),
        grows: settings.why_ports_are_fixed().is_none(),
        control_cpus: &placement.control,
        overrides: &settings.eal,
    }
    .start()?;
    cores::confine_to(&placement.control)?;
    Ok(started)
}

/// Every thread keeps what the open ports and the `device` of a BBQ need, and one keeps what later ports may.
fn give_up_privileges(
    settings: &Settings,
    ports: &[Port],
    device: Capabilities,
) -> Result<PortThread> {
    // Reloads and log rotation open files by name, as the user who started weir would.
    let common = (ports.iter()).fold(device | Capabilities::DAC_OVERRIDE, |all, port| {
        all | port.privileges
    });
    let own = match settings.why_ports_are_fixed() {
        None => Capabilities::NET_ADMIN | Capabilities::NET_RAW | Capabilities::IPC_LOCK,
        // A tunnel's neighbours are probed from there.
        Some(_)
            if !settings.link_pairs.is_empty()
                || settings.ports.iter().any(PortSpec::is_tunnel) =>
        {
            Capabilities::NET_ADMIN
        }
        Some(_) => Capabilities::default(),
    };
    PortThread::start(common, own)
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
        .map(|dns| dns.map(|it| it.on_failure(settings.lookup_failure)))
    };
    thread::scope(|scope| scope.spawn(start).join())
        .map_err(|_| anyhow!("the resolver did not start"))?
}

fn worker_config(
    settings: &Settings,
    FlowsAndRules { tables, rules }: FlowsAndRules,
    decoder: &Decoder,
    workers: usize,
    services: &Services,
    events: Arc<EventLog>,
    dns: Option<Dns>,
) -> Result<(WorkerConfig, Tally)> {
    let input = Input::of(&settings.ports);
    let (inspects, clock) = (rules.is_some(), input.clock());
    let telemetry = FlowTelemetry::new(&settings.telemetry, workers, inspects, clock)?;
    let options = (settings.rules.options.clone()).open_store(input.is_scheduled())?;
    let (engine, tally) = rules.map(|it| (it.engine, it.tally)).unzip();
    let datapath = weir_datapath::Config {
        tables,
        caches: weir_switch::Limits {
            microflows: settings.microflows,
            ..Default::default()
        },
        inspection: engine.map(|engine| InspectionConfig {
            engine,
            settings: settings.rules.inspector(settings.mode),
            over_limit: settings.over_limit,
            options,
            profiles_rules: false,
        }),
        counter: CycleCounter::Tsc,
    };
    let affinity = || Arc::new(Affinity::new(decoder.clone(), &datapath.tables));
    let worker = WorkerConfig {
        affinity: (inspects && workers > 1).then(affinity),
        decoder: decoder.clone(),
        datapath,
        queue: input.is_scheduled().then(|| settings.queue_config()),
        connection_file: services.connection_file.clone(),
        dns,
        events,
        telemetry: Arc::new(telemetry),
        clock,
        when_full: input.when_full(),
        core_use: CoreUse::new(settings.busy_poll, settings.cores.is_some()),
    };
    Ok((worker, tally.unwrap_or_default()))
}

fn open_devices(
    settings: &Settings,
    env: PortEnv,
    queue: Option<QueueConfig>,
    pools: &Pools,
) -> Result<(Vec<Device>, Capabilities)> {
    match (settings.queue.port(), queue) {
        (Some(spec), Some(queue)) => bbq_port::open(
            spec,
            PortEnv {
                port: ports::DEDICATED_ID,
                mtu: None,
                ..env
            },
            queue.limits,
            pools,
        ),
        (Some(_), None) => {
            tracing::warn!("--queue is not used: a capture without a speed never queues");
            Ok(Default::default())
        }
        (None, _) => Ok(Default::default()),
    }
}

fn spawn(
    config: WorkerConfig,
    own: Assignment,
    workers: Arc<Workers>,
    cpus: Vec<usize>,
    eal: Eal,
) -> Result<WorkerThread> {
    let (ready, is_ready) = channel::bounded(1);
    let thread = thread::Builder::new()
        .name(format!("weir-worker-{}", own.number))
        .stack_size(WORKER_STACK_BYTES);
    let inspection = (config.datapath.inspection.as_ref()).filter(|_| config.queue.is_some());
    let warm_bytes = inspection.map_or(0, |it| it.settings.memory / WARM_SHARE);
    let work = move || {
        cores::confine_to(&cpus)?;
        let _lcore = eal.register_thread()?;
        let worker = Worker::new(config, own, workers).context("cannot start a worker")?;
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
