//! Stores and logs the files that parsers follow.

use weir_protocols::Log;
use weir_stream::{Direction, Side};

use super::DetectionContext;
use crate::event::Body;

impl DetectionContext<'_> {
    /// What `filestore` does on a match in the transaction at `place`.
    pub(super) fn store_files(
        &mut self,
        directions: &[Direction],
        of_connection: bool,
        sender: Side,
        place: Option<usize>,
    ) {
        let own = [self.packet.direction(sender)];
        for &direction in if directions.is_empty() {
            &own
        } else {
            directions
        } {
            if of_connection {
                self.state.detail().stores_files[direction.index()] = true;
            } else if let Some(place) = place {
                self.state.session.store_files(place, direction);
            }
        }
    }

    #[inline]
    pub(super) fn flush_files(&mut self) {
        if self.worker.options.parsing.files.store.is_some() {
            let forced = self.state.detail.as_ref().map(|it| it.stores_files);
            (self.state.session).flush_files(&self.worker.parsers, forced.unwrap_or_default());
        }
    }

    pub(super) fn log_files(&mut self) {
        if !self.worker.settings.logs.contains(&Log::Files) {
            return;
        }
        let mut records = Vec::new();
        for transaction in self.state.session.transactions() {
            let files = transaction.file_records().into_iter();
            records.extend(files.map(|context| (transaction.id(), context)));
        }
        for (id, context) in records {
            let sender = self.packet.sender(context.sender());
            self.emit(sender, Body::Transaction { id, context });
        }
    }
}
