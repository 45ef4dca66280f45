//! The outline of a rule: its action, its header, and the options that the keyword table reads.

use crate::builder::RuleBuilder;
use crate::classification::Classes;
use crate::datasets::Catalog;
use crate::error::{ParseError, Parsed, fail};
use crate::ranges::FAMILIES;
use crate::value::{applications, one_of, setting};
use crate::variables::Sets;
use crate::{Action, Endpoint, Form, Header, Rule, hooks, keywords};

/// The longest rule, in bytes, and the most options in one.
const MAX_RULE_BYTES: usize = 64 << 10;
const MAX_OPTIONS: usize = 512;

const RULE_SYNTAX: &str = "write ACTION PROTOCOL ADDRESSES PORTS -> ADDRESSES PORTS (OPTIONS)";

const fn reject(sender: bool, receiver: bool) -> Action {
    Action::Reject { sender, receiver }
}

const ACTIONS: &[(&str, Action)] = &[
    ("alert", Action::Alert),
    ("config", Action::Alert),
    ("drop", Action::Drop),
    ("pass", Action::Pass),
    ("reject", reject(true, false)),
    ("rejectsrc", reject(true, false)),
    ("rejectdst", reject(false, true)),
    ("rejectboth", reject(true, true)),
];

const TRANSPORTS: &[(&str, (&[u8], Form))] = &[
    ("ip", (&[], Form::Either)),
    ("pkthdr", (&[], Form::Either)),
    ("tcp", (&[6], Form::Either)),
    ("tcp-pkt", (&[6], Form::Packet)),
    ("tcp-stream", (&[6], Form::Stream)),
    ("udp", (&[17], Form::Either)),
    ("sctp", (&[132], Form::Either)),
    ("icmp", (&[1, 58], Form::Either)),
    ("icmpv4", (&[1], Form::Either)),
    ("icmpv6", (&[58], Form::Either)),
];

/// Whether a line starts as a rule does.
pub(crate) fn begins_rule(line: &str) -> bool {
    one_of(setting(line).0, ACTIONS).is_ok()
}

/// The rule that `text` holds.
pub(crate) fn rule<'a>(
    text: &'a str,
    sets: &mut Sets<'_>,
    classes: &Classes,
    catalog: &mut Catalog<'_>,
) -> Parsed<'a, Rule> {
    if text.len() > MAX_RULE_BYTES {
        return fail(
            text,
            format!("the rule is longer than the limit of {MAX_RULE_BYTES} bytes"),
        );
    }
    let (head, body) = text.split_once('(').unwrap_or((text, ""));
    let words = header_words(head);
    let action = one_of(words.first().unwrap_or(&head), ACTIONS)?;
    let &[
        _,
        protocol,
        source,
        source_ports,
        arrow,
        destination,
        destination_ports,
    ] = &words[..]
    else {
        let cause = format!("the header has {} parts, and needs 7", words.len());
        return Err(ParseError::new(head, cause).with_help(RULE_SYNTAX));
    };
    let (protocol, hook) = protocol
        .split_once(':')
        .map_or((protocol, None), |it| (it.0, Some(it.1)));
    let family = one_of(protocol, FAMILIES).ok();
    let mut endpoint = |addresses, ports| {
        Ok(Endpoint {
            addresses: sets.addresses_of(addresses, family)?,
            ports: sets.ports(ports)?,
        })
    };
    let mut header = Header {
        source: endpoint(source, source_ports)?,
        destination: endpoint(destination, destination_ports)?,
        both_ways: one_of(arrow, &[("->", false), ("<>", true), ("=>", false)])?,
    };
    let mut builder = RuleBuilder::default();
    builder.signature.gid = 1;
    builder.silent = words[0].eq_ignore_ascii_case("config");
    builder.is_transactional = arrow == "=>";
    if let Ok((transports, form)) = one_of(protocol, TRANSPORTS) {
        (builder.scope.transports, builder.scope.form) = (transports, form);
    } else if family.is_none() {
        builder.scope.applications = applications(protocol)?.to_vec();
    }
    if let Some(hook) = hook {
        hooks::apply(&mut builder, hook)?;
    }

    let Some(options) = body.strip_suffix(')') else {
        let end = text
            .rsplit(';')
            .find(|part| !part.is_empty())
            .unwrap_or(text);
        return Err(
            ParseError::new(end, "the options must stand between `(` and `)`")
                .with_help("a rule is one line; end a line with `\\` to continue it"),
        );
    };
    for (count, option) in split_options(options).enumerate() {
        if count == MAX_OPTIONS {
            return fail(
                option,
                format!("a rule can have at most {MAX_OPTIONS} options"),
            );
        }
        let (name, value) = option
            .split_once(':')
            .unwrap_or((option, &option[option.len()..]));
        keywords::apply(&mut builder, name.trim_end(), value.trim(), catalog)?;
    }
    if let Some(family) = builder.family {
        for end in [&mut header.source, &mut header.destination] {
            end.addresses = end.addresses.of_family(family);
        }
    }
    classes.describe(builder.classtype, &mut builder.signature);
    builder.finish(options, action, header)
}

/// The `sid` of a rule that cannot be read in full.
pub(crate) fn sid(text: &str) -> Option<u32> {
    values(text, "sid").find_map(|value| value.trim_end_matches(')').trim().parse().ok())
}

/// The value of each option of a rule that has this `keyword`.
pub(crate) fn values<'a>(text: &'a str, keyword: &'a str) -> impl Iterator<Item = &'a str> {
    let (_, options) = text.split_once('(').unwrap_or_default();
    split_options(options).filter_map(move |option| {
        let (name, value) = option.split_once(':')?;
        (name.trim_end() == keyword).then_some(value.trim())
    })
}

/// The words of a header. A list in brackets is one word, whatever spaces it holds.
fn header_words(head: &str) -> Vec<&str> {
    let mut open = 0;
    let ends_word = |c: char| {
        open += i32::from(c == '[') - i32::from(c == ']');
        c.is_whitespace() && open == 0
    };
    head.split(ends_word)
        .filter(|word| !word.is_empty())
        .collect()
}

/// The options, each of which ends at a `;` that no backslash comes before.
fn split_options(options: &str) -> impl Iterator<Item = &str> {
    let ends = options.match_indices(';').map(|(at, _)| at);
    let ends = ends.filter(|&at| !options[..at].ends_with('\\'));
    let mut start = 0;
    (ends.chain([options.len()]))
        .map(move |end| options[std::mem::replace(&mut start, end + 1)..end].trim())
        .filter(|option| !option.is_empty())
}
