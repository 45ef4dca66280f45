//! A data connection, which carries one file.

use weir_stream::Direction;

use crate::parser::{Parser, Sink, Stop};
use crate::transaction::TransactionId;
use crate::{Buffer, Progress};

#[derive(Debug, Default)]
pub(super) struct FtpData {
    transaction: Option<TransactionId>,
}

impl Parser for FtpData {
    fn read(
        &mut self,
        direction: Direction,
        input: &[u8],
        sink: &mut Sink<'_>,
    ) -> Result<(), Stop> {
        let id = *self.transaction.get_or_insert_with(|| {
            let transaction = sink.transactions.begin();
            let transfer = sink
                .tuple
                .and_then(|tuple| sink.transfers.claim(sink.tenant, &tuple));
            // Which way the file travels depends on who connected, so both directions tell the command.
            for (way, transfer) in Direction::BOTH
                .into_iter()
                .zip([&transfer; 2].into_iter().flatten())
            {
                let command = if transfer.upload { b"stor" } else { b"retr" };
                transaction.update(way).put(Buffer::FtpDataCommand, command);
            }
            transaction.end(direction.opposite());
            let half = transaction.update(direction);
            half.expect_file(
                transfer.as_ref().map(|transfer| &transfer.name[..]),
                sink.wanted,
            );
            half.advance(Progress::Described);
            transaction.key()
        });
        let Some(transaction) = sink.transactions.get(id, direction) else {
            return Ok(());
        };
        let half = transaction.update(direction);
        half.append(input);
        match half.is_whole() {
            true => Ok(()),
            false => Err(Stop::Opaque),
        }
    }

    fn gap(&mut self, _: Direction, _: u64, _: &mut Sink<'_>) -> Result<(), Stop> {
        Ok(())
    }

    fn close(&mut self, direction: Direction, sink: &mut Sink<'_>) {
        sink.transactions
            .end(&mut self.transaction.unwrap_or_default(), direction);
    }

    fn heap_bytes(&self) -> usize {
        0
    }
}
