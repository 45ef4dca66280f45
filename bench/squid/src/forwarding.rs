//! The forwarding rate with and without counting, in the real binary.
//!
//! The table has 200 flows over 20 masks, and 100,000 microflows take turns. That is the worst case
//! for the tables of talkers, since every packet is a newcomer.

use std::fs;
use std::net::{Ipv4Addr, UdpSocket};

use anyhow::Result;
use fastrand::Rng;
use weir_packet::build::Builder;

use crate::appliance::{self, Appliance};
use crate::timing::median;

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
    #[arg(long, default_value_t = 0.6)]
    seconds: f64,
    /// How often each setting is run, in turn with the others
    #[arg(long, default_value_t = 21, value_parser = clap::value_parser!(u32).range(1..))]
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
    let (appliance, collector) = (set_up(&flags.appliance)?, UdpSocket::bind("127.0.0.1:0")?);
    let settings = [
        String::new(),
        "--talkers 100".to_owned(),
        format!("--ipfix {}", collector.local_addr()?),
        "--packet-sample 4096".to_owned(),
    ];
    let run = format!("{PORTS} --cores {} --duration {}", flags.cpu, flags.seconds);
    let mut rates = settings.each_ref().map(|_| Vec::new());
    for _ in 0..flags.rounds {
        for (setting, rates) in settings.iter().zip(&mut rates) {
            let sent = appliance.run(&format!("{run} {setting}"), "weir_port_tx_packets_total")?;
            rates.push(sent.iter().map(|port| port.1).sum::<f64>() / flags.seconds / 1e6);
        }
    }
    println!("{:24} Mpps  cost: median, least, most", "setting");
    for (setting, with) in settings.iter().zip(&rates) {
        let cost = |(with, without): (&f64, &f64)| 100.0 * (1.0 - with / without);
        let mut costs = Vec::from_iter(with.iter().zip(&rates[0]).map(cost));
        costs.sort_by(f64::total_cmp);
        let [middle, least, most] = [costs.len() / 2, 0, costs.len() - 1].map(|at| costs[at]);
        let rate = median(with.clone());
        println!("{setting:24} {rate:4.1} {middle:13.1}% {least:5.1}% {most:5.1}%");
    }
    Ok(())
}
