//! What a scan says when it has read a capture: what it could not see, and what an IPS would have blocked.

use tracing::warn;
use weir_datapath::metrics::DROPS;
use weir_detect::metrics::{BLOCKED_CONNECTIONS, CHECKSUMS, MALFORMED, UNOPENED, limits_reached};
use weir_measure::{Metric, Stats};
use weir_packet::{DropReason, Malformed, Unopened};
use weir_reputation::metrics::UNCHECKED;
use weir_text::Printable;

/// `snapped` packets were longer on the wire than in the capture.
pub fn warn_of_blind_spots(name: Printable<'_>, stats: &Stats, snapped: u64) {
    let bad_checksums = stats.sum(&CHECKSUMS, &[]);
    if bad_checksums > 0 {
        warn!(
            "{name}: {bad_checksums} packets with wrong checksums were not reassembled; if the capture was edited, use --checksums ignore"
        );
    }
    for (limit, count) in limits_reached(stats) {
        warn!("{name}: {limit}, in {count} cases; the `anomaly` events say where");
    }
    let unchecked = stats.sum(&UNCHECKED, &[]);
    if unchecked > 0 {
        warn!("{name}: {unchecked} packets could not be checked in the blocklists");
    }
    for &reason in Unopened::ALL {
        let why = match reason {
            Unopened::Encrypted => "IPsec, MACsec, Wi-Fi or PPP has encrypted or compressed it",
            Unopened::OtherPort => {
                "it looks like VXLAN or Geneve; add its UDP port to VXLAN_PORTS or GENEVE_PORTS with --var"
            }
            _ => "weir does not know that encapsulation",
        };
        let count = stats.sum(&UNOPENED, &[("reason", reason.name())]);
        if count > 0 {
            warn!("{name}: what {count} packets carry was not inspected: {why}");
        }
    }
    let (malformed, headers) =
        by_reason(stats, &MALFORMED, Malformed::ALL.iter().map(|it| it.name()));
    if malformed > 0 && snapped > 0 {
        warn!(
            "{name}: {snapped} packets were captured only in part and could not be inspected; capture with a snap length of 0"
        );
    }
    if malformed > snapped {
        warn!(
            "{name}: {malformed} packets have a malformed header, after which nothing was inspected{headers}"
        );
    }
}

/// What an IPS would have blocked, and why.
pub fn blocked(totals: &Stats) -> String {
    let reasons = DropReason::ALL
        .into_iter()
        .filter(|&it| it != DropReason::Tap);
    let (packets, reasons) = by_reason(totals, &DROPS, reasons.map(DropReason::name));
    let connections = totals.sum(&BLOCKED_CONNECTIONS, &[]);
    format!("would have blocked {packets} packets, of {connections} connections{reasons}")
}

/// The sum of a metric over these reasons, and a list of its parts that can end a sentence.
fn by_reason(
    stats: &Stats,
    metric: &Metric,
    reasons: impl Iterator<Item = &'static str>,
) -> (u64, String) {
    let (mut sum, mut list) = (0, String::new());
    for reason in reasons {
        let count = stats.sum(metric, &[("reason", reason)]);
        if count > 0 {
            list += &format!("{} {reason} {count}", if sum == 0 { ':' } else { ',' });
            sum += count;
        }
    }
    (sum, list)
}
