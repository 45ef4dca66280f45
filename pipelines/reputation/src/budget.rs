//! A token bucket, part of which is kept back for those with a better claim.

use std::time::Duration;

use weir_measure::Timestamp;

const LONG_AGO: Duration = Duration::from_secs(60);

/// How good a claim is. A better one may go deeper, and so is served first when tokens are short.
#[derive(Clone, Copy)]
pub enum Claim {
    /// A sender can make any number of these.
    Weak,
    Fair,
    Strong,
}

impl Claim {
    /// The share of a resource that this claim leaves for better ones.
    pub fn reserve(self) -> f64 {
        match self {
            Self::Weak => 0.25,
            Self::Fair => 0.125,
            Self::Strong => 0.0,
        }
    }
}

pub struct Budget {
    per_second: f64,
    capacity: f64,
    tokens: f64,
    counted: Timestamp,
}

impl Budget {
    /// It holds a second's worth, and starts full.
    pub fn new(per_second: f64) -> Self {
        let capacity = per_second.max(2.0);
        Self {
            per_second,
            capacity,
            tokens: capacity,
            counted: Timestamp::default(),
        }
    }

    pub fn spend(&mut self, claim: Claim, now: Timestamp) -> bool {
        let earned = now.since(self.counted).as_secs_f64() * self.per_second;
        self.tokens = self.capacity.min(self.tokens + earned);
        // A capture's clock can jump back for good, while a held packet is only a little behind.
        if now > self.counted || self.counted.since(now) > LONG_AGO {
            self.counted = now;
        }
        let granted = self.tokens >= self.capacity * claim.reserve() + 1.0;
        self.tokens -= f64::from(u8::from(granted));
        granted
    }
}
