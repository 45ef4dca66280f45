//! Who logs on: the NTLM message (MS-NLMP) or Kerberos ticket in a session setup, inside SPNEGO or bare.

use super::fields::{Fields, name};
use crate::ber::{self, OCTETS, SEQUENCE};
use crate::cursor::Cursor;
use crate::json::{Object, Value};
use crate::transaction::Half;
use crate::{Buffer, Event};

const GSS_TOKEN: u8 = 0x60;
const OID: u8 = 0x06;
const NEG_TOKEN_INIT: u8 = 0xa0;
const NEG_TOKEN_RESPONSE: u8 = 0xa1;
/// The member of either that holds the mechanism's token.
const MECHANISM_TOKEN: u8 = 2;
const AP_REQUEST_ID: &[u8] = &[1, 0];
const AP_REQUEST: u8 = 0x6e;
const TICKET: u8 = 0x61;
/// The most parts of a service's name that a record has.
const MAX_PARTS: usize = 8;

const NTLMSSP: &[u8] = b"NTLMSSP\0";
const AUTHENTICATE: usize = 3;
const NEGOTIATE_UNICODE: usize = 0x0000_0001;
const NEGOTIATE_VERSION: usize = 0x0200_0000;

/// Fills the request of a session setup from its security blob.
pub(super) fn read(blob: &[u8], half: &mut Half) {
    let token = unwrap_spnego(blob).unwrap_or(blob);
    if token.starts_with(NTLMSSP) {
        if ntlmssp(Fields(token), half).is_none() {
            half.raise(Event::SmbMalformedNtlmssp);
        }
    } else if half.recorded().is_some() {
        half.record().put_some("kerberos", ticket(token));
    }
}

/// What follows the mechanism's name in a first token.
fn unwrap_gss(token: &[u8]) -> Option<Cursor<'_>> {
    let mut content = ber::expect(&mut Cursor(token), GSS_TOKEN)?;
    ber::expect(&mut content, OID)?;
    Some(content)
}

fn unwrap_spnego(blob: &[u8]) -> Option<&[u8]> {
    let mut choice = unwrap_gss(blob).unwrap_or(Cursor(blob));
    let (NEG_TOKEN_INIT | NEG_TOKEN_RESPONSE, mut content) = ber::next(&mut choice)? else {
        return None;
    };
    let members = ber::expect(&mut content, SEQUENCE)?;
    Some(ber::expect(&mut ber::member(members, MECHANISM_TOKEN)?, OCTETS)?.0)
}

fn ntlmssp(message: Fields<'_>, half: &mut Half) -> Option<()> {
    if message.u32(8)? != AUTHENTICATE {
        return Some(());
    }
    // The oldest clients send no flags.
    let flags = message.u32(60).unwrap_or(NEGOTIATE_UNICODE);
    let field = |at| {
        let (len, offset) = (message.u16(at)?, message.u32(at + 4)?);
        let bytes = message.0.get(offset..)?.get(..len)?;
        let is_wide = flags & NEGOTIATE_UNICODE != 0;
        Some((offset, name(bytes, is_wide)))
    };
    let fields = [field(28)?, field(36)?, field(44)?];
    let sent = fields.iter().filter(|(_, text)| !text.is_empty());
    if !sent.is_sorted_by_key(|(offset, _)| *offset) {
        half.raise(Event::SmbUnusualNtlmsspOrder);
    }
    let [domain, user, host] = fields.each_ref().map(|(_, text)| &text[..]);
    half.put(Buffer::SmbNtlmsspDomain, domain);
    half.put(Buffer::SmbNtlmsspUser, user);
    if half.recorded().is_some() {
        let mut object = Object::with_capacity(4).with("domain", domain);
        object.put("user", user);
        object.put("host", host);
        let version = message.array(64).filter(|_| flags & NEGOTIATE_VERSION != 0);
        object.put_some("version", version.map(describe_version));
        half.record().put("ntlmssp", object);
    }
    Some(())
}

fn describe_version([major, minor, low, high, _, _, _, revision]: [u8; 8]) -> String {
    let build = u16::from_le_bytes([low, high]);
    format!("{major}.{minor} build {build} rev {revision}")
}

/// The realm and the service of the ticket in an AP-REQ.
fn ticket(token: &[u8]) -> Option<Object> {
    let open = |mut value, tag| ber::expect(&mut ber::expect(&mut value, tag)?, SEQUENCE);
    let request = match unwrap_gss(token) {
        Some(content) => content.0.strip_prefix(AP_REQUEST_ID)?,
        None => token,
    };
    let ticket = open(ber::member(open(Cursor(request), AP_REQUEST)?, 3)?, TICKET)?;
    let (_, realm) = ber::next(&mut ber::member(ticket, 1)?)?;
    let service = ber::expect(&mut ber::member(ticket, 2)?, SEQUENCE)?;
    let parts = ber::expect(&mut ber::member(service, 1)?, SEQUENCE)?;
    let parts = (ber::values(parts).take(MAX_PARTS)).map(|(_, part)| Value::from(part.0));
    let object = Object::with_capacity(2).with("realm", realm.0);
    Some(object.with("snames", Vec::from_iter(parts)))
}
