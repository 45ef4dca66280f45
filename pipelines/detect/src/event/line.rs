//! Writes an event as one readable line.

use std::fmt;
use std::net::SocketAddr;

use weir_packet::header::{has_ports, ip_proto};
use weir_protocols::json::Object;
use weir_rules::Signature;
use weir_text::Printable;

use super::listed::{self, Listed};
use super::record::{Body, Event, Subject};
use super::spelling::clock_time;

fn write_headline(f: &mut fmt::Formatter<'_>, signature: &Signature, blocked: bool) -> fmt::Result {
    let Signature {
        gid,
        sid,
        rev,
        severity,
        message,
        ..
    } = signature;
    let action = if blocked { "blocked" } else { "alert" };
    write!(
        f,
        "{action} [{gid}:{sid}:{rev}] {} (severity {severity})",
        Printable(message)
    )
}

fn write_json(f: &mut fmt::Formatter<'_>, fields: &Object) -> fmt::Result {
    let json = serde_json::to_string(fields).map_err(|_| fmt::Error)?;
    write!(f, "{}", Printable(&json))
}

impl fmt::Display for Event {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}Z  ", clock_time(self.time()))?;
        match &self.body {
            Body::Alert {
                signature, blocked, ..
            } => write_headline(f, signature, *blocked)?,
            Body::Listed(Listed {
                address,
                zone,
                code,
                blocked,
            }) => {
                write_headline(f, &listed::SIGNATURE, *blocked)?;
                write!(f, ": {address} is {code} in {}", Printable(zone))?;
            }
            Body::Transaction { context, .. } => write_json(f, context.fields())?,
            Body::Flow(end) => write!(f, "flow ended: {}", end.ending.name())?,
            Body::Netflow => {
                let sent = |it: &Subject| Some(it.flow.as_ref()?.traffic(it.direction));
                let sent = self.subject.as_ref().and_then(sent).unwrap_or_default();
                write!(f, "sent {} bytes in {} packets", sent.bytes, sent.packets)?
            }
            Body::Record { fields, .. } => write_json(f, fields)?,
            Body::Packet { bytes, .. } => write!(f, "tagged packet of {} bytes", bytes.len())?,
            Body::Shed { packets, bytes, .. } => {
                write!(f, "not inspected: {bytes} bytes in {packets} packets")?
            }
            Body::Drop {
                signature: Some(rule),
                ..
            } => write!(f, "dropped by [{}:{}]", rule.gid, rule.sid)?,
            Body::Drop { reason, .. } => write!(f, "dropped: {}", reason.name())?,
            Body::Anomaly { event, .. } | Body::Detection(event) => write!(f, "anomaly: {event}")?,
            Body::Uninspected { limit, blocked } => {
                let outcome = if *blocked { "blocked" } else { "not inspected" };
                write!(f, "{outcome}: {}", limit.description())?
            }
            Body::Limit { signature, .. } => write!(
                f,
                "rule {} was given up at its backtracking limit",
                signature.sid
            )?,
        }
        let Some(Subject { tuple, .. }) = &self.subject else {
            return Ok(());
        };
        let end = |address, port| match has_ports(tuple.protocol) {
            true => SocketAddr::new(address, port).to_string(),
            false => address.to_string(),
        };
        write!(
            f,
            "  {} {} -> {}",
            ip_proto::name(tuple.protocol),
            end(tuple.src, tuple.src_port),
            end(tuple.dst, tuple.dst_port)
        )?;
        (self.iface_id()).map_or(Ok(()), |name| write!(f, "  on {}", Printable(name)))
    }
}
