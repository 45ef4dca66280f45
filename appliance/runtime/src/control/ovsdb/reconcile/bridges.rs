//! Adds, sets up and deletes bridges.

use std::collections::BTreeSet;
use std::fs;
use std::sync::Arc;

use weir_text::Printable;

use super::Reconciler;
use crate::Bridging;
use crate::control::Control;
use crate::control::bridges::{Bridge, BridgeSettings};
use crate::control::openflow::ControllerStatus;
use crate::control::ovsdb::model::{BridgeConfig, Model};

pub struct BridgeState {
    /// Or why there is none.
    pub bridge: Result<Arc<Bridge>, String>,
    /// What the model said when it was made.
    refusal: Option<String>,
    /// That of its own interface.
    pub(super) mac: [u8; 6],
    /// What it was last given.
    settings: Option<BridgeSettings>,
    /// Why not all of that is in force.
    failure: Option<String>,
    pub(super) is_to_be_retried: bool,
    /// What it was last given of that, and whether its mirrors were refused.
    bridging: (Bridging, bool),
}

impl BridgeState {
    fn new(name: &str, config: &BridgeConfig, control: &Control) -> Self {
        let add = || control.add_bridge(name, &config.row.to_string());
        let bridge = match config.refusal.clone() {
            Some(why) => Err(why),
            None => add().map_err(|error| format!("{error:#}")),
        };
        Self {
            bridge: bridge.map_err(|why| format!("there is no bridge {name}: {why}")),
            refusal: config.refusal.clone(),
            mac: config.default_mac,
            settings: None,
            failure: None,
            is_to_be_retried: false,
            bridging: Default::default(),
        }
    }

    pub fn datapath_id(&self) -> Option<u64> {
        self.settings.as_ref()?.openflow.datapath_id
    }

    pub fn controllers(&self) -> Vec<ControllerStatus> {
        self.bridge.iter().flat_map(|it| it.controllers()).collect()
    }

    /// Whether another attempt could turn out otherwise.
    pub(super) fn has_failed(&self) -> bool {
        self.failure.is_some() || self.bridging.1 || self.bridge.is_err() && self.refusal.is_none()
    }

    pub(super) fn delete(self, control: &Control) {
        if let Ok(Err(error)) = self.bridge.map(|bridge| control.delete_bridge(&bridge)) {
            tracing::warn!("{}", Printable(&format!("{error:#}")));
        }
    }
}

impl Reconciler<'_> {
    /// The ports of a bridge that comes or goes are `touched` too. Gives the bridges that are to go.
    pub(super) fn add_bridges(
        &mut self,
        model: &Model,
        touched: &mut BTreeSet<String>,
    ) -> Vec<BridgeState> {
        let (mut old, mut unwanted) = (std::mem::take(&mut self.bridges), Vec::new());
        for (name, config) in &model.bridges {
            let state = match old.remove(name) {
                Some(it)
                    if it.refusal == config.refusal
                        && (it.bridge.is_ok() || !it.is_to_be_retried) =>
                {
                    it
                }
                last => {
                    let new = BridgeState::new(name, config, self.control);
                    if let Err(why) = &new.bridge
                        && last.as_ref().and_then(|it| it.bridge.as_ref().err()) != Some(why)
                    {
                        tracing::warn!("{}", Printable(why));
                    }
                    unwanted.extend(last);
                    let ports = model.ports.iter().filter(|it| it.1.bridge == *name);
                    touched.extend(ports.map(|it| it.0.clone()));
                    new
                }
            };
            self.bridges.insert(name.clone(), state);
        }
        unwanted.extend(old.into_values());
        unwanted
    }

    /// This comes before the ports, so that a mirror's output is reserved as soon as it is open.
    pub(super) fn set_bridging(&mut self, model: &Model) {
        for (config, (name, state)) in model.bridges.values().zip(&mut self.bridges) {
            let (wanted, (given, was_refused)) = (&config.bridging, &state.bridging);
            let Some(bridge) = state
                .bridge
                .as_ref()
                .ok()
                .filter(|_| given != wanted || *was_refused)
            else {
                continue;
            };
            let Bridging { mirrors, normal } = wanted.clone();
            let outcome =
                (bridge.agent.lock()).set_bridging(mirrors, normal, self.control.clock.time());
            if let Some(why) = outcome.err().filter(|_| !was_refused) {
                tracing::warn!("bridge {} keeps its old mirrors: {why}", Printable(name));
            }
            state.bridging = (wanted.clone(), outcome.is_err());
        }
    }

    pub(super) fn configure_bridges(&mut self, model: &Model) {
        for (config, (name, state)) in model.bridges.values().zip(&mut self.bridges) {
            let Ok(bridge) = &state.bridge else { continue };
            let mut settings = config.settings.clone();
            let [a, b, c, d, e, f] = state.mac;
            (settings.openflow.datapath_id)
                .get_or_insert(u64::from_be_bytes([0, 0, a, b, c, d, e, f]));
            if !std::mem::take(&mut state.is_to_be_retried)
                && state.settings.as_ref() == Some(&settings)
            {
                continue;
            }
            // If it cannot be made, the socket that needs it says so.
            fs::create_dir_all(model.run_dir()).ok();
            let outcome = self.control.configure_bridge(bridge, settings.clone());
            let failure = outcome
                .err()
                .map(|error| format!("bridge {name}: {error:#}"));
            if let Some(why) = failure.as_ref().filter(|_| failure != state.failure) {
                tracing::warn!("{}; weir keeps trying", Printable(why));
            }
            (state.settings, state.failure) = (Some(settings), failure);
        }
    }
}
