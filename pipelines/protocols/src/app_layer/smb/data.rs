//! Takes the data of a read or a write to its file or its pipe, piece by piece as it arrives.

use std::collections::VecDeque;
use std::ops::Range;

use weir_stream::Direction::{self, ToClient, ToServer};

use super::fields::Message;
use super::header::{FileId, Header, Version};
use super::settings::limits;
use super::smb1::WRITE_ANDX;
use super::state::{self, State};
use super::status::Status;
use super::transfer::Transfer;
use super::{SmbType, record};
use crate::app_layer::dcerpc::{Association, Carrier, starts_pdu};
use crate::json::{Object, Value};
use crate::messages::report;
use crate::parser::{Parser, Sink};
use crate::recent::remember;
use crate::transaction::{Files, TransactionId};
use crate::{Buffer, Config, Event, Transaction};

/// The most files in either direction, and the most pipes, that are followed at once. The oldest make way.
const MAX_OPEN: usize = 48;

/// Where a command has its data, and where in which file that belongs.
#[derive(Clone, Copy, Debug)]
pub(super) struct Block {
    pub(super) file: FileId,
    /// None if the command is for pipes only.
    pub(super) offset: Option<u64>,
    pub(super) at: usize,
    pub(super) len: usize,
}

/// A block that has begun to arrive.
#[derive(Clone, Copy, Debug)]
struct Arriving {
    header: Header,
    file: FileId,
    /// Of its next byte, unless it is for a pipe.
    offset: Option<u64>,
    /// How many bytes of the command come before it.
    padding: usize,
    left: usize,
}

#[derive(Debug, Default)]
pub(super) struct OpenFiles {
    /// By direction, as are the transfers.
    arriving: [Option<Arriving>; 2],
    transfers: [VecDeque<Transfer>; 2],
    /// Each with the header of its latest data.
    pipes: VecDeque<(FileId, Header, Association)>,
}

impl OpenFiles {
    pub(super) fn heap_bytes(&self) -> usize {
        let transfers = self.transfers.iter().map(|list| {
            list.capacity() * size_of::<Transfer>()
                + list.iter().map(Transfer::heap_bytes).sum::<usize>()
        });
        let pipes = self.pipes.iter().map(|pipe| pipe.2.heap_bytes());
        transfers.chain(pipes).sum::<usize>()
            + self.pipes.capacity() * size_of::<(FileId, Header, Association)>()
    }

    fn transfer(&mut self, file: FileId, direction: Direction) -> Option<&mut Transfer> {
        (self.transfers[direction.index()].iter_mut()).rfind(|it| it.file == file)
    }

    fn pipe(&mut self, file: FileId) -> Option<&mut Association> {
        Some(&mut self.pipes.iter_mut().rfind(|pipe| pipe.0 == file)?.2)
    }

    /// Whether `data` starts or continues a remote call.
    pub(super) fn is_call(&mut self, file: FileId, direction: Direction, data: &[u8]) -> bool {
        starts_pdu(data)
            || self
                .pipe(file)
                .is_some_and(|it| it.is_within_pdu(direction))
    }

    /// Takes note that a read has found the end of a file.
    pub(super) fn reach_end(&mut self, file: FileId) {
        if let Some(transfer) = self.transfer(file, ToClient) {
            transfer.ended_with = Some(Status::END_OF_FILE);
        }
    }

    /// Gives what was sent to a file before its id was known to that id.
    pub(super) fn renumber(&mut self, from: FileId, to: FileId) {
        let written = self.transfers[ToServer.index()]
            .iter_mut()
            .map(|it| &mut it.file);
        let ids = written.chain(self.pipes.iter_mut().map(|pipe| &mut pipe.0));
        let arriving = self.arriving[ToServer.index()]
            .iter_mut()
            .map(|it| &mut it.file);
        (ids.chain(arriving).filter(|id| **id == from)).for_each(|id| *id = to);
    }
}

/// The command that carries some of a remote call.
struct Pipe<'s> {
    header: Header,
    dialect: Option<&'s Value>,
}

impl Carrier for Pipe<'_> {
    const IS_PIPE: bool = true;

    fn wants_all(&self, sink: &Sink<'_>) -> bool {
        state::wants_all(sink)
    }

    fn begin(&self, sink: &mut Sink<'_>) -> TransactionId {
        let transaction = state::begin(&self.header, self.dialect, SmbType::Dcerpc, sink);
        if let Some(record) = record::of(transaction) {
            record.put("dcerpc", Object::with_capacity(8));
        }
        transaction.key()
    }

    fn annotate(&self, transaction: &mut Transaction, direction: Direction) {
        state::join(transaction, &self.header);
        if let (ToClient, Some(record)) = (direction, record::of(transaction)) {
            self.header.status.describe(record);
        }
    }

    fn stub_depth(config: &Config) -> Option<u64> {
        config.smb.stub_depth
    }
}

impl State {
    /// Whether a read or a write of `len` bytes is more than the server or the operator allows.
    pub(super) fn is_too_large(&self, direction: Direction, len: usize, sink: &Sink<'_>) -> bool {
        let negotiated = self.negotiated_sizes[direction.index()].unwrap_or(u64::MAX);
        len as u64 > negotiated.min(limits(sink.config, direction).size)
    }

    /// Reads as much of a block as `message` has. The rest goes to [`State::more_data`].
    pub(super) fn data(
        &mut self,
        header: &Header,
        message: Message<'_>,
        block: Block,
        sink: &mut Sink<'_>,
    ) {
        let Block { file, at, .. } = block;
        let (direction, len) = (
            header.direction,
            block.len.min(message.len.saturating_sub(at)),
        );
        if block.offset.is_some() && (len < block.len || self.is_too_large(direction, len, sink)) {
            let events = [
                Event::SmbWriteRequestTooLarge,
                Event::SmbReadResponseTooLarge,
            ];
            report(direction, events[direction.index()], sink);
        }
        if len == 0 {
            return;
        }
        let start = message.start.bytes(at, len).unwrap_or_default();
        let is_pipe = match self.trees.get(header.tree) {
            Some(tree) => tree.is_pipe,
            // It was connected before the stream was picked up, or an asynchronous response names none.
            None => {
                self.files.transfer(file, direction).is_none()
                    && self.files.is_call(file, direction, start)
            }
        };
        let offset = block.offset.filter(|_| !is_pipe);
        match offset {
            Some(offset) => self.announce_to_file(header, file, offset, len, sink),
            None => self.announce_to_pipe(header, file, sink),
        }
        self.files.arriving[direction.index()] = Some(Arriving {
            header: *header,
            file,
            offset,
            padding: at,
            left: len,
        });
        self.more_data(direction, message.start.0, sink);
    }

    fn announce_to_pipe(&mut self, header: &Header, file: FileId, sink: &Sink<'_>) {
        let buffers = [Buffer::DceInterface, Buffer::DceOpnum, Buffer::DceStubData];
        if let Some((_, latest, association)) = self.files.pipes.iter_mut().rfind(|it| it.0 == file)
        {
            *latest = *header;
            association.resume(header.direction);
        } else if sink.wants_any(&buffers) || state::wants_all(sink) {
            let pipe = (file, *header, Association::default());
            remember(&mut self.files.pipes, pipe, MAX_OPEN);
        }
    }

    fn announce_to_file(
        &mut self,
        header: &Header,
        file: FileId,
        offset: u64,
        len: usize,
        sink: &mut Sink<'_>,
    ) {
        let direction = header.direction;
        if self.files.transfer(file, direction).is_none() {
            if !Files::are_wanted(sink.wanted) && !state::wants_all(sink) {
                return;
            }
            let id = self.begin_file(header, file, sink);
            let transfer = Transfer::new(
                file,
                header,
                self.names.get(file).cloned(),
                id,
                offset,
                sink,
            );
            let transfers = &mut self.files.transfers[direction.index()];
            if let Some(oldest) = remember(transfers, transfer, MAX_OPEN) {
                oldest.end(sink);
            }
        }
        let transfers = &self.files.transfers[direction.index()];
        let queued = transfers.iter().map(Transfer::queued).sum();
        // All that goes through a pipe is at offset 0, and a tree that is not known may hold pipes.
        let may_be_pipe = offset == 0 && self.trees.get(header.tree).is_none();
        if let Some(transfer) = self.files.transfer(file, direction)
            && let Some(event) = transfer.announce(offset, len, queued, sink)
            && !may_be_pipe
        {
            transfer.raise(event, sink);
        }
    }

    /// The record is as Suricata writes it: SMB 1's has no ids, and that of a write in SMB 2 no share.
    fn begin_file(&self, header: &Header, file: FileId, sink: &mut Sink<'_>) -> TransactionId {
        let mut shown = *header;
        let mut share = self
            .trees
            .get(header.tree)
            .map(|tree| record::share(header.version, &tree.path));
        let mut name = self.name(file);
        match (header.version, header.direction) {
            (Version::Smb1, ToServer) => {
                (shown.session, shown.tree, shown.command) = (0, 0, WRITE_ANDX)
            }
            (Version::Smb1, ToClient) => (shown.session, shown.tree) = (0, 0),
            (Version::Smb2, ToServer) => {
                (share, name) = (None, self.names.get(file).map_or(&[][..], Vec::as_slice))
            }
            (Version::Smb2, ToClient) => {}
        }
        let transaction = state::begin(&shown, self.dialect.as_ref(), SmbType::File, sink);
        transaction.end(header.direction.opposite());
        if let Some(record) = record::of(transaction) {
            record.put("filename", name);
            record.put("share", share.unwrap_or_default());
            record.put("fuid", record::fuid(header.version, Some(file)));
        }
        transaction.key()
    }

    /// Takes the next bytes of the command whose block is arriving, if there is one.
    pub(super) fn more_data(&mut self, direction: Direction, bytes: &[u8], sink: &mut Sink<'_>) {
        if let Some((block, range)) = self.advance(direction, bytes.len()) {
            self.deliver(&block, Some(&bytes[range.clone()]), range.len(), sink);
        }
    }

    /// Takes note that so many of them are missing.
    pub(super) fn lose_data(&mut self, direction: Direction, len: usize, sink: &mut Sink<'_>) {
        if let Some((block, range)) = self.advance(direction, len) {
            self.deliver(&block, None, range.len(), sink);
        }
    }

    /// Passes `len` bytes of a command. Returns its block as it stood, and those of them that are in it.
    fn advance(&mut self, direction: Direction, len: usize) -> Option<(Arriving, Range<usize>)> {
        let slot = &mut self.files.arriving[direction.index()];
        let block = slot.as_mut()?;
        let (before, padding) = (*block, block.padding.min(len));
        let taken = block.left.min(len - padding);
        (block.padding, block.left) = (block.padding - padding, block.left - taken);
        block.offset = block
            .offset
            .map(|offset| offset.saturating_add(taken as u64));
        slot.take_if(|block| block.left == 0);
        (taken > 0).then_some((before, padding..padding + taken))
    }

    fn deliver(&mut self, block: &Arriving, bytes: Option<&[u8]>, len: usize, sink: &mut Sink<'_>) {
        let Arriving { header, file, .. } = *block;
        let Some(offset) = block.offset else {
            let dialect = self.dialect.as_ref();
            let carrier = Pipe { header, dialect };
            match (self.files.pipe(file), bytes) {
                (Some(pipe), Some(bytes)) => pipe.feed(header.direction, bytes, &carrier, sink),
                (Some(pipe), None) => pipe.cut(header.direction, &carrier, sink),
                (None, _) => {}
            }
            return;
        };
        if self.files.transfer(file, header.direction).is_none() {
            self.announce_to_file(&header, file, offset, block.left, sink);
        }
        if let Some(transfer) = self.files.transfer(file, header.direction) {
            match bytes {
                Some(bytes) => transfer.append(offset, bytes, sink),
                None => transfer.skip(offset, len, sink),
            }
        }
    }

    /// Gives the latest call through a pipe the status of a command that has failed.
    pub(super) fn fail_call(&mut self, file: FileId, header: &Header, sink: &mut Sink<'_>) {
        if let Some(id) = self.files.pipe(file).and_then(|pipe| pipe.latest()) {
            Self::conclude(id, header, sink);
        }
    }

    /// Ends what goes in `direction` of a file: writes at the request to close it, and reads at the
    /// response, since some may still be on their way.
    pub(super) fn close(&mut self, file: FileId, direction: Direction, sink: &mut Sink<'_>) {
        let transfers = &mut self.files.transfers[direction.index()];
        let index = transfers.iter().position(|it| it.file == file);
        if let Some(mut transfer) = index.and_then(|index| transfers.remove(index)) {
            transfer.ended_with = Some(Status::SUCCESS);
            transfer.end(sink);
        }
        if direction == ToClient {
            self.files.pipes.retain(|pipe| pipe.0 != file);
            self.names.remove(file);
        }
    }

    /// Takes note that nothing more will come in `direction`.
    pub(super) fn close_all(&mut self, direction: Direction, sink: &mut Sink<'_>) {
        for transfer in self.files.transfers[direction.index()].drain(..) {
            transfer.end(sink);
        }
        for (_, latest, pipe) in &mut self.files.pipes {
            let header = Header {
                direction,
                ..*latest
            };
            let dialect = self.dialect.as_ref();
            pipe.cut(direction, &Pipe { header, dialect }, sink);
        }
    }
}
