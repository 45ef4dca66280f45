//! The listings of connections and of costly rules.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt::Write;
use std::net::SocketAddr;

use anyhow::{Result, ensure};
use weir_detect::RuleCost;
use weir_stream::Direction;
use weir_text::Printable;

use crate::control::Control;
use crate::workers::{Command, Reply};

/// A worker copies its entries between two bursts, so it is never asked for more than this.
pub const MAX_ENTRIES: i64 = 10_000;
pub const NOT_INSPECTING: &str = "this weir inspects nothing; start it with --rules";

pub fn connections(control: &Control, count: usize) -> Result<String> {
    let connections = gather(control, |reply| Command::ListConnections(count, reply))?;
    let (now, mut text) = (control.clock.time(), String::new());
    for connection in connections.iter().take(count) {
        let (tuple, flow) = (&connection.tuple, &connection.flow);
        let port = flow
            .iface_id()
            .map(|name| format!("iface_id={}, ", Printable(name)));
        writeln!(
            text,
            "proto={}, client={}, server={}, {}app={}, packets={}, bytes={}, idle={:.1}s, memory={}, {}",
            tuple.protocol,
            SocketAddr::new(tuple.src, tuple.src_port),
            SocketAddr::new(tuple.dst, tuple.dst_port),
            port.unwrap_or_default(),
            connection
                .protocol
                .map_or("unknown", |protocol| protocol.name()),
            Direction::BOTH
                .map(|direction| flow.traffic(direction).packets.to_string())
                .join("/"),
            Direction::BOTH
                .map(|direction| flow.traffic(direction).bytes.to_string())
                .join("/"),
            now.since(flow.last_seen()).as_secs_f64(),
            connection.memory,
            connection.treatment,
        )?;
    }
    Ok(text)
}

/// The costliest first.
pub fn rule_costs(control: &Control, count: usize) -> Result<Vec<RuleCost>> {
    let mut sums = BTreeMap::<_, RuleCost>::new();
    for cost in gather(control, |reply| Command::ListCostliestRules(count, reply))? {
        sums.entry((cost.signature.gid, cost.signature.sid))
            .and_modify(|sum| {
                sum.cycles += cost.cycles;
                sum.tries += cost.tries;
                sum.matches += cost.matches;
            })
            .or_insert(cost);
    }
    let mut costs: Vec<_> = sums.into_values().collect();
    costs.sort_by_key(|cost| Reverse((cost.cycles, cost.tries)));
    costs.truncate(count);
    Ok(costs)
}

pub fn costliest_rules(control: &Control, count: usize) -> Result<String> {
    let mut text = format!(
        "{:>10} {:>16} {:>12} {:>12}  message\n",
        "sid", "cycles", "tries", "matches"
    );
    for RuleCost {
        signature,
        cycles,
        tries,
        matches,
    } in rule_costs(control, count)?
    {
        writeln!(
            text,
            "{:10} {:16} {tries:12} {matches:12}  {}",
            signature.sid,
            cycles.0,
            Printable(&signature.message)
        )?;
    }
    Ok(text)
}

/// The entries that each worker's inspector lists.
fn gather<T>(control: &Control, list: impl Fn(Reply<Option<Vec<T>>>) -> Command) -> Result<Vec<T>> {
    let answers = control.workers.ask(None, list);
    let lists: Vec<_> = answers.into_iter().flatten().flatten().collect();
    ensure!(!lists.is_empty(), NOT_INSPECTING);
    Ok(lists.into_iter().flatten().collect())
}
