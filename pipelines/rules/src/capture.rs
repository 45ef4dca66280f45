//! The groups of a `pcre` that are kept under a name.

use std::sync::Arc;

use crate::error::{Parsed, fail};
use crate::value::{items, one_of};

/// What a variable is kept with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum VariableScope {
    /// The connection, as a flowvar.
    Flow,
    /// The packet, as a pktvar.
    Packet,
    /// The rule's own alert.
    Alert,
}

const SCOPES: &[(&str, VariableScope)] = &[
    ("flow", VariableScope::Flow),
    ("pkt", VariableScope::Packet),
    ("alert", VariableScope::Alert),
];

/// One group, and the variable that it sets.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Capture {
    /// Its number in the expression.
    pub group: usize,
    /// Whose variable it is.
    pub scope: VariableScope,
    /// What that is called.
    pub name: CaptureName,
}

/// Where a variable gets its name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CaptureName {
    /// From the rule.
    Given(Arc<str>),
    /// From what the group of this number holds.
    Group(usize),
}

impl Capture {
    /// That of a group which is named as in `(?P<flow_NAME>…)`.
    pub(crate) fn of_named_group(group: usize, name: &str) -> Option<Self> {
        let (scope, name) = name.split_once('_')?;
        Some(Self {
            group,
            scope: one_of(scope, SCOPES).ok()?,
            name: CaptureName::Given(name.into()),
        })
    }

    /// Those of a list such as `flow:NAME, pkt:NAME`, which goes through the `groups` in their order.
    pub(crate) fn of_list(list: &str, groups: usize) -> Parsed<'_, Vec<Self>> {
        let (mut captures, mut key) = (Vec::new(), None);
        for (item, group) in items(list).zip(1..) {
            let Some((scope, name)) = item.split_once(':').filter(|it| !it.1.is_empty()) else {
                return fail(item, "write flow:NAME, pkt:NAME or alert:NAME");
            };
            if group > groups {
                return fail(item, "the expression has no group left for this name");
            }
            let scope = one_of(scope, SCOPES)?;
            let name = match (scope, name, key) {
                (VariableScope::Packet, "key", _) => {
                    key = Some(group);
                    continue;
                }
                (VariableScope::Packet, "value", Some(key)) => CaptureName::Group(key),
                _ => CaptureName::Given(name.into()),
            };
            captures.push(Self { group, scope, name });
        }
        Ok(captures)
    }
}
