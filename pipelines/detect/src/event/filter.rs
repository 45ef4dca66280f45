//! Which events an output takes.

use weir_protocols::json::Value;
use weir_protocols::{Context, Log};

use super::options::EveOptions;
use super::record::{Body, Event};

impl EveOptions {
    /// Whether `event` is one for this output.
    pub fn takes(&self, event: &Event) -> bool {
        let is_listed = || {
            let is_its_log = |log: &Log| log.name() == event.kind();
            (self.logs.as_ref()).is_none_or(|logs| logs.iter().any(is_its_log))
        };
        match &event.body {
            Body::Alert { .. } | Body::Listed(_) | Body::Shed { .. } => self.alerts,
            Body::Packet { .. } => self.tagged_packets,
            Body::Drop {
                has_alert: true, ..
            } => is_listed(),
            Body::Drop { .. } | Body::Uninspected { .. } | Body::Limit { .. } => {
                self.alerts || is_listed()
            }
            Body::Anomaly { kind, .. } => is_listed() && !self.omitted_anomalies.contains(kind),
            Body::Detection(_) => is_listed() && !self.omitted_anomalies.contains(&"applayer"),
            Body::Transaction { context, .. } if !self.omitted_dns.is_empty() => {
                is_listed() && !dns_type(context).is_some_and(|it| self.omitted_dns.contains(&it))
            }
            _ => is_listed(),
        }
    }
}

fn dns_type(record: &Context) -> Option<&str> {
    let (_, Value::Object(dns)) = record.fields().fields().find(|(name, _)| *name == "dns")? else {
        return None;
    };
    match dns.fields().find(|(name, _)| *name == "type")? {
        (_, Value::Text(kind)) => Some(kind),
        _ => None,
    }
}
