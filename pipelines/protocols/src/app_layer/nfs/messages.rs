//! Reads a message an item at a time: its header, an operation of version 4, or an entry of a directory.
//!
//! A file's data lie between items, so no message has to be held. Functions give `None` if an item is not
//! whole, and have then changed nothing.

use weir_stream::Direction::{self, ToClient, ToServer};

use super::arguments::{self, Action, Arguments, NULL, Results};
use super::calls::{Calls, are_names_wanted};
use super::compound::{self, COMPOUND, FileHandles, Operation};
use super::record;
use super::rpc::{self, CallHeader, Outcome, Protection};
use super::xdr::Field::{Opaque, Words};
use super::xdr::Xdr;
use crate::cursor::Cursor;
use crate::messages::transact;
use crate::parser::Sink;
use crate::{Event, Limit};

/// What follows an item.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Next {
    /// The length of a chunk of a file.
    pub(super) data: Option<usize>,
    /// After that, nothing in the message is of use.
    pub(super) is_done: bool,
}

impl Next {
    pub(super) const DONE: Self = Self {
        data: None,
        is_done: true,
    };
    const ITEM: Self = Self {
        data: None,
        is_done: false,
    };

    fn after_call(action: Action, is_done: bool) -> Self {
        match action {
            Action::Write { len, .. } => Self {
                data: Some(len),
                is_done,
            },
            _ => Self {
                data: None,
                is_done,
            },
        }
    }

    fn after_reply(results: Results<'_>, is_done: bool) -> Self {
        match results {
            Results::Data { len, .. } => Self {
                data: Some(len),
                is_done,
            },
            _ => Self {
                data: None,
                is_done,
            },
        }
    }
}

/// A call of version 4 whose operations are being read.
#[derive(Debug)]
struct CompoundCall {
    header: CallHeader,
    left: u32,
    files: FileHandles,
}

/// A reply whose header has been read.
#[derive(Clone, Copy, Debug)]
enum Reply {
    Compound {
        xid: u32,
        outcome: Outcome,
        left: u32,
    },
    Entries,
}

#[derive(Debug, Default)]
pub(super) struct Messages {
    pub(super) calls: Calls,
    call: Option<CompoundCall>,
    reply: Option<Reply>,
    /// The version of the latest call to NFS.
    pub(super) version: u32,
}

fn report_unread(direction: Direction, sink: &mut Sink<'_>) -> Next {
    transact(direction, sink, |half| half.reach(Limit::Parts));
    Next::DONE
}

fn report(direction: Direction, event: Event, sink: &mut Sink<'_>) -> Next {
    sink.transactions.report(direction, event);
    Next::DONE
}

impl Messages {
    pub(super) fn heap_bytes(&self) -> usize {
        self.calls.heap_bytes() + self.call.as_ref().map_or(0, |call| call.files.heap_bytes())
    }

    pub(super) fn item(
        &mut self,
        direction: Direction,
        item: &mut Cursor<'_>,
        sink: &mut Sink<'_>,
    ) -> Option<Next> {
        match (direction, self.reply) {
            (ToServer, _) if self.call.is_some() => self.operation(item, sink),
            (ToClient, Some(Reply::Entries)) => self.entry(item),
            (ToClient, Some(Reply::Compound { xid, outcome, left })) => {
                let next = self.result(xid, item, sink)?;
                let left = left.saturating_sub(1);
                self.reply = Some(Reply::Compound { xid, outcome, left });
                let is_done = next.is_done || left == 0 || self.calls.awaiting(xid).is_none();
                Some(Next { is_done, ..next })
            }
            _ => match (item.u32()?, item.u32()?, direction) {
                (xid, rpc::CALL, ToServer) => self.call(xid, item, sink),
                (xid, rpc::REPLY, ToClient) => self.reply(xid, item, sink),
                // Since version 4.1, a server's callbacks share the connection.
                (_, rpc::CALL | rpc::REPLY, _) => Some(Next::DONE),
                _ => Some(report(direction, Event::NfsMalformed, sink)),
            },
        }
    }

    /// Ends a message. Operations that a reply has not come to have the outcome of the whole.
    pub(super) fn end(&mut self, direction: Direction, sink: &mut Sink<'_>) {
        if direction == ToServer {
            self.call = None;
        } else if let Some(Reply::Compound { xid, outcome, .. }) = self.reply.take() {
            while self.calls.awaiting(xid).is_some() {
                self.calls.answer(xid, outcome, Results::None, sink);
            }
        }
    }

    fn call(&mut self, xid: u32, call: &mut Cursor<'_>, sink: &mut Sink<'_>) -> Option<Next> {
        let header = CallHeader::read(xid, call, record::is_recorded(sink))?;
        if header.program != rpc::NFS {
            return Some(Next::DONE);
        }
        self.version = header.version;
        let is_readable = header.procedure != NULL && header.protection.open(call)?;
        let arguments = match header.version {
            2 | 3 if is_readable => Arguments::read(header.version, header.procedure, call)?,
            2 | 3 => Arguments::default(),
            4 if is_readable && header.procedure == COMPOUND => {
                // Its tag and its minor version.
                call.skip(&[Opaque, Words(1)])?;
                let (left, files) = (call.u32()?, FileHandles::default());
                self.call = Some(CompoundCall {
                    header,
                    left,
                    files,
                });
                return Some(Next {
                    data: None,
                    is_done: left == 0,
                });
            }
            4 => return Some(Next::DONE),
            1 => return Some(report(ToServer, Event::NfsUnsupportedVersion, sink)),
            _ => return Some(report(ToServer, Event::NfsNonExistingVersion, sink)),
        };
        let next = Next::after_call(arguments.action, true);
        self.calls.call(header, arguments, sink);
        Some(next)
    }

    fn operation(&mut self, call: &mut Cursor<'_>, sink: &mut Sink<'_>) -> Option<Next> {
        let (compound, procedure) = (self.call.as_mut()?, call.u32()?);
        let operation = compound.files.read(procedure, call)?;
        compound.left = compound.left.saturating_sub(1);
        let is_done = compound.left == 0;
        Some(match operation {
            Operation::Followed(arguments) => {
                let next = Next::after_call(arguments.action, is_done);
                let header = CallHeader {
                    procedure,
                    ..compound.header.clone()
                };
                self.calls.call(header, arguments, sink);
                next
            }
            Operation::Unknown if !is_done => report_unread(ToServer, sink),
            _ => Next {
                data: None,
                is_done,
            },
        })
    }

    fn reply(&mut self, xid: u32, reply: &mut Cursor<'_>, sink: &mut Sink<'_>) -> Option<Next> {
        let Some(call) = self.calls.awaiting(xid) else {
            // Its header is read only so that its frames can be found.
            return Outcome::read(reply, Protection::None, false).map(|_| Next::DONE);
        };
        let header = &call.header;
        let outcome = Outcome::read(reply, header.protection, header.procedure != NULL)?;
        if header.version == 4 {
            let left = match outcome {
                Outcome::Status(_) => reply.opaque().and_then(|_tag| reply.u32())?,
                _ => 0,
            };
            self.reply = Some(Reply::Compound { xid, outcome, left });
            return Some(Next {
                data: None,
                is_done: left == 0,
            });
        }
        let results = match outcome {
            Outcome::OK => Results::read(header.version, call.action, reply)?,
            _ => Results::None,
        };
        self.calls.answer(xid, outcome, results, sink);
        if matches!(results, Results::Entries) && are_names_wanted(sink) {
            self.reply = Some(Reply::Entries);
            return Some(Next::ITEM);
        }
        Some(Next::after_reply(results, true))
    }

    fn result(&mut self, xid: u32, reply: &mut Cursor<'_>, sink: &mut Sink<'_>) -> Option<Next> {
        let (procedure, status) = (reply.u32()?, reply.u32()?);
        let call = self.calls.awaiting(xid);
        let Some(call) = call.filter(|_| Outcome::Status(status) == Outcome::OK) else {
            return Some(Next::DONE);
        };
        Some(match compound::results(procedure, reply)? {
            Operation::Followed(results) if procedure == call.header.procedure => {
                self.calls.answer(xid, Outcome::OK, results, sink);
                Next::after_reply(results, false)
            }
            Operation::Followed(results) => Next::after_reply(results, false),
            Operation::Skipped => Next::ITEM,
            Operation::Unknown => report_unread(ToClient, sink),
        })
    }

    fn entry(&mut self, reply: &mut Cursor<'_>) -> Option<Next> {
        Some(arguments::entry(reply)?.map_or(Next::DONE, |file| {
            self.calls.name(file);
            Next::ITEM
        }))
    }
}
