//! The keyword table: each name, and how its value changes the rule being read.
//!
//! An application protocol's keywords have no line here. Every [`Buffer`] is a keyword under its own
//! name, and the protocol's descriptor lists the others.

mod about;
mod app_layer;
mod application;
mod bytes;
mod connection;
mod content;
mod file_store;
mod frame;
mod hash_lists;
mod headers;
mod integers;
mod keyword;
mod lookups;
mod state;
mod transforms;

use std::collections::HashMap;
use std::sync::LazyLock;

use weir_protocols::{Buffer, EveFormat};
use weir_stream::Direction;

use self::Syntax::*;
use self::keyword::Keyword;
use crate::builder::RuleBuilder;
use crate::datasets::Catalog;
use crate::error::{ParseError, Parsed, fail};
use crate::ranges::FAMILIES;
use crate::value::{number, one_of};
use crate::{
    Check, Comparison, Effect, End, Field, Layer, Policy, Subject, Threshold, Transform,
    VariableScope, hooks,
};

#[derive(Clone, Copy)]
enum Syntax {
    /// Has a value, which this function reads.
    Valued(for<'a> fn(&mut RuleBuilder<'a>, Keyword<'a>) -> Parsed<'a>),
    /// The same, for a keyword that depends on more than its rule.
    External(for<'a> fn(&mut RuleBuilder<'a>, Keyword<'a>, &mut Catalog<'_>) -> Parsed<'a>),
    /// Has no value.
    Bare(for<'a> fn(&mut RuleBuilder<'a>, &'a str) -> Parsed<'a>),
    /// Its value is a condition.
    Condition(fn(&str) -> Parsed<'_, Check>),
    /// Its value is a comparison with a header field.
    Number(Field),
    /// Selects what the steps after it search.
    Sticky(Subject),
    /// Belongs to an application protocol.
    Application(&'static weir_protocols::Keyword),
    /// Changes the sticky buffer before it.
    Transforms(fn() -> Transform),
    /// A note or a hint that changes no result.
    Remark,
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
    ("requires",             External(|_, k, catalog| about::requires(k.value, catalog.options.format, is_keyword))),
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
    ("absent",               Valued(content::absent)),
    ("entropy",              Valued(content::entropy)),
    ("isdataat",             Valued(bytes::isdataat)),
    ("byte_test",            Valued(bytes::byte_test)),
    ("byte_jump",            Valued(bytes::byte_jump)),
    ("byte_extract",         Valued(bytes::byte_extract)),
    ("byte_math",            Valued(bytes::byte_math)),
    ("base64_decode",        Valued(bytes::base64_decode)),
    ("base64_data",          Bare(|builder, name| builder.select_decoded(name))),
    ("asn1",                 Valued(bytes::asn1)),
    ("ftpbounce",            Bare(bytes::ftpbounce)),

    ("dataset",              External(lookups::dataset)),
    ("datarep",              External(lookups::datarep)),
    ("iprep",                External(lookups::iprep)),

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
    ("tcp.wscale",           Number(Field::WindowScale)),
    ("vlan.layers",          Number(Field::VlanLayers)),
    ("itype",                Number(Field::Itype)),
    ("icode",                Number(Field::Icode)),
    ("icmp_id",              Number(Field::IcmpId)),
    ("icmp_seq",             Number(Field::IcmpSeq)),
    ("icmpv6.mtu",           Number(Field::Icmpv6Mtu)),
    ("tos",                  Condition(headers::tos)),
    ("ip_proto",             Condition(headers::ip_proto)),
    ("l3_proto",             Valued(|builder, k| one_of(k.value, FAMILIES).map(|it| builder.family = Some(it)))),
    ("ipopts",               Condition(headers::ipopts)),
    ("fragbits",             Condition(headers::fragbits)),
    ("flags",                Condition(headers::flags)),
    ("tcp.flags",            Condition(headers::flags)),
    ("vlan.id",              Condition(headers::vlan_id)),
    ("rpc",                  Valued(headers::rpc)),
    ("ipv4-csum",            Condition(|value| headers::checksum(value, Layer::Ipv4, false))),
    ("tcpv4-csum",           Condition(|value| headers::checksum(value, Layer::Tcp, false))),
    ("tcpv6-csum",           Condition(|value| headers::checksum(value, Layer::Tcp, true))),
    ("udpv4-csum",           Condition(|value| headers::checksum(value, Layer::Udp, false))),
    ("udpv6-csum",           Condition(|value| headers::checksum(value, Layer::Udp, true))),
    ("icmpv4-csum",          Condition(|value| headers::checksum(value, Layer::Icmpv4, false))),
    ("icmpv6-csum",          Condition(|value| headers::checksum(value, Layer::Icmpv6, true))),
    ("decode-event",         Condition(|value| headers::packet_event("decoder.", value))),
    ("stream-event",         Condition(|value| headers::packet_event("stream.", value))),
    ("engine-event",         Condition(|value| headers::packet_event("", value))),
    ("sameip",               Bare(|builder, _| { builder.checks.push(Check::SameAddress); Ok(()) })),

    ("flow",                 Valued(state::flow)),
    ("flow.age",             Condition(|value| Comparison::parse(value).map(Check::Age))),
    ("flow.pkts",            Valued(state::traffic)),
    ("flow.pkts_toserver",   Valued(state::traffic)),
    ("flow.pkts_toclient",   Valued(state::traffic)),
    ("flow.bytes",           Valued(state::traffic)),
    ("flow.bytes_toserver",  Valued(state::traffic)),
    ("flow.bytes_toclient",  Valued(state::traffic)),
    ("stream_size",          Condition(state::stream_size)),
    ("app-layer-protocol",   Condition(app_layer::protocol)),
    ("app-layer-event",      Valued(app_layer::event)),
    ("flowbits",             Valued(state::flowbits)),
    ("xbits",                Valued(state::xbits)),
    ("hostbits",             Valued(state::xbits)),
    ("flowint",              Valued(state::flowint)),
    ("flowvar",              Condition(|value| state::variable(value, VariableScope::Flow))),
    ("pktvar",               Condition(|value| state::variable(value, VariableScope::Packet))),
    ("flow.elephant",        External(connection::elephant)),
    ("tcp.session",          Condition(connection::tcp_session)),
    ("app-layer-state",      Valued(|builder, k| hooks::compare(builder, k.name, k.value))),
    ("config",               Valued(connection::config)),
    ("tls.store",            Bare(connection::tls_store)),
    ("tls_store",            Bare(connection::tls_store)),
    ("tag",                  Valued(state::tag)),
    ("bypass",               Bare(|builder, _| { builder.effects.push(Effect::Bypass); Ok(()) })),
    ("noalert",              Bare(|builder, _| { builder.silent = true; Ok(()) })),
    ("alert",                Bare(|builder, _| { builder.silent = false; Ok(()) })),
    ("threshold",            Valued(|builder, k| Threshold::parse(k.value, None).map(|t| builder.thresholds.push(t)))),
    ("detection_filter",     Valued(|builder, k| Threshold::parse(k.value, Some(Policy::After)).map(|t| builder.thresholds.push(t)))),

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
    ("domain",               Transforms(|| Transform::Domain)),
    ("tld",                  Transforms(|| Transform::Tld)),
    ("from_base64",          Valued(transforms::from_base64)),
    ("gunzip",               Valued(transforms::gunzip)),
    ("zlib_deflate",         Valued(transforms::zlib_deflate)),
    ("xor",                  Valued(transforms::xor)),
    ("pcrexform",            Valued(transforms::pcrexform)),

    ("pkt_data",             Sticky(Subject::Payload)),
    ("frame",                Valued(frame::frame)),
    ("ip.src",               Sticky(Subject::Address(End::Source))),
    ("ip.dst",               Sticky(Subject::Address(End::Destination))),
    ("ipv4.hdr",             Sticky(Subject::Header(Layer::Ipv4))),
    ("ipv6.hdr",             Sticky(Subject::Header(Layer::Ipv6))),
    ("tcp.hdr",              Sticky(Subject::Header(Layer::Tcp))),
    ("udp.hdr",              Sticky(Subject::Header(Layer::Udp))),
    ("icmpv4.hdr",           Sticky(Subject::Header(Layer::Icmpv4))),
    ("icmpv6.hdr",           Sticky(Subject::Header(Layer::Icmpv6))),
];

/// Those of Suricata's keywords that weir leaves out on purpose, with the reason.
#[rustfmt::skip]
static REFUSED: &[(&[&str], &str)] = &[
    (&["lua", "luajit", "luaxform"], "weir runs no scripts"),
    (&["filemagic", "file.magic"],   "libmagic can take milliseconds for a small file, and cannot be interrupted"),
    (&["geoip"],                     "weir reads no database of countries; list their networks for `iprep`"),
    (&["replace"],                   "inspection never changes a packet"),
    (&["nfq_set_mark"],              "weir does not use Netfilter's queues"),
    (&["template2"],                 "it is an example for Suricata's developers"),
];

static BY_NAME: LazyLock<HashMap<&str, Syntax>> = LazyLock::new(|| {
    let buffers = Buffer::ALL
        .iter()
        .filter(|buffer| !buffer.is_value())
        .map(|&buffer| (buffer.name(), Sticky(Subject::Buffer(buffer))));
    let applications =
        weir_protocols::Keyword::all().map(|keyword| (keyword.name, Application(keyword)));
    buffers
        .chain(applications)
        .chain(KEYWORDS.iter().copied())
        .collect()
});

fn is_keyword(name: &str) -> bool {
    BY_NAME.contains_key(name)
}

/// Whether a rule's `requires` with this value is met.
pub(crate) fn is_met(requirement: &str, format: EveFormat) -> bool {
    about::requires(requirement, format, is_keyword).is_ok()
}

/// Every keyword, in alphabetical order.
pub fn keywords() -> Vec<&'static str> {
    let mut names: Vec<_> = BY_NAME.keys().copied().collect();
    names.sort_unstable();
    names
}

/// Applies one option to `builder`.
pub(crate) fn apply<'a>(
    builder: &mut RuleBuilder<'a>,
    name: &'a str,
    mut value: &'a str,
    catalog: &mut Catalog<'_>,
) -> Parsed<'a> {
    let syntax = (BY_NAME.get(name))
        .or_else(|| BY_NAME.get(name.to_ascii_lowercase().as_str()))
        // The `ssh.hassh` keywords first had hyphens.
        .or_else(|| {
            BY_NAME.get(
                name.starts_with("ssh-")
                    .then(|| name.replace('-', "."))?
                    .as_str(),
            )
        })
        .ok_or_else(|| unknown(name))?;
    builder.half = None;
    // The direction in `filestore` is that of the files, and not of the match.
    if let Application(_) | Sticky(Subject::Buffer(_)) = syntax
        && !name.eq_ignore_ascii_case(Buffer::FileStore.name())
        && let Some((direction, rest)) = leading_direction(value)
    {
        (builder.half, value) = (Some(direction), rest);
        builder.only(name, direction)?;
    }
    let is_bare = match syntax {
        Application(keyword) => application::is_bare(keyword),
        _ => matches!(syntax, Bare(_) | Sticky(_) | Transforms(_)),
    };
    if is_bare && !value.is_empty() {
        return fail(value, format!("`{name}` takes no value"));
    }
    match *syntax {
        Valued(read) => read(builder, Keyword { name, value }),
        External(read) => read(builder, Keyword { name, value }, catalog),
        Bare(read) => read(builder, name),
        Condition(read) => read(value).map(|check| builder.checks.push(check)),
        Number(field) => {
            Comparison::parse(value).map(|test| builder.checks.push(Check::Field(field, test)))
        }
        Sticky(subject) => builder.select(name, subject),
        Application(keyword) => {
            application::apply(builder, Keyword { name, value }, keyword, catalog)
        }
        Transforms(transform) => builder.transform(name, transform()),
        Remark => Ok(()),
    }
}

/// The `to_server` or `to_client` by which a keyword says whose buffer it reads, and the rest of its value.
fn leading_direction(value: &str) -> Option<(Direction, &str)> {
    let (first, rest) = value
        .split_once(',')
        .unwrap_or((value, &value[value.len()..]));
    let directions = [
        ("to_server", Direction::ToServer),
        ("to_client", Direction::ToClient),
    ];
    Some((one_of(first.trim(), &directions).ok()?, rest.trim()))
}

fn unknown(name: &str) -> ParseError<'_> {
    let shown: String = name.chars().take(40).collect();
    let cause = format!("the keyword `{shown}` is not supported");
    if let Some((_, reason)) = REFUSED.iter().find(|it| it.0.contains(&name)) {
        return ParseError::new(name, format!("{cause}: {reason}"));
    }
    let error = ParseError::new(name, cause);
    let is_near = |known: &&&str| {
        known.len().abs_diff(shown.len()) <= 1 && strsim::osa_distance(known, &shown) <= 1
    };
    match BY_NAME.keys().filter(is_near).min() {
        Some(nearest) => error.with_help(format!("did you mean `{nearest}`?")),
        None => error,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_keyword_of_the_table_hides_one_of_a_protocol() {
        for &(name, _) in KEYWORDS {
            assert_eq!(Buffer::named(name), None);
            assert!(
                weir_protocols::Keyword::all().all(|keyword| keyword.name != name),
                "{name}"
            );
        }
    }
}
