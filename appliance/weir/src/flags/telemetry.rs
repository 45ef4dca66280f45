//! The flags for flow telemetry.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use weir_runtime::snapshot::Measure;
use weir_runtime::telemetry::Settings;

use super::choice::Choices;
use super::seconds::period;

/// What `weir top` and `weir ctl talkers` can rank by.
pub const MEASURES: Choices<Measure> = &[
    ("bytes", Measure::Bytes, "The flows with the most bytes"),
    (
        "packets",
        Measure::Packets,
        "The flows with the most packets",
    ),
];

const MAX_TALKERS: u64 = 1000;
/// A worker passes over its whole sample now and then, so this bounds how long that takes.
const MAX_SAMPLE: u64 = 1 << 16;
const IPFIX_PORT: u16 = 4739;

#[derive(clap::Args, Clone)]
#[group(skip)]
pub struct Flags {
    /// Ranks the N heaviest flows (talkers) by bytes and by packets, for `weir top`, `weir ctl` and
    /// the metrics; up to 1000 [default: off]
    #[arg(long, value_name = "N", value_parser = up_to(MAX_TALKERS))]
    talkers: Option<usize>,

    /// How far back the talkers, the costliest connections and the packet sample reach
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = period)]
    talkers_window: Duration,

    /// Names the flow of each rank in the metrics. Prometheus then keeps a series for every flow
    /// that has ever held a rank
    #[arg(long)]
    talker_labels: bool,

    /// Sends a sample of the flows to this IPFIX collector, over UDP; the port is 4739 unless given
    #[arg(long, value_name = "ADDR", value_parser = collector)]
    ipfix: Option<SocketAddr>,

    /// The flows in each export, up to 65536
    #[arg(long, value_name = "N", default_value = "4096", value_parser = up_to(MAX_SAMPLE), requires = "ipfix")]
    ipfix_sample: usize,

    /// The time between exports
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = period, requires = "ipfix")]
    ipfix_interval: Duration,

    /// The observation domain, by which a collector tells instances on one host apart
    #[arg(long, value_name = "ID", default_value = "0", requires = "ipfix")]
    ipfix_domain: u32,

    /// Keeps a sample of N packets for `weir ctl sample`, which `weir top --merge` joins to those
    /// of other instances; up to 65536 [default: off]
    #[arg(long, value_name = "N", value_parser = up_to(MAX_SAMPLE))]
    packet_sample: Option<usize>,

    /// A secret that keeps senders from knowing which packets are sampled. Give every instance the
    /// same
    #[arg(
        long,
        value_name = "TEXT",
        default_value = "",
        hide_default_value = true,
        requires = "packet_sample"
    )]
    packet_sample_key: String,
}

impl Flags {
    pub fn settings(&self) -> Settings {
        Settings {
            talkers: self.talkers,
            window: self.talkers_window,
            talker_labels: self.talker_labels,
            ipfix: self.ipfix,
            ipfix_sample: self.ipfix_sample,
            ipfix_interval: self.ipfix_interval,
            ipfix_domain: self.ipfix_domain,
            packet_sample: self.packet_sample,
            packet_sample_key: self.packet_sample_key.clone(),
        }
    }
}

fn up_to(most: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=most)
}

fn collector(text: &str) -> Result<SocketAddr, String> {
    let host = text.trim_start_matches('[').trim_end_matches(']');
    let found = match host.parse::<IpAddr>().is_ok() || !text.contains(':') {
        // The resolver would read a lone port number as an address.
        true if text.parse::<u32>().is_ok() => Err(std::io::Error::other("that is only a port")),
        true => (host, IPFIX_PORT).to_socket_addrs(),
        false => text.to_socket_addrs(),
    };
    let cause = match found.map(|mut addresses| addresses.next()) {
        Ok(Some(address)) if address.port() != 0 => return Ok(address),
        Ok(_) => "nothing can be sent there".to_owned(),
        Err(cause) => cause.to_string(),
    };
    Err(format!(
        "{cause}; give the collector's address, such as 192.0.2.9:4739"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_collector_needs_a_host_and_may_have_a_port() {
        let found = ["127.0.0.1", "127.0.0.1:9", "::1", "[::1]", "[::1]:9"];
        assert_eq!(
            found.map(|text| collector(text).unwrap().to_string()),
            [
                "127.0.0.1:4739",
                "127.0.0.1:9",
                "[::1]:4739",
                "[::1]:4739",
                "[::1]:9"
            ]
        );
        for text in ["4739", "127.0.0.1:0", "127.0.0.1:70000"] {
            assert!(collector(text).is_err(), "{text}");
        }
    }
}
