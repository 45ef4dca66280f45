//! A sample of packets as instances exchange it, and the hash on which they all agree.
//!
//! A change to either is a new version of the format.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use weir_packet::{Datagram, FlowKey};
use weir_squid::{Item, Sample};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

const VERSION: u32 = 1;
/// Enough for a transport header, whose checksum stands for the rest.
const HASHED_PAYLOAD: usize = 64;

/// Names a packet by what no router or switch changes.
#[derive(Clone, Copy)]
pub struct PacketHash {
    seed: u64,
}

impl PacketHash {
    pub fn new(key: &str) -> Self {
        Self {
            seed: xxh3_64(key.as_bytes()),
        }
    }

    #[inline]
    pub fn of(self, datagram: &Datagram<'_>) -> u64 {
        let (flow, payload) = (datagram.flow, datagram.payload);
        let [src, dst] = flow.addresses();
        let numbers = [datagram.len, datagram.id, flow.proto().into()];
        let numbers = (numbers.into_iter()).fold(0, |all, next| all << 32 | u128::from(next));
        let header = [src, dst, numbers].map(u128::to_be_bytes);
        let seed = xxh3_64_with_seed(header.as_flattened(), self.seed);
        xxh3_64_with_seed(&payload[..payload.len().min(HASHED_PAYLOAD)], seed)
    }

    /// Shows whether two instances have the same key.
    fn check(self) -> String {
        format!("{:08x}", xxh3_64_with_seed(b"check", self.seed) as u32)
    }
}

/// What `weir ctl sample` prints, and `weir top --merge` reads.
#[derive(Serialize, Deserialize)]
pub struct SampleFile {
    weir_sample: u32,
    /// Equal in samples that were taken with the same key.
    pub key_check: String,
    /// The length of the window.
    pub seconds: f64,
    threshold: f64,
    packets: Vec<SampledPacket>,
}

#[derive(Serialize, Deserialize)]
struct SampledPacket {
    /// In hexadecimal, since many tools round large numbers in JSON.
    id: String,
    bytes: u32,
    src: SocketAddr,
    dest: SocketAddr,
    proto: u8,
}

impl SampleFile {
    pub(crate) fn new(sample: &Sample<FlowKey>, span: Duration, hash: PacketHash) -> Self {
        let packet = |item: &Item<FlowKey>| SampledPacket {
            id: format!("{:016x}", item.id),
            bytes: item.weight,
            src: item.key.src(),
            dest: item.key.dst(),
            proto: item.key.proto(),
        };
        Self {
            weir_sample: VERSION,
            key_check: hash.check(),
            seconds: span.as_secs_f64(),
            threshold: sample.threshold,
            packets: sample.items.iter().map(packet).collect(),
        }
    }

    /// The version is read first, so that a later format is refused for that and not for its fields.
    pub fn parse(text: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Header {
            weir_sample: u32,
        }
        let Header { weir_sample } =
            serde_json::from_str(text).context("this is not the output of `weir ctl sample`")?;
        ensure!(
            weir_sample == VERSION,
            "this sample has version {weir_sample}, and this weir reads version {VERSION}"
        );
        let file: Self = serde_json::from_str(text)?;
        ensure!(
            (0.0..=u64::MAX as f64).contains(&file.threshold) && file.seconds >= 0.0,
            "its threshold or its seconds are out of range"
        );
        Ok(file)
    }

    /// Its packets, unless one is malformed.
    pub fn sample(&self) -> Result<Sample<FlowKey>> {
        let item = |(packet, number): (&SampledPacket, usize)| {
            Ok(Item {
                id: u64::from_str_radix(&packet.id, 16)
                    .with_context(|| format!("the id of packet {number} is not hexadecimal"))?,
                weight: packet.bytes,
                key: FlowKey::new(packet.src, packet.dest, packet.proto),
            })
        };
        Ok(Sample {
            threshold: self.threshold,
            items: (self.packets.iter().zip(1..).map(item)).collect::<Result<_>>()?,
        })
    }
}
