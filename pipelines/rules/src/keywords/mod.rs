//! The keyword table: each name, and how its value changes the rule being read.
//!
//! A sticky buffer needs no line here, since every [`Buffer`] is a keyword under its own name.

mod about;
mod application;
mod bytes;
mod content;
mod headers;
mod state;

use std::collections::HashMap;
use std::sync::LazyLock;

use weir_protocols::Buffer;
use weir_stream::Direction;

use self::Syntax::*;
use crate::builder::RuleBuilder;
use crate::error::{ParseError, Parsed, fail};
use crate::value::number;
use crate::{
    Check, Comparison, Content, Effect, Field, Layer, Policy, Subject, Threshold, Transform,
};

/// One option of a rule.
#[derive(Clone, Copy)]
struct Keyword<'a> {
    name: &'a str,
    /// Empty if there is none.
    value: &'a str,
}

#[derive(Clone, Copy)]
enum Syntax {
    /// Has a value, which this function reads.
    Valued(for<'a> fn(&mut RuleBuilder<'a>, Keyword<'a>) -> Parsed<'a>),
    /// Has no value.
    Bare(for<'a> fn(&mut RuleBuilder<'a>, &'a str) -> Parsed<'a>),
    /// Its value is a condition.
    Condition(fn(&str) -> Parsed<'_, Check>),
    /// Its value is a comparison with a header field.
    Number(Field),
    /// Its value is a comparison with a number in an application message.
    Value(Buffer),
    /// Selects what the steps after it search.
    Sticky(Subject),
    /// Moves the `content` before it to a buffer.
    Modifier(Buffer),
    /// Stands for a buffer and a `content`, which the function adapts.
    Shorthand(Buffer, fn(&mut Content)),
    /// Changes the sticky buffer before it.
    Transforms(fn() -> Transform),
    /// A note or a hint that changes no result.
    Remark,
}

const fn alias(buffer: Buffer) -> Syntax {
    Sticky(Subject::Buffer(buffer))
}

#[rustfmt::skip]
static KEYWORDS: &[(&str, Syntax)] = &[
    ("msg",                  Valued(about::msg)),
    ("sid",                  Valued(about::sid)),
    ("gid",                  Valued(|builder, k| number(k.value).map(|gid| builder.signature.gid = gid))),
    ("rev",                  Valued(|builder, k| number(k.value).map(|rev| builder.signature.rev = rev))),
    ("classtype",            Valued(about::classtype)),
    ("priority",             Valued(about::priority)),
    ("metadata",             Valued(about::metadata)),
    ("target",               Valued(about::target)),
    ("requires",             Valued(about::requires)),
    ("reference",            Remark),
    ("prefilter",            Remark),
    ("rawbytes",             Remark),

    ("content",              Valued(content::content)),
    ("nocase",               Bare(|builder, name| builder.content(name).map(|content| content.nocase = true))),
    ("offset",               Valued(content::bound)),
    ("depth",                Valued(content::bound)),
    ("distance",             Valued(content::bound)),
    ("within",               Valued(content::bound)),
    ("startswith",           Bare(content::startswith)),
    ("endswith",             Bare(|builder, name| builder.content(name).map(|content| content.at_end = true))),
    ("fast_pattern",         Valued(content::fast_pattern)),
    ("pcre",                 Valued(content::pcre)),
    ("bsize",                Valued(content::bsize)),
    ("urilen",               Valued(content::urilen)),
    ("isdataat",             Valued(bytes::isdataat)),
    ("byte_test",            Valued(bytes::byte_test)),
    ("byte_jump",            Valued(bytes::byte_jump)),
    ("byte_extract",         Valued(bytes::byte_extract)),
    ("byte_math",            Valued(bytes::byte_math)),
    ("base64_decode",        Valued(bytes::base64_decode)),
    ("base64_data",          Bare(|builder, name| builder.select_decoded(name))),
    ("asn1",                 Valued(bytes::asn1)),
    ("ftpbounce",            Bare(bytes::ftpbounce)),

    ("dsize",                Number(Field::Dsize)),
    ("ttl",                  Number(Field::Ttl)),
    ("id",                   Number(Field::Id)),
    ("fragoffset",           Number(Field::FragOffset)),
    ("seq",                  Number(Field::Seq)),
    ("tcp.seq",              Number(Field::Seq)),
    ("ack",                  Number(Field::Ack)),
    ("tcp.ack",              Number(Field::Ack)),
    ("window",               Number(Field::Window)),
    ("tcp.window",           Number(Field::Window)),
    ("tcp.mss",              Number(Field::Mss)),
    ("itype",                Number(Field::Itype)),
    ("icode",                Number(Field::Icode)),
    ("icmp_id",              Number(Field::IcmpId)),
    ("icmp_seq",             Number(Field::IcmpSeq)),
    ("icmpv6.mtu",           Number(Field::Icmpv6Mtu)),
    ("tos",                  Condition(headers::tos)),
    ("ip_proto",             Condition(headers::ip_proto)),
    ("ipopts",               Condition(headers::ipopts)),
    ("fragbits",             Condition(headers::fragbits)),
    ("flags",                Condition(headers::flags)),
    ("tcp.flags",            Condition(headers::flags)),
    ("sameip",               Bare(|builder, _| { builder.checks.push(Check::SameAddress); Ok(()) })),

    ("flow",                 Valued(state::flow)),
    ("flow.age",             Condition(|value| Comparison::parse(value).map(Check::Age))),
    ("stream_size",          Condition(state::stream_size)),
    ("app-layer-protocol",   Condition(state::app_layer_protocol)),
    ("app-layer-event",      Valued(state::app_layer_event)),
    ("flowbits",             Valued(state::flowbits)),
    ("xbits",                Valued(state::xbits)),
    ("hostbits",             Valued(state::xbits)),
    ("flowint",              Valued(state::flowint)),
    ("tag",                  Valued(state::tag)),
    ("bypass",               Bare(|builder, _| { builder.effects.push(Effect::Bypass); Ok(()) })),
    ("noalert",              Bare(|builder, _| { builder.silent = true; Ok(()) })),
    ("threshold",            Valued(|builder, k| Threshold::parse(k.value, None).map(|t| builder.thresholds.push(t)))),
    ("detection_filter",     Valued(|builder, k| Threshold::parse(k.value, Some(Policy::After)).map(|t| builder.thresholds.push(t)))),

    ("dcerpc.iface",         Valued(application::interface)),
    ("dce_iface",            Valued(application::interface)),
    ("dcerpc.opnum",         Valued(application::opnum)),
    ("dce_opnum",            Valued(application::opnum)),
    ("tls.version",          Valued(application::tls_version)),
    ("ssl_version",          Valued(application::ssl_version)),
    ("ssh.protoversion",     Valued(application::ssh_protocol)),
    ("ssh.softwareversion",  Valued(application::ssh_software)),
    ("dns.opcode",           Value(Buffer::DnsOpcode)),
    ("krb5_msg_type",        Value(Buffer::KerberosMessageType)),
    ("krb5_err_code",        Value(Buffer::KerberosErrorCode)),
    ("snmp.version",         Value(Buffer::SnmpVersion)),
    ("snmp.pdu_type",        Value(Buffer::SnmpPduType)),

    ("dotprefix",            Transforms(|| Transform::Dotprefix)),
    ("strip_whitespace",     Transforms(|| Transform::StripWhitespace)),
    ("compress_whitespace",  Transforms(|| Transform::CompressWhitespace)),
    ("to_lowercase",         Transforms(|| Transform::ToLowercase)),
    ("to_uppercase",         Transforms(|| Transform::ToUppercase)),
    ("header_lowercase",     Transforms(|| Transform::HeaderLowercase)),
    ("strip_pseudo_headers", Transforms(|| Transform::StripPseudoHeaders)),
    ("url_decode",           Transforms(|| Transform::UrlDecode)),
    ("to_md5",               Transforms(|| Transform::ToMd5)),
    ("to_sha1",              Transforms(|| Transform::ToSha1)),
    ("to_sha256",            Transforms(|| Transform::ToSha256)),
    ("xor",                  Valued(content::xor)),
    ("pcrexform",            Valued(content::pcrexform)),

    ("pkt_data",             Sticky(Subject::Payload)),
    ("ipv4.hdr",             Sticky(Subject::Header(Layer::Ipv4))),
    ("ipv6.hdr",             Sticky(Subject::Header(Layer::Ipv6))),
    ("tcp.hdr",              Sticky(Subject::Header(Layer::Tcp))),
    ("udp.hdr",              Sticky(Subject::Header(Layer::Udp))),
    ("icmpv4.hdr",           Sticky(Subject::Header(Layer::Icmpv4))),
    ("icmpv6.hdr",           Sticky(Subject::Header(Layer::Icmpv6))),
    ("http.response_body",   Bare(|builder, name| { response_body(builder, name)?; builder.select(name, Subject::Buffer(Buffer::FileData)) })),
    ("http.uri.normalized",  alias(Buffer::HttpUri)),
    ("file_data",            alias(Buffer::FileData)),
    ("dns_query",            alias(Buffer::DnsQuery)),
    ("http_accept",          alias(Buffer::HttpAccept)),
    ("http_accept_enc",      alias(Buffer::HttpAcceptEnc)),
    ("http_accept_lang",     alias(Buffer::HttpAcceptLang)),
    ("http_connection",      alias(Buffer::HttpConnection)),
    ("http_content_len",     alias(Buffer::HttpContentLen)),
    ("http_content_type",    alias(Buffer::HttpContentType)),
    ("http_header_names",    alias(Buffer::HttpHeaderNames)),
    ("http_protocol",        alias(Buffer::HttpProtocol)),
    ("http_referer",         alias(Buffer::HttpReferer)),
    ("http_request_line",    alias(Buffer::HttpRequestLine)),
    ("http_response_line",   alias(Buffer::HttpResponseLine)),
    ("http_start",           alias(Buffer::HttpStart)),
    ("tls_sni",              alias(Buffer::TlsSni)),
    ("tls_cert_subject",     alias(Buffer::TlsCertSubject)),
    ("tls_cert_issuer",      alias(Buffer::TlsCertIssuer)),
    ("tls_cert_serial",      alias(Buffer::TlsCertSerial)),
    ("tls_cert_fingerprint", alias(Buffer::TlsCertFingerprint)),
    ("ja3_hash",             alias(Buffer::Ja3Hash)),
    ("ja3_string",           alias(Buffer::Ja3String)),
    ("ssh_proto",            alias(Buffer::SshProto)),
    ("ssh_software",         alias(Buffer::SshSoftware)),
    ("dce_stub_data",        alias(Buffer::DceStubData)),
    ("krb5_cname",           alias(Buffer::KerberosClientName)),
    ("krb5_sname",           alias(Buffer::KerberosServerName)),
    ("smb_share",            alias(Buffer::SmbShare)),
    ("smb_named_pipe",       alias(Buffer::SmbNamedPipe)),

    ("http_method",          Modifier(Buffer::HttpMethod)),
    ("http_uri",             Modifier(Buffer::HttpUri)),
    ("http_raw_uri",         Modifier(Buffer::HttpUriRaw)),
    ("http_host",            Modifier(Buffer::HttpHost)),
    ("http_raw_host",        Modifier(Buffer::HttpHostRaw)),
    ("http_header",          Modifier(Buffer::HttpHeader)),
    ("http_raw_header",      Modifier(Buffer::HttpHeaderRaw)),
    ("http_cookie",          Modifier(Buffer::HttpCookie)),
    ("http_user_agent",      Modifier(Buffer::HttpUserAgent)),
    ("http_client_body",     Modifier(Buffer::HttpRequestBody)),
    ("http_stat_code",       Modifier(Buffer::HttpStatCode)),
    ("http_stat_msg",        Modifier(Buffer::HttpStatMsg)),
    ("http_server_body",     Bare(|builder, name| { response_body(builder, name)?; builder.move_content(name, Buffer::FileData) })),

    ("uricontent",           Shorthand(Buffer::HttpUri, |_| {})),
    ("filename",             Shorthand(Buffer::FileName, |content| content.nocase = true)),
    ("fileext",              Shorthand(Buffer::FileName, content::as_extension)),
    ("tls.subject",          Shorthand(Buffer::TlsCertSubject, |_| {})),
    ("tls.issuerdn",         Shorthand(Buffer::TlsCertIssuer, |_| {})),
    ("tls.fingerprint",      Shorthand(Buffer::TlsCertFingerprint, |content| content.nocase = true)),
    ("ftpdata_command",      Shorthand(Buffer::FtpDataCommand, |content| content.nocase = true)),
];

static BY_NAME: LazyLock<HashMap<&str, Syntax>> = LazyLock::new(|| {
    let buffers = Buffer::ALL
        .iter()
        .filter(|buffer| !buffer.is_value())
        .map(|&buffer| (buffer.name(), alias(buffer)));
    buffers.chain(KEYWORDS.iter().copied()).collect()
});

/// Every keyword, in alphabetical order.
pub fn keywords() -> Vec<&'static str> {
    let mut names: Vec<_> = BY_NAME.keys().copied().collect();
    names.sort_unstable();
    names
}

/// A response's body is the file data that HTTP sends to the client.
fn response_body<'a>(builder: &mut RuleBuilder<'a>, name: &'a str) -> Parsed<'a> {
    builder.only_among(name, Buffer::HttpStatCode.protocols())?;
    builder.only(name, Direction::ToClient)
}

/// Applies one option to `builder`.
pub(crate) fn apply<'a>(
    builder: &mut RuleBuilder<'a>,
    name: &'a str,
    value: &'a str,
) -> Parsed<'a> {
    let syntax = (BY_NAME.get(name))
        .or_else(|| BY_NAME.get(name.to_ascii_lowercase().as_str()))
        .ok_or_else(|| unknown(name))?;
    if matches!(syntax, Bare(_) | Sticky(_) | Modifier(_) | Transforms(_)) && !value.is_empty() {
        return fail(value, format!("`{name}` takes no value"));
    }
    match *syntax {
        Valued(read) => read(builder, Keyword { name, value }),
        Bare(read) => read(builder, name),
        Condition(read) => read(value).map(|check| builder.checks.push(check)),
        Number(field) => {
            Comparison::parse(value).map(|test| builder.checks.push(Check::Field(field, test)))
        }
        Value(buffer) => application::compare(builder, Keyword { name, value }, buffer),
        Sticky(subject) => builder.select(name, subject),
        Modifier(buffer) => builder.move_content(name, buffer),
        Shorthand(buffer, adapt) => {
            content::content_in(builder, Keyword { name, value }, buffer, adapt)
        }
        Transforms(transform) => builder.transform(name, transform()),
        Remark => Ok(()),
    }
}

fn unknown(name: &str) -> ParseError<'_> {
    let shown: String = name.chars().take(40).collect();
    let error = ParseError::new(name, format!("the keyword `{shown}` is not supported"));
    let distance = |known: &&str| (strsim::osa_distance(known, &shown), known.to_string());
    match BY_NAME.keys().map(distance).min() {
        Some((..=1, nearest)) => error.with_help(format!("did you mean `{nearest}`?")),
        _ => error,
    }
}
