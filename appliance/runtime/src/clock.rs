//! The time that a worker hands to its datapath.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::{Duration, Instant, SystemTime};

use weir_datapath::Now;
use weir_dpdk::Mbuf;
use weir_measure::{ClockStep, Timestamp};

/// Two clocks cannot be read at once, so a smaller difference between them is not taken for a step.
const SMALLEST_STEP: Duration = Duration::from_millis(10);

/// The machine's clock, or that of the captures being read.
#[derive(Clone, Copy, Debug)]
pub enum Clock {
    /// Runs on from the time of day at start-up, so that setting the date expires no connection.
    Machine { origin: Timestamp, started: Instant },
    /// Stands at the time of the latest frame.
    Capture(Timestamp),
}

impl Clock {
    /// The same clock for the whole process.
    pub fn machine() -> Self {
        static MACHINE: LazyLock<Clock> = LazyLock::new(|| Clock::Machine {
            origin: time_of_day(),
            started: Instant::now(),
        });
        *MACHINE
    }

    #[inline]
    pub fn now(&self) -> Now {
        match *self {
            Self::Machine { origin, started } => Now::Live(origin + started.elapsed()),
            Self::Capture(time) => Now::Capture(time),
        }
    }

    pub fn time(&self) -> Timestamp {
        self.now().time()
    }

    /// When `burst` arrived, given the last reading.
    #[inline]
    pub fn follow(&mut self, burst: &[Mbuf], reading: Now) -> Now {
        match (self, burst.last()) {
            (Self::Capture(time), Some(latest)) => {
                *time = latest.time();
                Now::Capture(*time)
            }
            _ => reading,
        }
    }

    /// What turns its times into dates. A capture's times are dates already.
    pub fn step(&self) -> ClockStep {
        static NANOS: AtomicI64 = AtomicI64::new(0);
        if let Self::Capture(_) = self {
            return ClockStep::default();
        }
        let (before, date, after) = (self.time(), time_of_day(), self.time());
        let nanos = date.as_nanos().wrapping_sub(before.as_nanos()) as i64;
        let change = Duration::from_nanos(nanos.abs_diff(NANOS.load(Relaxed)));
        if change > SMALLEST_STEP + after.since(before) {
            NANOS.store(nanos, Relaxed);
        }
        ClockStep {
            nanos: NANOS.load(Relaxed),
        }
    }
}

pub fn time_of_day() -> Timestamp {
    Timestamp::default() + SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}
