//! The time that a worker hands to its stages.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::{Duration, Instant, SystemTime};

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

/// A reading of a [`Clock`].
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    pub now: Timestamp,
    frames_know_their_time: bool,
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
    pub fn read(&self) -> Moment {
        match *self {
            Self::Machine { origin, started } => Moment {
                now: origin + started.elapsed(),
                frames_know_their_time: false,
            },
            Self::Capture(now) => Moment {
                now,
                frames_know_their_time: true,
            },
        }
    }

    /// The moment at which `burst` arrived, given the last reading.
    #[inline]
    pub fn follow(&mut self, burst: &[Mbuf], reading: Moment) -> Moment {
        match (self, burst.last()) {
            (Self::Capture(now), Some(latest)) => {
                *now = latest.time();
                Moment {
                    now: *now,
                    ..reading
                }
            }
            _ => reading,
        }
    }
}

impl Moment {
    /// When a frame that is being handled now arrived.
    #[inline]
    pub fn of(self, frame: &Mbuf) -> Timestamp {
        if self.frames_know_their_time {
            frame.time()
        } else {
            self.now
        }
    }
}

fn time_of_day() -> Timestamp {
    Timestamp::default() + SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// What turns the workers' times into dates. Those of a `lossless` run are its captures' dates.
pub fn step(lossless: bool) -> ClockStep {
    static NANOS: AtomicI64 = AtomicI64::new(0);
    if lossless {
        return ClockStep::default();
    }
    let clock = Clock::machine();
    let (before, date, after) = (clock.read().now, time_of_day(), clock.read().now);
    let nanos = date.as_nanos().wrapping_sub(before.as_nanos()) as i64;
    let change = Duration::from_nanos(nanos.abs_diff(NANOS.load(Relaxed)));
    if change > SMALLEST_STEP + after.since(before) {
        NANOS.store(nanos, Relaxed);
    }
    ClockStep {
        nanos: NANOS.load(Relaxed),
    }
}
