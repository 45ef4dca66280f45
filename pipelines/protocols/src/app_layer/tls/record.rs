//! The `tls` object of an event.

use weir_stream::Direction::{ToClient, ToServer};

use super::{certificate, final_version};
use crate::json::Object;
use crate::record::as_recorded;
use crate::transaction::Half;
use crate::{Buffer, EveFormat, Transaction};

/// What the parser notes in the `detail` of either half, for format 8.
pub(super) mod note {
    /// The client offers a ticket, or the server repeats the client's session.
    pub(crate) const MAY_RESUME: u64 = 1;
    /// The hello names TLS 1.3 as only the drafts before the 16th did.
    pub(crate) const EARLIEST_DRAFT: u64 = 2;
    /// The operator wants only the certificate's names.
    pub(crate) const BRIEF: u64 = 4;
    pub(crate) const WITHOUT_JA4: u64 = 8;
}

const TLS_1_3: u16 = 0x0304;

pub(super) fn describe(transaction: &Transaction) -> Option<Object> {
    let (client, server) = (transaction.half(ToServer), transaction.half(ToClient));
    let (format, is_brief) = (transaction.format(), notes(transaction, note::BRIEF));
    let mut tls = certificate::describe(server, format, is_brief);
    let is_resumed = notes(transaction, note::MAY_RESUME)
        && !server.present().contains(Buffer::TlsCerts)
        && version(server).is_some_and(|version| final_version(version) != TLS_1_3);
    tls.flag("session_resumed", format == EveFormat::V8 && is_resumed);
    tls.extend(as_recorded(transaction).unwrap_or_default());
    if is_brief {
        return Some(tls);
    }
    tls.text("sni", client.get(Buffer::TlsSni));
    tls.put("version", version_name(transaction));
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
    if format == EveFormat::V8 {
        tls.text(
            "ja4",
            client
                .get(Buffer::Ja4Hash)
                .filter(|_| !notes(transaction, note::WITHOUT_JA4)),
        );
        for (name, half) in [("client_alpns", client), ("server_alpns", server)] {
            half.instances(Buffer::TlsAlpn)
                .for_each(|protocol| tls.push(name, protocol.bytes));
        }
        let own = certificate::describe(client, format, false);
        tls.put_some("client", Some(own).filter(|own| !own.is_empty()));
    }
    Some(tls)
}

/// Format 8 logs only a handshake that shows a certificate, or has a reason not to.
pub(super) fn in_log(transaction: &Transaction) -> Vec<Object> {
    let is_logged = transaction.format() == EveFormat::V7
        || transaction
            .half(ToClient)
            .present()
            .contains(Buffer::TlsCerts)
        || notes(transaction, note::MAY_RESUME)
        || version(latest_hello(transaction)).map(final_version) == Some(TLS_1_3);
    Vec::from_iter(is_logged.then(|| describe(transaction)).flatten())
}

/// The half whose version a record gives. In format 8, that is the client's until the server answers.
fn latest_hello(transaction: &Transaction) -> &Half {
    let server = transaction.half(ToClient);
    match (transaction.format(), version(server)) {
        (EveFormat::V8, None) => transaction.half(ToServer),
        _ => server,
    }
}

fn notes(transaction: &Transaction, note: u64) -> bool {
    transaction
        .halves()
        .iter()
        .any(|half| half.detail & note != 0)
}

fn version(half: &Half) -> Option<u16> {
    Some(half.integer(Buffer::TlsVersion)? as u16)
}

fn version_name(transaction: &Transaction) -> String {
    let names_drafts = transaction.format() == EveFormat::V8;
    let half = latest_hello(transaction);
    match version(half).unwrap_or(0) {
        0 => "UNDETERMINED".into(),
        0x0002 => "SSLv2".into(),
        0x0300 => "SSLv3".into(),
        0x0301 => "TLSv1".into(),
        0x0302 => "TLS 1.1".into(),
        0x0303 => "TLS 1.2".into(),
        TLS_1_3 if names_drafts && half.detail & note::EARLIEST_DRAFT != 0 => {
            "TLS 1.3 draft-<16".into()
        }
        TLS_1_3 => "TLS 1.3".into(),
        draft @ 0x7f10..=0x7f1c if names_drafts => format!("TLS 1.3 draft-{}", draft & 0xff),
        draft @ 0xfb14..=0xfb1a if names_drafts => format!("TLS 1.3 draft-{}-fb", draft & 0xff),
        other => format!("0x{other:04x}"),
    }
}
