//! A megaflow in memory: one cache line that every hit needs, and one that few do.

use bytemuck::{Pod, Zeroable};
use weir_measure::Timestamp;

use super::chains::Chain;
use super::masks::{Mask, MaskId, Masks};
use crate::Frame;
use crate::bits::{EXTENSION_WORDS, KEY_WORDS, Key, SHORT_WORDS};
use crate::decision::Outcome;
use crate::extract::{Depth, extract};
use crate::frame::Volume;

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(64))]
pub(super) struct Hot {
    pub key: [u64; SHORT_WORDS],
    /// Not yet credited.
    pub bytes: u64,
    /// Not yet credited.
    pub packets: u32,
    pub standing: Standing,
    pub outcome: Outcome,
    pub mask: MaskId,
    pub reach: Reach,
}

/// Whether a slot's megaflow may serve frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub(super) struct Standing(u32);

impl Standing {
    /// There is none.
    pub const FREE: Self = Self(0);
    pub const VALID: Self = Self(1);
    /// An edit of the tables might affect it.
    pub const SUSPECT: Self = Self(2);
    /// It has to be translated again.
    pub const STALE: Self = Self(3);
}

/// How far into a key a megaflow's mask has bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub(super) struct Reach(u16);

impl Reach {
    const SHORT: Self = Self(0);
    /// [`Cold::key`] matters.
    const LONG: Self = Self(1);
    /// So does the extension.
    pub const EXTENDED: Self = Self(2);

    pub fn of(mask: &Mask) -> Self {
        match (mask.extension_words, mask.is_long) {
            (0, false) => Self::SHORT,
            (0, true) => Self::LONG,
            _ => Self::EXTENDED,
        }
    }
}

/// The words of a megaflow's extension in which its mask has bits. Most need only the first cache line.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(64))]
pub(super) struct Packed(pub [u64; EXTENSION_WORDS.next_power_of_two()]);

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(64))]
pub(super) struct Cold {
    pub key: [u64; KEY_WORDS - SHORT_WORDS],
    pub packets: u64,
    pub bytes: u64,
    /// In nanoseconds.
    pub used: u64,
    pub program: Chain,
    pub credits: Chain,
    /// What [`Hot::packets`] was at the last visit. More means that the megaflow has been used.
    pub seen: u32,
    /// How many narrower megaflows may yet be made for its frames, if it is stale.
    pub successors: u16,
    /// See [`crate::upcall::Plan::keeps_flows_alive`].
    pub keeps_flows_alive: u16,
}

impl Cold {
    /// Takes note of the frames since the last visit, and tells how many of them were hits. The
    /// frame that made the megaflow was none.
    #[inline]
    pub fn visit(&mut self, hot: &Hot, masks: &mut Masks, now: Timestamp) -> u64 {
        let frames = u64::from(hot.packets.wrapping_sub(self.seen));
        if frames == 0 {
            return 0;
        }
        let is_first_visit = self.seen == 0 && self.packets == 0;
        (self.seen, self.used) = (hot.packets, now.as_nanos());
        masks.count_hits(hot.mask, frames);
        frames - u64::from(is_first_visit)
    }
}

impl Hot {
    #[inline(always)]
    pub fn count(&mut self, volume: Volume) {
        self.packets = self.packets.wrapping_add(volume.packets);
        self.bytes += volume.bytes;
    }

    /// The volume of all `frames`, if each matches when it is read down to `depth`.
    #[inline(always)]
    pub fn match_all(
        &self,
        frames: &[impl Frame],
        mask: &Mask,
        depth: Depth,
        cold: &Cold,
    ) -> Option<Volume> {
        let mut sum = Volume::default();
        for frame in frames {
            if !self.matches(&extract(frame, depth).0, mask, || *cold) {
                return None;
            }
            let Volume { packets, bytes } = Volume::of(frame);
            sum.packets += packets;
            sum.bytes += bytes;
        }
        Some(sum)
    }

    /// One that has an extension matches no key alone.
    #[inline(always)]
    pub fn matches(&self, key: &Key, mask: &Mask, cold: impl FnOnce() -> Cold) -> bool {
        agrees(&self.key, 0, key, mask)
            && (self.reach == Reach::SHORT
                || self.reach == Reach::LONG && agrees(&cold().key, SHORT_WORDS, key, mask))
    }

    /// Whether it matches, if its extension does.
    #[inline]
    pub fn matches_key(&self, key: &Key, mask: &Mask, cold: &Cold) -> bool {
        agrees(&self.key, 0, key, mask)
            && (!mask.is_long || agrees(&cold.key, SHORT_WORDS, key, mask))
    }
}

/// Whether the words of `key` from `first` on are as `stored` under the mask.
#[inline(always)]
fn agrees(stored: &[u64], first: usize, key: &Key, mask: &Mask) -> bool {
    let words = stored.iter().zip(first..);
    words.fold(0, |any, (stored, i)| {
        any | key.0[i] & mask.bits.0[i] ^ stored
    }) == 0
}
