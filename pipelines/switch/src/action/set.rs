//! The order in which an action set runs, whatever the order in which it was written.

use super::Action;

/// Of each of the first kinds only the last action runs, and they run in this order.
const SINGLE_KINDS: usize = 9;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Slot {
    Single(usize),
    /// All of these run next, in the order of writing.
    Cumulative,
    /// Then the one of the highest rank, and of those the last.
    Last(u8),
}

impl Action {
    fn slot(&self) -> Option<Slot> {
        use Action::*;
        Some(match self {
            PopVlan => Slot::Single(0),
            PopMpls(_) => Slot::Single(1),
            Decap(_) => Slot::Single(2),
            Encap(_) => Slot::Single(3),
            PushMpls(_) => Slot::Single(4),
            PushVlan(_) => Slot::Single(5),
            DecTtl | DecTtlFor(_) => Slot::Single(6),
            DecMplsTtl => Slot::Single(7),
            DecNshTtl => Slot::Single(8),
            SetField { .. } | Load { .. } | Move { .. } | Modify { .. } => Slot::Cumulative,
            SetTunnel(_) | SetTunnel64(_) | SetQueue(_) => Slot::Cumulative,
            Ct(_) => Slot::Last(0),
            CtClear => Slot::Last(1),
            Resubmit { .. } | ResubmitCt { .. } => Slot::Last(2),
            Output(_) | OutputTo(_) | Controller { .. } => Slot::Last(3),
            Group(_) => Slot::Last(4),
            _ => return None,
        })
    }

    /// Whether an action set can hold it.
    pub(super) fn fits_set(&self) -> bool {
        self.slot().is_some() || self.is_property() || matches!(self, Self::Note(_))
    }

    /// Those of an action set that run, in their order. None does unless one sends the packet on.
    pub(crate) fn in_set_order<'a>(
        set: impl Iterator<Item = &'a Self> + Clone,
    ) -> impl Iterator<Item = &'a Self> {
        let (mut singles, mut last) = ([None; SINGLE_KINDS], None);
        for action in set.clone() {
            match action.slot() {
                Some(Slot::Single(kind)) => singles[kind] = Some(action),
                Some(Slot::Last(rank)) if last.is_none_or(|(best, _)| rank >= best) => {
                    last = Some((rank, action));
                }
                _ => {}
            }
        }
        let cumulative = set.filter(|action| action.slot() == Some(Slot::Cumulative));
        let changes = singles.into_iter().flatten().chain(cumulative);
        let all = last.map(|(_, last)| changes.chain([last]));
        all.into_iter().flatten()
    }
}
