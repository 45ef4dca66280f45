//! What a run asks of the machine.

use weir_detect::Mode;

use super::input::Input;
use super::settings::{DEFAULT_METRICS, MetricsAddress, Settings};
use super::{buffers, eal};
use crate::preflight::Plan;

impl Settings {
    /// What a run with these settings asks of the machine.
    pub fn plan(&self) -> Plan {
        let metrics = match self.metrics {
            MetricsAddress::Off => None,
            MetricsAddress::Default => Some(DEFAULT_METRICS),
            MetricsAddress::Given(address) => Some(address),
        };
        Plan {
            ports: self.every_port(),
            has_bbq: self.queue.port().is_some(),
            is_live: Input::of(&self.ports) == Input::Live,
            blocks: matches!(self.mode, Mode::Ips),
            has_flows: self.flows.is_some() || self.openflow.is_used(),
            cpus: self.cpus().to_vec(),
            mtu: self.mtu,
            hugepage_mib: (!self.eal.choose_pages())
                .then(|| eal::hugepage_mib(buffers::needed(self))),
            metrics,
            needs_metrics: matches!(self.metrics, MetricsAddress::Given(_)),
            openflow: self.openflow.listen.clone(),
            state_dir: self.state_dir.clone(),
            eve: self.eve.clone(),
            metrics_file: self.metrics_file.clone(),
            pid_file: None,
        }
    }
}
