//! Keeps bytes out of the stream until their receiver shows that it has taken them.

use super::{MAX_STORE_BYTES, Placement, Reassembly, Vantage};
use crate::SeqNumber;

/// With this much unacknowledged, it is the acknowledgements that are being missed.
const PATIENCE: usize = MAX_STORE_BYTES / 4;

impl Reassembly {
    /// Sets a segment aside, unless it has nothing that is new and unacknowledged. Inline, this is only for
    /// the one byte of a window probe.
    #[cold]
    pub(crate) fn set_aside(
        &mut self,
        seq: SeqNumber,
        payload: &[u8],
        inline: bool,
    ) -> Option<Placement> {
        let offset = self.offset_of(seq)?;
        let end = u64::try_from(offset + payload.len() as i64).ok()?;
        if self.is_stopped() || end <= self.next.max(self.settled()) {
            return None;
        }
        let start = offset.max(self.next.cast_signed()).cast_unsigned();
        let payload = &payload[payload.len() - (end - start) as usize..];
        let store = self.store.get_or_insert_default();
        if std::mem::take(&mut store.is_refused) && inline {
            store.doubtful = Default::default();
        }
        if store.doubtful.compare(start, payload).differs
            || store.bytes.compare(start, payload).differs
        {
            return Some(Placement::Conflict);
        }
        if store.doubtful.heap_bytes() >= 2 * PATIENCE {
            return Some(Placement::Unassembled);
        }
        store.doubtful.write(start, payload);
        if store.doubtful.heap_bytes() >= PATIENCE {
            store.believed = store.believed.max(end);
        }
        self.to_highest = self.to_highest.max((end - self.next) as u32);
        Some(Placement::Held)
    }

    /// Decides about the doubtful bytes, if any, by a segment with new bytes that is beyond doubt.
    #[inline]
    pub(super) fn weigh_doubtful(&mut self, start: u64, payload: &[u8], vantage: Vantage) {
        let Some(store) = (self.store.as_deref_mut()).filter(|it| !it.doubtful.is_empty()) else {
            return;
        };
        // Inline, what has been let through counts unless the receiver has answered without it.
        if store.doubtful.compare(start, payload).differs && (store.is_refused || !vantage.inline) {
            store.doubtful = Default::default();
        } else if vantage.inline {
            store.confirm(self.next, u64::MAX);
        } else if vantage.one_sided {
            store.believed = store.believed.max(start);
        }
    }
}
