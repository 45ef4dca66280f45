//! Bundles: requests that take effect together or not at all.
//!
//! Changes to the tables are made in order, and published as one. A port mod or a packet-out is
//! checked in its place, and carried out once the tables are in force.

use std::collections::hash_map::Entry;

use bytes::BufMut;
use weir_measure::Timestamp;

use super::{Agent, SessionId};
use crate::Datapath;
use crate::session::Bundle;
use crate::wire::request::{self, Request};
use crate::wire::{Decoded, Dialect, ErrorCode, Heading, Message, put_u16s};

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
    fn messages(&self) -> impl Iterator<Item = Message<'_>> {
        let mut rest = &self.messages[..];
        std::iter::from_fn(move || {
            let message = Message::first_of(rest).ok()??;
            rest = &rest[message.bytes.len()..];
            Some(message)
        })
    }
}

fn request_in<'a>(message: &Message<'a>, dialect: Dialect) -> Decoded<Request<'a>> {
    match request::read(message, dialect)?.1 {
        request @ (Request::Edit(_) | Request::PortMod(_) | Request::PacketOut(_)) => Ok(request),
        _ => Err(ErrorCode::BundleMessageType),
    }
}

impl<D: Datapath> Agent<D> {
    pub(super) fn add_to_bundle(
        &mut self,
        id: SessionId,
        bundle: u32,
        message: &Message,
    ) -> Decoded<()> {
        request_in(message, self.session(id).dialect)?;
        let bundles = self
            .sessions
            .values()
            .flat_map(|session| session.bundles.values());
        if bundles.map(|bundle| bundle.messages.len()).sum::<usize>() > MAX_BUNDLED_BYTES {
            return Err(ErrorCode::BundleTooLong);
        }
        match self.bundle_entry(id, bundle)?.or_default() {
            bundle if bundle.is_closed => return Err(ErrorCode::BundleClosed),
            bundle => bundle.messages.extend(message.bytes),
        }
        Ok(())
    }

    pub(super) fn control_bundle(
        &mut self,
        id: SessionId,
        heading: Heading,
        (bundle, command, flags): (u32, u16, u16),
        now: Timestamp,
    ) -> Decoded<()> {
        match (command, self.bundle_entry(id, bundle)?) {
            (OPEN, Entry::Vacant(place)) => drop(place.insert_entry(Bundle::default())),
            (OPEN, Entry::Occupied(_)) => return Err(ErrorCode::BundleExists),
            (CLOSE, Entry::Occupied(found)) => found.into_mut().is_closed = true,
            (DISCARD, Entry::Occupied(found)) => drop(found.remove()),
            (COMMIT, Entry::Occupied(found)) => {
                let bundle = found.remove();
                self.commit_bundle(id, &bundle, now)?;
            }
            (CLOSE | DISCARD | COMMIT, Entry::Vacant(_)) => return Err(ErrorCode::BundleId),
            _ => return Err(ErrorCode::BundleType),
        }
        heading.put(&mut self.session(id).output, |out| {
            out.put_u32(bundle);
            put_u16s(out, [command + 1, flags]);
        });
        Ok(())
    }

    fn bundle_entry(&mut self, id: SessionId, bundle: u32) -> Decoded<Entry<'_, u32, Bundle>> {
        let bundles = &mut self.session(id).bundles;
        if bundles.len() >= MAX_BUNDLES && !bundles.contains_key(&bundle) {
            return Err(ErrorCode::BundlesFull);
        }
        Ok(bundles.entry(bundle))
    }

    fn commit_bundle(&mut self, id: SessionId, bundle: &Bundle, now: Timestamp) -> Decoded<()> {
        self.follow_ports(now);
        let (before, dialect) = (self.tables.clone(), self.session(id).dialect);
        let mut deferred = Vec::new();
        for message in bundle.messages() {
            self.updates.author = Some((id, message.xid));
            let outcome = request_in(&message, dialect).and_then(|request| match request {
                Request::Edit(edit) => self.edit(edit, now),
                other => self.check_deferred(&other).map(|()| deferred.push(message)),
            });
            if let Err(error) = outcome {
                self.roll_back(before);
                self.refuse_part(id, &message, error);
                return Err(ErrorCode::BundleFailed);
            }
        }
        drop(before);
        self.commit(now);
        for message in deferred {
            let outcome = request_in(&message, dialect).and_then(|request| match request {
                Request::PortMod(request) => self.modify_port(request, now),
                Request::PacketOut(packet) => self.inject(packet),
                _ => Ok(()),
            });
            outcome.unwrap_or_else(|error| self.refuse_part(id, &message, error));
        }
        Ok(())
    }

    fn check_deferred(&self, request: &Request) -> Decoded<()> {
        match request {
            Request::PortMod(request) => self.port_of(request).map(drop),
            Request::PacketOut(packet) => self.check_packet(packet),
            _ => Ok(()),
        }
    }

    fn refuse_part(&mut self, id: SessionId, message: &Message, error: ErrorCode) {
        let session = self.session(id);
        let version = session.dialect.version;
        error.put(&mut session.output, version, message.xid, message.bytes);
    }
}
