//! Takes each step of a start that changes nothing on the host, with the code that a run uses.

use std::env;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use weir_dpdk::kernel::Interface;
use weir_dpdk::{Device, Eal};
use weir_switch::PortId;

use super::cores::Placement;
use super::input::Input;
use super::settings::Settings;
use super::startup::start_dns;
use super::{buffers, eal};
use crate::clock::Clock;
use crate::control::openflow::SavedFlows;
use crate::disk::can_write;
use crate::flows;
use crate::pipe::is_pipe;
use crate::ports::{self, Kind, Pools, PortEnv, PortSpec, Role};
use crate::preflight::{self, Finding, Level, Meminfo};

/// Loads the flows and the rules, and starts DPDK without its devices. That works only once in a
/// process, so no [`run`](super::run) can follow. DPDK may write to standard output.
pub fn dry_run(settings: &Settings) -> Vec<Finding> {
    let mut findings = inputs(settings);
    let of_service = preflight::examine_service(&settings.plan(), &findings, || inputs(settings));
    match Placement::new(settings.cores.as_ref()) {
        Ok(placement) => {
            findings.extend(failure(
                "--var or --resolver",
                start_dns(settings, &placement),
            ));
            findings.extend(dpdk(settings, &placement));
        }
        error => findings.extend(failure("--cores", error)),
    }
    findings.extend(of_service);
    findings
}

fn inputs(settings: &Settings) -> Vec<Finding> {
    let mut findings = flows(settings);
    findings.extend(failure("TLS", settings.openflow.load_tls()));
    if !settings.rules.is_empty() {
        findings.extend(rules(settings));
    }
    findings
}

fn finding(subject: &str, outcome: Result<String>) -> Finding {
    match outcome {
        Ok(text) => Level::Ok.about(subject, text),
        Err(error) => Level::Failure.about(subject, format!("{error:#}")),
    }
}

fn failure<T>(subject: &str, outcome: Result<T>) -> Option<Finding> {
    outcome.err().map(|error| finding(subject, Err(error)))
}

fn flows(settings: &Settings) -> Vec<Finding> {
    let load = |names| flows::load(settings.flows.as_deref(), names, Clock::machine().time());
    let tables = match settings
        .port_table()
        .map_err(anyhow::Error::msg)
        .and_then(load)
    {
        Ok(tables) => tables,
        error => return Vec::from_iter(failure("--flows", error)),
    };
    let loaded = || Level::Ok.about("--flows", format!("{} flows load", tables.flow_count()));
    let saved = || {
        failure(
            "--state-dir",
            SavedFlows::check(&settings.state_dir, &tables),
        )
    };
    let saved = settings.openflow.is_used().then(saved).flatten();
    settings
        .flows
        .is_some()
        .then(loaded)
        .into_iter()
        .chain(saved)
        .collect()
}

/// They are not compiled, which takes long and fills the state folder.
fn rules(settings: &Settings) -> Vec<Finding> {
    match settings.rules.select(None, &settings.state_dir) {
        Ok((set, _, warnings)) => {
            let loaded = finding("--rules", Ok(format!("{} rules load", set.rules.len())));
            let warnings = warnings
                .iter()
                .map(|text| Level::Warning.about("--rules", text));
            [loaded].into_iter().chain(warnings).collect()
        }
        error => Vec::from_iter(failure("--rules", error)),
    }
}

fn dpdk(settings: &Settings, placement: &Placement) -> Vec<Finding> {
    if settings.eal.name_devices() {
        let text = "was not started, since it would open the devices that --eal names";
        return vec![Level::Advice.about("DPDK", text)];
    }
    let buffers = buffers::needed(settings);
    let spare_mib = Meminfo::read(Path::new("/"))
        .get("MemAvailable:")
        .map(|kib| kib >> 10);
    if spare_mib.is_some_and(|spare| eal::hugepage_mib(buffers) > spare / 2) {
        let text = "was not started, since its buffers could take the memory of a running weir";
        return vec![Level::Advice.about("DPDK", text)];
    }
    let needs = eal::Needs {
        ports: &[],
        buffers,
        grows: settings.why_ports_are_fixed().is_none(),
        control_cpus: &placement.control,
        overrides: &settings.eal,
    };
    let (eal, pool) = match needs.start() {
        Ok(started) => started,
        error => return Vec::from_iter(failure("DPDK", error)),
    };
    let env = PortEnv {
        eal,
        pool,
        workers: 1,
        mtu: settings.mtu,
        nic_offloads: settings.nic_offloads(),
        when_full: Input::of(&settings.ports).when_full(),
        clock: Clock::machine(),
        sees_outgoing: false,
        port: PortId(0),
    };
    let mut findings = vec![Level::Ok.about("DPDK", "starts")];
    // They stay open, as in a run, where two ports cannot have one device.
    let (pools, mut opened) = (Pools::new(eal, pool, None), Vec::new());
    for (index, port) in settings.plan().ports.iter().enumerate() {
        let env = PortEnv {
            port: PortId::from_index(index),
            ..env
        };
        let outcome = match (harmless_part(port), &port.kind) {
            (Some(part), _) => ports::open_dedicated(&part, env, &pools).map(|it| opened.push(it)),
            (None, Kind::Virtual(devargs)) => check_device(eal, devargs),
            (None, _) => Ok(()),
        };
        findings.extend(failure(&port.text, outcome));
    }
    findings
}

/// For a device that would change the host if it were opened.
fn check_device(eal: Eal, devargs: &str) -> Result<()> {
    Device::check_driver(eal, devargs)?;
    let is = |drivers: &[&str]| drivers.iter().any(|driver| devargs.starts_with(driver));
    let needs_interface = is(&["net_af_packet", "net_af_xdp"]);
    ensure!(
        !needs_interface || devargs.contains("iface="),
        "it needs iface=NAME"
    );
    for (key, value) in devargs.split(',').filter_map(|word| word.split_once('=')) {
        match key {
            _ if !needs_interface && !is(&["net_pcap"]) => {}
            "iface" | "rx_iface" | "rx_iface_in" | "tx_iface" => {
                Interface::find(value).with_context(|| format!("there is no interface {value}"))?;
            }
            "rx_pcap" => ensure!(Path::new(value).exists(), "there is no file {value}"),
            "tx_pcap" => {
                can_write(value.as_ref()).with_context(|| format!("cannot write {value}"))?
            }
            _ => {}
        }
    }
    Ok(())
}

/// What can be opened of a port without anybody noticing.
fn harmless_part(port: &PortSpec) -> Option<PortSpec> {
    let mut part = port.clone();
    let is_harmless = match &mut part.kind {
        Kind::Pcap {
            input,
            output,
            speed,
        } => {
            *output = None;
            speed.is_some()
                && input
                    .as_deref()
                    .is_some_and(|path| path.exists() && !is_pipe(path))
        }
        // The driver judges --mtu, and does that on a socket that no peer knows too.
        Kind::Vhost { path, role } | Kind::Memif { path, role } => {
            let trial = env::temp_dir().join(format!("weir-doctor-{:x}", fastrand::u64(..)));
            (*path, *role) = (trial.display().to_string(), Role::Server);
            can_write(&trial).is_ok()
        }
        Kind::Virtual(devargs) => {
            let mut words = devargs.split(',');
            let driver = words.next().unwrap_or_default();
            let only_reads = |word: &str| match word.split_once('=') {
                Some(("rx_pcap", path)) => !is_pipe(path.as_ref()),
                other => other.is_some_and(|(key, _)| key == "infinite_rx"),
            };
            driver.starts_with("net_null")
                || driver.starts_with("net_ring")
                || driver.starts_with("net_pcap") && words.all(only_reads)
        }
        _ => false,
    };
    is_harmless.then_some(part)
}
