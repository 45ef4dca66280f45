//! The bridges and ports that the database asks for, as plain values. Nothing here touches the machine.
//!
//! A change of a row makes only its own port be read again. Bridges are few, and all are read again,
//! though without their ports.

mod bond;
mod bridge;
mod bridging;
mod guest;
mod interface;
mod mac;
mod parents;
mod port;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::time::Duration;

use weir_ovsdb::{Change, Replica, Row, Uuid};
use weir_switch::VlanSet;

pub use self::bridge::{BridgeConfig, DATAPATH_TYPES};
pub use self::interface::{InterfaceConfig, TYPES as INTERFACE_TYPES};
pub use self::mac::is_universal;
use self::parents::Parents;
pub use self::port::PortConfig;
use super::Settings;
use super::columns::{BRIDGE, DATAPATH, INTERFACE, PORT, SWITCH};
use super::notices::Notices;

/// The default, and the least that the database can ask for.
const STATS_INTERVAL: Duration = Duration::from_secs(5);

pub struct Model {
    settings: Settings,
    pub switch: SwitchConfig,
    /// By name.
    pub bridges: BTreeMap<String, BridgeConfig>,
    /// By the name of the `Port` row.
    pub ports: BTreeMap<String, PortConfig>,
    port_names: HashMap<Uuid, String>,
    bridges_of_ports: Parents,
    ports_of_interfaces: Parents,
}

/// What the database says of the whole switch.
#[derive(Debug, Default)]
pub struct SwitchConfig {
    /// There is none before `ovs-vsctl init`.
    pub row: Option<Uuid>,
    pub datapaths: Vec<Uuid>,
    pub next_cfg: i64,
    pub stats_interval: Duration,
    /// Whether `flow-restore-wait` has been set ever since weir started. To set it later means nothing.
    pub awaits_flows: bool,
    vhost_dir: PathBuf,
}

/// What it takes to read a row.
struct Context<'a> {
    replica: &'a Replica,
    settings: &'a Settings,
    switch: &'a SwitchConfig,
    notices: &'a mut Notices,
}

impl Model {
    pub fn new(settings: Settings) -> Self {
        Self {
            settings,
            switch: SwitchConfig {
                awaits_flows: true,
                stats_interval: STATS_INTERVAL,
                ..SwitchConfig::default()
            },
            bridges: BTreeMap::new(),
            ports: BTreeMap::new(),
            port_names: HashMap::new(),
            bridges_of_ports: Parents::default(),
            ports_of_interfaces: Parents::default(),
        }
    }

    pub fn run_dir(&self) -> &Path {
        &self.settings.run_dir
    }

    /// Follows `changes`, which have led to `replica`. Gives the names of the ports that may differ now.
    pub fn update(
        &mut self,
        replica: &Replica,
        changes: &[Change],
        notices: &mut Notices,
    ) -> BTreeSet<String> {
        let mut stale = self.follow_references(replica, changes);
        let switch = self.read_switch(replica, notices);
        if switch.vhost_dir != self.switch.vhost_dir {
            stale.extend(self.port_names.keys());
        }
        self.switch = switch;
        let mut context = Context {
            replica,
            settings: &self.settings,
            switch: &self.switch,
            notices,
        };
        let bridges = (replica.rows(BRIDGE)).map(|(uuid, row)| {
            (
                row.text("name").to_owned(),
                bridge::read(uuid, row, &mut context),
            )
        });
        self.bridges = bridges.collect();

        // All leave first, since a new row may have the name of an old one.
        let mut touched =
            BTreeSet::from_iter(stale.iter().filter_map(|it| self.port_names.remove(it)));
        touched.iter().for_each(|name| _ = self.ports.remove(name));
        for uuid in stale {
            let bridge = (self.bridges_of_ports.first(uuid)).and_then(|it| replica.row(BRIDGE, it));
            let Some((bridge, row)) = bridge.zip(replica.row(PORT, uuid)) else {
                continue;
            };
            let is_own = |&it: &Uuid| self.ports_of_interfaces.first(it) == Some(uuid);
            let interfaces = row.uuids("interfaces").filter(is_own);
            let (name, config) = (
                row.text("name"),
                port::read(uuid, row, bridge, interfaces, &mut context),
            );
            if self.bridges_of_ports.all(uuid).len() > 1
                || !row.uuids("interfaces").all(|it| is_own(&it))
            {
                context.notices.warn(&format!(
                    "port {name} is on two bridges, or has another port's interface; only the first counts"
                ));
            }
            self.ports.insert(name.to_owned(), config);
            self.port_names.insert(uuid, name.to_owned());
            touched.insert(name.to_owned());
        }
        touched
    }

    /// Gives the ports that the changes concern.
    fn follow_references(&mut self, replica: &Replica, changes: &[Change]) -> BTreeSet<Uuid> {
        let mut stale = BTreeSet::new();
        for change in changes {
            let (uuid, row) = (change.row, replica.row(change.table, change.row));
            let has = |column, child: Uuid| row.is_some_and(|row| row.contains(column, child));
            match change.table {
                BRIDGE => {
                    if change.difference.0.contains_key("datapath_type") {
                        stale.extend(row.iter().flat_map(|row| row.uuids("ports")));
                    }
                    for port in change.difference.uuids("ports") {
                        self.bridges_of_ports.set(port, uuid, has("ports", port));
                        stale.insert(port);
                    }
                }
                PORT => {
                    for interface in change.difference.uuids("interfaces") {
                        let parents = &mut self.ports_of_interfaces;
                        parents.set(interface, uuid, has("interfaces", interface));
                        stale.extend(parents.all(interface));
                    }
                    stale.insert(uuid);
                }
                INTERFACE => stale.extend(self.ports_of_interfaces.all(uuid)),
                _ => {}
            }
        }
        stale
    }

    fn read_switch(&self, replica: &Replica, notices: &mut Notices) -> SwitchConfig {
        let (found, empty) = (replica.rows(SWITCH).next(), Row::default());
        let row = found.map_or(&empty, |it| it.1);
        let setting = |key| row.value("other_config", key);
        let interval = setting("stats-update-interval").and_then(|text| {
            let millis = text.parse::<u32>();
            let complaint = "other_config:stats-update-interval is not a number of milliseconds";
            millis.inspect_err(|_| notices.warn(complaint)).ok()
        });
        let mut vhost_dir = setting("vhost-sock-dir").unwrap_or_default();
        if vhost_dir.contains("..") {
            notices.warn("other_config:vhost-sock-dir must stay inside Open vSwitch's run folder");
            vhost_dir = "";
        }
        let is_set = found.is_none() || setting("flow-restore-wait") == Some("true");
        SwitchConfig {
            row: found.map(|it| it.0),
            datapaths: replica.rows(DATAPATH).map(|it| it.0).collect(),
            next_cfg: row.integer("next_cfg").unwrap_or(0),
            stats_interval: STATS_INTERVAL.max(Duration::from_millis(interval.unwrap_or(0).into())),
            awaits_flows: self.switch.awaits_flows && is_set,
            vhost_dir: (self.settings.run_dir).join(vhost_dir.trim_start_matches('/')),
        }
    }
}

/// Nothing for an empty column.
fn vlan_set(row: &Row, column: &str) -> Option<VlanSet> {
    let mut ids = (row.integers(column).filter_map(|id| u16::try_from(id).ok())).peekable();
    ids.peek().is_some().then(|| ids.collect())
}

fn milliseconds(row: &Row, column: &str) -> Option<Duration> {
    let millis = row.integer(column)?.clamp(0, u32::MAX.into());
    Some(Duration::from_millis(millis.unsigned_abs()))
}
