//! Writes what an alert says about its rule, and the bytes that it offers as evidence.

use std::collections::BTreeMap;
use std::io;

use base64::prelude::{BASE64_STANDARD, Engine};
use weir_packet::header::{has_ports, ip_proto};
use weir_rules::{End, Signature};

use super::details::{Carrier, Details, Payload};
use super::headers::link_type;
use super::options::EveOptions;
use super::record::Subject;
use super::writer::Object;

pub(super) fn action(blocked: bool) -> &'static str {
    if blocked { "blocked" } else { "allowed" }
}

/// `bytes`, with a dot for each that is not plain text.
pub(super) fn printable(bytes: &[u8]) -> String {
    let shown = |&byte| match byte {
        b' '..=b'~' | b'\r' | b'\n' => char::from(byte),
        _ => '.',
    };
    bytes.iter().map(shown).collect()
}

impl Subject {
    pub(super) fn write_alert(
        &self,
        event: &mut Object<'_>,
        signature: &Signature,
        blocked: bool,
        options: &EveOptions,
    ) -> io::Result<()> {
        event.nest("alert", |alert| {
            alert.put("action", action(blocked))?;
            alert.put("gid", signature.gid)?;
            alert.put("signature_id", signature.sid)?;
            alert.put("rev", signature.rev)?;
            alert.put("signature", &signature.message)?;
            alert.put("category", &*signature.category)?;
            alert.put("severity", signature.severity)?;
            (signature.target).map_or(Ok(()), |target| self.write_target(alert, target))?;
            let entries = self.details.iter().flat_map(|it| &it.dataset_entries);
            let context: BTreeMap<_, serde_json::Value> = entries
                .filter_map(|(name, json)| Some((&**name, serde_json::from_str(json).ok()?)))
                .collect();
            alert.put_some("context", Some(context).filter(|it| !it.is_empty()))?;
            let mut metadata = BTreeMap::<_, Vec<_>>::new();
            (signature.metadata().filter(|_| options.rule_metadata))
                .for_each(|(key, value)| metadata.entry(key).or_default().push(value));
            alert.put_some("metadata", Some(metadata).filter(|it| !it.is_empty()))
        })
    }

    fn write_target(&self, alert: &mut Object<'_>, target: End) -> io::Result<()> {
        let (attacker, victim) = match self.ends() {
            (src, dst) if target == End::Destination => (src, dst),
            (src, dst) => (dst, src),
        };
        for (name, (ip, port)) in [("source", attacker), ("target", victim)] {
            alert.nest(name, |end| {
                end.put("ip", ip)?;
                end.put_some("port", has_ports(self.tuple.protocol).then_some(port))
            })?;
        }
        Ok(())
    }
}

impl Details {
    pub(super) fn write_evidence(
        &self,
        event: &mut Object<'_>,
        options: &EveOptions,
    ) -> io::Result<()> {
        if let Some(Carrier { tuple, depth, .. }) = self.tunnel {
            event.nest("tunnel", |tunnel| {
                let ends = ((tuple.src, tuple.src_port), (tuple.dst, tuple.dst_port));
                tunnel.endpoints(ends, has_ports(tuple.protocol))?;
                tunnel.put("proto", ip_proto::name(tuple.protocol))?;
                tunnel.put("depth", depth)
            })?;
        }
        event.put_some("tx_guessed", self.is_transaction_guessed.then_some(true))?;
        event.put_some("ts_progress", self.progress.map(|it| it[0]))?;
        event.put_some("tc_progress", self.progress.map(|it| it[1]))?;
        (self.payload.as_ref()).map_or(Ok(()), |payload| payload.write(event, options))?;
        event.put_some("frame", self.app_frame.as_ref())?;
        if let Some((bytes, link)) = self.packet.as_ref().filter(|_| options.packet) {
            let (number, name) = link_type(*link).unzip();
            event.put("packet", BASE64_STANDARD.encode(bytes))?;
            event.nest("packet_info", |info| {
                info.put_some("linktype", number)?;
                info.put_some("linktype_name", name.filter(|_| options.is_v8()))
            })?;
        }
        if !options.verdict {
            return Ok(());
        }
        let verdict = if self.is_dropped { "drop" } else { "alert" };
        event.nest("verdict", |object| object.put("action", verdict))
    }
}

impl Payload {
    fn write(&self, event: &mut Object<'_>, options: &EveOptions) -> io::Result<()> {
        if !options.payload && !options.payload_printable && !options.payload_length {
            return Ok(());
        }
        // The newest bytes of a stream are those that matched.
        let excess = self.bytes.len().saturating_sub(options.payload_limit);
        let bytes = &self.bytes[if self.is_stream { excess } else { 0 }..];
        if options.payload && !bytes.is_empty() {
            event.put("payload", BASE64_STANDARD.encode(bytes))?;
        }
        event.put_some(
            "payload_length",
            options.payload_length.then_some(bytes.len()),
        )?;
        if options.payload_printable && !bytes.is_empty() {
            event.put("payload_printable", printable(bytes))?;
        }
        event.put("stream", u8::from(self.is_stream))
    }
}
