//! The headers of ONC RPC (RFC 5531), with the credentials of AUTH_SYS and RPCSEC_GSS (RFC 2203).
//!
//! Functions give `None` if they need more bytes.

use super::xdr::Field::{Opaque, Words};
use super::xdr::Xdr;
use crate::cursor::Cursor;

pub(super) const CALL: u32 = 0;
pub(super) const REPLY: u32 = 1;
const VERSION: u32 = 2;

pub(super) const NFS: u32 = 100_003;
/// The program for access control lists, which shares NFS's connections.
const NFS_ACL: u32 = 100_227;

pub(super) const AUTH_NONE: u32 = 0;
const AUTH_SYS: u32 = 1;
const RPCSEC_GSS: u32 = 6;
const MAX_VERIFIER: u32 = 400;
const MAX_MACHINE_NAME: usize = 255;

const ACCEPTED: u32 = 0;
const SUCCESS: u32 = 0;

/// Whether these bytes start a call to NFS or, `on_port`, to its companion.
pub(super) fn starts_call(bytes: &[u8], on_port: bool) -> Option<bool> {
    let mut header = Cursor(bytes);
    let _xid = header.u32()?;
    if header.u32()? != CALL || header.u32()? != VERSION {
        return Some(false);
    }
    let program = header.u32()?;
    Some(program == NFS || on_port && program == NFS_ACL)
}

/// Whether these bytes start a reply that accepts its call.
pub(super) fn starts_reply(bytes: &[u8]) -> Option<bool> {
    let mut header = Cursor(bytes);
    let _xid = header.u32()?;
    Some(
        header.u32()? == REPLY
            && header.u32()? == ACCEPTED
            && header.u32()? <= RPCSEC_GSS
            && header.u32()? <= MAX_VERIFIER,
    )
}

/// What RPCSEC_GSS does to the arguments of a call and the results of its reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Protection {
    None,
    Integrity,
    Privacy,
}

impl Protection {
    fn of(flavor: u32, mut credentials: Cursor<'_>) -> Self {
        let service = credentials
            .skip(&[Words(3)])
            .and_then(|()| credentials.u32());
        match (flavor, service) {
            (RPCSEC_GSS, Some(2)) => Self::Integrity,
            (RPCSEC_GSS, Some(3)) => Self::Privacy,
            _ => Self::None,
        }
    }

    /// Moves to the arguments or results, and says whether they can be read.
    pub(super) fn open(self, message: &mut Cursor<'_>) -> Option<bool> {
        if self == Self::Integrity {
            let (_len, _sequence) = (message.u32()?, message.u32()?);
        }
        Some(self != Self::Privacy)
    }
}

/// The credentials of AUTH_SYS.
#[derive(Clone, Debug)]
pub(super) struct User {
    pub(super) machine_name: Vec<u8>,
    pub(super) uid: u32,
    pub(super) gid: u32,
}

impl User {
    fn read(mut credentials: Cursor<'_>) -> Option<Self> {
        let (_stamp, name) = (credentials.u32()?, credentials.opaque()?);
        Some(Self {
            machine_name: name[..name.len().min(MAX_MACHINE_NAME)].to_vec(),
            uid: credentials.u32()?,
            gid: credentials.u32()?,
        })
    }
}

#[derive(Clone, Debug)]
pub(super) struct CallHeader {
    pub(super) xid: u32,
    pub(super) program: u32,
    pub(super) version: u32,
    /// In version 4, that of the operation at hand.
    pub(super) procedure: u32,
    pub(super) flavor: u32,
    pub(super) protection: Protection,
    /// Only if it is recorded.
    pub(super) user: Option<User>,
}

impl CallHeader {
    /// Reads what follows the type of a message.
    pub(super) fn read(xid: u32, message: &mut Cursor<'_>, is_recorded: bool) -> Option<Self> {
        let _rpc_version = message.u32()?;
        let (program, version, procedure) = (message.u32()?, message.u32()?, message.u32()?);
        let (flavor, credentials) = (message.u32()?, Cursor(message.opaque()?));
        message.skip(&[Words(1), Opaque])?;
        let has_user = is_recorded && flavor == AUTH_SYS;
        Some(Self {
            xid,
            program,
            version,
            procedure,
            flavor,
            protection: Protection::of(flavor, credentials),
            user: has_user.then(|| User::read(credentials)).flatten(),
        })
    }
}

/// What became of a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    Denied,
    /// It was accepted, and has no results that can be read.
    Accepted,
    /// It was carried out, and NFS gave this status.
    Status(u32),
}

impl Outcome {
    pub(super) const OK: Self = Self::Status(0);

    /// Reads what follows the type of a reply, up to its status if it `has_results`.
    pub(super) fn read(
        message: &mut Cursor<'_>,
        protection: Protection,
        has_results: bool,
    ) -> Option<Self> {
        if message.u32()? != ACCEPTED {
            return Some(Self::Denied);
        }
        message.skip(&[Words(1), Opaque])?;
        Some(match message.u32()? {
            SUCCESS if !has_results => Self::OK,
            SUCCESS if protection.open(message)? => Self::Status(message.u32()?),
            _ => Self::Accepted,
        })
    }
}
