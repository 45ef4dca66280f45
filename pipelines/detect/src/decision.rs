//! What rules have decided about the rest of a connection, and which rules those were.

use crate::engine::Fingerprint;
use crate::{Disposition, DropReason};

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Decision {
    /// The first two rules that matched. It holds while either is loaded, and for good if a limit made it.
    rules: [Option<Fingerprint>; 2],
    kind: Kind,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Kind {
    #[default]
    None,
    /// The `bypass` keyword has ended its inspection.
    Bypass,
    Pass,
    /// Passed, but still parsed for the sake of its records.
    PassAndLog,
    /// Blocked. If it is forgotten, its next packet is judged by itself and by its endpoints.
    Block,
    /// Blocked for what it sent. Nothing would tell that from the rest of its stream.
    PinnedBlock,
}

impl Kind {
    #[inline]
    pub fn disposition(self) -> Disposition {
        match self {
            Self::None => Disposition::Inspect,
            Self::Bypass | Self::Pass | Self::PassAndLog => Disposition::Bypass,
            Self::Block | Self::PinnedBlock => Disposition::Drop,
        }
    }
}

impl Decision {
    #[inline]
    pub fn kind(&self) -> Kind {
        self.kind
    }

    #[inline]
    pub fn disposition(&self) -> Disposition {
        self.kind.disposition()
    }

    /// Its `flow.action` in EVE.
    pub fn action(&self) -> Option<&'static str> {
        match self.kind {
            Kind::None | Kind::Bypass => None,
            Kind::Pass | Kind::PassAndLog => Some("pass"),
            Kind::Block | Kind::PinnedBlock => Some("drop"),
        }
    }

    /// For the packets of a connection that is blocked.
    pub fn drop_reason(&self) -> DropReason {
        match self.rules {
            [None, None] => DropReason::Limit,
            _ => DropReason::Rule,
        }
    }

    /// The rules that it rests on.
    pub fn rules(&self) -> impl Iterator<Item = Fingerprint> + use<> {
        self.rules.into_iter().flatten()
    }

    /// Adds a match. The first decides, except that `bypass` yields to the actions of the same packet.
    pub fn add(&mut self, kind: Kind, rule: Option<Fingerprint>) {
        if matches!(self.kind, Kind::None | Kind::Bypass) && kind != self.kind {
            (self.kind, self.rules) = (kind, [rule, None]);
        } else if kind.disposition() == self.disposition() && kind != Kind::Bypass {
            self.rules[1] = self.rules[1].or(rule.filter(|_| rule != self.rules[0]));
            if kind == Kind::PinnedBlock {
                self.kind = kind;
            }
        }
    }
}
