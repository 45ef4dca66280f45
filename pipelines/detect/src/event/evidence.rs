//! Writes the bytes that an alert offers as evidence, and what became of its packet.

use std::io;

use base64::prelude::{BASE64_STANDARD, Engine};
use weir_protocols::json::printable;

use super::details::{Details, Payload};
use super::options::EveOptions;
use super::writer::Object;

impl Details {
    pub(super) fn write_evidence(
        &self,
        event: &mut Object<'_>,
        options: &EveOptions,
    ) -> io::Result<()> {
        if let Some(carrier) = &self.tunnel {
            carrier.write(event, options)?;
        }
        event.put_some("tx_guessed", self.is_transaction_guessed.then_some(true))?;
        event.put_some("ts_progress", self.progress.map(|it| it[0]))?;
        event.put_some("tc_progress", self.progress.map(|it| it[1]))?;
        if let Some(payload) = &self.payload {
            payload.write(event, options)?;
        }
        event.put_some("frame", self.app_frame.as_ref())?;
        if let Some(packet) = self.packet.as_ref().filter(|_| options.packet) {
            packet.write(event, options)?;
        }
        match options.verdict {
            true => self.write_verdict(event),
            false => Ok(()),
        }
    }

    pub(super) fn write_verdict(&self, event: &mut Object<'_>) -> io::Result<()> {
        event.nest("verdict", |verdict| {
            verdict.put("action", if self.is_dropped { "drop" } else { "alert" })?;
            verdict.put_some("reject-target", self.reject.map(|it| it.target))?;
            verdict.put_some("reject", self.reject.map(|it| [it.notice]))
        })
    }
}

impl Payload {
    fn write(&self, event: &mut Object<'_>, options: &EveOptions) -> io::Result<()> {
        if !options.payload && !options.payload_printable && !options.payload_length {
            return Ok(());
        }
        // The newest bytes of a stream are those that matched.
        let excess = self.bytes.len().saturating_sub(options.payload_limit);
        let (bytes, missing) = match self.is_stream && excess > 0 {
            true => (&self.bytes[excess..], 0),
            false => (&self.bytes[..], self.missing),
        };
        let mut shown = match missing {
            0 => Vec::new(),
            _ => format!("[{missing} bytes missing]").into_bytes(),
        };
        shown.extend_from_slice(bytes);
        if options.payload && !shown.is_empty() {
            event.put("payload", BASE64_STANDARD.encode(&shown))?;
        }
        if options.payload_length {
            event.put("payload_length", missing + bytes.len() as u64)?;
        }
        if options.payload_printable && !shown.is_empty() {
            event.put("payload_printable", printable(&shown))?;
        }
        event.put("stream", u8::from(self.is_stream))
    }
}
