//! The two ways to name a compiled rule: within one engine, and across reloads.

/// A rule's place in one engine, which is also its place in the order of evaluation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RuleId(pub(super) u32);

impl RuleId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Names a rule in state that may outlive the engine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RuleRef {
    /// Where it was when the reference was made.
    pub(super) hint: RuleId,
    pub key: u32,
}
