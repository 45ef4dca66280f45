//! A token bucket, part of which is kept back for those with a higher priority.

use std::time::Duration;

use weir_measure::Timestamp;

const LONG_AGO: Duration = Duration::from_secs(60);

/// A higher priority may go deeper into the bucket, and so is served first when tokens are short.
#[derive(Clone, Copy)]
pub enum Priority {
    /// A sender can make any number of these.
    Low,
    Normal,
    High,
}

impl Priority {
    /// The share of a resource that this priority leaves for higher ones.
    pub fn reserve(self) -> f64 {
        match self {
            Self::Low => 0.25,
            Self::Normal => 0.125,
            Self::High => 0.0,
        }
    }
}

pub struct TokenBucket {
    per_second: f64,
    capacity: f64,
    tokens: f64,
    counted: Timestamp,
}

impl TokenBucket {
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

    pub fn spend(&mut self, priority: Priority, now: Timestamp) -> bool {
        let earned = now.since(self.counted).as_secs_f64() * self.per_second;
        self.tokens = self.capacity.min(self.tokens + earned);
        // A capture's clock can jump back for good, while a held packet is only a little behind.
        if now > self.counted || self.counted.since(now) > LONG_AGO {
            self.counted = now;
        }
        let granted = self.tokens >= self.capacity * priority.reserve() + 1.0;
        self.tokens -= f64::from(u8::from(granted));
        granted
    }
}
