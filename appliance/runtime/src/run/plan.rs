//! What a run asks of the machine.

use super::input::Input;
use super::options::Options;
use super::settings::{DEFAULT_METRICS, MetricsAddress, Settings};
use super::startup::WARM_SHARE;
use super::{buffers, eal};
use crate::preflight::Plan;

impl Settings {
    /// The [`plan`](Self::plan) of a run that has these `options` too.
    pub(super) fn plan_with(&self, options: &Options) -> Plan {
        let (plan, has_database) = (self.plan(), options.ovsdb.is_some());
        Plan {
            has_flows: plan.has_flows || has_database,
            has_database,
            ..plan
        }
    }

    /// What a run with these settings asks of the machine.
    pub fn plan(&self) -> Plan {
        let metrics = match self.metrics {
            MetricsAddress::Off => None,
            MetricsAddress::Default => Some(DEFAULT_METRICS),
            MetricsAddress::Given(address) => Some(address),
        };
        let input = Input::of(&self.ports);
        let bbq = self.queue.port().filter(|_| input.is_scheduled());
        let buffers_mib = eal::hugepage_mib(buffers::needed(self));
        let warm_mib = match input.is_scheduled() && !self.rules.is_empty() {
            true => (self.rules.memory / WARM_SHARE) >> 20,
            false => 0,
        };
        Plan {
            ports: self.ports.iter().chain(bbq).cloned().collect(),
            has_bbq: bbq.is_some(),
            is_live: input == Input::Live,
            blocks: self.blocks(),
            has_flows: self.flows.is_some() || self.openflow.is_used(),
            has_database: false,
            cpus: self.cpus().to_vec(),
            mtu: self.mtu,
            mbufs: self.mbufs,
            hugepage_mib: (!self.eal.choose_pages()).then_some(buffers_mib),
            resident_mib: buffers_mib + warm_mib * self.cpus().len().max(1),
            metrics,
            needs_metrics: matches!(self.metrics, MetricsAddress::Given(_)),
            openflow: self.openflow.listen.clone(),
            state_dir: self.state_dir.clone(),
            eve: (self.outputs.iter().filter(|output| !output.is_optional))
                .find_map(|output| Some(output.own_file()?.to_owned())),
            metrics_file: self.metrics_file.clone(),
            pid_file: self.pid_file.clone(),
        }
    }
}
