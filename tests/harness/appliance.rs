//! `weir run`, with its logs, events and metrics in a scratch folder.

use std::fs::File;
use std::process::{Command, ExitStatus};

use nix::sys::signal::Signal;
use serde_json::Value;

use super::metrics::Metrics;
use super::{Namespace, Process, Scratch, eventually, stdout_of};

const WEIR: &str = env!("CARGO_BIN_EXE_weir");

/// The binary with these arguments, split at spaces.
pub fn weir(arguments: &str) -> Command {
    let mut command = Command::new(WEIR);
    command.args(arguments.split_whitespace());
    command
}

/// Runs `weir run` until it ends by itself.
pub fn run_to_end(flags: &str) -> Finished {
    Appliance::launch(None, flags).wait()
}

pub struct Appliance<'a> {
    pub process: Process,
    /// Holds `eve.json`, and `state`, which is the state folder unless the flags name one.
    pub files: Scratch,
    home: Option<&'a Namespace>,
}

/// What a run left behind.
pub struct Finished {
    pub status: ExitStatus,
    pub stdout: String,
    pub log: String,
    pub metrics: Metrics,
    pub events: Vec<Value>,
    pub alerts: Vec<Value>,
}

impl<'a> Appliance<'a> {
    /// Starts `weir run` in `home`, or in the test's own namespace, and waits until it is ready.
    #[track_caller]
    pub fn start(home: Option<&'a Namespace>, flags: &str) -> Self {
        Self::start_under(home, "", flags)
    }

    /// The same, with a `prefix` for `env`: variables, or a program that runs weir.
    #[track_caller]
    pub fn start_under(home: Option<&'a Namespace>, prefix: &str, flags: &str) -> Self {
        let mut appliance = Self::launch_under(home, prefix, flags);
        eventually("weir is ready", || {
            assert!(
                appliance.process.status().is_none(),
                "weir has ended:\n{}",
                appliance.log()
            );
            appliance
                .curl("/readyz")?
                .output()
                .unwrap()
                .status
                .success()
                .then_some(())
        });
        appliance
    }

    /// Starts it, and does not wait.
    pub fn launch(home: Option<&'a Namespace>, flags: &str) -> Self {
        Self::launch_under(home, "", flags)
    }

    /// The same, with a `prefix` for `env`.
    pub fn launch_under(home: Option<&'a Namespace>, prefix: &str, flags: &str) -> Self {
        let files = Scratch::new();
        let mut command = home.map_or_else(|| Command::new("env"), |home| home.command("env"));
        command.args(prefix.split_whitespace());
        command.args([WEIR, "run"]).args(flags.split_whitespace());
        let defaults = [
            ("--state-dir", files.path("state")),
            ("--eve", files.path("eve.json")),
            ("--metrics-file", files.path("metrics")),
            ("--metrics", "127.0.0.1:0".to_owned()),
        ];
        for (flag, value) in defaults
            .iter()
            .filter(|(flag, _)| !flags.split_whitespace().any(|given| given == *flag))
        {
            command.args([flag, value.as_str()]);
        }
        let [stdout, log] = ["stdout", "log"].map(|name| File::create(files.path(name)).unwrap());
        Self {
            process: Process::start(command.stdout(stdout).stderr(log)),
            files,
            home,
        }
    }

    pub fn log(&self) -> String {
        self.files.read("log")
    }

    /// The address of the HTTP server, once the log has it.
    pub fn address(&self) -> Option<String> {
        Some(
            self.log()
                .split_once("http://")?
                .1
                .split_once('/')?
                .0
                .to_owned(),
        )
    }

    fn curl(&self, path: &str) -> Option<Command> {
        let mut curl = self
            .home
            .map_or_else(|| Command::new("curl"), |home| home.command("curl"));
        curl.args([
            "--silent",
            "--fail",
            "--noproxy",
            "*",
            &format!("http://{}{path}", self.address()?),
        ]);
        Some(curl)
    }

    /// Scrapes `/metrics`.
    pub fn metrics(&self) -> Metrics {
        Metrics(stdout_of(&mut self.curl("/metrics").unwrap()))
    }

    /// Waits until a metric has reached `least`.
    #[track_caller]
    pub fn counts(&self, selector: &str, least: u64) {
        eventually(&format!("{selector} is {least}"), || {
            (self.metrics().get(selector) >= least).then_some(())
        });
    }

    /// Waits until a metric has exactly this `value`.
    #[track_caller]
    pub fn shows(&self, selector: &str, value: u64) {
        eventually(&format!("{selector} is {value}"), || {
            (self.metrics().get(selector) == value).then_some(())
        });
    }

    /// `weir ctl` with this request.
    pub fn ctl(&self, request: &str) -> Command {
        weir(&format!(
            "ctl {request} --state-dir {}",
            self.files.path("state")
        ))
    }

    /// Interrupts it. It must end well, with every packet accounted for.
    #[track_caller]
    pub fn stop(self) -> Finished {
        self.process.signal(Signal::SIGINT);
        self.wait().successfully()
    }

    pub fn wait(mut self) -> Finished {
        let status = self.process.wait();
        let events = self.files.read("eve.json");
        let events: Vec<_> = events
            .lines()
            .map(|line| serde_json::from_str::<Value>(line).unwrap())
            .collect();
        Finished {
            status,
            stdout: self.files.read("stdout"),
            log: self.log(),
            metrics: Metrics(self.files.read("metrics")),
            alerts: events
                .iter()
                .filter(|event| event["event_type"] == "alert")
                .cloned()
                .collect(),
            events,
        }
    }
}

impl Finished {
    /// The run must have ended well, with every packet accounted for.
    #[track_caller]
    pub fn successfully(self) -> Self {
        assert!(self.status.success(), "{}\n{}", self.status, self.log);
        self.metrics.assert_every_packet_is_accounted_for();
        assert_eq!(self.metrics.get("weir_queued_packets"), 0);
        self
    }

    /// The signature of each alert, in order.
    pub fn sids(&self) -> Vec<u64> {
        self.alerts
            .iter()
            .map(|alert| alert["alert"]["signature_id"].as_u64().unwrap())
            .collect()
    }
}
