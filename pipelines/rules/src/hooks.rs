//! Rule hooks, as in `alert http1:request_headers`: how far a transaction has to have come.

use weir_protocols::Progress::{self, Complete, Described, Opened, Started};
use weir_stream::Direction::{self, ToClient, ToServer};

use crate::Check;
use crate::builder::RuleBuilder;
use crate::error::Parsed;
use crate::value::one_of;

/// Each with the one protocol that has it, unless all do.
#[rustfmt::skip]
const HOOKS: &[(&str, &str, (Direction, Progress))] = &[
    ("",      "request_started",       (ToServer, Started)),
    ("",      "request_complete",      (ToServer, Complete)),
    ("",      "response_started",      (ToClient, Started)),
    ("",      "response_complete",     (ToClient, Complete)),
    ("http1", "request_line",          (ToServer, Opened)),
    ("http1", "request_headers",       (ToServer, Described)),
    ("http1", "request_body",          (ToServer, Described)),
    ("http1", "request_trailer",       (ToServer, Complete)),
    ("http1", "response_line",         (ToClient, Opened)),
    ("http1", "response_headers",      (ToClient, Described)),
    ("http1", "response_body",         (ToClient, Described)),
    ("http1", "response_trailer",      (ToClient, Complete)),
    ("tls",   "client_in_progress",    (ToServer, Started)),
    ("tls",   "client_hello_done",     (ToServer, Opened)),
    ("tls",   "client_cert_done",      (ToServer, Described)),
    ("tls",   "client_handshake_done", (ToServer, Complete)),
    ("tls",   "client_finished",       (ToServer, Complete)),
    ("tls",   "server_in_progress",    (ToClient, Started)),
    ("tls",   "server_hello",          (ToClient, Opened)),
    ("tls",   "server_cert_done",      (ToClient, Described)),
    ("tls",   "server_hello_done",     (ToClient, Described)),
    ("tls",   "server_handshake_done", (ToClient, Complete)),
    ("tls",   "server_finished",       (ToClient, Complete)),
    ("ssh",   "request_in_progress",   (ToServer, Started)),
    ("ssh",   "request_banner_done",   (ToServer, Opened)),
    ("ssh",   "request_finished",      (ToServer, Complete)),
    ("ssh",   "response_in_progress",  (ToClient, Started)),
    ("ssh",   "response_banner_done",  (ToClient, Opened)),
    ("ssh",   "response_finished",     (ToClient, Complete)),
];

/// Call it once the rule has its protocol.
pub(crate) fn apply<'a>(
    builder: &mut RuleBuilder<'a>,
    protocol: &str,
    hook: &'a str,
) -> Parsed<'a> {
    if builder.scope.applications.is_empty() {
        // The other hooks on packets are those of Suricata's firewall mode.
        return one_of(hook, &[("all", ())]);
    }
    let own = HOOKS
        .iter()
        .filter(|it| it.0.is_empty() || it.0 == protocol);
    let (direction, progress) = one_of(hook, &Vec::from_iter(own.map(|it| (it.1, it.2))))?;
    builder.checks.push(Check::Progress(progress));
    builder.only(hook, direction)
}
