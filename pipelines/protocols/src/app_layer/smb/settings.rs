//! What an operator chooses about SMB. The defaults are Suricata's.

use weir_stream::Direction;

use crate::Config;

/// The bounds on reads, or those on writes.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct SmbLimits {
    /// One of more bytes raises an event.
    pub size: u64,
    /// How many bytes a connection holds until those before them in their files have come.
    pub queue_size: u64,
    /// In how many pieces, for each file.
    pub queue_count: u64,
}

/// How much of SMB is remembered, inspected and logged.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SmbSettings {
    /// For what the server sends of a file.
    pub reads: SmbLimits,
    /// For what the client does.
    pub writes: SmbLimits,
    /// The most requests that wait for responses.
    pub max_requests: usize,
    /// The most open files whose names are remembered.
    pub max_names: usize,
    /// The most connected shares that are remembered.
    pub max_trees: usize,
    /// How many bytes of a file are inspected, if not as many as in other protocols.
    pub file_depth: Option<u64>,
    /// The same for the stub data of a call through a pipe.
    pub stub_depth: Option<u64>,
    /// The transactions that are logged, if not all are.
    pub logged: Option<Vec<SmbType>>,
}

impl Default for SmbSettings {
    fn default() -> Self {
        let limits = SmbLimits {
            size: 16 << 20,
            queue_size: 64 << 20,
            queue_count: 64,
        };
        Self {
            reads: limits,
            writes: limits,
            max_requests: 1024,
            max_names: 1024,
            max_trees: 512,
            file_depth: None,
            stub_depth: None,
            logged: None,
        }
    }
}

/// What a transaction is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "each is named as in suricata.yaml")]
pub enum SmbType {
    File,
    TreeConnect,
    Negotiate,
    Dcerpc,
    Create,
    SessionSetup,
    Ioctl,
    Rename,
    SetFilePathInfo,
    Generic,
}

pub(super) fn limits(config: &Config, direction: Direction) -> SmbLimits {
    [config.smb.writes, config.smb.reads][direction.index()]
}
