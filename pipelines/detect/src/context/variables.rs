//! Keeps what searches capture and measure with the connection, for other rules and for events.
//!
//! As in Suricata, an alert shows the variables as all the rules on its bytes have left them. So where
//! rules set any, alerts wait for those rules.

use weir_rules::VariableScope;

use super::DetectionContext;
use crate::matching::{Matcher, bytes_in};

impl DetectionContext<'_> {
    /// Call it once the rule has matched.
    #[inline]
    pub(super) fn keep_captures(&mut self, matcher: &Matcher) {
        if let Some(found) = &matcher.variables {
            let kept = &mut self.state.rare_mut().variables;
            kept.adopt(found, VariableScope::Flow);
            kept.adopt(found, VariableScope::Packet);
        }
    }

    /// Call it whether the rule has matched or not.
    #[inline]
    pub(super) fn keep_entropies(&mut self, matcher: &Matcher) {
        if let Some(found) = &matcher.variables
            && self.worker.options.gathered.details
        {
            for &(label, bits) in found.entropies() {
                self.state.rare_mut().variables.measure(label, bits);
            }
        }
    }

    pub(super) fn forget_packet_variables(&mut self) {
        if self.state.rare().is_some() {
            self.state
                .rare_mut()
                .variables
                .forget(VariableScope::Packet);
        }
    }

    pub(super) fn variable_contains(&self, scope: VariableScope, name: &str, bytes: &[u8]) -> bool {
        let mut variables = self
            .state
            .rare()
            .into_iter()
            .flat_map(|it| it.variables.of(scope));
        variables.any(|(own, value)| **own == *name && bytes_in(value, bytes, false).is_some())
    }

    /// Whether events show variables that a later rule could still change.
    #[inline]
    pub(super) fn awaits_variables(&self) -> bool {
        self.engine.sets_variables && self.worker.options.gathered.details
    }

    /// Sends the alerts that have waited.
    #[inline]
    pub(super) fn release_alerts(&mut self) {
        if self.worker.held_alerts.is_empty() {
            return;
        }
        for mut alert in self.worker.held_alerts.drain(..) {
            let details = alert.subject.as_mut().and_then(|it| it.details.as_mut());
            if let Some((details, rare)) = details.zip(self.state.rare()) {
                details.variables = rare.variables.clone();
                if self.frame.is_none() {
                    details.variables.forget(VariableScope::Packet);
                }
            }
            self.events.emit(alert);
        }
    }
}
