//! What a match changes, and the state that rules share.

use weir_stream::Direction;
use xxhash_rust::xxh3::xxh3_64;

/// The name of a flowbit, a flowint or an xbit.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Name {
    /// The same for this name in every rule set and release, so that state outlives a reload or an upgrade.
    pub id: u64,
    /// As written.
    pub text: Box<str>,
}

impl From<&str> for Name {
    fn from(text: &str) -> Self {
        Self {
            id: xxh3_64(text.as_bytes()),
            text: text.into(),
        }
    }
}

/// A bit that is kept for a host or a pair of hosts.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Xbit {
    /// Its name.
    pub name: Name,
    /// Whose it is.
    pub track: Track,
}

/// What a count or a bit is kept for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Track {
    /// The packet's sender.
    Source,
    /// The packet's receiver.
    Destination,
    /// Both hosts, in either order.
    Pair,
    /// The connection.
    Flow,
    /// All traffic together.
    Rule,
    /// The transaction.
    Transaction,
}

/// What a flowint is compared with or changed by.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Amount {
    /// A number.
    Fixed(u32),
    /// Another flowint.
    Flowint(Name),
}

/// What happens to a bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum BitChange {
    Set,
    Unset,
    Toggle,
}

/// What happens to a flowint.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum NumberChange {
    Set,
    Add,
    Subtract,
}

/// Something that a match changes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Effect {
    /// A flowbit.
    Flowbit(Name, BitChange),
    /// An xbit, which stays set for this many seconds.
    Xbit(Xbit, BitChange, u32),
    /// A flowint.
    Flowint(Name, NumberChange, Amount),
    /// The next packets of a connection or a host are logged.
    Tag(Track, TagLimit),
    /// The rest of the connection is not inspected.
    Bypass,
    /// The files of the transaction are stored.
    StoreFiles {
        /// Those of these directions, or of the match's own if there is none.
        directions: &'static [Direction],
        /// So are those of the connection's later transactions.
        of_connection: bool,
    },
    /// The certificates of the connection's TLS server are stored.
    StoreCertificates,
    /// The transaction gets no record.
    DisableLogging,
}

/// When a tag runs out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs)]
pub enum TagLimit {
    Packets(u32),
    Bytes(u32),
    Seconds(u32),
}
