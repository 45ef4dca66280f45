//! Whether costly traffic can make weir hold more memory than its limits allow.

use anyhow::{Result, ensure};

use crate::appliance::{self, Appliance, write_capture};
use crate::loads::Choice;

const MIB: f64 = (1 << 20) as f64;
/// What the manual says that each connection and each queued packet may take, besides `--inspection-memory`.
const CONNECTION_BYTES: usize = 292;
const QUEUED_PACKET_BYTES: usize = 4096;
const QUEUE_PACKETS: usize = 8192;

#[derive(clap::Args)]
pub struct Flags {
    #[command(flatten)]
    appliance: appliance::Flags,
    #[command(flatten)]
    kinds: Choice,
    /// The size of each capture
    #[arg(long, default_value_t = 60)]
    megabytes: usize,
    /// The rate at which it is offered, in Gbit/s
    #[arg(long, default_value_t = 0.3)]
    rate: f64,
    /// weir's limit in MiB, small enough to be reached
    #[arg(long, default_value_t = 64)]
    inspection_memory: usize,
    /// weir's limit, small enough to be reached
    #[arg(long, default_value_t = 100_000)]
    max_connections: usize,
}

/// Growth is measured against a run that loads the same capture and stops before playing it.
pub fn check(flags: &Flags) -> Result<()> {
    let appliance = Appliance::new(&flags.appliance)?;
    let capture = appliance.path("costly.pcap");
    let limits = [
        format!("--inspection-memory={}", flags.inspection_memory),
        format!("--max-connections={}", flags.max_connections),
        format!("--queue-packets={QUEUE_PACKETS}"),
    ];
    let limits = limits.each_ref().map(String::as_str);
    let besides = flags.max_connections * CONNECTION_BYTES + QUEUE_PACKETS * QUEUED_PACKET_BYTES;
    let (allowed, mut worst) = (flags.inspection_memory as f64 + besides as f64 / MIB, 0.0);
    // weir makes this much resident at the start, so the idle run has it too.
    let warmed = flags.inspection_memory as f64 / 4.0;
    for kind in flags.kinds.chosen() {
        print!("{}:", kind.name);
        for &parameter in kind.parameters {
            write_capture(&capture, kind.alone(parameter, flags.megabytes * 1_000_000))?;
            let briefly = [&limits[..], &["--duration=0.2"]].concat();
            let idle = appliance.play(&capture, Some(1e-6), &briefly)?;
            let busy = appliance.play(&capture, Some(flags.rate), &limits)?;
            let growth = warmed + (busy.peak_bytes - idle.peak_bytes) / MIB;
            print!("  {growth:.0} MiB with {parameter} {}", kind.unit);
            worst = growth.max(worst);
        }
        println!();
    }
    println!(
        "memory grew by at most {worst:.0} MiB, of the {allowed:.0} MiB that the limits allow"
    );
    ensure!(worst <= allowed, "a limit was exceeded");
    Ok(())
}
