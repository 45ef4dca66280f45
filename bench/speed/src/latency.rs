//! A traffic generator that times each frame through a running weir.
//!
//! A frame carries the time at which it was due in its destination address. So one that had to
//! wait to be sent counts as late too.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use weir_capture::Reader;
use weir_dpdk::{Device, DeviceConfig, Eal, Mbuf, Pool, Started};
use weir_switch::MAX_BURST;

const STAMP_BYTES: usize = 6;
/// With no rate given, this many frames are kept under way. It is too few for weir to shed any.
const WINDOW: usize = 512;
/// The first of this many parts of a run fills the caches, and its delays do not count.
const WARM_UP: usize = 4;
/// Frames that have not come back after this long have been dropped.
const TIMEOUT: Duration = Duration::from_millis(50);

#[derive(clap::Args)]
pub struct Flags {
    /// The socket of the port that frames are sent into
    input: String,
    /// The socket of the port that they come out of
    output: String,
    /// The frames, which are sent over and over
    capture: PathBuf,
    /// How many are sent
    #[arg(long)]
    frames: usize,
    /// How many a second [default: as many as come back]
    #[arg(long)]
    rate: Option<f64>,
}

fn connect(eal: Eal, pool: Pool, number: u8, socket: &str) -> Result<Started> {
    let devargs =
        format!("net_memif{number},role=client,socket={socket},socket-abstract=no,rsize=12");
    let config = DeviceConfig {
        rx_queues: 1,
        tx_queues: 1,
        descriptors: 4096,
        mtu: None,
        chains: false,
        rss: None,
    };
    let started = Device::open(eal, &devargs, config, pool)?;
    let deadline = Instant::now() + Duration::from_secs(5);
    while !started.device.link_is_up() {
        ensure!(Instant::now() < deadline, "nobody answers on {socket}");
        std::thread::sleep(Duration::from_millis(10));
    }
    Ok(started)
}

fn load(flags: &Flags) -> Result<Vec<Vec<u8>>> {
    let (mut reader, mut frames) = (Reader::open(&flags.capture)?, Vec::new());
    while let Some(packet) = reader.next_packet()? {
        frames.extend((packet.frame.len() > STAMP_BYTES).then(|| packet.frame.to_vec()));
    }
    ensure!(!frames.is_empty(), "the capture is empty");
    Ok(frames)
}

fn stamp_of(frame: &Mbuf) -> u64 {
    let mut stamp = [0; 8];
    stamp[..STAMP_BYTES].copy_from_slice(&frame.head()[..STAMP_BYTES]);
    u64::from_le_bytes(stamp)
}

/// Prints the frames a second that came back, their median and 99.9th percentile in microseconds,
/// and the percentage that did not.
pub fn measure(flags: &Flags) -> Result<()> {
    let arguments = "--no-pci --no-huge --no-shconf --no-telemetry -m256 -l0 --log-level=error";
    let eal = Eal::start(&Vec::from_iter(arguments.split(' ').map(String::from)))?;
    let (pool, frames) = (Pool::new(eal, "generator", 8191)?, load(flags)?);
    let mut input = connect(eal, pool, 0, &flags.input)?;
    let mut output = connect(eal, pool, 1, &flags.output)?;

    // Filled and emptied, so that its pages are there.
    let mut delays = vec![u32::MAX; flags.frames];
    delays.clear();
    let (mut outgoing, mut incoming) = (Vec::new(), Vec::with_capacity(MAX_BURST));
    let (started, mut made, mut missing, mut last_heard) = (Instant::now(), 0, 0, 0);
    while delays.len() + missing < flags.frames {
        let now = started.elapsed().as_nanos() as u64;
        while made < flags.frames && outgoing.len() < MAX_BURST {
            let due = match flags.rate {
                Some(rate) => (made as f64 * 1e9 / rate) as u64,
                None if made < delays.len() + missing + WINDOW => now,
                None => break,
            };
            if due > now {
                break;
            }
            let rest = &frames[made % frames.len()][STAMP_BYTES..];
            let frame = pool.frame(&[&due.to_le_bytes()[..STAMP_BYTES], rest]);
            outgoing.push(frame.context("out of buffers")?);
            made += 1;
        }
        input.tx[0].send(&mut outgoing, MAX_BURST);
        output.rx[0].receive(&mut incoming);
        let now = started.elapsed().as_nanos() as u64;
        if !incoming.is_empty() {
            last_heard = now;
            let delay = |frame| u32::try_from(now - stamp_of(frame)).unwrap_or(u32::MAX);
            delays.extend(incoming.iter().map(delay));
            Mbuf::free_all(&mut incoming);
        } else if Duration::from_nanos(now - last_heard) > TIMEOUT {
            ensure!(!delays.is_empty(), "nothing comes back");
            outgoing.clear();
            (missing, last_heard) = (made - delays.len(), now);
        }
    }
    let rate = delays.len() as f64 / (last_heard as f64 / 1e9);
    let lost = 100.0 * (1.0 - delays.len() as f64 / flags.frames as f64);
    delays.drain(..delays.len() / WARM_UP);
    delays.sort_unstable();
    let micros = |share: f64| f64::from(delays[(delays.len() as f64 * share) as usize]) / 1e3;
    println!(
        "{rate:.0} {:.1} {:.1} {lost:.2}",
        micros(0.5),
        micros(0.999)
    );
    Ok(())
}
