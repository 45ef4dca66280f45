//! The `tls` object of an event.

use base64::prelude::{BASE64_STANDARD, Engine};
use weir_stream::Direction::{ToClient, ToServer};

use super::fingerprint::without_grease;
use super::hello::{Hello, extension, list, words};
use super::{TlsFields, certificate, final_version};
use crate::json::Object;
use crate::record::as_recorded;
use crate::transaction::Half;
use crate::{AppProto, Buffer, Config, EveFormat, Transaction};

/// What the parser notes in the `detail` of either half, for format 8.
pub(super) mod note {
    /// The client offers a ticket, or the server repeats the client's session.
    pub(crate) const MAY_RESUME: u64 = 1;
    /// The hello names TLS 1.3 as only the drafts before the 16th did.
    pub(crate) const EARLIEST_DRAFT: u64 = 2;
    pub(crate) const WITHOUT_RESUMED: u64 = 4;
    pub(crate) const WITHOUT_JA4: u64 = 8;
    /// From this bit on, the client's half has those in which the chosen fields differ from the extended ones.
    pub(crate) const FIELDS_SHIFT: u32 = 32;
}

/// Notes in a new transaction what its record must know of the connection and of the settings.
pub(super) fn prepare(client: &mut Half, config: &Config, original: Option<AppProto>) {
    let original = original.filter(|_| config.format == EveFormat::V8);
    (client.record()).put_some(ORIGINAL, original.map(AppProto::name));
    client.detail = u64::from(config.tls_fields.0 ^ TlsFields::EXTENDED.0) << note::FIELDS_SHIFT
        | (u64::from(config.without_resumed_tls) * note::WITHOUT_RESUMED)
        | (u64::from(config.without_ja4) * note::WITHOUT_JA4);
}

fn chosen_fields(transaction: &Transaction) -> TlsFields {
    let differences = transaction.half(ToServer).detail >> note::FIELDS_SHIFT;
    TlsFields(differences as u32 ^ TlsFields::EXTENDED.0)
}

/// Notes the lists of a hello, if they are among the chosen `fields`.
pub(super) fn note_hello(half: &mut Half, hello: &Hello<'_>, fields: TlsFields) {
    let name = ["client_handshake", "server_handshake"][hello.direction.index()];
    if !fields.has(name) {
        return;
    }
    let mut lists = Object::default().with("version", version_name(half, EveFormat::V8));
    let mut ciphers = without_grease(words(hello.ciphers));
    match hello.direction {
        ToServer => lists.put("ciphers", Vec::from_iter(ciphers)),
        ToClient => lists.put_some("cipher", ciphers.next()),
    }
    let kinds = hello.extensions().map(|(kind, _)| kind);
    lists.put("exts", Vec::from_iter(without_grease(kinds)));
    if hello.direction == ToServer {
        let signatures = words(list(hello.extension(extension::SIGNATURE_ALGORITHMS), 2));
        lists.put("sig_algs", Vec::from_iter(without_grease(signatures)));
    }
    half.record().put(name, lists);
}

const TLS_1_3: u16 = 0x0304;

const ORIGINAL: &str = "from_proto";

fn is_resumed(transaction: &Transaction) -> bool {
    let server = transaction.half(ToClient);
    notes(transaction, note::MAY_RESUME)
        && !server.present().contains(Buffer::TlsCerts)
        && version(server).is_some_and(|version| final_version(version) != TLS_1_3)
}

pub(super) fn describe(transaction: &Transaction) -> Object {
    let (client, server) = (transaction.half(ToServer), transaction.half(ToClient));
    let format = transaction.format();
    let mut tls = certificate::describe(server, format);
    tls.flag(
        "session_resumed",
        format == EveFormat::V8 && is_resumed(transaction),
    );
    tls.extend(as_recorded(transaction).unwrap_or_default());
    tls.text("sni", client.get(Buffer::TlsSni));
    tls.put("version", version_name(latest_hello(transaction), format));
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
        let own = certificate::describe(client, format);
        tls.put_some("client", Some(own).filter(|own| !own.is_empty()));
    }
    tls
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
    if !is_logged || notes(transaction, note::WITHOUT_RESUMED) && is_resumed(transaction) {
        return Vec::new();
    }
    let (mut tls, fields) = (describe(transaction), chosen_fields(transaction));
    if fields != TlsFields::EXTENDED {
        tls.keep(|key| key == ORIGINAL || fields.writes(key));
        add_certificates(
            &mut tls,
            transaction.half(ToClient),
            ["certificate", "chain"].map(|it| fields.has(it)),
        );
        if let Some(client) = tls.inner("client") {
            let chosen = ["client_certificate", "client_chain"].map(|it| fields.has(it));
            add_certificates(client, transaction.half(ToServer), chosen);
        }
    }
    vec![tls]
}

fn add_certificates(object: &mut Object, half: &Half, [has_leaf, has_chain]: [bool; 2]) {
    let chain = || (half.instances(Buffer::TlsCerts)).map(|it| BASE64_STANDARD.encode(it.bytes));
    if has_leaf {
        object.put_some("certificate", chain().next());
    }
    if has_chain {
        chain().for_each(|certificate| object.push("chain", certificate));
    }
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

fn version_name(half: &Half, format: EveFormat) -> String {
    let names_drafts = format == EveFormat::V8;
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
