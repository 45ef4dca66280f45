//! The words and columns of each part of a snapshot.

use super::{Alert, Costs, Inspection, Measure, Row, Rule, Snapshot, Switch, Table, Talkers};
use crate::units::{percent, scaled, span};

/// What to say in place of talkers that are not counted.
pub const NO_TALKERS: &str = "talkers are not counted; start weir run with --talkers N";

fn rate(count: f64, seconds: f64, unit: &str) -> String {
    match seconds > 0.0 {
        true => scaled(count / seconds, unit),
        false => "-".to_owned(),
    }
}

fn bit_rate(bytes: u64, seconds: f64) -> String {
    rate(8.0 * bytes as f64, seconds, "b/s")
}

fn error(error: u64, sign: &str, unit: &str) -> String {
    match error {
        0 => "exact".to_owned(),
        _ => format!("{sign}{}", scaled(error as f64, unit)),
    }
}

/// Each port's rates.
pub fn ports(snapshot: &Snapshot) -> Table {
    let seconds = snapshot.seconds;
    let rows = snapshot.ports.iter().map(|port| {
        let figures = [
            bit_rate(port.rx_bytes, seconds),
            rate(port.rx_packets as f64, seconds, "p/s"),
            bit_rate(port.tx_bytes, seconds),
            rate(port.tx_packets as f64, seconds, "p/s"),
            rate(port.lost as f64, seconds, "p/s"),
        ];
        let state = if port.is_up { "" } else { " (down)" };
        Row::new(&format!("{}{state}", port.name), figures).alarming(!port.is_up || port.lost > 0)
    });
    Table {
        heading: Row::new(
            "Ports",
            ["bits in", "packets in", "bits out", "packets out", "lost"],
        ),
        rows: rows.collect(),
        if_empty: "none",
    }
}

/// Each stage's share of the lookups.
pub fn lookups(switch: &Switch) -> [String; 3] {
    let all = switch.lookups.iter().sum();
    let share = |stage: usize| percent(switch.lookups[stage], all);
    [("microflow", 0), ("megaflow", 1), ("slow path", 2)]
        .map(|(name, stage)| format!("{name} {}", share(stage)))
}

/// The depth of the surge queue, the rate of shedding, and that of all drops.
pub fn queue(switch: &Switch, seconds: f64) -> [String; 3] {
    [
        format!("waiting {}", scaled(switch.queued as f64, "")),
        format!("shed {}", rate(switch.shed as f64, seconds, "p/s")),
        format!("all drops {}", rate(switch.dropped as f64, seconds, "p/s")),
    ]
}

/// The ranking by one measure.
pub fn talkers(talkers: &Talkers, measure: Measure) -> Table {
    let (name, unit) = match measure {
        Measure::Bytes => ("bytes", "B"),
        Measure::Packets => ("packets", ""),
    };
    let sign = if talkers.is_sampled { "±" } else { "+" };
    let rows = talkers.by(measure).iter().map(|talker| {
        let [count, margin] = talker.weight(measure);
        let figures = [
            match measure {
                Measure::Bytes => bit_rate(count, talkers.seconds),
                Measure::Packets => rate(count as f64, talkers.seconds, "p/s"),
            },
            scaled(count as f64, unit),
            error(margin, sign, unit),
            percent(count, talkers.total(measure)),
        ];
        Row::new(&talker.endpoints.to_string(), figures)
    });
    let title = format!("Top talkers by {name}, over {}", span(talkers.seconds));
    Table {
        heading: Row::new(&title, ["rate", name, "error", "share"]),
        rows: rows.collect(),
        if_empty: match talkers.total(measure) {
            0 => "no IP traffic",
            _ => "no flow stands out",
        },
    }
}

/// The ranking by one measure or by both, as plain text.
pub fn talkers_text(rankings: &Talkers, measure: Option<Measure>) -> String {
    let wanted = (Measure::BOTH.into_iter()).filter(|&each| measure.is_none_or(|m| m == each));
    Vec::from_iter(wanted.map(|measure| talkers(rankings, measure).to_string())).join("\n")
}

/// The costliest connections, the costliest rules and the latest alerts.
pub fn inspection(inspection: &Inspection) -> [Table; 3] {
    [
        connections(&inspection.costs),
        rules(&inspection.rules),
        alerts(&inspection.alerts),
    ]
}

pub(crate) fn connections(costs: &Costs) -> Table {
    let rows = costs.connections.iter().map(|connection| {
        let figures = [
            scaled(connection.cycles as f64, ""),
            error(connection.cycles_error, "+", ""),
            percent(connection.cycles, costs.cycles),
        ];
        Row::new(
            &connection.endpoints.to_string().replace("->", "<->"),
            figures,
        )
    });
    let title = format!("Costliest connections, over {}", span(costs.seconds));
    Table {
        heading: Row::new(&title, ["cycles", "error", "share"]),
        rows: rows.collect(),
        if_empty: "none inspected",
    }
}

fn rules(rules: &[Rule]) -> Table {
    let rows = rules.iter().map(|rule| {
        let figures = [rule.cycles, rule.tries, rule.matches].map(|n| scaled(n as f64, ""));
        Row::new(&format!("{} {}", rule.sid, rule.message), figures)
    });
    Table {
        heading: Row::new(
            "Costliest rules, since they were loaded",
            ["cycles", "tries", "matches"],
        ),
        rows: rows.collect(),
        if_empty: "none tried",
    }
}

fn alerts(alerts: &[Alert]) -> Table {
    let rows = alerts.iter().map(|alert| {
        let [hour, minute, second] =
            [(3600, 24), (60, 60), (1, 60)].map(|(n, m)| alert.second / n % m);
        let name = format!("{hour:02}:{minute:02}:{second:02} {}", alert.message);
        let hosts = alert.hosts.map(|hosts| hosts.map(|host| host.to_string()));
        Row::new(&name, hosts.unwrap_or_default()).alarming(alert.severity == 1)
    });
    Table {
        heading: Row::new("Recent alerts, in UTC", ["from", "to"]),
        rows: rows.collect(),
        if_empty: "none",
    }
}
