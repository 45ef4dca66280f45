//! A real DNS server on loopback, which forwards nothing.

use std::net::UdpSocket;
use std::process::Command;

use super::{Namespace, Process, Scratch, eventually};

pub struct Dnsmasq {
    pub address: String,
    pub process: Process,
    files: Scratch,
}

impl Dnsmasq {
    /// `records` are lines of its configuration file.
    pub fn start(records: &str) -> Self {
        eventually("dnsmasq has a port", || {
            Self::try_start(Command::new("dnsmasq"), records)
        })
    }

    /// Starts it on the loopback of `home`.
    pub fn start_in(home: &Namespace, records: &str) -> Self {
        Self::try_start(home.command("dnsmasq"), records).unwrap()
    }

    /// Another test may take the port between the choice and the start.
    fn try_start(mut command: Command, records: &str) -> Option<Self> {
        let port = UdpSocket::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap()
            .port();
        let files = Scratch::new();
        let settings = format!(
            "port={port}\nlisten-address=127.0.0.1\nbind-interfaces\nno-resolv\nno-hosts\nlog-queries\nlog-facility={}\n{records}\n",
            files.path("log")
        );
        let configuration = format!("--conf-file={}", files.write("conf", settings));
        let mut process = Process::quiet(command.args(["--no-daemon", &configuration]));
        let started = eventually("dnsmasq has started or failed", || match process.status() {
            Some(_) => Some(false),
            None => files.read("log").contains("started").then_some(true),
        });
        started.then(|| Self {
            address: format!("127.0.0.1:{port}"),
            process,
            files,
        })
    }

    /// The names that it has been asked for, in order.
    pub fn queries(&self) -> Vec<String> {
        let log = self.files.read("log");
        let name = |line: &str| Some(line.split_once("query[")?.1.split(' ').nth(1)?.to_owned());
        log.lines().filter_map(name).collect()
    }
}
