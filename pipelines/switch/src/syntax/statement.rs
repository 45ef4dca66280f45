//! Reads one line of a flow file: a flow, a group or a meter, with or without a command before it.

use super::error::{Parsed, SyntaxError};
use super::items::{Item, Items};
use super::matches::Match;
use super::{actions, groups, meters, values};
use crate::{Change, Flow, FlowFlags, Ports, Selector, check_actions};

/// What `dump-flows` prints of a flow's past, and what only Open vSwitch's own flows need.
const IGNORED: [&str; 7] = [
    "duration",
    "n_packets",
    "n_bytes",
    "idle_age",
    "hard_age",
    "allow_hidden_fields",
    "no_readonly_table",
];

/// A match with more items than this repeats itself.
const MAX_ITEMS: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Command {
    Add,
    Modify,
    Delete,
    /// From here on, only for groups.
    AddOrModify,
    InsertBucket,
    RemoveBucket,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Subject {
    Flow,
    Group,
    Meter,
    FragmentMode,
}

const SUBJECTS: [(&str, Subject); 4] = [
    ("flow", Subject::Flow),
    ("group", Subject::Group),
    ("meter", Subject::Meter),
    ("set-frags", Subject::FragmentMode),
];

/// Each with whether it is strict.
const COMMANDS: [(&str, (Command, bool)); 8] = [
    ("add", (Command::Add, false)),
    ("modify", (Command::Modify, false)),
    ("modify_strict", (Command::Modify, true)),
    ("delete", (Command::Delete, false)),
    ("delete_strict", (Command::Delete, true)),
    ("add_or_mod", (Command::AddOrModify, false)),
    ("insert_bucket", (Command::InsertBucket, false)),
    ("remove_bucket", (Command::RemoveBucket, false)),
];

/// The start of a line.
struct Opening<'a> {
    subject: Subject,
    command: Command,
    strict: bool,
    rest: &'a str,
}

/// Takes the first word off `text`, if it is one of `words`.
fn take_word<T: Copy>(text: &mut &str, words: &[(&str, T)]) -> Option<T> {
    let trimmed = text.trim_start();
    let (first, after) = (trimmed.split_once([' ', '\t', ','])).unwrap_or((trimmed, ""));
    let word = words.iter().find(|word| word.0 == first)?;
    *text = after;
    Some(word.1)
}

impl<'a> Opening<'a> {
    fn of(line: &'a str) -> Self {
        let mut rest = line.split('#').next().unwrap_or_default();
        let subject = take_word(&mut rest, &SUBJECTS);
        let (command, strict) = take_word(&mut rest, &COMMANDS).unwrap_or((Command::Add, false));
        let rest = rest.trim();
        let subject = match command {
            Command::AddOrModify | Command::InsertBucket | Command::RemoveBucket => Subject::Group,
            _ if rest.starts_with("group_id") || rest.starts_with("type=") => Subject::Group,
            _ if rest.starts_with("meter=") => Subject::Meter,
            _ => subject.unwrap_or(Subject::Flow),
        };
        Self {
            subject,
            command,
            strict,
            rest,
        }
    }

    fn is_of_group_or_meter(&self, command: Command) -> bool {
        matches!(self.subject, Subject::Group | Subject::Meter) && self.command == command
    }
}

/// Whether the line adds a group or a meter.
pub(crate) fn is_definition(line: &str) -> bool {
    Opening::of(line).is_of_group_or_meter(Command::Add)
}

/// Whether the line deletes groups or meters.
pub(crate) fn is_undefinition(line: &str) -> bool {
    Opening::of(line).is_of_group_or_meter(Command::Delete)
}

pub(super) fn parse<'a>(line: &'a str, ports: &Ports) -> Parsed<'a, Option<Change>> {
    // `ovs-ofctl` starts each part of a dump with a line such as `OFPST_FLOW reply (xid=0x2):`.
    let is_heading = ["NXST_", "OFPST_"].iter().any(|s| line.starts_with(s));
    if line.is_empty() || line.starts_with('#') || is_heading {
        return Ok(None);
    }
    let opening = Opening::of(line);
    let change = match opening.subject {
        Subject::Flow => flow_change(&opening, ports),
        Subject::Group => groups::change(opening.command, opening.rest, ports),
        Subject::Meter => meters::change(opening.command, opening.rest),
        Subject::FragmentMode => meters::fragment_mode(opening.rest),
    };
    change.map(Some)
}

fn flow_change<'a>(opening: &Opening<'a>, ports: &Ports) -> Parsed<'a, Change> {
    // Where a flow is written, a cookie without a mask is the one to give it, and picks nothing.
    let cookie_mask = match opening.command {
        Command::Delete => u64::MAX,
        _ => 0,
    };
    let (mut flow, mut selector, actions) = flow_head(opening.rest, cookie_mask, ports)?;
    selector.strict_priority = opening.strict.then_some(flow.priority);
    let actions = match (opening.command, actions) {
        (Command::Delete, None) => return Ok(Change::DeleteFlows(selector)),
        (Command::Delete, Some(text)) => {
            return Err(SyntaxError::new(text, "`delete` takes no actions"));
        }
        (_, Some(text)) => {
            let place = Some((flow.table, &flow.pattern));
            actions::parse(Items(text), |list| check_actions(list, place), ports)?
        }
        (_, None) => {
            return Err(SyntaxError::new(opening.rest, "this flow has no actions")
                .help("end it with `actions=...`, or with `actions=drop`"));
        }
    };
    if opening.command == Command::Add {
        flow.actions.extend(actions);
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
            selector.table = values::table_or_none(item.required()?)?;
            flow.table = selector.table.unwrap_or(0);
        }
        "priority" => flow.priority = values::number(item.required()?, u16::MAX)?,
        "idle_timeout" => flow.idle_timeout = values::number(item.required()?, u16::MAX)?,
        "hard_timeout" => flow.hard_timeout = values::number(item.required()?, u16::MAX)?,
        "importance" => flow.set_importance(item.number(u16::MAX)?),
        "cookie" => {
            let (cookie, mask) = values::masked_u64(item.required()?)?;
            flow.cookie = cookie;
            (selector.cookie, selector.cookie_mask) = (cookie, mask.unwrap_or(cookie_mask));
        }
        "out_port" => selector.out_port = Some(values::port(item.required()?, ports)?),
        "out_group" => selector.out_group = Some(groups::group_id(item)?),
        key => match FlowFlags::NAMES.iter().find(|(name, _)| *name == key) {
            Some((_, flag)) => flow.flags.0 |= flag.0,
            None => return Ok(IGNORED.contains(&key)),
        },
    }
    Ok(true)
}
