//! A data connection, which carries one file or one listing.

use weir_stream::Direction;

use super::control::LISTING_COMMANDS;
use crate::parser::{Parser, Sink, Stop};
use crate::transaction::TransactionId;
use crate::{Buffer, Log, Progress};

#[derive(Debug, Default)]
pub(super) struct FtpData {
    transaction: Option<TransactionId>,
}

/// Begins the transaction of what travels in `direction`.
fn begin(direction: Direction, sink: &mut Sink<'_>) -> TransactionId {
    let is_recorded = sink.is_recorded(Log::FtpData);
    let transfer = (sink.tuple).and_then(|tuple| sink.transfers.claim(sink.tenant, &tuple));
    let transaction = sink.transactions.begin();
    let (mut name, mut is_file) = (None, true);
    if let Some(transfer) = &transfer {
        // Which way the file travels depends on who connected, so both directions tell the command.
        let command = transfer.command.to_ascii_lowercase();
        for way in Direction::BOTH {
            (transaction.update(way)).put(Buffer::FtpDataCommand, command.as_bytes());
        }
        is_file = !LISTING_COMMANDS.contains(&transfer.command);
        name = is_file.then_some(&transfer.name[..]);
        if is_recorded {
            let record = transaction.update(direction).record();
            record.text("filename", name);
            record.put("command", transfer.command);
        }
    }
    transaction.end(direction.opposite());
    let half = transaction.update(direction);
    if is_file {
        half.expect_file(name, sink.wanted);
    }
    half.advance(Progress::Described);
    transaction.key()
}

impl Parser for FtpData {
    fn read(
        &mut self,
        direction: Direction,
        input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        let id = *(self.transaction).get_or_insert_with(|| begin(direction, sink));
        let Some(transaction) = sink.transactions.get(id, direction) else {
            return Ok(());
        };
        let half = transaction.update(direction);
        half.append(input);
        match half.takes_more() {
            true => Ok(()),
            false => Err(Stop::Opaque),
        }
    }

    fn gap(&mut self, direction: Direction, len: u64, sink: &mut Sink<'_>) -> Result<(), Stop> {
        let id = *(self.transaction).get_or_insert_with(|| begin(direction, sink));
        if let Some(transaction) = sink.transactions.get(id, direction) {
            transaction.update(direction).skip(len);
        }
        Ok(())
    }

    /// Only its sender's FIN says that a file is whole.
    fn close(&mut self, direction: Direction, sink: &mut Sink<'_>) {
        if sink.tuple.is_some() {
            sink.transactions
                .end(&mut self.transaction.unwrap_or_default(), direction);
        }
    }

    fn heap_bytes(&self) -> usize {
        0
    }
}
