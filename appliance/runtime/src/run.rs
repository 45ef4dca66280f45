//! Starts the appliance, supervises it, and takes it down.

mod buffers;
mod cores;
mod dry_run;
mod eal;
mod input;
mod loading;
mod options;
mod outputs;
mod plan;
mod services;
mod settings;
mod startup;
mod takeover;

use std::net::TcpListener;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;
use std::{io, thread};

use anyhow::{Context, Result, anyhow};
use crossbeam::channel;
use weir_packet::Decoder;

pub use self::cores::CoreList;
use self::cores::Placement;
pub use self::dry_run::dry_run;
pub use self::eal::EalOverrides;
use self::input::Input;
pub use self::options::Options;
use self::services::Services;
use self::settings::DEFAULT_METRICS;
pub use self::settings::{MetricsAddress, Settings};
use self::startup::{WorkerThread, start, start_dns};
use crate::control::events::EventLog;
use crate::control::metrics_file::MetricsFile;
use crate::control::ovsdb::Database;
use crate::control::signals::{self, Signals};
use crate::control::summary::Summary;
use crate::control::{Control, appctl, http, periodic, supervisor};
use crate::pid_file::PidFile;
use crate::preflight::{Failures, PathWatch};
use crate::ruleset::IfEmpty;
use crate::snapshot::tables;
use crate::state_dir;
use crate::stop::{self, Stopped};

const SUMMARY_TALKERS: usize = 10;
const TICK: Duration = Duration::from_millis(20);

/// Runs until a signal, the end of the input or [`Settings::duration`], and then writes what it did
/// to `terminal`. DPDK starts only once in a process, and so does this.
pub fn run(settings: &Settings, terminal: &mut dyn io::Write) -> Result<()> {
    let decoder = crate::decoder_for(&settings.rules.variables()?);
    run_with(settings, &decoder, terminal)
}

/// The same, with the caller's choice of which tunnels are opened and what tells connections apart.
pub fn run_with(
    settings: &Settings,
    decoder: &Decoder,
    terminal: &mut dyn io::Write,
) -> Result<()> {
    run_with_options(settings, &Options::new(decoder.clone()), terminal)
}

/// The same, with all that [`Settings`] does not say.
pub fn run_with_options(
    settings: &Settings,
    options: &Options,
    terminal: &mut dyn io::Write,
) -> Result<()> {
    let signals = signals::listen()?;
    let mut failures = Failures::default();
    match supervise(settings, options, &signals, &mut failures, terminal) {
        Err(error) if error.is::<Stopped>() => {
            tracing::info!("stopped before it had started");
            Ok(())
        }
        outcome => outcome.map_err(|error| failures.explain(&error)),
    }
}

fn supervise(
    settings: &Settings,
    options: &Options,
    signals: &Signals,
    failures: &mut Failures,
    terminal: &mut dyn io::Write,
) -> Result<()> {
    let database = options
        .ovsdb
        .clone()
        .map(|it| Database::new(it, settings.why_ports_are_fixed()));
    let database = database.transpose().context("--ovsdb")?;
    let loaded = settings
        .takes_over
        .then(|| settings.load(options))
        .transpose()?;
    if settings.takes_over {
        takeover::stop_predecessor(&settings.state_dir).context("--takeover")?;
    }
    let plan = settings.plan_with(options);
    *failures = stop::load(move || {
        // Other files may be meant to go there. If it cannot be made, each of them says so.
        state_dir::create(&plan.state_dir).ok();
        Ok(Failures::before_start(&plan))
    })?;
    let _pid_files = pid_files(settings, options)?;
    let placement = Placement::new(settings.cores.as_ref())?;
    let subject = http::Subject::default();
    if let Some(listener) = listen(settings.metrics)? {
        tracing::info!("serving http://{}/metrics", listener.local_addr()?);
        http::serve(listener, subject.clone())?;
    }

    let (dns, input) = (start_dns(settings, &placement)?, Input::of(&settings.ports));
    let (outputs, when_full) = (settings.event_outputs(), input.when_full());
    let naming = dns.as_ref().and_then(|dns| dns.naming(when_full));
    let (events, event_writer) = EventLog::start(outputs, when_full, input.clock(), naming)?;
    let mut services = Services::bind(settings, options)?;
    failures.refuse()?;
    let (control, threads, conntrack) = start(
        settings,
        loaded,
        options,
        &placement,
        &mut services,
        events,
        dns,
    )?;
    if let Some(database) = database {
        control.ovsdb.get_or_init(|| database);
    }
    subject.get_or_init(|| Arc::downgrade(&control));
    let metrics_file =
        (settings.metrics_file.as_deref()).map(|path| MetricsFile::start(path, &control));
    let metrics_file = metrics_file.transpose()?;
    let connection_file = services.connection_file.clone();
    connection_file.iter().for_each(|file| file.remove());
    conntrack.remove_file();
    let checkpoints = (options.conntrack_checkpoint)
        .map(|it| conntrack.start_checkpoints(it, &control.workers))
        .transpose()?;
    let served = services.serve_during(&control, || {
        if control.ovsdb.get().is_none() {
            supervisor::ready();
        }
        wait_for_stop(settings, &control, signals, &threads);
        // A live run that ends by itself waits for no reader either.
        if input == Input::Live {
            stop::request();
        }
        supervisor::stopping();
    });

    let worked = join(&control, threads);
    connection_file.iter().for_each(|file| file.write());
    checkpoints.map(JoinHandle::join);
    conntrack.save();
    control.reloads.save_datasets();
    control.telemetry.export(&control.workers);
    periodic::log_stats(&control);
    let written = control.events.close(event_writer);
    let mut summary = Summary {
        report: &control.report(),
        elapsed: control.started.elapsed(),
    }
    .to_string();
    if let Some(talkers) = control.telemetry.talkers(&control.workers, SUMMARY_TALKERS) {
        summary = summary + "\n" + &tables::talkers_text(&talkers, None);
    }
    // A reader that has gone away is no reason to leave interfaces as they are.
    terminal.write_all(summary.as_bytes()).ok();
    let mut saved = metrics_file.map_or(Ok(()), MetricsFile::close);
    // As with events, the state of a disk is no failure of a live run.
    if input == Input::Live {
        saved = saved
            .inspect_err(|error| tracing::warn!("{error:#}"))
            .or(Ok(()));
    }
    let ports = control.ports.clone();
    drop(control);
    served
        .and(worked)
        .and(written)
        .and(saved)
        .and(ports.close_all())
}

/// That of `--pid-file`, and the one by which `ovs-appctl` finds weir. They may be one.
fn pid_files(settings: &Settings, options: &Options) -> Result<[Option<PidFile>; 2]> {
    let own = (settings.pid_file.as_deref()).map_or(Ok(None), PidFile::create)?;
    let claim = |database: &crate::ovsdb::Settings| appctl::claim(&database.run_dir, own.as_ref());
    let daemon = options.ovsdb.as_ref().map_or(Ok(None), claim)?;
    Ok([own, daemon])
}

fn listen(choice: MetricsAddress) -> Result<Option<TcpListener>> {
    match choice {
        MetricsAddress::Off => Ok(None),
        MetricsAddress::Given(address) => TcpListener::bind(address)
            .map(Some)
            .with_context(|| format!("--metrics: cannot listen on {address}")),
        // Two runs side by side need not fail over an address that neither asked for.
        MetricsAddress::Default => Ok(TcpListener::bind(DEFAULT_METRICS)
            .inspect_err(|error| {
                tracing::warn!(
                    "no metrics on {DEFAULT_METRICS}: {error}; --metrics chooses another address"
                )
            })
            .ok()),
    }
}

/// Returns when it is time to stop.
fn wait_for_stop(
    settings: &Settings,
    control: &Arc<Control>,
    signals: &Signals,
    threads: &[WorkerThread],
) {
    if let Some(duration) = settings.duration {
        // This thread may be in a reload by then.
        thread::spawn(move || {
            thread::sleep(duration);
            stop::request();
        });
    }
    let mut paths = PathWatch::new(settings.plan());
    let has_ended = || control.workers.is_stopping() || threads.iter().any(JoinHandle::is_finished);
    while !stop::is_requested() && !has_ended() {
        channel::select! {
            recv(signals.stop) -> _ => return,
            recv(signals.reload) -> _ => drop(control.reload(IfEmpty::Refuse)),
            recv(control.reloads.requests) -> request => request.into_iter().for_each(|it| it.serve(control)),
            default(TICK) => paths.poll(|| control.ports.specs())
        }
    }
}

fn join(control: &Control, threads: Vec<WorkerThread>) -> Result<()> {
    control.workers.stop();
    let mut outcome = Ok(());
    for (number, thread) in threads.into_iter().enumerate() {
        let (report, worked) = thread
            .join()
            .map_err(|_| anyhow!("worker {number} panicked"))??;
        control.keep_last_report(number, report);
        outcome = outcome.and(worked);
    }
    outcome
}
