//! What configures inspection beside its [`Settings`](crate::Settings).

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
}
