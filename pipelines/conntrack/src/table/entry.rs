//! A connection as it is stored: one cache line holds all that IPv4 and UDP need.
//!
//! The revision makes an entry a sequence lock. The writer makes it odd before it changes the tuples,
//! the mark or the label, and even again afterwards. A reader that sees the same even revision
//! before and after has a true copy. The status is outside that, since any worker may change it. It
//! is only ever swapped for the value last seen, and holds the slot's generation, so a late
//! worker cannot touch the slot's next connection.

use std::num::NonZeroU32;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::fence;

use super::storage::Row;
use crate::tuple::{End, PORTS};
use crate::{Alg, CtState, Handle, Phase, Tuple};

const STATUS: usize = 0;
/// The mark is in the upper half.
const REVISION: usize = 1;
const ORIGINAL: usize = 2;
/// The traits take the place of the zone and protocol, which are the original's.
const REPLY: usize = 4;
const LABEL: usize = 6;

/// The deadline, the phase and the generation.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Status(u64);

impl Status {
    const PHASE_SHIFT: u32 = 32;
    const GENERATION_SHIFT: u32 = 36;

    /// The last second in which the connection lives.
    #[inline(always)]
    pub fn deadline(self) -> u32 {
        self.0 as u32
    }

    #[inline(always)]
    fn phase_number(self) -> usize {
        (self.0 >> Self::PHASE_SHIFT) as usize & 0xf
    }

    /// None if the slot is vacant.
    #[inline(always)]
    pub fn phase(self) -> Option<Phase> {
        Phase::ALL.get(self.phase_number().wrapping_sub(1)).copied()
    }

    #[inline(always)]
    pub fn is_in(self, phase: Phase) -> bool {
        self.phase_number() == phase as usize + 1
    }

    #[inline(always)]
    pub fn generation(self) -> u32 {
        (self.0 >> Self::GENERATION_SHIFT) as u32
    }

    #[inline(always)]
    pub fn with(self, phase: Phase, deadline: u32) -> Self {
        let generation = u64::from(self.generation()) << Self::GENERATION_SHIFT;
        Self(generation | (phase as u64 + 1) << Self::PHASE_SHIFT | u64::from(deadline))
    }

    pub fn vacated(self) -> Self {
        Self((u64::from(self.generation()) + 1) << Self::GENERATION_SHIFT)
    }
}

/// What is settled when a connection is committed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Traits(u32);

impl Traits {
    const FTP: u32 = 0x01;
    const TFTP: u32 = 0x02;
    const RELATED: u32 = CtState::REL.0 as u32;
    const SNAT: u32 = CtState::SNAT.0 as u32;
    const DNAT: u32 = CtState::DNAT.0 as u32;
    const POLICY_SHIFT: u32 = 8;

    pub fn new(nat: Option<End>, alg: Option<Alg>, is_related: bool) -> Self {
        let nat = nat.map_or(0, |end| [Self::SNAT, Self::DNAT][end as usize]);
        let alg = alg.map_or(0, |alg| [Self::FTP, Self::TFTP][alg as usize]);
        Self(nat | alg | (Self::RELATED * u32::from(is_related)))
    }

    pub fn with_policy(self, policy: usize) -> Self {
        Self(self.0 & 0xff | (policy as u32) << Self::POLICY_SHIFT)
    }

    /// Which set of time-outs it has.
    #[inline(always)]
    pub fn policy(self) -> usize {
        (self.0 >> Self::POLICY_SHIFT) as usize
    }

    /// The end that is translated, in a packet of the given direction.
    #[inline(always)]
    pub fn nat(self, is_reply: bool) -> Option<End> {
        let is_src = (self.0 & Self::SNAT != 0) != is_reply;
        (self.0 & (Self::SNAT | Self::DNAT) != 0).then_some(if is_src {
            End::Src
        } else {
            End::Dst
        })
    }

    pub fn alg(self) -> Option<Alg> {
        match self.0 & (Self::FTP | Self::TFTP) {
            0 => None,
            Self::FTP => Some(Alg::Ftp),
            _ => Some(Alg::Tftp),
        }
    }

    #[inline(always)]
    pub fn is_related(self) -> bool {
        self.0 & Self::RELATED != 0
    }

    pub fn has_helper_words(self) -> bool {
        self.0 & (Self::FTP | Self::RELATED) != 0
    }

    /// Whether it has no helper and no master.
    #[inline(always)]
    pub fn is_plain(self) -> bool {
        self.0 & (Self::FTP | Self::TFTP | Self::RELATED) == 0
    }
}

/// A copy of a connection.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Entry {
    /// Zero until it is in the table.
    pub slot: u32,
    pub status: Status,
    pub original: Tuple,
    pub reply: Tuple,
    pub traits: Traits,
    pub mark: u32,
    pub label: u128,
    /// The master's original tuple if it is related, and otherwise its own.
    pub master: Tuple,
}

impl Entry {
    #[inline(always)]
    pub fn handle(&self) -> Option<Handle> {
        NonZeroU32::new(self.slot).map(|slot| Handle {
            slot,
            generation: self.status.generation(),
        })
    }

    /// The tuple with which packets of a direction arrive.
    #[inline(always)]
    pub fn arriving(&self, is_reply: bool) -> &Tuple {
        if is_reply {
            &self.reply
        } else {
            &self.original
        }
    }

    /// The tuple with which they leave, if they are translated.
    #[inline(always)]
    pub fn leaving(&self, is_reply: bool) -> Tuple {
        self.arriving(!is_reply).reversed()
    }

    #[inline(always)]
    pub fn is_expired(&self, now: u32) -> bool {
        now > self.status.deadline()
    }
}

/// An entry's cache line.
#[derive(Clone, Copy)]
pub(crate) struct Line<'a>(pub(super) &'a Row<8>);

impl Line<'_> {
    #[inline(always)]
    pub fn status(self) -> Status {
        Status(self.0[STATUS].load(Acquire))
    }

    #[inline(always)]
    pub fn swap_status(self, seen: Status, new: Status) -> bool {
        let status = &self.0[STATUS];
        status
            .compare_exchange(seen.0, new.0, AcqRel, Acquire)
            .is_ok()
    }

    /// Copies the line, and lets `complete` add what lies in other arrays. None if the writer interfered.
    #[inline(always)]
    pub fn read(self, slot: u32, complete: impl FnOnce(&mut Entry)) -> Option<Entry> {
        let revision = self.0[REVISION].load(Acquire);
        let word = |at: usize| self.0[at].load(Relaxed);
        let original = Tuple {
            low: word(ORIGINAL),
            rest: word(ORIGINAL + 1),
            high: [0; 3],
        };
        let ports_and_traits = word(REPLY + 1);
        let mut entry = Entry {
            slot,
            status: self.status(),
            original,
            reply: Tuple {
                low: word(REPLY),
                rest: original.rest & !PORTS | ports_and_traits & PORTS,
                high: [0; 3],
            },
            traits: Traits((ports_and_traits >> 32) as u32),
            mark: (revision >> 32) as u32,
            label: u128::from(word(LABEL)) | u128::from(word(LABEL + 1)) << 64,
            master: original,
        };
        complete(&mut entry);
        fence(Acquire);
        (word(REVISION) == revision && revision & 1 == 0).then_some(entry)
    }

    /// For the one writer: sets the mark and the label, and runs `more` while readers are held off.
    pub(super) fn revise(self, mark: u32, label: u128, more: impl FnOnce()) {
        let revision = self.0[REVISION].load(Relaxed) as u32;
        self.0[REVISION].store((revision | 1).into(), Relaxed);
        fence(Release);
        self.0[LABEL].store(label as u64, Relaxed);
        self.0[LABEL + 1].store((label >> 64) as u64, Relaxed);
        more();
        let revised = u64::from(revision.wrapping_add(2)) | u64::from(mark) << 32;
        self.0[REVISION].store(revised, Release);
    }

    /// For the one writer, and a vacant slot. `more` fills the other arrays.
    pub(super) fn write(self, entry: &Entry, more: impl FnOnce()) {
        self.revise(entry.mark, entry.label, || {
            let ports_and_traits = entry.reply.rest & PORTS | u64::from(entry.traits.0) << 32;
            self.0[ORIGINAL].store(entry.original.low, Relaxed);
            self.0[ORIGINAL + 1].store(entry.original.rest, Relaxed);
            self.0[REPLY].store(entry.reply.low, Relaxed);
            self.0[REPLY + 1].store(ports_and_traits, Relaxed);
            more();
            self.0[STATUS].store(entry.status.0, Release);
        });
    }
}
