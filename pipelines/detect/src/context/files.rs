//! Stores and logs the files that parsers follow.

use weir_protocols::{Buffer, Log};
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
            self.store_certificates();
        }
    }

    /// What `tls.store` asks for, once the server has sent them: each as a file of its own, in DER.
    fn store_certificates(&mut self) {
        let is_asked = self.state.rare().is_some_and(|it| it.stores_certificates);
        let Some(store) = self
            .worker
            .options
            .parsing
            .files
            .store
            .as_ref()
            .filter(|_| is_asked)
        else {
            return;
        };
        let chain = (self.state.session.transactions())
            .flat_map(|it| it.instances(Buffer::TlsCerts, Direction::ToClient));
        let mut has_come = false;
        for certificate in chain {
            let mut upload = store.begin();
            if upload.write(certificate.bytes.to_vec()) {
                upload.finish();
            }
            has_come = true;
        }
        self.state.rare_mut().stores_certificates = !has_come;
    }

    pub(super) fn log_files(&mut self) {
        if !self.worker.logs.contains(Log::Files) {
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
