//! What configures inspection beside its [`Settings`](crate::Settings).

use std::io;
use std::path::PathBuf;

use weir_filestore::{FileStore, WhenBusy};
use weir_protocols::Buffer;
use weir_stream::Timeouts;

use crate::{EveFormat, EveOptions};

/// Start from the default, so that a later release can add fields.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// What parsers read, and the format of events.
    pub parsing: weir_protocols::Config,
    /// The decoder's events are logged as anomalies.
    pub decode_anomalies: bool,
    /// The events of TCP streams are logged as anomalies.
    pub stream_anomalies: bool,
    /// An alert on raw bytes of TCP describes the transaction that they seem to be part of.
    pub guesses_transactions: bool,
    /// How long connections may be silent.
    pub timeouts: Timeouts,
    /// A TCP connection whose handshake was missed is not reassembled, and only its packets meet rules.
    pub skips_midstream: bool,
    /// Where [`Options::open_store`] will have files kept.
    pub store_folder: Option<StoreFolder>,
    pub(crate) gathered: Gathered,
    /// Of those who share the store, this worker is the one that reports its counts.
    pub(crate) reports_store: bool,
}

/// The place of the files that `filestore` asks for.
#[derive(Clone, Debug)]
pub struct StoreFolder {
    /// It is made if it does not exist.
    pub path: PathBuf,
    /// The bytes that the files may take together.
    pub limit: u64,
}

/// What workers add to events, for the outputs that will write it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Gathered {
    /// Whether they add anything at all.
    pub details: bool,
    /// The most bytes of an alert's payload.
    pub payload: usize,
    pub packet: bool,
    pub ethernet: bool,
    /// The start of the packet that has an anomaly.
    pub packet_header: bool,
    pub http_headers: bool,
    pub http_bodies: bool,
}

impl Gathered {
    /// By direction.
    pub const HTTP_HEADERS: [Buffer; 2] = [Buffer::HttpRequestHeader, Buffer::HttpResponseHeader];
    pub const HTTP_BODIES: [Buffer; 2] = [Buffer::HttpRequestBody, Buffer::FileData];

    /// The buffers that parsers have to fill for it.
    pub fn needs(self) -> impl Iterator<Item = Buffer> {
        let headers = self.http_headers.then_some(Self::HTTP_HEADERS);
        let bodies = self.http_bodies.then_some(Self::HTTP_BODIES);
        headers.into_iter().chain(bodies).flatten()
    }
}

impl Options {
    /// The same options with their store running, if they name a folder for one. Workers wait for the
    /// disk unless traffic `is_live`.
    ///
    /// # Errors
    /// If the folder cannot be used.
    pub fn open_store(mut self, is_live: bool) -> io::Result<Self> {
        if let Some(StoreFolder { path, limit }) = &self.store_folder {
            let when_busy = if is_live {
                WhenBusy::Refuse
            } else {
                WhenBusy::Wait
            };
            let store = FileStore::open(path, *limit, when_busy).map_err(|error| {
                let cause = format!("cannot store files in {}: {error}", path.display());
                io::Error::new(error.kind(), cause)
            })?;
            self.parsing.files.store = Some(store);
        }
        Ok(self)
    }

    /// Has events carry what an output with these options writes.
    pub fn provide_for(&mut self, eve: &EveOptions) {
        let gathered = &mut self.gathered;
        if eve.payload || eve.payload_printable || eve.payload_length {
            gathered.payload = gathered.payload.max(eve.payload_limit);
        }
        gathered.packet |= eve.packet;
        gathered.ethernet |= eve.ethernet;
        gathered.packet_header |= eve.packet_header;
        gathered.http_headers |= eve.http.reads_headers();
        gathered.http_bodies |= eve.http.body || eve.http.body_printable;
        gathered.details |= eve.format == EveFormat::V8
            || eve.variables
            || gathered.payload > 0
            || eve.verdict
            || eve.drop_verdict
            || gathered.packet
            || gathered.packet_header
            || gathered.http_headers
            || gathered.http_bodies
            || gathered.ethernet;
    }
}
