//! What an operator chooses about parsing and about records.

/// Whose fields and spellings events have.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum EveFormat {
    /// Those of Suricata 7.
    #[default]
    V7,
    /// Those of Suricata 8.
    V8,
}

/// The settings that parsers read. Start from the default, so that a later release can add fields.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Config {
    /// The format of records.
    pub format: EveFormat,
    /// How far bodies are inspected, and what is done with files.
    pub files: crate::FileSettings,
}
