//! Flags that take a number of seconds.

use std::time::Duration;

/// Reads a flag's number of seconds.
pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let span = text
        .parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    span.ok_or("give a number of seconds, such as 30 or 0.5")
}

/// Reads the seconds between two things that recur.
pub fn period(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|s| (0.1..=3600.0).contains(s));
    (seconds.map(Duration::from_secs_f64)).ok_or("give a number of seconds from 0.1 to 3600")
}

/// Reads the seconds for which something may wait.
pub fn wait(text: &str) -> Result<Duration, &'static str> {
    let span = seconds(text).ok().filter(|span| span.as_millis() > 0);
    span.ok_or("give a number of seconds, at least 0.001")
}
