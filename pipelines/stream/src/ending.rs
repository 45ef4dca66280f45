//! Why a connection leaves the table.

/// Why a connection left the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// It was closed or reset.
    Closed,
    /// It was silent for too long.
    Timeout,
    /// A new connection took its ports.
    Replaced,
    /// The table was full.
    TableFull,
    /// Memory ran out, and it held the most for each useful byte.
    Memory,
    /// The input ended.
    Shutdown,
}

impl Ending {
    pub(crate) const ALL: [Self; 6] = [
        Self::Closed,
        Self::Timeout,
        Self::Replaced,
        Self::TableFull,
        Self::Memory,
        Self::Shutdown,
    ];

    /// A word for logs and metric labels.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Closed => "closed",
            Self::Timeout => "timeout",
            Self::Replaced => "replaced",
            Self::TableFull => "table_full",
            Self::Memory => "memory",
            Self::Shutdown => "shutdown",
        }
    }
}
