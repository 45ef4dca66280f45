//! Makes the switch what the model says, and changes only what differs.
//!
//! All that has to close does so before anything opens, so names, numbers and tunnels can change hands in one
//! transaction. A bridge gets its flows and sockets last, when the ports that they name are there.

mod bridges;
mod links;
mod ports;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use weir_switch::{BridgeId, OfPort};

pub use self::bridges::BridgeState;
pub use self::ports::PortState;
use super::model::{InterfaceConfig, Model, PortConfig};
use crate::control::Control;
use crate::ports::{BondLink, Port};

/// What has failed is tried again after a pause, which doubles from the first of these to the second.
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(32);

/// Called between two ports, so that a long batch does not cost the connection.
type KeepAlive<'a> = &'a mut dyn FnMut();

pub struct Reconciler<'a> {
    control: &'a Control,
    /// By the model's names, as are the ports.
    pub bridges: BTreeMap<String, BridgeState>,
    ports: BTreeMap<String, PortState>,
    numbers: HashMap<(BridgeId, OfPort), String>,
    /// The ports that could not be opened, or not with the number that they ask for.
    failed: BTreeSet<String>,
    /// How many interfaces have one.
    pub errors: u64,
    /// It grows whenever the switch may have changed.
    pub generation: u64,
    /// The last `next_cfg` of a database that had any content.
    cfg: Option<i64>,
    /// The count of the ports' changes when their links were last looked at.
    seen_changes: u64,
    next_look: Instant,
    next_retry: Instant,
    pause: Duration,
}

/// The switch's ports, at the index of their ids. None of them can close while this is held.
pub struct OpenPorts(Vec<Option<Arc<Port>>>);

/// A port of the model, with what has become of it.
#[derive(Clone, Copy)]
pub struct PortView<'a> {
    pub name: &'a str,
    pub config: &'a PortConfig,
    pub state: &'a PortState,
    pub port: Option<&'a Arc<Port>>,
}

impl<'a> Reconciler<'a> {
    pub fn new(control: &'a Control) -> Self {
        Self {
            control,
            bridges: BTreeMap::new(),
            ports: BTreeMap::new(),
            numbers: HashMap::new(),
            failed: BTreeSet::new(),
            errors: 0,
            generation: 0,
            cfg: None,
            seen_changes: 0,
            next_look: Instant::now(),
            next_retry: Instant::now(),
            pause: SHORTEST_PAUSE,
        }
    }

    /// Follows the model's bridges, and those of its ports that are `touched`.
    pub fn apply(&mut self, model: &Model, mut touched: BTreeSet<String>, keep_alive: KeepAlive) {
        let cfg = model.switch.row.map(|_| model.switch.next_cfg);
        // A client that waits may have just mended the cause, and a port that goes may have been it.
        if cfg != self.cfg || touched.iter().any(|it| !model.ports.contains_key(it)) {
            touched.extend(self.forget_failures());
            (self.pause, self.next_retry) = (SHORTEST_PAUSE, Instant::now() + SHORTEST_PAUSE);
        }
        self.reconcile(model, touched, keep_alive);
        if self.cfg.is_none()
            && cfg.is_some()
            && !self.control.workers.is_stopping()
            && let Err(error) = self.control.forget_other_bridges()
        {
            tracing::warn!("{error:#}");
        }
        self.cfg = cfg.or(self.cfg);
    }

    /// Follows the machine: takes up the interfaces that have come, gives up those that have gone, and
    /// tries again what has failed. The model must have been [applied](Self::apply).
    pub fn tend(&mut self, model: &Model, keep_alive: KeepAlive) {
        let (now, changes) = (Instant::now(), self.control.ports.changes());
        let has_failures =
            !self.failed.is_empty() || self.bridges.values().any(BridgeState::has_failed);
        let retries = has_failures && now >= self.next_retry;
        if !retries && (changes == self.seen_changes || now < self.next_look) {
            return;
        }
        let open = self.open_ports();
        let stale = self.views(model, &open).filter(PortView::is_stale);
        let mut touched = BTreeSet::from_iter(stale.map(|view| view.name.to_owned()));
        drop(open);
        // However many interfaces are missing, to look for them takes a tenth of the time at most.
        (self.seen_changes, self.next_look) = (changes, now + 10 * now.elapsed());
        if retries {
            touched.extend(self.forget_failures());
            self.pause = LONGEST_PAUSE.min(self.pause * 2);
            self.next_retry = now + self.pause;
        }
        self.reconcile(model, touched, keep_alive);
    }

    /// Leaves the machine's interfaces and sockets to another switch.
    pub fn withdraw(&mut self) {
        for name in Vec::from_iter(self.ports.keys().cloned()) {
            self.close(&name, ports::Tap::Stays);
        }
        self.ports.clear();
        self.failed.clear();
        for state in std::mem::take(&mut self.bridges).into_values() {
            state.delete(self.control);
        }
        self.errors = 0;
    }

    fn reconcile(&mut self, model: &Model, mut touched: BTreeSet<String>, keep_alive: KeepAlive) {
        let unwanted = self.add_bridges(model, &mut touched);
        self.set_bridging(model);
        let mut to_open = Vec::new();
        for name in touched {
            to_open.extend(self.change_or_close(model, &name).then_some(name));
            keep_alive();
        }
        unwanted.into_iter().for_each(|it| it.delete(self.control));
        self.open_all(model, to_open, keep_alive);
        if !self.control.workers.is_stopping() {
            self.set_up_links(model);
            self.configure_bridges(model);
        }
        self.note_lone_patches();
        self.errors = self.ports.values().map(|it| it.errors.len() as u64).sum();
        self.generation += 1;
    }

    pub fn open_ports(&self) -> OpenPorts {
        let mut by_id = Vec::new();
        for port in self.control.ports.snapshot() {
            let index = port.id.index();
            by_id.resize(by_id.len().max(index + 1), None);
            by_id[index] = Some(port);
        }
        OpenPorts(by_id)
    }

    /// Every port of a model that has been [applied](Self::apply), and so has the same names as this.
    pub fn views<'v>(
        &'v self,
        model: &'v Model,
        open: &'v OpenPorts,
    ) -> impl Iterator<Item = PortView<'v>> {
        (model.ports.values().zip(&self.ports)).map(|(config, (name, state))| PortView {
            name,
            config,
            state,
            port: (state.open.as_ref())
                .and_then(|own| open.0.get(own.identity.id.index())?.as_ref()),
        })
    }
}

impl<'a> PortView<'a> {
    pub fn bond(self) -> Option<&'a BondLink> {
        self.port?.link.as_ref()?.bond()
    }

    fn parts(self) -> &'a [Port] {
        let itself = self
            .port
            .map_or(&[][..], |port| std::slice::from_ref(&**port));
        self.bond().map_or(itself, |bond| &bond.members)
    }

    /// Each interface, with the port that it is or the member of a bond, if it is open.
    pub fn interfaces(self) -> impl Iterator<Item = (&'a InterfaceConfig, Option<&'a Port>)> {
        let parts = self.parts();
        self.config.interfaces.iter().map(move |interface| {
            let is_it = |part: &&Port| part.spec.name.as_ref() == Some(&interface.name);
            (interface, parts.iter().find(is_it))
        })
    }
}
