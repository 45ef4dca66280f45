//! The programs of Open vSwitch and OVN on one host, with all their files in one folder.

use std::fs::{self, File};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::{env, thread};

use super::{Namespace, Process, Scratch, eventually, stdout_of};

pub struct Host {
    pub network: Namespace,
    /// Databases, sockets and logs. A test that fails prints the ends of the logs.
    pub files: Scratch,
}

impl Host {
    pub fn new() -> Self {
        Self {
            network: Namespace::new(),
            files: Scratch::new(),
        }
    }

    /// Assignments for `env`, which keep the programs away from the machine's own folders.
    pub fn variables(&self) -> String {
        let folders = ["OVS", "OVN"].into_iter().flat_map(|project| {
            ["RUN", "DB", "LOG", "SYSCONF"]
                .map(|kind| format!("{project}_{kind}DIR={}", self.files.path("")))
        });
        Vec::from_iter(folders).join(" ")
    }

    /// A command as an operator would type it here, with the shell's quoting.
    pub fn command(&self, line: &str) -> Command {
        let mut command = self.network.command(&format!("env {}", self.variables()));
        let path = format!("{}:/usr/sbin", env::var("PATH").unwrap());
        command.env("PATH", path);
        command.args(["sh", "-fc", &format!("exec {line}")]);
        command
    }

    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        stdout_of(&mut self.command(line)).trim_end().to_owned()
    }

    /// Runs `ovs-vsctl` or `ovn-nbctl`. Each line is one command, and together they are one transaction.
    #[track_caller]
    pub fn transact(&self, program: &str, commands: &str) -> String {
        let commands = Vec::from_iter(commands.trim().lines()).join(" -- ");
        self.run(&format!("{program} --timeout=60 {commands}"))
    }

    /// Starts a daemon, whose log is `NAME.log`.
    pub fn start(&self, name: &str, line: &str) -> Process {
        let log = self.files.path(&format!("{name}.log"));
        let log = File::options().create(true).append(true).open(log);
        let mut command = self.command(&format!("{line} -vsyslog:off"));
        Process::start(command.stderr(log.unwrap()))
    }

    /// Makes `NAME.db`. A `schema` such as `ovn/ovn-nb` is under `/usr/share`, or `$SCHEMAS`.
    pub fn create_database(&self, name: &str, schema: &str) {
        let schemas = env::var("SCHEMAS").unwrap_or("/usr/share".to_owned());
        let file = self.files.path(&format!("{name}.db"));
        self.run(&format!(
            "ovsdb-tool create {file} {schemas}/{schema}.ovsschema"
        ));
    }

    /// Serves `NAME.db` on `NAME.sock`.
    pub fn serve_database(&self, name: &str) -> Process {
        let stem = self.files.path(name);
        let server = self.start(
            name,
            &format!("ovsdb-server {stem}.db --remote=punix:{stem}.sock --unixctl={stem}.ctl"),
        );
        eventually("ovsdb-server listens", || {
            UnixStream::connect(format!("{stem}.sock")).ok()
        });
        server
    }

    /// Where the clients of the database `name` connect.
    pub fn remote(&self, name: &str) -> String {
        format!("unix:{}.sock", self.files.path(name))
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        if thread::panicking() {
            for entry in fs::read_dir(self.files.path("")).unwrap() {
                let name = entry.unwrap().file_name().into_string().unwrap();
                if name.ends_with(".log") {
                    print_end(&self.files.path(&name), &self.files.read(&name));
                }
            }
        }
    }
}

pub fn print_end(title: &str, log: &str) {
    const LINES: usize = 15;
    let lines = Vec::from_iter(log.lines());
    let end = &lines[lines.len().saturating_sub(LINES)..];
    eprintln!("---- {title}\n{}", end.join("\n"));
}
