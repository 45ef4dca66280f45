//! Keeps megaflows right while the tables change, at a cost that follows the megaflows affected.
//!
//! When tables are installed, the [signature file](SignatureFile) names the megaflows that each edit might
//! affect. Those become suspects, and no other is touched. The next frame to match a suspect has its
//! [record](crate::record) checked against the edits. If that does not clear it, it is stale: the frame has its
//! upcall at once, where a miss might be queued and shed, and the result takes the megaflow's slot.
//!
//! A new translation may look at bits that the megaflow's mask lacks. The megaflow then stays for a while,
//! stale, and the frames that it matches have their upcalls at once, for the narrower ones that succeed it.

use weir_measure::Timestamp;

use super::MegaflowCache;
use super::eviction::Eviction;
use crate::bits::Context;
use crate::cache::chains::{Chain, Chains};
use crate::cache::edit_log::EditLog;
use crate::cache::pages::Pages;
use crate::cache::signature::{Query, Signature};
use crate::cache::signature_file::SignatureFile;
use crate::cache::slot::{Hot, Standing};
use crate::cache::slot_set::SlotSet;
use crate::program::Op;
use crate::record::{Fact, MAX_FACTS};
use crate::tables::Edit;
use crate::upcall::Plan;

/// A stale megaflow has this many successors made at once. More are misses like any other, so that a flood
/// cannot use it to pass the queue.
pub(super) const SUCCESSORS: u16 = 64;
/// Room for records, on average.
const FACTS_PER_MEGAFLOW: usize = 32;

/// What became of a suspect.
#[derive(Clone, Copy, Debug)]
enum Verdict {
    Cleared,
    Translated,
    Narrowed,
}

#[derive(Debug)]
pub(super) struct Revalidation {
    log: EditLog,
    pub facts: Chains<Fact>,
    /// By slot.
    records: Pages<Chain>,
    /// By slot: the first edit that a suspect has to be checked against.
    suspect_since: Pages<u64>,
    file: SignatureFile,
    /// The valid megaflows that are not in the file, which any edit makes suspects. One is filed once it has
    /// had hits or been a suspect, so a flood of new ones does not pay for the file.
    unfiled: SlotSet,
    /// The last stale megaflow that has matched a frame.
    stale_hit: Option<usize>,
    /// A new translation may freeze its frames in a state that has no megaflows yet. This many misses of later
    /// passes still count as its successors.
    later_successors: u16,
    /// By [`Verdict`].
    pub verdicts: [u64; 3],
}

impl Revalidation {
    pub fn new(slots: usize) -> Self {
        Self {
            log: EditLog::new(),
            facts: Chains::new(FACTS_PER_MEGAFLOW * slots + MAX_FACTS),
            records: Pages::zeroed(slots),
            suspect_since: Pages::zeroed(slots),
            file: SignatureFile::new(slots),
            unfiled: SlotSet::new(slots),
            stale_hit: None,
            later_successors: 0,
            verdicts: [0; 3],
        }
    }

    pub fn keep_record(&mut self, slot: usize, facts: &mut Vec<Fact>) {
        self.records[slot] = self.facts.store(facts);
        self.unfiled.insert(slot);
    }

    fn record(&self, slot: usize) -> impl Iterator<Item = &Fact> {
        self.facts.iter(self.records[slot])
    }

    /// Makes suspects of the megaflows that answer a query, or without one, of those that are not in the file.
    fn suspect(&mut self, hot: &mut [Hot], query: Option<&Query>) {
        let since = self.log.next();
        let suspect = |slot: usize| {
            if hot[slot].standing == Standing::VALID {
                (hot[slot].standing, self.suspect_since[slot]) = (Standing::SUSPECT, since);
            }
        };
        match query {
            Some(query) => self.file.select(query, suspect),
            None => self.unfiled.drain(suspect),
        }
    }
}

impl MegaflowCache {
    /// Takes up tables that differ from the last by these edits, or in unknown ways.
    pub fn tables_changed<'e>(&mut self, edits: Option<impl Iterator<Item = &'e Edit>>) {
        self.epoch = self.epoch % (u32::MAX - 1) + 1;
        let (state, hot) = (&mut self.revalidation, &mut self.hot[..self.extent]);
        let Some(edits) = edits else {
            state.suspect(hot, None);
            state.suspect(hot, Some(&Query::ANY));
            return state.log.push_unknown();
        };
        let mut last_query = None;
        for (place, edit) in edits.enumerate() {
            if place == 0 {
                state.suspect(hot, None);
            }
            // A flow that is replaced goes and comes with one pattern.
            let query = edit.entry().map(|entry| Query::of_flow(&entry.flow));
            if query.is_some() && query != last_query {
                state.suspect(hot, query.as_ref());
            }
            last_query = query;
            for dependency in edit.changes() {
                state.suspect(hot, Some(&Query::of_dependency(dependency)));
            }
            state.log.push(edit);
        }
    }

    /// Whether the megaflow in a slot may serve a frame that it matches.
    #[inline]
    pub(super) fn admits(&mut self, slot: usize) -> bool {
        let is_valid = self.hot[slot].standing == Standing::VALID || self.clear(slot);
        if !is_valid {
            self.revalidation.stale_hit = Some(slot);
        }
        is_valid
    }

    /// Whether a stale megaflow has matched a frame since this was last asked.
    #[inline]
    pub fn take_stale_hit(&mut self) -> bool {
        self.revalidation.stale_hit.take().is_some()
    }

    /// Whether the recirculated frame that has just missed is to have its upcall at once.
    pub fn take_later_successor(&mut self) -> bool {
        self.take_stale_hit() || {
            let left = &mut self.revalidation.later_successors;
            std::mem::replace(left, left.saturating_sub(1)) > 0
        }
    }

    /// Whether the megaflow in a slot is right under the present tables.
    pub(super) fn is_right(&self, slot: usize) -> bool {
        match self.hot[slot].standing {
            Standing::SUSPECT => {
                let (state, (key, mask)) = (&self.revalidation, self.masked_key(slot));
                (state.log).spares(state.suspect_since[slot], state.record(slot), (&key, &mask))
            }
            standing => standing == Standing::VALID,
        }
    }

    /// Makes a suspect valid if the edits have spared it, and otherwise stale. Returns whether it is valid.
    fn clear(&mut self, slot: usize) -> bool {
        if !self.is_right(slot) {
            self.hot[slot].standing = Standing::STALE;
            return false;
        }
        self.hot[slot].standing = Standing::VALID;
        self.revalidation.verdicts[Verdict::Cleared as usize] += 1;
        self.file(slot);
        true
    }

    /// Gives the stale megaflow that a frame has just matched the plan of that frame, if it holds for them all.
    pub(super) fn renew(&mut self, plan: &mut Plan, now: Timestamp) -> Option<u32> {
        let slot = self.revalidation.stale_hit.take()?;
        let is_new = |op: &Op| self.program(slot as u32).all(|old| old != op);
        if plan.program.iter().any(|op| op.freezes() && is_new(op)) {
            self.revalidation.later_successors = SUCCESSORS;
        }
        let (_, mask) = self.masked_key(slot);
        if !mask.contains(&Context::of(&plan.mask, &plan.extension_mask)) {
            let left = &mut self.cold[slot].successors;
            self.revalidation.verdicts[Verdict::Narrowed as usize] +=
                u64::from(*left == SUCCESSORS);
            *left -= 1;
            if *left == 0 {
                self.evict(slot, Eviction::Stale, now);
            }
            return None;
        }
        let hits = self.cold[slot].visit(&self.hot[slot], &mut self.masks, now);
        self.lrfu.hit(slot, hits, now);
        let filed = self.release_plan(slot, now);
        if !self.has_room_for(plan) {
            self.vacate(slot, filed, Eviction::Full);
            return None;
        }
        self.adopt_plan(slot, plan);
        self.revalidation.verdicts[Verdict::Translated as usize] += 1;
        self.refile(slot, filed);
        Some(slot as u32)
    }

    /// Has edits find a valid megaflow by the signature file, unless it has no signature.
    pub(super) fn file(&mut self, slot: usize) {
        if self.revalidation.file.contains(slot) {
            return self.revalidation.file.watch(slot);
        }
        self.refile(slot, None);
    }

    /// The same for one that may be in the file under an `old` signature.
    fn refile(&mut self, slot: usize, old: Option<Signature>) {
        let (new, state) = (self.signature(slot), &mut self.revalidation);
        state.file.replace(slot, old, new);
        match new {
            Some(_) => state.unfiled.remove(slot),
            None => state.unfiled.insert(slot),
        }
    }

    /// Frees a megaflow's record, and gives the signature under which it is still in the file, if any.
    pub(super) fn release_record(&mut self, slot: usize) -> Option<Signature> {
        let is_filed = self.revalidation.file.contains(slot);
        let filed = is_filed.then(|| self.signature(slot)).flatten();
        let state = &mut self.revalidation;
        state.facts.release(state.records[slot]);
        filed
    }

    /// No edit finds this slot any more.
    pub(super) fn unfile(&mut self, slot: usize, filed: Option<Signature>) {
        self.revalidation.file.replace(slot, filed, None);
        self.revalidation.unfiled.remove(slot);
    }

    fn signature(&self, slot: usize) -> Option<Signature> {
        let (key, mask) = self.masked_key(slot);
        Signature::of_megaflow(self.revalidation.record(slot), (&key, &mask))
    }
}
