//! Works through a peer's messages.

use bytes::BufMut;
use weir_measure::Timestamp;

use super::{Agent, SessionId};
use crate::session::{Role, Session};
use crate::wire::request::{self, Request};
use crate::wire::{Decoded, ErrorCode, Message, features, put_message};
use crate::{Datapath, Ending};

impl<D: Datapath> Agent<D> {
    /// Handles as many of a session's messages as its output has room for.
    pub(super) fn serve(&mut self, id: SessionId, now: Timestamp) {
        let input = std::mem::take(&mut self.session(id).input);
        let mut rest = &input[..];
        while self.session(id).has_room() {
            let session = self.session(id);
            if let Some(dump) = session.dump.take() {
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
                    error.put(&mut session.output, xid, rest);
                    session.ending = Some(Ending::Garbled);
                }
            }
        }
        self.session(id).input = rest.to_vec();
        self.commit(now);
    }

    pub(super) fn session(&mut self, id: SessionId) -> &mut Session {
        (self.sessions.get_mut(&id)).expect("only an open session is served")
    }

    fn take(&mut self, id: SessionId, message: &Message, now: Timestamp) {
        let session = self.session(id);
        if !session.is_greeted {
            session.is_greeted = request::offers_our_version(message);
            if !session.is_greeted {
                let start = session.output.len();
                ErrorCode::INCOMPATIBLE.put(&mut session.output, message.xid, b"only OpenFlow 1.3");
                // The peer can only read this in its own version.
                session.output[start] = message.version;
                session.ending = Some(Ending::Incompatible);
            }
            return;
        }
        match request::read(message).and_then(|request| self.handle(id, message, request, now)) {
            Ok(()) => self.accepted += 1,
            Err(error) => {
                self.refused += 1;
                error.put(&mut self.session(id).output, message.xid, message.bytes);
            }
        }
    }

    fn handle(
        &mut self,
        id: SessionId,
        message: &Message,
        request: Request,
        now: Timestamp,
    ) -> Decoded<()> {
        use Request::*;
        if !matches!(request, Change(_)) {
            self.commit(now);
        }
        let is_slave = self.session(id).role == self::Role::Slave;
        match request {
            Change(_) | PortMod(_) | PacketOut { .. } | BundleControl { .. } | BundleAdd { .. }
                if is_slave =>
            {
                Err(ErrorCode::IS_SLAVE)
            }
            Change(change) => self.change(change, now),
            PortMod(request) => self.modify_port(request, now),
            PacketOut {
                in_port,
                actions,
                frame,
            } => {
                self.tables.check(&actions, None)?;
                let in_port = self.tables.ports().ingress_id(in_port);
                self.datapath.inject(in_port, actions, frame);
                Ok(())
            }
            Query(multipart, query) => self.answer(id, message.xid, multipart, query, now),
            BundleControl {
                id: bundle,
                command,
                flags,
            } => self.control_bundle(id, message.xid, (bundle, command, flags), now),
            BundleAdd {
                id: bundle,
                message,
            } => self.add_to_bundle(id, bundle, &message),
            Role { role, generation } => {
                self.claim_role(id, role, generation)?;
                self.reply(id, message, &request);
                Ok(())
            }
            _ => {
                self.reply(id, message, &request);
                Ok(())
            }
        }
    }

    /// Deals with the requests that concern only the session and cannot fail.
    fn reply(&mut self, id: SessionId, message: &Message, request: &Request) {
        let (datapath_id, generation) = (self.datapath_id, self.generation);
        let session = self.session(id);
        let mut body = Vec::new();
        match *request {
            Request::Barrier => {}
            Request::Echo => body.put_slice(message.body),
            Request::Features => features::put_switch(&mut body, datapath_id),
            Request::GetConfig => body.put_u32(session.miss_send_len.into()),
            Request::QueueConfig { port } => body.put_u64(u64::from(port) << 32),
            Request::GetAsync => session.subscriptions.iter().for_each(|&m| body.put_u32(m)),
            Request::Role { .. } => {
                body.put_u64((session.role as u64) << 32);
                body.put_u64(generation.unwrap_or(u64::MAX));
            }
            Request::SetConfig { miss_send_len } => return session.miss_send_len = miss_send_len,
            Request::SetAsync(masks) => return session.subscriptions = masks,
            _ => return,
        }
        put_message(&mut session.output, message.kind + 1, message.xid, |out| {
            out.extend(body)
        });
    }

    fn claim_role(&mut self, id: SessionId, role: u32, generation: u64) -> Decoded<()> {
        let role = match role {
            0 => return Ok(()),
            1 => Role::Equal,
            2 => Role::Master,
            3 => Role::Slave,
            _ => return Err(ErrorCode::ROLE_UNKNOWN),
        };
        if role != Role::Equal {
            if (self.generation).is_some_and(|latest| (generation.wrapping_sub(latest) as i64) < 0)
            {
                return Err(ErrorCode::ROLE_STALE);
            }
            self.generation = Some(generation);
        }
        if role == Role::Master {
            let masters = self
                .sessions
                .values_mut()
                .filter(|s| s.role == Role::Master);
            masters.for_each(|deposed| deposed.role = Role::Slave);
        }
        self.session(id).role = role;
        Ok(())
    }
}
