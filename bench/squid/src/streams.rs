//! Made-up traffic. It is the same on every run.

use std::net::SocketAddr;

use fastrand::Rng;
use weir_packet::FlowKey;

/// Draws the number `n` with a chance in proportion to 1 / (n + 1)^0.99.
pub struct Zipf {
    cumulative: Vec<f64>,
    rng: Rng,
}

impl Zipf {
    pub fn new(keys: u32) -> Self {
        let cumulative = (1..=keys).scan(0.0, |sum, rank| {
            *sum += f64::from(rank).powf(-0.99);
            Some(*sum)
        });
        Self {
            cumulative: cumulative.collect(),
            rng: Rng::with_seed(1),
        }
    }

    pub fn draw(&mut self) -> u32 {
        let point = self.rng.f64() * self.cumulative[self.cumulative.len() - 1];
        self.cumulative.partition_point(|&sum| sum < point) as u32
    }
}

/// The UDP flow that has this number.
pub fn flow(number: u32) -> FlowKey {
    let client = SocketAddr::from(((10 << 24 | number).to_be_bytes(), 40_000));
    FlowKey::new(client, ([192, 0, 2, 1], 443).into(), 17)
}
