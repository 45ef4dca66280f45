//! Reads a run's flows and rules, which disturbs nothing and is most of its start.

use std::sync::Arc;

use anyhow::{Result, ensure};
use weir_detect::Log;
use weir_switch::Tables;

use super::input::Input;
use super::options::Options;
use super::settings::Settings;
use crate::clock::Clock;
use crate::control::config::Config;
use crate::flows;
use crate::ports::has_several_nodes;
use crate::ruleset::Loaded;

pub struct FlowsAndRules {
    pub tables: Arc<Tables>,
    /// Unless nothing is inspected.
    pub rules: Option<Loaded>,
}

impl Settings {
    pub(super) fn load(&self, options: &Options) -> Result<FlowsAndRules> {
        let (names, now) = (
            self.port_table().map_err(anyhow::Error::msg)?,
            Clock::machine().time(),
        );
        let names = names.with_bypass_mark(options.bypass_mark);
        let tables = flows::load(self.flows.as_deref(), names, now)?;
        ensure!(
            !tables.learns() || self.cpus().len() <= 1 || Input::of(&self.ports) == Input::Live,
            "--cores: flows with `learn` or `fin_timeout` need a capture's packets in order, and so one worker; \
             give one core, or give the captures a `speed`"
        );
        Ok(FlowsAndRules {
            tables: Arc::new(tables),
            rules: self.control_config().load_rules(None)?,
        })
    }

    pub(super) fn control_config(&self) -> Config {
        let input = Input::of(&self.ports);
        Config {
            flows: self.flows.clone(),
            rules: self.rules.clone(),
            stats_interval: (self.rules.events.contains(&Log::Stats))
                .then_some(self.stats_interval),
            state_dir: self.state_dir.clone(),
            link_pairs: self.link_pairs.clone(),
            stall_limit: input.stall_limit(self.stall_limit),
            times_out_flows: input.has_control_time_out_flows(),
            // A page lies on the node of the thread that touches it first.
            prefaults_heap: input.is_scheduled() && !self.rules.is_empty() && !has_several_nodes(),
        }
    }
}
