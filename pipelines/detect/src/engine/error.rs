//! Why rules could not be compiled.

/// Hyperscan could not compile the rules.
#[derive(Debug, thiserror::Error)]
#[error("Hyperscan cannot compile the rules: {0}")]
pub struct CompileError(#[from] hyperscan::Error);
