//! What a rule asks of a set or of the reputation lists.

use std::net::IpAddr;
use std::sync::Arc;

use weir_datasets::{Category, Dataset, Reputation};

use crate::Comparison;

/// `dataset` or `datarep`.
#[derive(Clone, Debug, PartialEq, Hash)]
pub struct Lookup {
    /// Where the buffer is looked up.
    pub set: Arc<Dataset>,
    /// What is asked or done.
    pub command: SetCommand,
    /// The buffer is a name, and each domain that it is under counts too, with its leading dot.
    pub subdomains: bool,
    /// Under this name an alert repeats the JSON object of the entry.
    pub context_key: Option<Arc<str>>,
}

/// What a rule does with a set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SetCommand {
    /// It matches if the value is there.
    IsSet,
    /// It matches if the value is not there.
    IsNotSet,
    /// It adds the value, and matches if that was not there.
    Set,
    /// It removes the value, and matches if that was there.
    Unset,
    /// It matches if the value is there, with such a reputation.
    Score(Comparison),
}

/// `iprep`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ReputationTest {
    pub(crate) scores: Arc<Reputation>,
    pub(crate) category: Category,
    pub(crate) ends: Ends,
    /// Without one, there must be no score.
    pub(crate) score: Option<Comparison>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Ends {
    Source,
    Destination,
    Either,
    Both,
}

impl Ends {
    pub fn reversed(self) -> Self {
        match self {
            Self::Source => Self::Destination,
            Self::Destination => Self::Source,
            _ => self,
        }
    }
}

impl ReputationTest {
    /// Whether a packet between these addresses passes.
    pub fn holds(&self, source: IpAddr, destination: IpAddr) -> bool {
        let passes = |address| match (self.scores.score(address, self.category), self.score) {
            (Some(score), Some(test)) => test.holds(score.into()),
            (score, test) => score.is_none() && test.is_none(),
        };
        match self.ends {
            Ends::Source => passes(source),
            Ends::Destination => passes(destination),
            Ends::Either => passes(source) || passes(destination),
            Ends::Both => passes(source) && passes(destination),
        }
    }
}
