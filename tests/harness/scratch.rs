//! Files for a test.

use std::fs::{self, File};
use std::io::BufWriter;
use std::path::Path;

use tempfile::TempDir;
use weir_capture::{Reader, Writer};
use weir_measure::Timestamp;
use weir_packet::build::Builder;

/// A folder that is removed with the test. Paths are strings, since they go into command lines.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::Builder::new().prefix("weir-").tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        fs::write(self.path(name), content).unwrap();
        self.path(name)
    }

    /// The file's text so far; none if it does not exist yet.
    pub fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.path(name)).unwrap_or_default()).into_owned()
    }

    /// Writes a capture whose frames are a microsecond apart.
    pub fn capture(
        &self,
        name: &str,
        frames: impl IntoIterator<Item = impl AsRef<[u8]>>,
    ) -> String {
        self.timed_capture(name, (0..).zip(frames))
    }

    /// A port that receives the same datagram for ever.
    pub fn endless_port(&self) -> String {
        let datagram = Builder::new(([10, 0, 0, 1], 1), ([10, 0, 0, 2], 2)).udp(b"payload");
        let capture = self.capture("endless", [datagram]);
        format!("dpdk:net_pcap0,rx_pcap={capture},infinite_rx=1")
    }

    /// Makes a named pipe, and opens it so that neither a reader nor a writer waits to open it.
    pub fn pipe(&self, name: &str) -> File {
        nix::unistd::mkfifo(self.path(name).as_str(), nix::sys::stat::Mode::S_IRWXU).unwrap();
        File::options()
            .read(true)
            .write(true)
            .open(self.path(name))
            .unwrap()
    }

    /// Writes a capture, given each frame's microseconds from the start.
    pub fn timed_capture(
        &self,
        name: &str,
        frames: impl Iterator<Item = (u64, impl AsRef<[u8]>)>,
    ) -> String {
        let mut writer =
            Writer::new(BufWriter::new(File::create(self.path(name)).unwrap())).unwrap();
        for (micros, frame) in frames {
            writer
                .write(
                    Timestamp::from_nanos((1_700_000_000_000_000 + micros) * 1000),
                    frame.as_ref(),
                )
                .unwrap();
        }
        writer.flush().unwrap();
        self.path(name)
    }
}

/// The frames that a capture holds so far.
pub fn frames_of(path: &str) -> Vec<Vec<u8>> {
    let Ok(mut reader) = Reader::open(Path::new(path)) else {
        return Vec::new();
    };
    std::iter::from_fn(|| Some(reader.next_packet().ok()??.frame.to_vec())).collect()
}

/// The path of a file of the bundled sample.
pub fn sample(name: &str) -> String {
    format!("{}/../../tests/sample/{name}", env!("CARGO_MANIFEST_DIR"))
}
