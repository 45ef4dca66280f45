//! The forwarding rate with and without counting, in the real binary.
//!
//! The table has 200 flows over 20 masks, and 100,000 microflows take turns. That is the worst case
//! for the tables of talkers, since every packet is a newcomer.
//!
//! A machine's speed drifts by more than counting costs. So a weir that counts and one that does not
//! run at the same time on one CPU, which the kernel gives each in turn for a few milliseconds.

use std::net::{Ipv4Addr, UdpSocket};
use std::{fs, thread};

use anyhow::Result;
use fastrand::Rng;
use weir_packet::build::Builder;

use crate::appliance::{self, Appliance};

const MICROFLOWS: usize = 100_000;
const PORTS: &str = "--port dpdk:net_pcap0,rx_pcap=traffic.pcap,infinite_rx=1 \
    --port dpdk:net_null0,no-rx=1 --flows flows --mbufs 262143";

#[derive(clap::Args)]
pub struct Flags {
    #[command(flatten)]
    appliance: appliance::Flags,
    /// The worker's CPU
    #[arg(long, default_value_t = 1)]
    cpu: usize,
    /// The length of each run
    #[arg(long, default_value_t = 4.0)]
    seconds: f64,
    /// How often each setting is run
    #[arg(long, default_value_t = 7, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
}

fn set_up(flags: &appliance::Flags) -> Result<Appliance> {
    let mut rng = Rng::with_seed(1);
    let networks = Vec::from_iter((0..200).map(|n| {
        let bits = 12 + n / 10;
        (
            ((10 + n / 10) << 24 | rng.u32(..1 << 24)) & u32::MAX << (32 - bits),
            bits,
        )
    }));
    let frames = (0..MICROFLOWS).map(|_| {
        let (network, bits) = networks[rng.usize(..networks.len())];
        let [src, dst] = [rng.u32(..) >> 1, network | rng.u32(..) >> bits].map(Ipv4Addr::from);
        Builder::new((src, rng.u16(1024..)), (dst, 5000)).udp(&[0; 18])
    });
    let appliance = Appliance::new(flags, frames)?;
    let flow = |&(net, bits)| format!("udp,nw_dst={}/{bits},actions=2\n", Ipv4Addr::from_bits(net));
    let table = String::from_iter(networks.iter().map(flow));
    fs::write(appliance.folder.path().join("flows"), table)?;
    Ok(appliance)
}

pub fn measure(flags: &Flags) -> Result<()> {
    let (plain, counting) = (set_up(&flags.appliance)?, set_up(&flags.appliance)?);
    let collector = UdpSocket::bind("127.0.0.1:0")?;
    let run = format!("{PORTS} --cores {} --duration {}", flags.cpu, flags.seconds);
    let sent = |appliance: &Appliance, setting: &str| -> Result<f64> {
        let ports = appliance.run(&format!("{run} {setting}"), "weir_port_tx_packets_total")?;
        Ok(ports.iter().map(|port| port.1).sum())
    };
    let cost = |setting: &str| {
        thread::scope(|scope| {
            let without = scope.spawn(|| sent(&plain, ""));
            let with = sent(&counting, setting)?;
            Ok(100.0 * (1.0 - with / without.join().expect("a run does not panic")?))
        })
    };
    let ipfix = format!("--ipfix {}", collector.local_addr()?);
    println!("{:24} cost: median, least, most", "setting");
    // The first shows what the method makes of no difference, which is up to 5% either way.
    for setting in ["", "--talkers 100", &ipfix, "--packet-sample 4096"] {
        let mut costs = (0..flags.rounds)
            .map(|_| cost(setting))
            .collect::<Result<Vec<_>>>()?;
        costs.sort_by(f64::total_cmp);
        let [middle, least, most] = [costs.len() / 2, 0, costs.len() - 1].map(|at| costs[at]);
        println!("{setting:24} {middle:11.1}% {least:5.1}% {most:5.1}%");
    }
    Ok(())
}
