//! Hosts, as network namespaces joined by veth pairs.

use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{env, fs, io::Write};

use nix::sched::{CloneFlags, setns};

use super::{Process, Scratch, eventually, stdout_of};

/// Whether a test that needs root can run. If not, it says so; in CI it fails.
pub fn is_root() -> bool {
    let root = nix::unistd::geteuid().is_root();
    assert!(
        root || env::var_os("CI").is_none(),
        "this test needs root, and CI skips nothing"
    );
    if !root {
        // Written past the test runner's capture, so that it is seen.
        let test = std::thread::current();
        let notice = format!("NOT RUN: {} needs root\n", test.name().unwrap_or("a test"));
        std::io::stderr().write_all(notice.as_bytes()).unwrap();
    }
    root
}

pub struct Namespace(String);

impl Namespace {
    pub fn new() -> Self {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let name = format!(
            "weir-test-{}-{}",
            std::process::id(),
            COUNT.fetch_add(1, Ordering::Relaxed)
        );
        stdout_of(Command::new("ip").args(["netns", "add", &name]));
        let namespace = Self(name);
        namespace.run("ip link set lo up");
        namespace
    }

    pub fn name(&self) -> &str {
        &self.0
    }

    /// A command line, split at spaces, to be run inside.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new("ip");
        command
            .args(["netns", "exec", &self.0])
            .args(line.split_whitespace());
        command
    }

    /// Runs a command line that must succeed, and gives its output.
    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        stdout_of(&mut self.command(line))
    }

    pub fn succeeds(&self, line: &str) -> bool {
        self.command(line)
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .status()
            .unwrap()
            .success()
    }

    /// Does `work` on a thread that is inside. A socket that it makes stays there.
    pub fn within<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let namespace = fs::File::open(format!("/run/netns/{}", self.0)).unwrap();
        let inside = || {
            setns(namespace, CloneFlags::CLONE_NEWNET).unwrap();
            work()
        };
        std::thread::scope(|scope| scope.spawn(inside).join().unwrap())
    }

    /// Joins `port` here to `eth0` of `host`, which is 10.0.0.N and fd00::N. Offloads keep their defaults.
    pub fn connect(&self, port: &str, host: &Self, number: u8) {
        self.run(&format!(
            "ip link add name {port} up type veth peer eth0 netns {}",
            host.0
        ));
        host.run(&format!("ip address add 10.0.0.{number}/24 dev eth0"));
        host.run(&format!("ip address add fd00::{number}/64 dev eth0 nodad"));
        host.run("ip link set eth0 up");
    }

    /// Joins `port` here to `other_port` of `other`. Neither gets an address.
    pub fn link(&self, port: &str, other: &Self, other_port: &str) {
        self.run(&format!(
            "ip link add {port} up type veth peer {other_port} netns {}",
            other.0
        ));
        other.run(&format!("ip link set {other_port} up"));
    }

    /// Waits until `address` answers a ping.
    #[track_caller]
    pub fn reaches(&self, address: &str) {
        eventually("a ping is answered", || {
            self.succeeds(&format!("ping -c 1 -W 1 {address}"))
                .then_some(())
        });
    }

    /// Pings `address` as fast as it answers, which it must do every time.
    ///
    /// ping waits only two round trips for its last answer, whatever `-W` says, which is too little
    /// on a busy machine. So the answers are counted by the kernel.
    #[track_caller]
    pub fn floods(&self, address: &str, count: u64) {
        let wanted = self.echo_replies() + count;
        self.run(&format!("ping -q -A -W 20 -c {count} {address}"));
        eventually("every ping is answered", || {
            (self.echo_replies() == wanted).then_some(())
        });
    }

    fn echo_replies(&self) -> u64 {
        let report = self.run("nstat --ignore --noupdate --zeros IcmpInEchoReps");
        let count = report.split_whitespace().nth(2);
        count.and_then(|count| count.parse().ok()).expect(&report)
    }

    /// Serves the files of `scratch` by HTTP, on port 80.
    pub fn serve_files(&self, scratch: &Scratch) -> Process {
        // With its default of looking up its own name, the server would wait for a resolver.
        const SERVER: &str = "import functools, http.server, socket, socketserver, sys
socketserver.ThreadingTCPServer.address_family = socket.AF_INET6
socketserver.ThreadingTCPServer.allow_reuse_address = True
files = functools.partial(http.server.SimpleHTTPRequestHandler, directory=sys.argv[1])
socketserver.ThreadingTCPServer(('::', 80), files).serve_forever()";
        let server = Process::quiet(self.command("python3 -c").args([SERVER, &scratch.path("")]));
        eventually("the web server listens", || {
            self.run("ss -Hltn sport 80").contains(":80").then_some(())
        });
        server
    }

    /// Fetches `url` with curl and further `options`. Gives whether that worked, and what arrived.
    pub fn fetch(&self, url: &str, options: &str) -> (bool, Vec<u8>) {
        let output = self
            .command(&format!(
                "curl --silent --fail --noproxy * --max-time 60 {options} {url}"
            ))
            .output()
            .unwrap();
        (output.status.success(), output.stdout)
    }

    /// Records what `eth0` receives and `filter` selects, in the file `name`.
    pub fn record(&self, scratch: &Scratch, name: &str, filter: &str) -> Process {
        self.record_on("eth0", scratch, name, filter)
    }

    /// The same for another interface.
    pub fn record_on(
        &self,
        interface: &str,
        scratch: &Scratch,
        name: &str,
        filter: &str,
    ) -> Process {
        let log = format!("{name}.log");
        let mut tcpdump = self.command(&format!(
            "tcpdump -i {interface} -Q in -n --immediate-mode -s 9999 -B 16384 -U -w - {filter}"
        ));
        let [capture, messages] =
            [name, &log].map(|name| fs::File::create(scratch.path(name)).unwrap());
        let process = Process::start(tcpdump.stdout(capture).stderr(messages));
        eventually("tcpdump listens", || {
            scratch.read(&log).contains("listening").then_some(())
        });
        process
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        Command::new("ip")
            .args(["netns", "delete", &self.0])
            .status()
            .ok();
    }
}

/// Two hosts, 10.0.0.1 and 10.0.0.2, that can meet only through `left` and `right` of `middle`.
pub struct Wire {
    pub client: Namespace,
    pub middle: Namespace,
    pub server: Namespace,
}

impl Wire {
    pub fn new() -> Self {
        let [client, middle, server] = [(); 3].map(|()| Namespace::new());
        middle.connect("left", &client, 1);
        middle.connect("right", &server, 2);
        Self {
            client,
            middle,
            server,
        }
    }
}
