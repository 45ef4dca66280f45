//! Reads one line of a flow file: a flow or a group, with or without a command before it.

use super::error::{Parsed, SyntaxError};
use super::items::{Item, Items};
use super::matches::Match;
use super::{actions, values};
use crate::request::MAX_ACTIONS;
use crate::{
    Bucket, Change, Flow, FlowFlags, Group, GroupId, GroupKind, OfPort, Ports, Selector, TableError,
};

/// What `dump-flows` prints of a flow's past, and what only orders evictions, which weir never makes.
const IGNORED: [&str; 8] = [
    "duration",
    "n_packets",
    "n_bytes",
    "idle_age",
    "hard_age",
    "importance",
    "allow_hidden_fields",
    "no_readonly_table",
];

/// A match with more items than this repeats itself.
const MAX_ITEMS: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Command {
    Add,
    Modify,
    Delete,
}

/// The start of a line.
struct Opening<'a> {
    is_group: bool,
    command: Command,
    strict: bool,
    rest: &'a str,
}

impl<'a> Opening<'a> {
    fn of(line: &'a str) -> Self {
        let mut rest = line.split('#').next().unwrap_or_default();
        let mut word = |words: &[&'static str]| {
            let text = rest.trim_start();
            let (first, after) = text.split_once([' ', '\t', ',']).unwrap_or((text, ""));
            let word = words.iter().find(|&&word| word == first)?;
            rest = after;
            Some(*word)
        };
        let subject = word(&["flow", "group"]);
        let verb = word(&["add", "modify", "modify_strict", "delete", "delete_strict"]);
        let starts_group = |start| rest.trim_start().starts_with(start);
        Self {
            is_group: subject == Some("group") || starts_group("group_id") || starts_group("type="),
            command: match verb {
                Some("modify" | "modify_strict") => Command::Modify,
                Some("delete" | "delete_strict") => Command::Delete,
                _ => Command::Add,
            },
            strict: verb.is_some_and(|verb| verb.ends_with("_strict")),
            rest: rest.trim(),
        }
    }
}

/// Whether the line adds a group.
pub(crate) fn defines_group(line: &str) -> bool {
    let opening = Opening::of(line);
    opening.is_group && opening.command == Command::Add
}

/// Whether the line deletes a group, or all.
pub(crate) fn deletes_groups(line: &str) -> bool {
    let opening = Opening::of(line);
    opening.is_group && opening.command == Command::Delete
}

pub(super) fn parse<'a>(line: &'a str, ports: &Ports) -> Parsed<'a, Option<Change>> {
    // `ovs-ofctl` starts each part of a dump with a line such as `OFPST_FLOW reply (xid=0x2):`.
    let is_heading = ["NXST_", "OFPST_"].iter().any(|s| line.starts_with(s));
    if line.is_empty() || line.starts_with('#') || is_heading {
        return Ok(None);
    }
    let opening = Opening::of(line);
    match opening.is_group {
        true => group_change(&opening, ports).map(Some),
        false => flow_change(&opening, ports).map(Some),
    }
}

fn flow_change<'a>(opening: &Opening<'a>, ports: &Ports) -> Parsed<'a, Change> {
    // Where a flow is written, a cookie without a mask is the one to give it, and picks nothing.
    let cookie_mask = match opening.command {
        Command::Delete => u64::MAX,
        Command::Add | Command::Modify => 0,
    };
    let (mut flow, mut selector, actions) = flow_head(opening.rest, cookie_mask, ports)?;
    selector.strict_priority = opening.strict.then_some(flow.priority);
    let actions = match (opening.command, actions) {
        (Command::Delete, None) => return Ok(Change::DeleteFlows(selector)),
        (Command::Delete, Some(text)) => {
            return Err(SyntaxError::new(text, "`delete` takes no actions"));
        }
        (_, Some(text)) => actions::parse(Items(text), Some((flow.table, &flow.pattern)), ports)?,
        (_, None) => {
            return Err(SyntaxError::new(opening.rest, "this flow has no actions")
                .help("end it with `actions=...`, or with `actions=drop`"));
        }
    };
    if opening.command == Command::Add {
        flow.actions = actions;
        return Ok(Change::AddFlow(flow));
    }
    Ok(Change::ModifyFlows {
        selector: Selector {
            table: Some(flow.table),
            ..selector
        },
        actions,
        reset_counts: flow.flags.has(FlowFlags::RESET_COUNTS),
    })
}

/// What comes before the actions, both as a flow and as a selector; and the text of the actions.
/// `cookie_mask` is for a cookie that is written without one.
pub(super) fn flow_head<'a>(
    text: &'a str,
    cookie_mask: u64,
    ports: &Ports,
) -> Parsed<'a, (Flow, Selector, Option<&'a str>)> {
    let (mut flow, mut selector) = (Flow::default(), Selector::ALL);
    let (mut items, mut fields, mut actions) = (Items(text), Match::default(), None);
    for count in 0.. {
        actions = (items.tail_after("actions")).or_else(|| items.tail_after("action"));
        let Some(item) = items.next().transpose()? else {
            break;
        };
        if count == MAX_ITEMS {
            let cause = format!("a match has at most {MAX_ITEMS} items");
            return Err(SyntaxError::new(item.text, cause));
        }
        if !setting(item, &mut flow, &mut selector, cookie_mask, ports)? {
            fields.add(item, ports)?;
        }
    }
    flow.pattern = fields.finish()?;
    selector.pattern = flow.pattern.clone();
    Ok((flow, selector, actions))
}

/// Takes an item that is not part of the match, or returns false.
fn setting<'a>(
    item: Item<'a>,
    flow: &mut Flow,
    selector: &mut Selector,
    cookie_mask: u64,
    ports: &Ports,
) -> Parsed<'a, bool> {
    match item.key {
        "table" => {
            flow.table = values::table(item.required()?)?;
            selector.table = Some(flow.table);
        }
        "priority" => flow.priority = values::number(item.required()?, u16::MAX)?,
        "idle_timeout" => flow.idle_timeout = values::number(item.required()?, u16::MAX)?,
        "hard_timeout" => flow.hard_timeout = values::number(item.required()?, u16::MAX)?,
        "cookie" => {
            let (cookie, mask) = values::masked_u64(item.required()?)?;
            flow.cookie = cookie;
            (selector.cookie, selector.cookie_mask) = (cookie, mask.unwrap_or(cookie_mask));
        }
        "out_port" => selector.out_port = Some(values::port(item.required()?, ports)?),
        "out_group" => selector.out_group = Some(group_id(item)?),
        key => match FlowFlags::NAMES.iter().find(|(name, _)| *name == key) {
            Some((_, flag)) => flow.flags.0 |= flag.0,
            None => return Ok(IGNORED.contains(&key)),
        },
    }
    Ok(true)
}

fn group_id(item: Item<'_>) -> Parsed<'_, GroupId> {
    values::number(item.required()?, GroupId::MAX.0).map(GroupId)
}

fn group_change<'a>(opening: &Opening<'a>, ports: &Ports) -> Parsed<'a, Change> {
    let mut parts = opening.rest.split("bucket=");
    let (mut id, mut kind) = (None, None);
    for item in Items(parts.next().unwrap_or_default()) {
        let item = item?;
        match (item.key, item.value) {
            ("group_id", "all") if opening.command == Command::Delete => {}
            ("group_id", _) => id = Some(group_id(item)?),
            ("type", "fast_failover") => kind = Some(GroupKind::FastFailover),
            ("type", name) => {
                let known = GroupKind::NAMES.iter().find(|(known, _)| *known == name);
                let wanted = "`all`, `select`, `indirect` or `ff`";
                kind = Some(known.ok_or_else(|| SyntaxError::expected(name, wanted))?.1);
            }
            (key, _) => return Err(SyntaxError::unsupported(key, "group option")),
        }
    }
    if opening.command == Command::Delete {
        return Ok(Change::DeleteGroups(id));
    }
    let (Some(id), Some(kind)) = (id, kind) else {
        return Err(SyntaxError::new(
            opening.rest,
            "a group needs a `group_id` and a `type`",
        ));
    };
    let mut group = Group {
        id,
        kind,
        buckets: Vec::new(),
    };
    for text in parts {
        if group.buckets.len() == MAX_ACTIONS {
            return Err(SyntaxError::new(
                text,
                TableError::TooManyActions.to_string(),
            ));
        }
        group.buckets.push(bucket(text, kind, ports)?);
    }
    Ok(match opening.command {
        Command::Modify => Change::ModifyGroup(group),
        _ => Change::AddGroup(group),
    })
}

fn bucket<'a>(text: &'a str, kind: GroupKind, ports: &Ports) -> Parsed<'a, Bucket> {
    let mut weight = u16::from(kind == GroupKind::Select);
    let (mut items, mut actions) = (Items(text), Vec::new());
    let (mut port, mut group) = (None, None);
    // A bucket's options may stand anywhere among its actions.
    while actions.len() <= actions::MAX_ITEMS {
        if let Some(tail) = items.tail_after("actions") {
            items = Items(tail);
        }
        match items.next().transpose()? {
            Some(item) if item.key == "weight" && kind == GroupKind::Select => {
                weight = values::number(item.required()?, u16::MAX)?;
            }
            Some(item) if item.key == "weight" => {
                return Err(SyntaxError::new(
                    item.text,
                    "only a `select` group has weights",
                ));
            }
            Some(item) if item.key == "watch_port" => port = watched_port(item, ports)?,
            Some(item) if item.key == "watch_group" => group = Some(group_id(item)?),
            Some(item) if item.key == "bucket_id" => {}
            Some(item) => actions.push(Ok(item)),
            None => break,
        }
    }
    let actions = actions::parse(actions.into_iter(), None, ports)?;
    Ok(Bucket { weight, actions }.watching(port, group))
}

fn watched_port<'a>(item: Item<'a>, ports: &Ports) -> Parsed<'a, Option<OfPort>> {
    match values::port(item.required()?, ports)? {
        OfPort::ANY => Ok(None),
        port if port <= OfPort::MAX => Ok(Some(port)),
        _ => Err(SyntaxError::expected(item.value, "a real port")),
    }
}
