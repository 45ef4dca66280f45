//! Finds the rules that have loaded, and yet can never match.

use std::collections::BTreeMap;

use weir_protocols::{AppProto, Enabled};

use crate::{Check, LoadOptions, Rule, Subject, Warning};

pub(crate) fn warnings(rules: &[Rule], options: &LoadOptions) -> Vec<Warning> {
    let (mut never_raised, mut disabled) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
    for rule in rules {
        let sid = rule.signature.sid;
        if let Some(event) = rule.packet_events().iter().find(|it| !it.is_raised()) {
            never_raised.push((sid, event.name()));
        }
        if let Some(protocol) = disabled_protocol(rule, &options.restricted) {
            disabled.entry(protocol.name()).or_default().push(sid);
        }
    }
    let of_events = (!never_raised.is_empty()).then_some(Warning::NeverRaised {
        rules: never_raised,
    });
    let of_protocols =
        (disabled.into_iter()).map(|(protocol, sids)| Warning::ProtocolDisabled { protocol, sids });
    of_events.into_iter().chain(of_protocols).collect()
}

/// The first of the rule's protocols, if none of them is enabled as far as it needs.
fn disabled_protocol(rule: &Rule, restricted: &[(AppProto, Enabled)]) -> Option<AppProto> {
    let needs_parser = || {
        let mut subjects = rule.searches.iter().map(|search| search.subject);
        subjects.any(|it| matches!(it, Subject::Buffer(_) | Subject::Frame(_)))
            || rule.checks.iter().any(Check::needs_transaction)
    };
    let is_disabled = |&protocol: &AppProto| {
        restricted.contains(&(protocol, Enabled::No))
            || restricted.contains(&(protocol, Enabled::DetectionOnly)) && needs_parser()
    };
    let protocols = &rule.scope.applications;
    (protocols.first().copied()).filter(|_| protocols.iter().all(is_disabled))
}
