//! What a rule's alerts say about it.

use std::sync::Arc;

use crate::End;

/// A rule's identity and description.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Signature {
    /// The group id; 1 unless the rule gives another.
    pub gid: u32,
    /// The signature id.
    pub sid: u32,
    /// The revision.
    pub rev: u32,
    /// The `msg`.
    pub message: Box<str>,
    /// The description of its `classtype`.
    pub category: Arc<str>,
    /// Its priority; 1 is the most severe.
    pub severity: u8,
    /// Which end is the victim, if the rule says.
    pub target: Option<End>,
    pub(crate) metadata: String,
    pub(crate) text: Option<Box<str>>,
    pub(crate) references: Box<[Box<str>]>,
}

impl Signature {
    /// The signature of an alert that weir raises by itself, with no rule.
    pub fn built_in(gid: u32, sid: u32, message: &str, category: &str, severity: u8) -> Self {
        Self {
            gid,
            sid,
            rev: 1,
            message: message.into(),
            category: category.into(),
            severity,
            ..Self::default()
        }
    }

    /// The rule as it was written, if it was [loaded with that](crate::LoadOptions::keeps_text).
    pub fn text(&self) -> Option<&str> {
        self.text.as_deref()
    }

    /// The URL of each `reference`, if it was [loaded with those](crate::LoadOptions::keeps_references).
    pub fn references(&self) -> &[Box<str>] {
        &self.references
    }

    /// The keys and values of its `metadata`, in order.
    pub fn metadata(&self) -> impl Iterator<Item = (&str, &str)> {
        let pairs = self.metadata.split(',').map(str::trim);
        pairs
            .map(crate::value::setting)
            .filter(|pair| !pair.1.is_empty())
    }
}
