//! The operations of NFS 4 (RFC 7530, 8881 and 7862).
//!
//! An operation has no length, so the next can be found only if its layout is known. Functions give `None`
//! if they need more bytes, and change nothing until they have them.

use super::arguments::{Action, Arguments, FILE_SYNC, Results, Target};
use super::xdr::Field::{self, Bitmap, Opaque, Words};
use super::xdr::{WORD, Xdr};
use crate::cursor::Cursor;

/// The one procedure besides NULL.
pub(super) const COMPOUND: u32 = 1;

const CLOSE: u32 = 4;
const COMMIT: u32 = 5;
const CREATE: u32 = 6;
const GETFH: u32 = 10;
const LOCK: u32 = 12;
const LOOKUP: u32 = 15;
const LOOKUPP: u32 = 16;
const OPEN: u32 = 18;
const PUTFH: u32 = 22;
const PUTPUBFH: u32 = 23;
const PUTROOTFH: u32 = 24;
const READ: u32 = 25;
const REMOVE: u32 = 28;
const RESTOREFH: u32 = 31;
const SAVEFH: u32 = 32;
const WRITE: u32 = 38;
const READ_PLUS: u32 = 68;

type Layout = &'static [Field];

const STATE_ID: Field = Words(4);
const CHANGE_INFO: Field = Words(5);
const ATTRIBUTES: Layout = &[Bitmap, Opaque];

/// The layouts of the arguments and, if it is fixed, the results of an operation that is passed over.
#[rustfmt::skip]
fn layouts(operation: u32) -> Option<(Layout, Option<Layout>)> {
    Some(match operation {
        3       => (&[Words(1)],                 Some(&[Words(2)])),                 // ACCESS
        7 | 30  => (&[Words(2)],                 Some(&[])),                         // DELEGPURGE, RENEW
        8 | 45  => (&[STATE_ID],                 Some(&[])),                         // DELEGRETURN, FREE_STATEID
        9       => (&[Bitmap],                   Some(ATTRIBUTES)),                  // GETATTR
        11      => (&[Opaque],                   Some(&[CHANGE_INFO])),              // LINK
        13      => (&[Words(7), Opaque],         Some(&[])),                         // LOCKT
        14      => (&[Words(10)],                Some(&[STATE_ID])),                 // LOCKU
        17 | 37 => (ATTRIBUTES,                  Some(&[])),                         // NVERIFY, VERIFY
        19 | 58 => (&[Words(1)],                 Some(&[])),                         // OPENATTR, RECLAIM_COMPLETE
        20      => (&[Words(5)],                 Some(&[STATE_ID])),                 // OPEN_CONFIRM
        21      => (&[Words(7)],                 Some(&[STATE_ID])),                 // OPEN_DOWNGRADE
        26      => (&[Words(6), Bitmap],         None),                              // READDIR
        27      => (&[],                         Some(&[Opaque])),                   // READLINK
        29      => (&[Opaque, Opaque],           Some(&[CHANGE_INFO, CHANGE_INFO])), // RENAME
        33      => (&[Opaque],                   None),                              // SECINFO
        34      => (&[STATE_ID, Bitmap, Opaque], Some(&[Bitmap])),                   // SETATTR
        36      => (&[Words(4)],                 Some(&[])),                         // SETCLIENTID_CONFIRM
        39      => (&[Words(2), Opaque],         Some(&[])),                         // RELEASE_LOCKOWNER
        50      => (&[Words(14)],                None),                              // LAYOUTGET
        52      => (&[Words(1)],                 None),                              // SECINFO_NO_NAME
        53      => (&[Words(8)],                 Some(&[Words(9)])),                 // SEQUENCE
        59 | 62 => (&[Words(8)],                 Some(&[])),                         // ALLOCATE, DEALLOCATE
        69      => (&[Words(7)],                 Some(&[Words(3)])),                 // SEEK
        71      => (&[Words(14)],                Some(&[])),                         // CLONE
        72      => (&[Opaque],                   Some(&[Opaque])),                   // GETXATTR
        73      => (&[Words(1), Opaque, Opaque], Some(&[CHANGE_INFO])),              // SETXATTR
        75      => (&[Opaque],                   Some(&[CHANGE_INFO])),              // REMOVEXATTR
        _ => return None,
    })
}

/// What an operation comes to, in a call or in a reply.
#[derive(Debug)]
pub(super) enum Operation<T> {
    /// It is a call in its own right, or the reply to one.
    Followed(T),
    Skipped,
    /// Nothing after it can be read.
    Unknown,
}

/// The files that the operations of one call pass to each other. One that was reached by name has no handle.
#[derive(Debug, Default)]
pub(super) struct FileHandles {
    current: Target,
    saved: Target,
}

impl FileHandles {
    pub(super) fn heap_bytes(&self) -> usize {
        self.current.heap_bytes() + self.saved.heap_bytes()
    }

    /// Reads the arguments of `operation`.
    pub(super) fn read<'a>(
        &mut self,
        operation: u32,
        call: &mut Cursor<'a>,
    ) -> Option<Operation<Arguments<'a>>> {
        let followed = |target, action| Some(Operation::Followed(Arguments::new(target, action)));
        match operation {
            CLOSE => {
                call.skip(&[Words(1), STATE_ID])?;
                return followed(self.current.clone(), Action::Close);
            }
            COMMIT => {
                call.skip(&[Words(3)])?;
                return followed(self.current.clone(), Action::Commit);
            }
            CREATE => {
                let name = created_name(call)?;
                let directory = std::mem::replace(&mut self.current, Target::new(&[], name));
                return followed(Target::new(&directory.handle, name), Action::Other);
            }
            GETFH if self.current.name.is_empty() => {}
            GETFH => return followed(self.current.clone(), Action::GetHandle),
            READ | READ_PLUS => {
                call.skip(&[STATE_ID])?;
                let (offset, _count) = (call.hyper()?, call.u32()?);
                return followed(self.current.clone(), Action::Read { offset });
            }
            REMOVE => return followed(Target::new(&[], call.opaque()?), Action::Other),
            WRITE => {
                call.skip(&[STATE_ID])?;
                let (offset, is_stable) = (call.hyper()?, call.u32()? == FILE_SYNC);
                let len = call.length(WORD)?;
                return followed(
                    self.current.clone(),
                    Action::Write {
                        offset,
                        len,
                        is_stable,
                    },
                );
            }
            LOCK => {
                call.skip(&[Words(6)])?;
                let owner: Layout = if call.boolean()? {
                    &[Words(8), Opaque]
                } else {
                    &[Words(5)]
                };
                call.skip(owner)?;
            }
            LOOKUP => self.current = Target::new(&[], call.opaque()?),
            OPEN => match opened_name(call)? {
                [] => {}
                name => self.current = Target::new(&[], name),
            },
            PUTFH => self.current = Target::new(call.opaque()?, &[]),
            LOOKUPP | PUTPUBFH | PUTROOTFH => self.current = Target::default(),
            RESTOREFH => self.current.clone_from(&self.saved),
            SAVEFH => self.saved.clone_from(&self.current),
            _ => match layouts(operation) {
                Some((arguments, _)) => call.skip(arguments)?,
                None => return Some(Operation::Unknown),
            },
        }
        Some(Operation::Skipped)
    }
}

fn created_name<'a>(call: &mut Cursor<'a>) -> Option<&'a [u8]> {
    match call.u32()? {
        // A device's numbers, and a link's text.
        3 | 4 => call.skip(&[Words(2)])?,
        5 => call.skip(&[Opaque])?,
        _ => {}
    }
    let name = call.opaque()?;
    call.skip(ATTRIBUTES)?;
    Some(name)
}

/// It is empty if the current file is opened.
fn opened_name<'a>(call: &mut Cursor<'a>) -> Option<&'a [u8]> {
    call.skip(&[Words(5), Opaque])?;
    let creates = call.boolean()?;
    if creates {
        // An exclusive mode has a verifier.
        match call.u32()? {
            2 => call.skip(&[Words(2)])?,
            3 => call.skip(&[Words(2), Bitmap, Opaque])?,
            _ => call.skip(ATTRIBUTES)?,
        }
    }
    let (before, has_name): (Layout, bool) = match call.u32()? {
        0 | 3 => (&[], true),      // CLAIM_NULL, CLAIM_DELEGATE_PREV
        1 => (&[Words(1)], false), // CLAIM_PREVIOUS
        2 => (&[STATE_ID], true),  // CLAIM_DELEGATE_CUR
        5 => (&[STATE_ID], false), // CLAIM_DELEG_CUR_FH
        _ => (&[], false),
    };
    call.skip(before)?;
    if has_name { call.opaque() } else { Some(&[]) }
}

/// Reads the results of an `operation` that succeeded.
pub(super) fn results<'a>(
    operation: u32,
    reply: &mut Cursor<'a>,
) -> Option<Operation<Results<'a>>> {
    let followed = |results| Some(Operation::Followed(results));
    let (layout, is_followed): (Layout, bool) = match operation {
        GETFH => return followed(Results::Handle(reply.opaque()?)),
        READ | READ_PLUS => {
            let is_last = reply.boolean()?;
            // A sparse file may come in several segments, and only a lone one of data is read.
            match if operation == READ {
                None
            } else {
                Some(reply.u32()?)
            } {
                None => {}
                Some(0) => return followed(Results::Data { len: 0, is_last }),
                Some(1) if reply.u32()? == 0 => reply.skip(&[Words(2)])?,
                Some(_) => return Some(Operation::Unknown),
            }
            return followed(Results::Data {
                len: reply.length(WORD)?,
                is_last,
            });
        }
        OPEN => return skip_opened(reply).map(|()| Operation::Skipped),
        CLOSE | WRITE => (&[Words(4)], true),
        COMMIT => (&[Words(2)], true),
        CREATE => (&[CHANGE_INFO, Bitmap], true),
        REMOVE => (&[CHANGE_INFO], true),
        LOCK => (&[STATE_ID], false),
        LOOKUP | LOOKUPP | PUTFH | PUTPUBFH | PUTROOTFH | RESTOREFH | SAVEFH => (&[], false),
        _ => match layouts(operation) {
            Some((_, Some(results))) => (results, false),
            _ => return Some(Operation::Unknown),
        },
    };
    reply.skip(layout)?;
    if is_followed {
        followed(Results::None)
    } else {
        Some(Operation::Skipped)
    }
}

fn skip_opened(reply: &mut Cursor<'_>) -> Option<()> {
    reply.skip(&[STATE_ID, CHANGE_INFO, Words(1), Bitmap])?;
    // A delegation to read, one to write, or a reason why there is none.
    match reply.u32()? {
        1 => reply.skip(&[STATE_ID, Words(4), Opaque]),
        2 => reply.skip(&[STATE_ID, Words(7), Opaque]),
        3 if matches!(reply.u32()?, 1 | 2) => reply.skip(&[Words(1)]),
        _ => Some(()),
    }
}
