//! Writes the switch's status to the database: one transaction at a time, with only the rows that have changed.
//!
//! It remembers what it has written, and does not follow those columns, so statistics do not come back to it.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use weir_openflow::{Datapath, Traffic};
use weir_ovsdb::{Row, Update, Uuid};
use weir_switch::BridgeId;

use super::columns::{BRIDGE, CONTROLLER, DATAPATH, INTERFACE, MIRROR, PORT, SWITCH};
use super::connection::Connection;
use super::model::Model;
use super::reconcile::{PortView, Reconciler};
use super::status::{self, InterfaceStatus, Statistics};
use crate::control::Control;

/// What gives no notice of its changes is looked at this often. It is also the pause after a refusal.
const INTERVAL: Duration = Duration::from_millis(500);

pub struct WriteBack {
    /// The few rows of other tables.
    rows: HashMap<Uuid, Row>,
    interfaces: HashMap<Uuid, (InterfaceStatus, Statistics)>,
    /// The reconciler's generation and the counts of the changes of ports and BFD sessions, as of the last write.
    seen: [u64; 3],
    last_write: Instant,
    last_restart: Option<Instant>,
    last_statistics: Option<Instant>,
}

/// What each port has received and sent, by its bridge and the index of its id.
type Counts = HashMap<BridgeId, Vec<[Traffic; 2]>>;

impl WriteBack {
    pub fn new() -> Self {
        Self {
            rows: HashMap::new(),
            interfaces: HashMap::new(),
            seen: [0; 3],
            last_write: Instant::now(),
            last_restart: None,
            last_statistics: None,
        }
    }

    /// Call it as often as is convenient, but only while the switch is what the model says.
    pub fn poll(
        &mut self,
        control: &Control,
        model: &Model,
        switch: &Reconciler,
        connection: &mut Connection,
    ) {
        let is_over = |since: Option<Instant>, pause| since.is_none_or(|it| it.elapsed() >= pause);
        if !connection.client.can_transact() {
            return;
        }
        if is_over(self.last_restart, INTERVAL) && connection.take_lost_writes() {
            *self = Self::new();
            self.last_restart = Some(Instant::now());
        }
        let seen = [
            switch.generation,
            control.ports.changes(),
            control.bfd.changes(),
        ];
        let has_statistics = is_over(self.last_statistics, model.switch.stats_interval);
        if seen == self.seen && !has_statistics && self.last_write.elapsed() < INTERVAL {
            return;
        }
        (self.seen, self.last_write) = (seen, Instant::now());
        let counts = has_statistics.then(|| {
            self.last_statistics = Some(Instant::now());
            count(switch)
        });
        let mut updates = self.update_interfaces(control, model, switch, counts.as_ref());
        updates.extend(self.update_rows(control, model, switch, has_statistics));
        if !updates.is_empty() {
            connection.client.transact(&updates);
            connection.exchange();
        }
    }

    fn update_rows(
        &mut self,
        control: &Control,
        model: &Model,
        switch: &Reconciler,
        has_statistics: bool,
    ) -> Vec<Update> {
        let mut rows = Vec::from_iter(
            (model.switch.row).map(|row| (SWITCH, row, status::switch(&model.switch))),
        );
        rows.extend(
            (model.switch.datapaths.iter()).map(|&row| (DATAPATH, row, status::datapath())),
        );
        for (config, state) in model.bridges.values().zip(switch.bridges.values()) {
            rows.push((BRIDGE, config.row, status::bridge(state)));
            let controllers = state.controllers();
            for (row, address) in &config.controllers {
                let mut columns = status::controller(
                    controllers
                        .iter()
                        .find(|it| Some(&it.address) == address.as_ref()),
                );
                // Its seconds alone are no news, until it is time for statistics.
                let is_news = |old: &Row| {
                    ["is_connected", "role"]
                        .iter()
                        .any(|it| old.0.get(it) != columns.0.get(it))
                };
                if let Some(old) = self
                    .rows
                    .get(row)
                    .filter(|old| !has_statistics && !is_news(old))
                {
                    columns = old.clone();
                }
                rows.push((CONTROLLER, *row, columns));
            }
        }
        for (row, columns) in mirror_rows(control, model, switch) {
            let old = self.rows.get(&row).filter(|_| !has_statistics);
            rows.push((MIRROR, row, old.cloned().unwrap_or(columns)));
        }
        let open = switch.open_ports();
        let bond_row = |view: PortView| Some((PORT, view.config.row, status::bond(view.bond()?)));
        rows.extend(switch.views(model, &open).filter_map(bond_row));
        let written = std::mem::take(&mut self.rows);
        let update = |(table, row, mut columns): (_, _, Row)| {
            self.rows.insert(row, columns.clone());
            let old = written.get(&row);
            (columns.0).retain(|name, new| old.and_then(|it| it.0.get(name)) != Some(new));
            (!columns.0.is_empty()).then_some(Update {
                table,
                row,
                columns,
            })
        };
        rows.into_iter().filter_map(update).collect()
    }

    fn update_interfaces(
        &mut self,
        control: &Control,
        model: &Model,
        switch: &Reconciler,
        counts: Option<&Counts>,
    ) -> Vec<Update> {
        let (open, mut updates) = (switch.open_ports(), Vec::new());
        let room = HashMap::with_capacity(self.interfaces.len());
        let written = std::mem::replace(&mut self.interfaces, room);
        for view in switch.views(model, &open) {
            for (config, part) in view.interfaces() {
                let (status, old) = (
                    InterfaceStatus::of(view, config, part, &control.bfd),
                    written.get(&config.row),
                );
                let statistics = match (view.port.zip(part), counts, old) {
                    (None, ..) => Statistics::default(),
                    (_, None, Some(old)) if old.1 != Statistics::default() => old.1,
                    // Between two counts, a port that has none yet has only just been opened.
                    (Some((port, part)), ..) => {
                        let traffic =
                            counts.and_then(|it| it.get(&port.bridge)?.get(port.id.index()));
                        Statistics::of(view, part, traffic.copied().unwrap_or_default())
                    }
                };
                // Another client may have overwritten the number.
                let is_written =
                    old.is_some_and(|it| it.0 == status) && config.ofport == Some(status.ofport());
                let mut columns = if is_written {
                    Row::default()
                } else {
                    status.row()
                };
                if old.is_none_or(|it| it.1 != statistics) {
                    columns.0.insert("statistics", statistics.datum());
                }
                updates.extend((!columns.0.is_empty()).then_some(Update {
                    table: INTERFACE,
                    row: config.row,
                    columns,
                }));
                self.interfaces.insert(config.row, (status, statistics));
            }
        }
        updates
    }
}

fn mirror_rows(control: &Control, model: &Model, switch: &Reconciler) -> Vec<(Uuid, Row)> {
    let (bridges, mut rows) = (control.snapshot(), Vec::new());
    for (config, state) in model.bridges.values().zip(switch.bridges.values()) {
        let tables = state.bridge.iter().filter_map(|it| bridges.get(it.id));
        for (mirror, counters) in tables.flat_map(|it| it.ports().mirrors()) {
            let place = (config.bridging.mirrors.iter()).position(|it| it.name == mirror.name);
            rows.extend(place.map(|place| (config.mirrors[place], status::mirror(counters))));
        }
    }
    rows
}

fn count(switch: &Reconciler) -> Counts {
    let bridges = switch.bridges.values().flat_map(|it| &it.bridge);
    (bridges.map(|it| (it.id, it.agent.lock().datapath().traffic()))).collect()
}
