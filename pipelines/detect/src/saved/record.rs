//! One connection in a file, in postcard's wire format.
//!
//! These types are that format: a change to their fields or to their order needs a new version.

use std::borrow::Cow;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};
use weir_measure::Timestamp;
use weir_packet::Tenant;
use weir_packet::header::ip_proto;
use weir_protocols::{AppProto, Position, Recognition, Session};
use weir_stream::{Key, OpenConnection, Roles, Side, Tuple};

use super::BuildId;
use crate::Engine;
use crate::decision::Kind;
use crate::engine::Fingerprint;
use crate::reload::Generation;
use crate::state::State;

#[derive(Serialize, Deserialize)]
pub(super) struct Record<'a> {
    /// The seconds from the file's date until it times out.
    pub lifetime: u32,
    pub client: SocketAddr,
    pub server: SocketAddr,
    pub ip_protocol: u8,
    pub tenant: u64,
    pub are_roles_guessed: bool,
    pub is_two_way: bool,
    #[serde(borrow)]
    pub protocol: Protocol<'a>,
    #[serde(with = "PositionFormat")]
    pub position: Position,
    #[serde(with = "KindFormat")]
    pub decision: Kind,
    pub rules: [Option<DecidingRule>; 2],
    pub flowbits: Cow<'a, [u64]>,
    pub flowints: Cow<'a, [(u64, u32)]>,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Protocol<'a> {
    Pending,
    Failed,
    Named(&'a str),
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Position")]
enum PositionFormat {
    BetweenMessages,
    WithinMessage,
    Encrypted,
    Stopped,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Kind")]
enum KindFormat {
    None,
    Bypass,
    Pass,
    PassAndLog,
    Block,
    PinnedBlock,
}

/// A rule that a block or a pass rests on.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct DecidingRule {
    fingerprint: Fingerprint,
    /// The executable that made the fingerprint. Another has to go by the rule's `gid` and `sid`.
    build: u32,
    key: Option<u32>,
}

pub(super) fn lifetime(expires: Timestamp, now: Timestamp) -> u32 {
    expires.since(now).as_secs().try_into().unwrap_or(u32::MAX)
}

impl<'a> Record<'a> {
    pub fn of(
        connection: &OpenConnection<'a, State>,
        engine: &Engine,
        build: BuildId,
        now: Timestamp,
    ) -> Self {
        let &OpenConnection {
            key,
            roles,
            state,
            expires,
            ..
        } = connection;
        let (tuple, detail) = (
            key.tuple(roles.client == Side::High),
            state.detail.as_deref(),
        );
        let mut rules = state.decision.rules().map(|fingerprint| DecidingRule {
            fingerprint,
            build: build.0,
            key: engine.key_of(fingerprint),
        });
        Self {
            lifetime: lifetime(expires, now),
            client: (tuple.src, tuple.src_port).into(),
            server: (tuple.dst, tuple.dst_port).into(),
            ip_protocol: tuple.protocol,
            tenant: key.tenant().to_bits(),
            are_roles_guessed: roles.are_guessed,
            is_two_way: roles.is_two_way,
            protocol: match state.session.protocol() {
                Recognition::Pending => Protocol::Pending,
                Recognition::Failed => Protocol::Failed,
                Recognition::Known(protocol) => Protocol::Named(protocol.name()),
            },
            position: state.session.position(),
            decision: state.decision.kind(),
            rules: [rules.next(), rules.next()],
            flowbits: detail.map_or(&[][..], |it| &it.bits).into(),
            flowints: detail.map_or(&[][..], |it| &it.numbers).into(),
        }
    }

    /// The first record, and what follows it.
    pub fn read(bytes: &'a [u8]) -> Option<(Self, &'a [u8])> {
        postcard::take_from_bytes(bytes).ok()
    }

    pub fn write(&self, file: &mut Vec<u8>) {
        postcard::to_io(self, file).expect("a vector takes any bytes");
    }

    pub fn key_and_roles(&self) -> (Key, Roles) {
        let tenant = Tenant::from_bits(self.tenant);
        let tuple = Tuple {
            src: self.client.ip(),
            dst: self.server.ip(),
            src_port: self.client.port(),
            dst_port: self.server.port(),
            protocol: self.ip_protocol,
            vlans: tenant.vlans(),
        };
        let (key, is_swapped) = Key::of(&tuple, tenant);
        let roles = Roles {
            client: if is_swapped { Side::High } else { Side::Low },
            are_guessed: self.are_roles_guessed,
            is_two_way: self.is_two_way,
        };
        (key, roles)
    }

    pub fn into_state(self, engine: &Engine, build: BuildId) -> State {
        let protocol = match self.protocol {
            Protocol::Pending => Recognition::Pending,
            Protocol::Failed => Recognition::Failed,
            Protocol::Named(name) => (AppProto::ALL.iter().find(|it| it.name() == name))
                .map_or(Recognition::Failed, |&it| Recognition::Known(it)),
        };
        let mut state = State::default();
        state.session = Session::resume(protocol, self.position, self.ip_protocol == ip_proto::TCP);
        state.generations = [Generation::NONE; 2];
        let fingerprint = |rule: DecidingRule| {
            let key = rule.key.filter(|_| rule.build != build.0);
            key.and_then(|key| engine.fingerprint_of(key, self.decision.disposition()))
                .unwrap_or(rule.fingerprint)
        };
        for rule in self.rules {
            state.decision.add(self.decision, rule.map(fingerprint));
        }
        if !self.flowbits.is_empty() || !self.flowints.is_empty() {
            let detail = state.detail();
            (detail.bits, detail.numbers) = (self.flowbits.into(), self.flowints.into());
        }
        state.update_memuse();
        state
    }
}
