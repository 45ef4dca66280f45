//! The top 50 of a Zipf stream, as the real binary finds them at its default settings.

use std::cmp::Reverse;
use std::net::Ipv4Addr;

use anyhow::{Context, Result};
use fastrand::Rng;
use serde_json::Value;
use weir_packet::build::Builder;

use crate::appliance::{Appliance, Flags};
use crate::streams::{Zipf, flow};

const FLOWS: u32 = 1_000_000;
const PACKETS: usize = 5_000_000;
const TOP: usize = 50;

/// Each flow has a source address of its own.
type Ranking = Vec<(Ipv4Addr, f64)>;

fn live(appliance: &Appliance, metric: &str) -> Result<Ranking> {
    let flags = format!("--port pcap:in=traffic.pcap --port null --talkers {TOP} --talker-labels");
    let talker = |(labels, value): (String, f64)| {
        let address = labels.split_once("UDP ")?.1.split_once(':')?.0;
        Some((address.parse().ok()?, value))
    };
    let series = appliance.run(&flags, metric)?.into_iter();
    (series.map(talker).collect::<Option<_>>()).context("a series names no flow")
}

fn offline(appliance: &Appliance, measure: &str) -> Result<Ranking> {
    let words = format!("top --capture traffic.pcap --count {TOP} --json --by {measure}");
    let talkers: Vec<Value> = serde_json::from_slice(&appliance.output(&words)?)?;
    let talker = |t: &Value| Some((t["src_ip"].as_str()?.parse().ok()?, t[measure].as_f64()?));
    (talkers.iter().map(talker).collect::<Option<_>>()).context("a talker lacks a field")
}

fn judge(name: &str, found: &Ranking, truth: &[u64]) {
    let mut numbers = Vec::from_iter(0..FLOWS);
    numbers.select_nth_unstable_by_key(TOP, |&number| Reverse(truth[number as usize]));
    let errors = Vec::from_iter(numbers[..TOP].iter().filter_map(|&number| {
        let (_, count) = (found.iter()).find(|(src, _)| *src == flow(number).src().ip())?;
        Some((count / truth[number as usize] as f64 - 1.0).abs())
    }));
    let worst = 100.0 * errors.iter().copied().fold(0.0, f64::max);
    println!(
        "{name:32} {:2} of {TOP} found, the worst off by {worst:.3}%",
        errors.len()
    );
}

pub fn measure(flags: &Flags) -> Result<()> {
    let (mut zipf, mut rng) = (Zipf::new(FLOWS), Rng::with_seed(2));
    let [mut bytes, mut packets] = [(); 2].map(|()| vec![0; FLOWS as usize]);
    let frames = (0..PACKETS).map(|_| {
        let number = zipf.draw();
        let (flow, payload) = (flow(number), &[0; 128][..rng.usize(18..128)]);
        let frame = Builder::new(flow.src(), flow.dst()).udp(payload);
        bytes[number as usize] += frame.len() as u64;
        packets[number as usize] += 1;
        frame
    });
    let appliance = Appliance::new(flags, frames)?;
    println!("{PACKETS} packets, Zipf 0.99 over {FLOWS} flows");
    for (measure, truth) in [("bytes", bytes), ("packets", packets)] {
        let found = live(&appliance, &format!("weir_talker_{measure}"))?;
        judge(&format!("weir run --talkers, by {measure}"), &found, &truth);
        let found = offline(&appliance, measure)?;
        judge(&format!("weir top --capture, by {measure}"), &found, &truth);
    }
    Ok(())
}
