//! A certificate chain, and what its first certificate says.

use sha1::{Digest, Sha1};
use x509_parser::certificate::{X509Certificate, X509CertificateParser};
use x509_parser::nom::Parser;
use x509_parser::time::ASN1Time;

use crate::cursor::Cursor;
use crate::json::Object;
use crate::text::push_hex;
use crate::transaction::Half;
use crate::{Buffer, BufferSet, Event, Limit};

/// The most certificates of a chain that are inspected.
const MAX_CHAIN: usize = 32;

const PARSED: [Buffer; 3] = [
    Buffer::TlsCertSubject,
    Buffer::TlsCertIssuer,
    Buffer::TlsCertSerial,
];

/// Fills the buffers of a Certificate message.
pub(super) fn read_chain(half: &mut Half, message: &[u8], wanted: BufferSet) {
    let mut chain = Cursor(message.get(3..).unwrap_or_default());
    let mut certificates = std::iter::from_fn(|| Some(chain.prefixed(3)?.0));
    let Some(leaf) = certificates.next() else {
        return;
    };
    half.arena.reserve(message.len());
    half.put(Buffer::TlsCerts, leaf);
    if wanted.contains(Buffer::TlsCerts) {
        for certificate in certificates.by_ref().take(MAX_CHAIN - 1) {
            half.put(Buffer::TlsCerts, certificate);
        }
        if certificates.next().is_some() {
            half.reach(Limit::Parts);
        }
    }
    if wanted.contains(Buffer::TlsCertFingerprint) {
        half.put(Buffer::TlsCertFingerprint, &fingerprint(leaf));
    }
    if PARSED.iter().any(|&buffer| wanted.contains(buffer)) {
        let certificate = match parse(leaf) {
            Ok(certificate) => certificate,
            Err(fault) => {
                half.raise(Event::InvalidHandshakeMessage);
                return half.raise(fault);
            }
        };
        half.put(
            Buffer::TlsCertSubject,
            certificate.subject().to_string().as_bytes(),
        );
        half.put(
            Buffer::TlsCertIssuer,
            certificate.issuer().to_string().as_bytes(),
        );
        half.put(Buffer::TlsCertSerial, &serial(&certificate));
    }
}

/// Adds a certificate's fields to the `tls` object of an event.
pub(super) fn describe(der: &[u8], tls: &mut Object) {
    let Ok(certificate) = parse(der) else {
        return;
    };
    tls.text("subject", Some(certificate.subject().to_string()));
    tls.text("issuerdn", Some(certificate.issuer().to_string()));
    tls.text("serial", Some(serial(&certificate)));
    tls.text("fingerprint", Some(fingerprint(der)));
    tls.text(
        "notbefore",
        Some(iso_time(certificate.validity().not_before)),
    );
    tls.text("notafter", Some(iso_time(certificate.validity().not_after)));
}

fn parse(der: &[u8]) -> Result<X509Certificate<'_>, Event> {
    let mut parser = X509CertificateParser::new().with_deep_parse_extensions(false);
    match parser.parse(der) {
        Ok((_, certificate)) => Ok(certificate),
        Err(error) if error.is_incomplete() => Err(Event::InvalidCertificateLength),
        Err(_) => Err(Event::InvalidCertificate),
    }
}

fn serial(certificate: &X509Certificate<'_>) -> Vec<u8> {
    let mut text = Vec::new();
    push_hex(&mut text, certificate.raw_serial(), Some(b':'));
    text.make_ascii_uppercase();
    text
}

fn fingerprint(der: &[u8]) -> Vec<u8> {
    let mut text = Vec::new();
    push_hex(&mut text, &Sha1::digest(der), Some(b':'));
    text
}

fn iso_time(time: ASN1Time) -> String {
    let time = time.to_datetime();
    let (hour, minute, second) = time.to_hms();
    format!("{}T{hour:02}:{minute:02}:{second:02}", time.date())
}
