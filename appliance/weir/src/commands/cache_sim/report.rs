//! The results of a sweep, as a table or as JSON.

use serde_json::{Map, Value, json};
use weir_delayed::simulator::Outcome;

use super::flags::Unit;
use super::sweep::{Point, Sweep};

/// An object with a member for each policy: its result, or in a sweep the list of them.
pub fn json(sweep: &Sweep, as_lists: bool) -> String {
    let result = |point: &Point, outcome: &Outcome| {
        let mut result = json!({
            "size": point.size,
            "z": point.z,
            "unit": if sweep.unit == Unit::Step { "step" } else { "microsecond" },
            "requests": sweep.requests,
            "total_latency": outcome.total_latency,
            "mean_latency": sweep.mean_latency(outcome),
            "hits": outcome.hits,
            "delayed_hits": outcome.delayed_hits,
            "misses": outcome.misses,
        });
        if let Some(bound) = outcome.lower_bound {
            result["lower_bound"] = bound.into();
        }
        result
    };
    let members = sweep.policies.iter().enumerate().map(|(index, policy)| {
        let mut results = sweep
            .points
            .iter()
            .map(|point| result(point, &point.outcomes[index]));
        let member = if as_lists {
            results.collect()
        } else {
            results.next().into()
        };
        (policy.name().to_owned(), member)
    });
    format!("{:#}\n", Value::Object(members.collect::<Map<_, _>>()))
}

pub fn table(sweep: &Sweep) -> String {
    let suffix = if sweep.unit == Unit::Step {
        ""
    } else {
        " (us)"
    };
    let first = sweep.policies.first().map_or("", |policy| policy.name());
    let heading = format!(
        "policy|size|z{suffix}|total latency{suffix}|mean|against {first}|hits|delayed hits|misses"
    );
    let mut rows = vec![heading.split('|').map(str::to_owned).collect()];
    for point in &sweep.points {
        for (policy, outcome) in sweep.policies.iter().zip(&point.outcomes) {
            let mut row = latency_cells(sweep, point, policy.name(), outcome.total_latency);
            row.extend(
                [outcome.hits, outcome.delayed_hits, outcome.misses].map(|count| count.to_string()),
            );
            rows.push(row);
            rows.extend(
                outcome
                    .lower_bound
                    .map(|bound| latency_cells(sweep, point, "(lower bound)", bound)),
            );
        }
    }
    aligned(&rows)
}

fn latency_cells(sweep: &Sweep, point: &Point, name: &str, total: u64) -> Vec<String> {
    let change = total as f64 / point.outcomes[0].total_latency as f64 - 1.0;
    vec![
        name.to_owned(),
        point.size.to_string(),
        point.z.to_string(),
        total.to_string(),
        format!("{:.3}", total as f64 / sweep.requests as f64),
        format!("{:+.1}%", 100.0 * change),
    ]
}

/// The first column is to the left, and the numbers are to the right.
fn aligned(rows: &[Vec<String>]) -> String {
    let width = |column| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(String::len)
            .max()
            .unwrap_or(0)
    };
    let widths: Vec<_> = (0..rows[0].len()).map(width).collect();
    let line = |row: &Vec<String>| {
        let cells =
            row.iter()
                .zip(&widths)
                .enumerate()
                .map(|(column, (cell, &width))| match column {
                    0 => format!("{cell:<width$}"),
                    _ => format!("  {cell:>width$}"),
                });
        cells.chain(["\n".to_owned()]).collect::<String>()
    };
    rows.iter().map(line).collect()
}
