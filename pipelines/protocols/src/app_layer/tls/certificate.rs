//! A certificate chain, and what its first certificate says.

use sha1::{Digest, Sha1};
use time::{Date, Month};
use weir_measure::Timestamp;
use x509_parser::certificate::{X509Certificate, X509CertificateParser};
use x509_parser::error::X509Error;
use x509_parser::nom::{Err, Parser};
use x509_parser::oid_registry::OID_X509_EXT_SUBJECT_ALT_NAME;
use x509_parser::time::ASN1Time;

use crate::ber;
use crate::cursor::Cursor;
use crate::json::Object;
use crate::text::hex;
use crate::transaction::Half;
use crate::{Buffer, BufferSet, EveFormat, Event, Limit};

/// The most certificates of a chain that are inspected.
const MAX_CHAIN: usize = 32;
const MAX_ALTERNATIVE_NAMES: usize = 4096;

const PARSED: [Buffer; 8] = [
    Buffer::TlsCertSubject,
    Buffer::TlsCertIssuer,
    Buffer::TlsCertSerial,
    Buffer::TlsCertAltName,
    Buffer::TlsCertNotBefore,
    Buffer::TlsCertNotAfter,
    Buffer::TlsCertExpired,
    Buffer::TlsCertValid,
];

/// Fills the buffers of a Certificate message.
pub(super) fn read_chain(half: &mut Half, message: &[u8], wanted: BufferSet, now: Timestamp) {
    let mut chain = Cursor(message.get(3..).unwrap_or_default());
    let certificates = std::iter::from_fn(move || Some(chain.prefixed(3)?.0));
    let Some(leaf) = certificates.clone().next() else {
        return;
    };
    half.arena.reserve(message.len());
    read_leaf(half, leaf, wanted, now);
    if wanted.contains(Buffer::TlsChainLength) {
        half.put_number(Buffer::TlsChainLength, certificates.clone().count() as u32);
    }
    if wanted.contains(Buffer::TlsCerts) {
        let mut issuers = certificates.skip(1);
        for certificate in issuers.by_ref().take(MAX_CHAIN - 1) {
            half.put(Buffer::TlsCerts, certificate);
        }
        if issuers.next().is_some() {
            half.reach(Limit::Parts);
        }
    }
}

/// Fills the buffers of the sender's own certificate.
pub(super) fn read_leaf(half: &mut Half, der: &[u8], wanted: BufferSet, now: Timestamp) {
    half.put(Buffer::TlsCerts, der);
    if wanted.contains(Buffer::TlsCertFingerprint) {
        half.put(Buffer::TlsCertFingerprint, fingerprint(der).as_bytes());
    }
    if !PARSED.iter().any(|&buffer| wanted.contains(buffer)) {
        return;
    }
    let certificate = match parse(der) {
        Ok(certificate) => certificate,
        Err(error) => return report(half, error),
    };
    half.put(
        Buffer::TlsCertSubject,
        certificate.subject().to_string().as_bytes(),
    );
    half.put(
        Buffer::TlsCertIssuer,
        certificate.issuer().to_string().as_bytes(),
    );
    half.put(Buffer::TlsCertSerial, serial(&certificate).as_bytes());

    let validity = certificate.validity();
    let [start, end] =
        [validity.not_before, validity.not_after].map(|time| time.timestamp().max(0) as u64);
    let is_valid = (start..=end).contains(&now.as_secs());
    half.put_integer(Buffer::TlsCertNotBefore, start);
    half.put_integer(Buffer::TlsCertNotAfter, end);
    half.put_number(Buffer::TlsCertValid, is_valid.into());
    half.put_number(Buffer::TlsCertExpired, (!is_valid).into());

    if wanted.contains(Buffer::TlsCertAltName) {
        let mut names = alternative_names(&certificate);
        for name in names.by_ref().take(MAX_ALTERNATIVE_NAMES) {
            half.put(Buffer::TlsCertAltName, &name);
        }
        if names.next().is_some() {
            half.raise(Event::TooManyAlternativeNames);
            half.reach(Limit::Parts);
        }
    }
}

fn report(half: &mut Half, error: Err<X509Error>) {
    half.raise(Event::InvalidHandshakeMessage);
    let (Err::Error(error) | Err::Failure(error)) = error else {
        return half.raise(Event::InvalidCertificateLength);
    };
    half.raise(Event::InvalidCertificate);
    let causes: &[Event] = match error {
        X509Error::InvalidVersion => &[Event::InvalidCertificateVersion],
        X509Error::InvalidSerial => &[Event::InvalidCertificateSerial],
        X509Error::InvalidAlgorithmIdentifier => &[Event::InvalidCertificateAlgorithm],
        X509Error::InvalidX509Name => &[Event::InvalidCertificateName],
        X509Error::InvalidDate => &[
            Event::InvalidCertificateDate,
            Event::InvalidCertificateValidity,
        ],
        X509Error::InvalidExtensions => &[Event::InvalidCertificateExtensions],
        X509Error::InvalidSubjectUID => &[Event::InvalidCertificateSubject],
        X509Error::InvalidIssuerUID => &[Event::InvalidCertificateIssuer],
        X509Error::Der(_) => &[Event::InvalidCertificateDer],
        _ => &[],
    };
    causes.iter().for_each(|&cause| half.raise(cause));
}

/// The fields of an event that describe the certificate that one end has sent.
pub(super) fn describe(half: &Half, format: EveFormat) -> Object {
    let mut tls = Object::default();
    let Some((der, Ok(certificate))) = half.get(Buffer::TlsCerts).map(|der| (der, parse(der)))
    else {
        return tls;
    };
    tls.put("subject", certificate.subject().to_string());
    tls.put("issuerdn", certificate.issuer().to_string());
    if format == EveFormat::V8 {
        for name in alternative_names(&certificate).take(MAX_ALTERNATIVE_NAMES) {
            tls.push("subjectaltname", &name[..]);
        }
    }
    tls.put("serial", serial(&certificate));
    tls.put("fingerprint", fingerprint(der));
    tls.put("notbefore", iso_time(certificate.validity().not_before));
    tls.put("notafter", iso_time(certificate.validity().not_after));
    tls
}

fn parse(der: &[u8]) -> Result<X509Certificate<'_>, Err<X509Error>> {
    let mut parser = X509CertificateParser::new().with_deep_parse_extensions(false);
    Ok(parser.parse(der)?.1)
}

/// The host names, mailboxes, URIs and addresses among the subject's alternative names.
fn alternative_names<'c>(
    certificate: &X509Certificate<'c>,
) -> impl Iterator<Item = Vec<u8>> + use<'c> {
    const MAILBOX: u8 = 0x81;
    const HOST: u8 = 0x82;
    const URI: u8 = 0x86;
    const ADDRESS: u8 = 0x87;
    let extension = (certificate.extensions().iter())
        .find(|extension| extension.oid == OID_X509_EXT_SUBJECT_ALT_NAME);
    let names =
        extension.and_then(|extension| ber::expect(&mut Cursor(extension.value), ber::SEQUENCE));
    names
        .into_iter()
        .flat_map(ber::values)
        .filter_map(|(tag, Cursor(name))| match tag {
            MAILBOX | HOST | URI => Some(name.to_vec()),
            ADDRESS => {
                let short = <[u8; 4]>::try_from(name).map(std::net::IpAddr::from);
                let address = short.or_else(|_| <[u8; 16]>::try_from(name).map(Into::into));
                Some(address.ok()?.to_string().into_bytes())
            }
            _ => None,
        })
}

fn serial(certificate: &X509Certificate<'_>) -> String {
    hex(certificate.raw_serial(), Some(b':')).to_ascii_uppercase()
}

fn fingerprint(der: &[u8]) -> String {
    hex(&Sha1::digest(der), Some(b':'))
}

fn iso_time(time: ASN1Time) -> String {
    let time = time.to_datetime();
    let (hour, minute, second) = time.to_hms();
    format!("{}T{hour:02}:{minute:02}:{second:02}", time.date())
}

/// The Unix time that a rule gives as such, or as `2015-10-22T23:59:59` in UTC or the start of that.
pub(super) fn unix_time(text: &str) -> Option<u64> {
    if let Ok(seconds @ 10_000..) = text.parse() {
        return Some(seconds);
    }
    let mut parts = text.split(['-', 'T', ' ', ':']);
    let year = parts.next()?.parse().ok()?;
    let mut next = |default| {
        parts
            .next()
            .map_or(Some(default), |part| part.parse::<u8>().ok())
    };
    let date = Date::from_calendar_date(year, Month::try_from(next(1)?).ok()?, next(1)?).ok()?;
    let time = date.with_hms(next(0)?, next(0)?, next(0)?).ok()?;
    let seconds = time.assume_utc().unix_timestamp().try_into().ok();
    seconds.filter(|_| parts.next().is_none())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rule_gives_a_time_in_seconds_or_as_the_start_of_a_date() {
        assert_eq!(unix_time("1445852105"), Some(1_445_852_105));
        assert_eq!(unix_time("2015-10-26T09:35:05"), Some(1_445_852_105));
        assert_eq!(unix_time("2000"), Some(946_684_800));
        for bad in [
            "",
            "2015-13",
            "2015-02-30",
            "1969",
            "2015-01-01 00:00:00:00",
        ] {
            assert_eq!(unix_time(bad), None, "{bad}");
        }
    }
}
