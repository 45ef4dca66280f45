//! Roles: at most one peer is the master, and a slave changes nothing.

use bytes::BufMut;

use super::{Agent, SessionId};
use crate::Datapath;
use crate::session::Role;
use crate::wire::subscriptions::Event;
use crate::wire::{Decoded, ErrorCode, Heading, ONF, Type, Version, kind};

/// The reason for which a peer is told of its role: another has become the master.
const DEPOSED: u8 = 0;
const ONF_ROLE_STATUS: Type = Type::Vendor(ONF, 1911);

fn put_role(out: &mut Vec<u8>, role: Role, generation: Option<u64>) {
    out.put_u64((role as u64) << 32);
    out.put_u64(generation.unwrap_or(u64::MAX));
}

impl<D: Datapath> Agent<D> {
    /// Nicira's request has no generation, and its reply counts roles from 0.
    pub(super) fn claim_role(
        &mut self,
        id: SessionId,
        reply: Heading,
        role: u32,
        generation: Option<u64>,
    ) -> Decoded<()> {
        match role {
            0 => {}
            1 => self.session(id).role = Role::Equal,
            2 => self.take_role(id, Role::Master, generation)?,
            3 => self.take_role(id, Role::Slave, generation)?,
            _ => return Err(ErrorCode::RoleUnknown),
        }
        let latest = self.generation;
        let session = self.session(id);
        reply.put(&mut session.output, |out| match generation {
            Some(_) => put_role(out, session.role, latest),
            None => out.put_u32(session.role as u32 - 1),
        });
        Ok(())
    }

    fn take_role(&mut self, id: SessionId, role: Role, generation: Option<u64>) -> Decoded<()> {
        let is_stale = |(new, latest): (u64, u64)| (new.wrapping_sub(latest) as i64) < 0;
        if generation.zip(self.generation).is_some_and(is_stale) {
            return Err(ErrorCode::RoleStale);
        }
        self.generation = generation.or(self.generation);
        let others = self.sessions.iter_mut().filter(|other| *other.0 != id);
        for (_, other) in others.filter(|it| role == Role::Master && it.1.role == role) {
            other.role = Role::Slave;
            let kind = match other.dialect.version {
                _ if !other.wants(Event::RoleStatus, DEPOSED) => continue,
                Version::V10 => continue,
                Version::V13 => ONF_ROLE_STATUS,
                _ => Type::Plain(kind::ROLE_STATUS),
            };
            other.announce(Event::RoleStatus, |out, dialect| {
                let status = Heading::event(dialect.version, kind);
                status.put(out, |out| put_role(out, Role::Slave, self.generation));
            });
        }
        self.session(id).role = role;
        Ok(())
    }
}
