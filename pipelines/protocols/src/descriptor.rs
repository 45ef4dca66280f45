//! How a protocol is recognised and parsed, and what inspection must know of it.

use weir_stream::Direction;

use crate::parser::Parser;
use crate::probe::Probe;
use crate::{AppProto, Log};

pub(crate) type NewParser = fn() -> Box<dyn Parser>;

/// The [`NewParser`] of `P`.
pub(crate) fn parser<P: Parser + Default + 'static>() -> Box<dyn Parser> {
    Box::<P>::default()
}

#[derive(Clone, Copy)]
pub(crate) struct Descriptor {
    /// As `app_proto` in EVE, as a metric label, and in rules.
    pub(crate) name: &'static str,
    /// Names in rules that are not `name`, or that stand for more than this protocol.
    pub(crate) rule_names: &'static [(&'static str, &'static [AppProto])],
    /// The protocols that it is made of, and whose events it raises.
    pub(crate) made_of: &'static [AppProto],
    /// Judges the start of a stream. Without it, only another connection can announce this one.
    pub(crate) tcp_probe: Option<Probe>,
    /// Its `tcp_probe` has no signature to go by, and so is tried after those that have.
    pub(crate) probed_last: bool,
    /// The directions that `tcp_probe` always knows by their start. Any other is taken to be of this protocol.
    pub(crate) signed_by: &'static [Direction],
    /// Its server says nothing until the client has.
    pub(crate) client_opens: bool,
    pub(crate) tcp_parser: Option<NewParser>,
    /// Judges a side's first datagram.
    pub(crate) udp_probe: Option<Probe>,
    pub(crate) udp_parser: Option<NewParser>,
    /// It is parsed even if none of its buffers is wanted, as it must be if it raises events that need
    /// no buffer, or leads to another protocol.
    pub(crate) always_parsed: bool,
    /// Each line may be a message, so short lines cost more than their bytes.
    pub(crate) line_based: bool,
    /// The cycles that some bytes cost beyond their number, as for decryption. See [`AppProto::is_costly`].
    pub(crate) surcharge: Option<fn(&[u8]) -> u64>,
    /// See [`AppProto::has_independent_messages`].
    pub(crate) independent_messages: bool,
    /// It fills `file.data` and `file.name`.
    pub(crate) carries_files: bool,
    /// `anomaly` records spell its events in capitals.
    pub(crate) uppercase_events: bool,
    /// What Suricata 8 calls each [`Progress`](crate::Progress), by direction.
    pub(crate) progress_names: [[&'static str; 4]; 2],
    /// The record that describes its transactions, in alerts too.
    pub(crate) log: Option<Log>,
}

impl Descriptor {
    pub(crate) const DEFAULT: Self = Self {
        name: "",
        rule_names: &[],
        made_of: &[],
        tcp_probe: None,
        probed_last: false,
        signed_by: &[],
        client_opens: false,
        tcp_parser: None,
        udp_probe: None,
        udp_parser: None,
        always_parsed: false,
        line_based: false,
        surcharge: None,
        independent_messages: false,
        carries_files: false,
        uppercase_events: false,
        progress_names: [
            [
                "request_started",
                "request_started",
                "request_started",
                "request_complete",
            ],
            [
                "response_started",
                "response_started",
                "response_started",
                "response_complete",
            ],
        ],
        log: None,
    };
}
