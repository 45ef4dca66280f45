//! Writes what rules have set on a connection, as `metadata` and `traffic`.

use std::collections::BTreeMap;
use std::io;

use weir_protocols::json::printable;
use weir_rules::VariableScope;

use super::details::Details;
use super::writer::Object;

/// Flowbits with these prefixes label the traffic, and stand apart from the others.
const LABELS: [&str; 2] = ["traffic/id/", "traffic/label/"];

impl Details {
    pub(super) fn write_variables(&self, event: &mut Object<'_>) -> io::Result<()> {
        if self.flowbits.is_empty() && self.flowints.is_empty() && self.variables.is_empty() {
            return Ok(());
        }
        let bits = || self.flowbits.iter().map(|name| &**name);
        let [ids, labels] = LABELS
            .map(|prefix| Vec::from_iter(bits().filter_map(|name| name.strip_prefix(prefix))));
        if !ids.is_empty() || !labels.is_empty() {
            event.nest("traffic", |traffic| {
                traffic.put_list("id", &ids)?;
                traffic.put_list("label", &labels)
            })?;
        }
        let is_label = |name: &str| LABELS.iter().any(|prefix| name.starts_with(prefix));
        let others = Vec::from_iter(bits().filter(|name| !is_label(name)));
        if others.is_empty() && self.flowints.is_empty() && self.variables.is_empty() {
            return Ok(());
        }
        let numbers = BTreeMap::from_iter(self.flowints.iter().map(|it| (&*it.0, it.1)));
        let entropies = BTreeMap::from_iter(self.variables.entropies().iter().copied());
        event.nest("metadata", |metadata| {
            metadata.put_list("flowbits", &others)?;
            metadata.put_some("flowints", Some(numbers).filter(|it| !it.is_empty()))?;
            metadata.put_some("entropy", Some(entropies).filter(|it| !it.is_empty()))?;
            metadata.put_list("flowvars", &self.listed(VariableScope::Flow))?;
            metadata.put_list("pktvars", &self.listed(VariableScope::Packet))
        })
    }

    /// Each variable is an object of one field.
    fn listed(&self, scope: VariableScope) -> Vec<BTreeMap<&str, String>> {
        let variables = self.variables.of(scope);
        variables
            .map(|(name, value)| BTreeMap::from([(&**name, printable(value))]))
            .collect()
    }
}
