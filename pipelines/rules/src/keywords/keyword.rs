//! What the reader of a keyword is given.

/// One option of a rule.
#[derive(Clone, Copy)]
pub(super) struct Keyword<'a> {
    pub name: &'a str,
    /// Empty if there is none.
    pub value: &'a str,
}
