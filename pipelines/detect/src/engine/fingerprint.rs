//! Names a rule by what it asks and does, so that a block or a pass can find it after a reload.
//!
//! Its `sid` would not serve. Generated lists are numbered anew each time, and a rule that is edited
//! to match something else, or only to alert, keeps its number.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::num::NonZeroU32;

use serde::{Deserialize, Serialize};
use weir_rules::{Action, Effect, Rule};

/// A hash of a rule, without its description, its thresholds and its endpoints.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Fingerprint(NonZeroU32);

impl Fingerprint {
    /// Only a rule that can end the inspection of a connection has one.
    pub(super) fn of(rule: &Rule) -> Option<Self> {
        let bypasses = rule.effects.contains(&Effect::Bypass);
        let deciding = rule.actions().filter(|&action| action != Action::Alert);
        let actions = Vec::from_iter(deciding.map(Action::blocks));
        if actions.is_empty() && !bypasses {
            return None;
        }
        let mut hasher = DefaultHasher::new();
        (actions, bypasses, &rule.scope, &rule.checks, &rule.searches).hash(&mut hasher);
        Some(Self(NonZeroU32::MIN | hasher.finish() as u32))
    }
}
