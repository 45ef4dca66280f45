//! The metrics by which every frame is accounted for.
//!
//! received + created = sent + dropped + queued

use weir_detect::DropReason;
use weir_measure::Metric;

pub static DROPS: Metric = Metric::counter(
    "weir_drops_total",
    "Packets that were not sent, by the reason.",
);
pub static CREATED: Metric = Metric::counter(
    "weir_created_packets_total",
    "Packets that weir added to those received: copies for further ports, resets and packets from controllers.",
);
pub static QUEUED: Metric = Metric::gauge(
    "weir_queued_packets",
    "Packets that are neither sent nor dropped yet.",
);

/// Why a frame was lost after the switch had a way for it, or before the switch saw it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loss {
    Verdict(DropReason),
    Screened(DropReason),
    /// The surge queue gave it up.
    Shed,
    /// Another worker's ring was full.
    Handoff,
    TxFull,
    LinkDown,
    BadLength,
}

impl Loss {
    const PLAIN: [Self; 5] = [
        Self::Shed,
        Self::Handoff,
        Self::TxFull,
        Self::LinkDown,
        Self::BadLength,
    ];
    pub const COUNT: usize = Self::PLAIN.len() + DropReason::ALL.len() * 2;

    pub fn all() -> impl Iterator<Item = Self> {
        Self::PLAIN
            .into_iter()
            .chain(DropReason::ALL.map(Self::Verdict))
            .chain(DropReason::ALL.map(Self::Screened))
    }

    /// A number below [`Loss::COUNT`] that no other loss has.
    #[inline]
    pub fn index(self) -> usize {
        Self::all().take_while(|&other| other != self).count()
    }

    pub const fn name(self) -> &'static str {
        match self {
            Self::Verdict(reason) => reason.name(),
            Self::Screened(refusal) => refusal.name(),
            Self::Shed => "shed",
            Self::Handoff => "handoff_full",
            Self::TxFull => "tx_full",
            Self::LinkDown => "link_down",
            Self::BadLength => "bad_length",
        }
    }
}
