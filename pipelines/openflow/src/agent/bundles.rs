//! Bundles: changes that take effect together or not at all, as `ovs-ofctl --bundle` sends them.

use std::collections::hash_map::Entry;

use bytes::BufMut;
use weir_measure::Timestamp;
use weir_switch::Change;

use super::{Agent, SessionId};
use crate::Datapath;
use crate::saved::SavedFlows;
use crate::session::Bundle;
use crate::wire::request::{self, BUNDLE_CONTROL, Request};
use crate::wire::{Decoded, ErrorCode, Message, ONF, kind, put_message};

/// For one session.
const MAX_BUNDLES: usize = 16;
/// For all sessions together: room for about a million flows.
const MAX_BUNDLED_BYTES: usize = 128 << 20;

// The reply to each has the next number.
const OPEN: u16 = 0;
const CLOSE: u16 = 2;
const COMMIT: u16 = 4;
const DISCARD: u16 = 6;

impl Bundle {
    fn changes(&self) -> impl Iterator<Item = (Message<'_>, Change)> {
        let mut rest = &self.messages[..];
        std::iter::from_fn(move || {
            let message = Message::first_of(rest).ok()??;
            rest = &rest[message.bytes.len()..];
            Some((message, change_in(&message).ok()?))
        })
    }
}

fn change_in(message: &Message) -> Decoded<Change> {
    match request::read(message)? {
        Request::Change(change) => Ok(change),
        _ => Err(ErrorCode::BUNDLE_MESSAGE_UNSUPPORTED),
    }
}

impl<D: Datapath> Agent<D> {
    pub(super) fn add_to_bundle(
        &mut self,
        id: SessionId,
        bundle: u32,
        message: &Message,
    ) -> Decoded<()> {
        change_in(message)?;
        let bundles = self
            .sessions
            .values()
            .flat_map(|session| session.bundles.values());
        if bundles.map(|bundle| bundle.messages.len()).sum::<usize>() > MAX_BUNDLED_BYTES {
            return Err(ErrorCode::BUNDLE_TOO_LONG);
        }
        match self.bundle_entry(id, bundle)?.or_default() {
            bundle if bundle.is_closed => return Err(ErrorCode::BUNDLE_CLOSED),
            bundle => bundle.messages.extend(message.bytes),
        }
        Ok(())
    }

    pub(super) fn control_bundle(
        &mut self,
        id: SessionId,
        xid: u32,
        (bundle, command, flags): (u32, u16, u16),
        now: Timestamp,
    ) -> Decoded<()> {
        match (command, self.bundle_entry(id, bundle)?) {
            (OPEN, Entry::Vacant(place)) => drop(place.insert_entry(Bundle::default())),
            (OPEN, Entry::Occupied(_)) => return Err(ErrorCode::BUNDLE_EXISTS),
            (CLOSE, Entry::Occupied(found)) => found.into_mut().is_closed = true,
            (DISCARD, Entry::Occupied(found)) => drop(found.remove()),
            (COMMIT, Entry::Occupied(found)) => {
                let bundle = found.remove();
                self.commit_bundle(id, &bundle, now)?;
            }
            (CLOSE | DISCARD | COMMIT, Entry::Vacant(_)) => return Err(ErrorCode::BUNDLE_ID),
            _ => return Err(ErrorCode::BUNDLE_TYPE),
        }
        put_message(
            &mut self.session(id).output,
            kind::EXPERIMENTER,
            xid,
            |out| {
                [ONF, BUNDLE_CONTROL, bundle]
                    .iter()
                    .for_each(|&word| out.put_u32(word));
                out.put_u16(command + 1);
                out.put_u16(flags);
            },
        );
        Ok(())
    }

    fn bundle_entry(&mut self, id: SessionId, bundle: u32) -> Decoded<Entry<'_, u32, Bundle>> {
        let bundles = &mut self.session(id).bundles;
        if bundles.len() >= MAX_BUNDLES && !bundles.contains_key(&bundle) {
            return Err(ErrorCode::BUNDLES_FULL);
        }
        Ok(bundles.entry(bundle))
    }

    /// Nothing is saved or published before the next commit, so a failure only has to be forgotten.
    fn commit_bundle(&mut self, id: SessionId, bundle: &Bundle, now: Timestamp) -> Decoded<()> {
        let before = self.tables.clone();
        for (message, change) in bundle.changes() {
            if let Err(error) = self.change(change, now) {
                (self.tables, self.is_published) = (before, true);
                self.unannounced.clear();
                self.saved.iter_mut().for_each(SavedFlows::abandon);
                error.put(&mut self.session(id).output, message.xid, message.bytes);
                return Err(ErrorCode::BUNDLE_FAILED);
            }
        }
        Ok(())
    }
}
