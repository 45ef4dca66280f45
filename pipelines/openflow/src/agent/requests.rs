//! Works through a peer's messages.

use bytes::BufMut;
use weir_measure::Timestamp;
use weir_switch::{Change, FragmentMode, PacketInReason};

use super::{Agent, SessionId};
use crate::session::{Role, Session};
use crate::wire::request::{self, INVALID_TTL, Request};
use crate::wire::subscriptions::Event;
use crate::wire::{Decoded, ErrorCode, Heading, Message, Version, features, put_u16s, tlv_map};
use crate::{Datapath, Ending};

const TTL_REASON: u8 = PacketInReason::InvalidTtl as u8;

impl Request<'_> {
    /// Whether it is closed to a slave.
    fn changes_switch(&self) -> bool {
        use Request::*;
        matches!(
            self,
            Edit(_)
                | PortMod(_)
                | PacketOut(_)
                | BundleControl { .. }
                | BundleAdd(..)
                | ChangeTlvMap(_)
                | FlushConnections(_)
        )
    }
}

impl<D: Datapath> Agent<D> {
    /// Handles as many of a session's messages as its output has room for.
    pub(super) fn serve(&mut self, id: SessionId, now: Timestamp) {
        let input = std::mem::take(&mut self.session(id).input);
        let mut rest = &input[..];
        while let Some(session) = self.sessions.get_mut(&id).filter(|it| it.has_room()) {
            let (out, version) = (&mut session.output, session.dialect.version);
            // The difference that a monitor is sent must be that to the tables of a commit.
            let catch_up = || (session.monitors).catch_up(out, version, &self.tables);
            let dump = (session.dump.take()).or_else(|| self.is_published.then(catch_up)?);
            if let Some(dump) = dump {
                session.dump = dump.resume(&mut session.output, now);
                continue;
            }
            match Message::first_of(rest) {
                Ok(None) => break,
                Ok(Some(message)) => {
                    rest = &rest[message.bytes.len()..];
                    self.take(id, &message, now);
                }
                Err(error) => {
                    let xid = u32::from_be_bytes([rest[4], rest[5], rest[6], rest[7]]);
                    error.put(&mut session.output, version, xid, rest);
                    session.ending = Some(Ending::Garbled);
                }
            }
        }
        self.session(id).input = rest.to_vec();
        self.show_misses_if_wanted();
        self.commit(now);
    }

    pub(super) fn session(&mut self, id: SessionId) -> &mut Session {
        (self.sessions.get_mut(&id)).expect("only an open session is served")
    }

    fn take(&mut self, id: SessionId, message: &Message, now: Timestamp) {
        let session = self.session(id);
        if !session.is_greeted {
            return match session.protocols.agreed_with(message) {
                Some(version) => session.greet(version),
                None => refuse_hello(session, message),
            };
        }
        let dialect = session.dialect;
        self.updates.author = Some((id, message.xid));
        let outcome = request::read(message, dialect)
            .and_then(|(heading, request)| self.handle(id, heading, request, now));
        self.updates.author = None;
        match outcome {
            Ok(()) => self.accepted += 1,
            Err(error) => {
                self.refused += 1;
                let out = &mut self.session(id).output;
                error.put(out, dialect.version, message.xid, message.bytes);
            }
        }
    }

    fn handle(
        &mut self,
        id: SessionId,
        heading: Heading,
        request: Request,
        now: Timestamp,
    ) -> Decoded<()> {
        if !matches!(request, Request::Edit(_) | Request::BundleAdd(..)) {
            self.show_misses_if_wanted();
            self.commit(now);
        }
        if request.changes_switch() {
            match self.session(id) {
                session if session.role == Role::Slave => return Err(ErrorCode::IsSlave),
                session => session.has_taken_charge = true,
            }
        }
        match request {
            Request::Edit(edit) => self.edit(edit, now)?,
            Request::PortMod(request) => self.modify_port(request, now)?,
            Request::PacketOut(packet) => {
                self.check_packet(&packet)?;
                self.inject(packet)?;
            }
            Request::Query(query) => self.answer(id, heading.reply(), query, now)?,
            Request::BundleControl {
                id: bundle,
                command,
                flags,
            } => self.control_bundle(id, heading, (bundle, command, flags), now)?,
            Request::BundleAdd(bundle, message) => self.add_to_bundle(id, bundle, &message)?,
            Request::Role(role, generation) => {
                self.claim_role(id, heading.reply(), role, generation)?;
            }
            Request::SetConfig {
                fragments,
                wants_invalid_ttl,
                miss_send_len,
            } => {
                let session = self.session(id);
                session.miss_send_len = miss_send_len;
                // Later versions have dropped the flag, and leave this to the subscriptions.
                if wants_invalid_ttl || heading.version == Version::V10 {
                    (session.subscriptions).set(Event::PacketIn, TTL_REASON, wants_invalid_ttl);
                }
                self.set_fragment_mode(id, fragments, now)?;
            }
            Request::Monitor(commands) => {
                let tables = self.tables.clone();
                let session = self.session(id);
                session.dump = Some(
                    session
                        .monitors
                        .change(commands, heading.reply(), &tables)?,
                );
                self.updates.follow(&self.tables, self.sessions.values());
            }
            Request::CancelMonitor(monitor) => self.session(id).monitors.cancel(monitor)?,
            Request::ChangeTlvMap(command) => self.change_tlv_map(command, now)?,
            Request::FlushConnections(filter) => {
                self.tables.conntrack().flush_if(|it| filter.picks(it));
            }
            Request::SetAsync(masks) => {
                self.session(id).subscriptions.update(&masks);
                self.session(id).listen();
            }
            Request::SetDialect(dialect) => self.session(id).dialect = dialect,
            Request::SetControllerId(number) => self.session(id).controller_id = number,
            Request::Nothing => {}
            Request::Mirror(body) => self.reply(id, heading, |_, out| out.put_slice(body)),
            Request::QueuesOf(port) => {
                self.reply(id, heading, |_, out| put_u16s(out, [port, 0, 0, 0]))
            }
            Request::Features => self.reply(id, heading, |agent, out| {
                agent.put_features(out, heading.version)
            }),
            Request::GetConfig => self.reply(id, heading, |agent, out| agent.put_config(out, id)),
            Request::GetAsync => self.reply(id, heading, |agent, out| {
                agent.session(id).subscriptions.put(out, heading.version);
            }),
            Request::GetTlvMap => self.reply(id, heading, |agent, out| {
                tlv_map::put_map(out, &agent.tables.tlv_map());
            }),
        }
        Ok(())
    }

    fn reply(&mut self, id: SessionId, to: Heading, put: impl FnOnce(&mut Self, &mut Vec<u8>)) {
        let mut body = Vec::new();
        put(self, &mut body);
        (to.reply()).put(&mut self.session(id).output, |out| out.extend(body));
    }

    fn put_features(&mut self, out: &mut Vec<u8>, version: Version) {
        /// As many as one message has room for. A peer asks for the rest by a multipart request.
        const MOST_PORTS: usize = 1364;

        features::put_switch(out, version, self.datapath_id);
        if version == Version::V10 {
            for (number, state) in self.port_states().iter().take(MOST_PORTS) {
                crate::wire::ports::put_port(out, version, self.tables.ports(), *number, state);
            }
        }
    }

    fn put_config(&mut self, out: &mut Vec<u8>, id: SessionId) {
        let mode = self.tables.fragment_mode() as u16;
        let session = self.session(id);
        let has_flag = session.dialect.version == Version::V10
            && (session.subscriptions).has(Event::PacketIn, TTL_REASON, false);
        let flags = mode | (INVALID_TTL * u16::from(has_flag));
        put_u16s(out, [flags, session.miss_send_len]);
    }

    fn set_fragment_mode(
        &mut self,
        id: SessionId,
        mode: FragmentMode,
        now: Timestamp,
    ) -> Decoded<()> {
        let role = self.session(id).role;
        match role {
            _ if mode == self.tables.fragment_mode() => Ok(()),
            Role::Slave => Err(ErrorCode::IsSlave),
            _ => self.change(Change::SetFragmentMode(mode), now),
        }
    }
}

fn refuse_hello(session: &mut Session, hello: &Message) {
    let (start, words) = (session.output.len(), format!("only {}", session.protocols));
    ErrorCode::Incompatible.put(
        &mut session.output,
        Version::V10,
        hello.xid,
        words.as_bytes(),
    );
    // The peer can only read this in its own version.
    session.output[start] = hello.version;
    session.ending = Some(Ending::Incompatible);
}
