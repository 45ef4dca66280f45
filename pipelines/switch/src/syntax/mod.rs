//! Flows, groups and meters as text: what `ovs-ofctl` reads and prints.

mod actions;
mod ct;
mod datapath;
mod encap;
mod error;
mod groups;
mod items;
mod keywords;
mod learn;
mod matches;
mod mentions;
mod meters;
mod operands;
mod print;
mod statement;
mod values;

use weir_text::{Diagnostic, Line, Source};

pub(crate) use self::datapath::{
    DatapathPorts, push_vlan, read_key, tag_after, write_actions, write_key,
};
use self::error::SyntaxError;
pub(crate) use self::print::{List, OpAsAction, PortNames};
pub(crate) use self::statement::{is_definition, is_undefinition};
use crate::extract::ether;
use crate::{Change, Field, Ports, Selector};

/// Reads a match that picks flows, as `ovs-ofctl dump-flows` takes it.
pub fn parse_selector(line: &Line, ports: &Ports) -> Result<Selector, Diagnostic> {
    let selector =
        statement::flow_head(line.text, u64::MAX, ports).and_then(|(_, selector, actions)| {
            match actions {
                Some(actions) => Err(SyntaxError::new(actions, "a match has no actions")),
                None => Ok(selector),
            }
        });
    selector.map_err(|error| error.in_line(line))
}

/// Reads a frame's bytes.
pub(crate) fn parse_frame(line: &Line) -> Result<Vec<u8>, Diagnostic> {
    let frame = values::bytes(line.text).and_then(|bytes| match bytes.len() < ether::HEADER {
        true => Err(SyntaxError::new(
            line.text,
            "this is shorter than an Ethernet header",
        )),
        false => Ok(bytes),
    });
    frame.map_err(|error| error.in_line(line))
}

/// Reads flags of `ct_state` that have commas, bars or spaces between them.
pub(crate) fn parse_ct_state(line: &Line) -> Result<u128, Diagnostic> {
    let known = Vec::from_iter(values::flag_names(Field::CtState).iter().copied().zip(0..));
    let mut flags = line.text.split([',', '|', ' ']).filter(|it| !it.is_empty());
    let state = flags.try_fold(0, |state, flag| {
        values::choice(flag, &known).map(|bit: u8| state | 1 << bit)
    });
    state.map_err(|error| error.in_line(line))
}

/// The flags of a `ct_state`, likewise.
pub(crate) fn ct_state_flags(state: u128) -> String {
    let names = values::flag_names(Field::CtState).iter().zip(0..);
    Vec::from_iter(
        names
            .filter(|(_, bit)| state >> bit & 1 != 0)
            .map(|it| *it.0),
    )
    .join("|")
}

/// The lines of a file, but that a meter takes along the bands that `dump-meters` puts below it.
pub(crate) fn statements(source: &Source) -> impl Iterator<Item = Line<'_>> {
    let (whole, mut lines) = (source.text(), source.lines().peekable());
    let offset = |text: &str| text.as_ptr().addr() - whole.as_ptr().addr();
    let is_band = |line: &Line| line.text.starts_with("type=") && line.text.contains(" rate=");
    std::iter::from_fn(move || {
        let mut line = lines.next()?;
        if line.text.starts_with("meter=") && line.text.ends_with("bands=") {
            while let Some(band) = lines.next_if(is_band) {
                line.text = &whole[offset(line.text)..offset(band.text) + band.text.len()];
            }
        }
        Some(line)
    })
}

/// The change that a line of a flow file makes, if it is not empty or a comment.
pub fn parse_change(line: &Line, ports: &Ports) -> Result<Option<Change>, Diagnostic> {
    statement::parse(line.text, ports).map_err(|error| error.in_line(line))
}
