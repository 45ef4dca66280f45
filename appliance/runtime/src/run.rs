//! Starts the appliance, supervises it, and takes it down.

mod buffers;
mod cores;
mod eal;
mod input;
mod overwrites;
mod services;
mod settings;
mod startup;

use std::net::TcpListener;
use std::path::Path;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;
use std::{fs, io};

use anyhow::{Context, Result, anyhow};
use crossbeam::channel;

pub use self::cores::CoreList;
use self::cores::Placement;
pub use self::eal::EalOverrides;
use self::input::Input;
use self::services::Services;
use self::settings::DEFAULT_METRICS;
pub use self::settings::{MetricsAddress, Settings};
use self::startup::{WorkerThread, start, start_dns};
use crate::control::events::EventLog;
use crate::control::signals::{self, Signals};
use crate::control::summary::Summary;
use crate::control::{Control, http, supervisor};
use crate::ports::Cleanup;
use crate::preflight::{self, Plan};
use crate::ruleset::IfEmpty;
use crate::snapshot::tables;

const METRICS_FILE_INTERVAL: Duration = Duration::from_secs(5);
const SUMMARY_TALKERS: usize = 10;
const TICK: Duration = Duration::from_millis(20);

impl Settings {
    /// What a run with these settings asks of the machine.
    pub fn plan(&self) -> Plan {
        let metrics = match self.metrics {
            MetricsAddress::Off => None,
            MetricsAddress::Default => Some(DEFAULT_METRICS),
            MetricsAddress::Given(address) => Some(address),
        };
        Plan {
            ports: self.every_port(),
            cpus: self.cpus().to_vec(),
            mtu: self.mtu,
            hugepage_mib: (!self.eal.choose_pages())
                .then(|| eal::hugepage_mib(buffers::needed(self))),
            metrics,
            openflow: self.openflow.listen.clone(),
            state_dir: self.state_dir.clone(),
        }
    }
}

/// Runs until a signal, the end of the input or [`Settings::duration`], and then writes what it did
/// to `terminal`. DPDK starts only once in a process, and so does this.
pub fn run(settings: &Settings, terminal: &mut dyn io::Write) -> Result<()> {
    let findings = preflight::before_start(&settings.plan());
    supervise(settings, terminal).map_err(|error| preflight::with_help(error, &findings))
}

fn supervise(settings: &Settings, terminal: &mut dyn io::Write) -> Result<()> {
    let signals = signals::listen()?;
    let placement = Placement::new(settings.cores.as_ref())?;
    // Declared first, so that interfaces are restored after their devices have closed.
    let mut cleanup = Cleanup::default();
    let subject = http::Subject::default();
    if let Some(listener) = listen(settings.metrics)? {
        tracing::info!("serving http://{}/metrics", listener.local_addr()?);
        http::serve(listener, subject.clone())?;
    }

    let (dns, input) = (start_dns(settings, &placement)?, Input::of(&settings.ports));
    let (eve, when_full) = (settings.eve.as_deref(), input.when_full());
    let naming = dns.as_ref().and_then(|dns| dns.naming(when_full));
    let (events, event_writer) = EventLog::start(eve, when_full, input.clock(), naming)?;
    let services = Services::bind(settings)?;
    let (control, threads) = start(settings, &placement, &services, events, dns, &mut cleanup)?;
    subject.get_or_init(|| Arc::downgrade(&control));
    let served = services.serve_during(&control, || {
        supervisor::ready();
        wait_for_stop(settings, &control, &signals, &threads);
        supervisor::stopping();
    });

    let worked = join(&control, threads);
    control.telemetry.export(&control.workers);
    let written = control.events.close(event_writer);
    let mut summary = Summary {
        report: &control.report(),
        ports: &control.ports,
        elapsed: control.started.elapsed(),
    }
    .to_string();
    if let Some(talkers) = control.telemetry.talkers(&control.workers, SUMMARY_TALKERS) {
        summary = summary + "\n" + &tables::talkers_text(&talkers, None);
    }
    // A reader that has gone away is no reason to leave interfaces as they are.
    terminal.write_all(summary.as_bytes()).ok();
    let saved = settings
        .metrics_file
        .as_deref()
        .map_or(Ok(()), |path| save_metrics(&control, path));
    drop(control);
    served
        .and(worked)
        .and(written)
        .and(saved)
        .and(cleanup.close())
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
    let end = settings
        .duration
        .map_or_else(channel::never, channel::after);
    let save = channel::tick(METRICS_FILE_INTERVAL);
    while !control.workers.is_stopping() && !threads.iter().any(JoinHandle::is_finished) {
        channel::select! {
            recv(signals.stop) -> _ => return,
            recv(end) -> _ => return,
            recv(signals.reload) -> _ => drop(control.reload(IfEmpty::Refuse)),
            recv(control.reloads.requests) -> request => request.into_iter().for_each(|it| it.serve(control)),
            recv(save) -> _ => {
                if let Some(Err(error)) = settings.metrics_file.as_deref().map(|path| save_metrics(control, path)) {
                    tracing::warn!("{error:#}");
                }
            }
            default(TICK) => {}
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

/// A collector may read the file at any moment, so an ordinary file is replaced whole.
fn save_metrics(control: &Control, path: &Path) -> Result<()> {
    let text = control.metrics_text()?;
    let mut temporary = path.as_os_str().to_owned();
    temporary.push(".new");
    let written = match fs::symlink_metadata(path) {
        Ok(file) if !file.is_file() => fs::write(path, text),
        _ => fs::write(&temporary, text).and_then(|()| fs::rename(&temporary, path)),
    };
    written.with_context(|| format!("--metrics-file: cannot write {}", path.display()))
}
