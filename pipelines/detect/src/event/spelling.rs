//! How events spell times and addresses.

use std::net::IpAddr;
use std::time::{Duration, UNIX_EPOCH};

use weir_measure::Timestamp;

/// A time in UTC, such as `2024-05-06T07:08:09.000001`, without its zone.
pub(super) fn clock_time(time: Timestamp) -> String {
    let time = UNIX_EPOCH + Duration::from_nanos(time.as_nanos());
    let mut text = humantime::format_rfc3339_micros(time).to_string();
    text.pop();
    text
}

/// An address as Suricata writes it, with all digits of IPv6. Those who parse its events rely on that.
pub(super) fn in_full(address: IpAddr) -> String {
    match address {
        IpAddr::V4(v4) => v4.to_string(),
        IpAddr::V6(v6) => v6.segments().map(|it| format!("{it:04x}")).join(":"),
    }
}
