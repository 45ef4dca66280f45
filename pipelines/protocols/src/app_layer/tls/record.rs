//! The `tls` object of an event.

use weir_stream::Direction::{ToClient, ToServer};

use super::certificate;
use crate::cursor::Cursor;
use crate::json::Object;
use crate::{Buffer, Transaction};

pub(super) fn describe(transaction: &Transaction) -> Option<Object> {
    let (client, server) = (transaction.half(ToServer), transaction.half(ToClient));
    let mut tls = Object::default();
    if let Some(leaf) = server.get(Buffer::TlsCerts) {
        certificate::describe(leaf, &mut tls);
    }
    tls.text("sni", client.get(Buffer::TlsSni));
    let version = match server
        .get(Buffer::TlsVersion)
        .and_then(|bytes| Cursor(bytes).u32())
        .unwrap_or(0)
    {
        0 => "UNDETERMINED",
        0x0002 => "SSLv2",
        0x0300 => "SSLv3",
        0x0301 => "TLSv1",
        0x0302 => "TLS 1.1",
        0x0303 => "TLS 1.2",
        0x0304 => "TLS 1.3",
        other => &format!("0x{other:04x}"),
    };
    tls.text("version", Some(version));
    tls.group(
        "ja3",
        client,
        [("hash", Buffer::Ja3Hash), ("string", Buffer::Ja3String)],
    );
    tls.group(
        "ja3s",
        server,
        [("hash", Buffer::Ja3sHash), ("string", Buffer::Ja3sString)],
    );
    Some(tls)
}
