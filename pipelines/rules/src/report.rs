//! What the reading of a rule set has to tell its operator.

use std::fmt;

use weir_text::{Diagnostic, Printable};

/// How many rules one warning names.
const MAX_LISTED: usize = 32;

/// What there is to know of a load, beside the [`RuleSet`](crate::RuleSet) that it gave.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LoadReport {
    /// How many lines were skipped. The rule set lists only the first
    /// [`MAX_SKIPPED`](crate::RuleSet::MAX_SKIPPED).
    pub skipped: usize,
    /// Each rule file's name, with how many of its lines are neither empty nor comments.
    pub files: Vec<(String, usize)>,
    /// What loaded, and is probably a mistake all the same.
    pub warnings: Vec<Warning>,
}

/// A setting that has no effect.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Warning {
    /// A variable was given a value, and no rule uses it.
    UnusedVariable {
        /// Its name.
        name: String,
        /// A variable that is spelt almost like it.
        similar: Option<String>,
    },
    /// Lines of `threshold.config` are about rules that are not loaded.
    UnknownRules {
        /// How many lines.
        count: usize,
        /// The first of them.
        first: Diagnostic,
    },
    /// A rule has a threshold, which as in Suricata takes the place of its `rate_filter`.
    RateFilterYields {
        /// The rule's group.
        gid: u32,
        /// Its signature id.
        sid: u32,
    },
    /// Rules ask about events that weir never raises.
    NeverRaised {
        /// Each rule's `sid`, with its event.
        rules: Vec<(u32, &'static str)>,
    },
    /// A set's file has no value, as after a download that failed.
    DatasetEmpty {
        /// Its name.
        name: String,
    },
    /// Rules need a protocol that the configuration has turned off.
    ProtocolDisabled {
        /// Its name.
        protocol: &'static str,
        /// Each rule's `sid`.
        sids: Vec<u32>,
    },
    /// Rules are for another engine, as their `requires` says. Suricata 8 counts none of them as failed.
    RequirementsUnmet {
        /// Each rule's `sid`.
        sids: Vec<u32>,
    },
    /// A set could not be read again, and stays as it was.
    DatasetKept {
        /// Its name.
        name: String,
        /// Why.
        cause: String,
    },
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::UnusedVariable { name, similar } => {
                write!(f, "no rule uses the variable `{}`", Printable(name))?;
                (similar.iter()).try_for_each(|it| write!(f, "; did you mean `{}`?", Printable(it)))
            }
            Self::RateFilterYields { gid, sid } => {
                write!(
                    f,
                    "rule {gid}:{sid} has a threshold, so its `rate_filter` does nothing"
                )
            }
            Self::NeverRaised { rules } => {
                let each = rules.iter().map(|(sid, event)| format!("{sid} ({event})"));
                let (count, listed) = (rules.len(), listed(each));
                write!(
                    f,
                    "{count} rules cannot match, since weir never raises their events: {listed}"
                )
            }
            Self::DatasetEmpty { name } => {
                write!(
                    f,
                    "the file of the dataset `{}` has no value",
                    Printable(name)
                )
            }
            Self::ProtocolDisabled { protocol, sids } => {
                let (count, listed) = (sids.len(), listed(sids));
                write!(
                    f,
                    "{count} rules cannot match, since the configuration disables {protocol}: {listed}"
                )
            }
            Self::RequirementsUnmet { sids } => {
                let (count, listed) = (sids.len(), listed(sids));
                write!(
                    f,
                    "{count} rules are left out by their `requires`: {listed}"
                )
            }
            Self::DatasetKept { name, cause } => {
                let (name, cause) = (Printable(name), Printable(cause));
                write!(f, "the dataset `{name}` stays as it was: {cause}")
            }
            Self::UnknownRules { count, first } => {
                let (file, cause) = (Printable(&first.file), Printable(&first.cause));
                write!(f, "{file}:{}: {cause}", first.line)?;
                match count - 1 {
                    0 => Ok(()),
                    more => write!(f, "; the same goes for {more} more"),
                }
            }
        }
    }
}

/// The first few of some rules.
fn listed(rules: impl IntoIterator<Item = impl ToString>) -> String {
    let first = rules.into_iter().take(MAX_LISTED);
    Vec::from_iter(first.map(|rule| rule.to_string())).join(", ")
}
