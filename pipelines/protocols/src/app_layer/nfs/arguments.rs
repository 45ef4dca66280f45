//! The arguments and results of NFS 2 (RFC 1094) and 3 (RFC 1813), in terms that version 4 shares.
//!
//! Functions read no further than they must, stop before a file's data, and give `None` if they need more
//! bytes.

use super::xdr::Field::Words;
use super::xdr::{WORD, Xdr};
use crate::cursor::Cursor;

pub(super) const NULL: u32 = 0;
pub(super) const GETATTR: u32 = 1;
pub(super) const FILE_SYNC: u32 = 2;

const V2_HANDLE: usize = 32;
const V2_ATTRIBUTES: usize = 17;
/// The place of a file's size among them.
const V2_SIZE: usize = 5;
const V3_ATTRIBUTES: usize = 21;
const MAX_HANDLE: usize = 128;
const MAX_NAME: usize = 1024;

/// The file that a call is about: a handle, and perhaps a name in that directory.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Target {
    pub(super) handle: Vec<u8>,
    pub(super) name: Vec<u8>,
}

impl Target {
    pub(super) fn new(handle: &[u8], name: &[u8]) -> Self {
        Self {
            handle: handle[..handle.len().min(MAX_HANDLE)].to_vec(),
            name: name[..name.len().min(MAX_NAME)].to_vec(),
        }
    }

    pub(super) fn heap_bytes(&self) -> usize {
        self.handle.capacity() + self.name.capacity()
    }
}

/// What a call does, as far as files and their names go.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Action {
    #[default]
    Other,
    /// Its reply has the handle of its name.
    Lookup,
    /// The same, for a new file.
    Create,
    /// The same, for a name that an earlier operation gave. It is no transaction.
    GetHandle,
    /// Its reply has the names and handles in a directory.
    List,
    Read {
        offset: u64,
    },
    /// Its `len` bytes follow. If they are stable, no commit will.
    Write {
        offset: u64,
        len: usize,
        is_stable: bool,
    },
    /// It ends the writing of its file.
    Commit,
    /// It ends the reading too.
    Close,
}

#[derive(Debug, Default)]
pub(super) struct Arguments<'a> {
    pub(super) target: Target,
    pub(super) action: Action,
    pub(super) new_name: Option<&'a [u8]>,
}

impl<'a> Arguments<'a> {
    pub(super) fn new(target: Target, action: Action) -> Self {
        Self {
            target,
            action,
            new_name: None,
        }
    }

    pub(super) fn read(version: u32, procedure: u32, call: &mut Cursor<'a>) -> Option<Self> {
        let by_handle = |call: &mut Cursor<'a>| Some(Target::new(handle(version, call)?, &[]));
        let by_name =
            |call: &mut Cursor<'a>| Some(Target::new(handle(version, call)?, call.opaque()?));
        Some(match (version, procedure) {
            // ACCESS
            (3, 4) => Self::new(by_handle(call)?, Action::Other),
            (2, 4) | (3, 3) => Self::new(by_name(call)?, Action::Lookup),
            (2, 9) | (3, 8) => Self::new(by_name(call)?, Action::Create),
            // REMOVE, MKDIR and RMDIR
            (2, 10 | 14 | 15) | (3, 9 | 12 | 13) => Self::new(by_name(call)?, Action::Other),
            // RENAME
            (2, 11) | (3, 14) => Self {
                target: by_name(call)?,
                action: Action::Other,
                new_name: Some(handle(version, call).and_then(|_| call.opaque())?),
            },
            (2, 6) => Self::new(
                by_handle(call)?,
                Action::Read {
                    offset: call.u32()?.into(),
                },
            ),
            (3, 6) => Self::new(
                by_handle(call)?,
                Action::Read {
                    offset: call.hyper()?,
                },
            ),
            (2, 8) => {
                let (target, _begin, offset) = (by_handle(call)?, call.u32()?, call.u32()?.into());
                let (_total, len) = (call.u32()?, call.length(WORD)?);
                Self::new(
                    target,
                    Action::Write {
                        offset,
                        len,
                        is_stable: true,
                    },
                )
            }
            (3, 7) => {
                let (target, offset, _count) = (by_handle(call)?, call.hyper()?, call.u32()?);
                let (is_stable, len) = (call.u32()? == FILE_SYNC, call.length(WORD)?);
                Self::new(
                    target,
                    Action::Write {
                        offset,
                        len,
                        is_stable,
                    },
                )
            }
            (3, 17) => Self::new(by_handle(call)?, Action::List),
            (3, 21) => Self::new(by_handle(call)?, Action::Commit),
            _ => Self::default(),
        })
    }
}

/// What a call that succeeded has brought.
#[derive(Clone, Copy, Debug)]
pub(super) enum Results<'a> {
    None,
    Handle(&'a [u8]),
    /// So many bytes of the file follow.
    Data {
        len: usize,
        is_last: bool,
    },
    /// The entries of a directory follow.
    Entries,
}

impl<'a> Results<'a> {
    /// Reads what follows the status.
    pub(super) fn read(version: u32, action: Action, reply: &mut Cursor<'a>) -> Option<Self> {
        Some(match (version, action) {
            (3, Action::Create) if !reply.boolean()? => Self::None,
            (_, Action::Lookup | Action::Create) => Self::Handle(handle(version, reply)?),
            (2, Action::Read { offset }) => {
                let attributes = reply.take(V2_ATTRIBUTES * WORD)?;
                let size = Cursor(&attributes[V2_SIZE * WORD..]).u32()?;
                let len = reply.length(WORD)?;
                Self::Data {
                    len,
                    is_last: offset + len as u64 >= size.into(),
                }
            }
            (_, Action::Read { .. }) => {
                skip_attributes(reply)?;
                let (_count, is_last) = (reply.u32()?, reply.boolean()?);
                Self::Data {
                    len: reply.length(WORD)?,
                    is_last,
                }
            }
            (_, Action::List) => {
                skip_attributes(reply)?;
                let _verifier = reply.hyper()?;
                Self::Entries
            }
            _ => Self::None,
        })
    }
}

/// The next entry of a reply to READDIRPLUS, if there is one. Its handle may be empty.
pub(super) fn entry(reply: &mut Cursor<'_>) -> Option<Option<Target>> {
    if !reply.boolean()? {
        return Some(None);
    }
    let (_file_id, name, _cookie) = (reply.hyper()?, reply.opaque()?, reply.hyper()?);
    skip_attributes(reply)?;
    let handle = if reply.boolean()? {
        reply.opaque()?
    } else {
        &[]
    };
    Some(Some(Target::new(handle, name)))
}

fn handle<'a>(version: u32, message: &mut Cursor<'a>) -> Option<&'a [u8]> {
    match version {
        2 => message.take(V2_HANDLE),
        _ => message.opaque(),
    }
}

fn skip_attributes(reply: &mut Cursor<'_>) -> Option<()> {
    let words = if reply.boolean()? { V3_ATTRIBUTES } else { 0 };
    reply.skip(&[Words(words)])
}
