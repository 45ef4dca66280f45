//! `weir ctl conntrack`. It reads the shared table itself, and asks no worker.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::net::IpAddr;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use weir_conntrack::Filter;

use crate::control::Control;

/// What to do with the tracker's connections.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ConntrackCommand {
    /// List them.
    Dump,
    /// Remove them.
    Flush,
    /// Count them by zone.
    Zones,
}

pub fn answer(
    control: &Control,
    command: ConntrackCommand,
    zone: Option<u16>,
    address: Option<IpAddr>,
) -> Result<String> {
    let (table, filter) = (&control.conntrack, Filter { zone, address });
    let now = match control.config.times_out_flows {
        true => control.clock.time(),
        false => table.last_swept(),
    };
    let picked = table.connections(now).filter(|it| filter.picks(it));
    let mut text = String::new();
    match command {
        ConntrackCommand::Dump => {
            for connection in picked {
                writeln!(text, "{connection}")?;
            }
        }
        ConntrackCommand::Flush => {
            let count = table.flush_if(|it| filter.picks(it));
            writeln!(
                text,
                "flushed {count} connection{}",
                if count == 1 { "" } else { "s" }
            )?;
        }
        ConntrackCommand::Zones => {
            let limits = table.zone_limits();
            let listed = (limits.own.keys()).filter(|&&it| zone.is_none_or(|zone| zone == it));
            let mut counts = BTreeMap::from_iter(listed.map(|&zone| (zone, 0)));
            picked.for_each(|it| *counts.entry(it.original.zone()).or_default() += 1);
            for (zone, count) in counts {
                let limit = (limits.of(zone).unwrap_or(u32::MAX)).min(table.config().limit);
                writeln!(text, "zone={zone},limit={limit},count={count}")?;
            }
        }
    }
    Ok(text)
}
