//! What configures inspection beside its [`Settings`](crate::Settings).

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
    pub(crate) gathered: Gathered,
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
}

impl Options {
    /// Has events carry what an output with these options writes.
    pub fn provide_for(&mut self, eve: &EveOptions) {
        let gathered = &mut self.gathered;
        if eve.payload || eve.payload_printable || eve.payload_length {
            gathered.payload = gathered.payload.max(eve.payload_limit);
        }
        gathered.packet |= eve.packet;
        gathered.ethernet |= eve.ethernet;
        gathered.details |= eve.format == EveFormat::V8
            || eve.variables
            || gathered.payload > 0
            || gathered.packet
            || gathered.ethernet;
    }
}
