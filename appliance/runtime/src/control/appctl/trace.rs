//! `ofproto/trace`.

use anyhow::{Context, Result};
use weir_switch::OfprotoTrace;
use weir_text::Line;

use super::arguments::Arguments;
use crate::control::Control;
use crate::flows::argument;

pub fn trace(control: &Control, arguments: &mut Arguments) -> Result<String> {
    let named = |file, text| Line {
        file,
        ..argument(text)
    };
    let shows_names = arguments.flag(&["--names"]) & !arguments.flag(&["--no-names"]);
    let note = match arguments.flag(&["-generate", "--generate"]) {
        true => {
            "Note: weir's trace teaches the switch nothing, and sends nothing to a controller.\n"
        }
        false => "",
    };
    let mut ct_states = Vec::new();
    while let Some(state) = arguments.option("--ct-next")? {
        ct_states.push(named("--ct-next", state));
    }
    arguments.refuse_options()?;
    let is_datapath_flow = |word: &&str| word.contains("in_port(");
    let bridge = match arguments.datapath().0.first().is_some_and(is_datapath_flow) {
        true => None,
        false => Some(arguments.bridge(control)?),
    };
    let bridges = control.snapshot();
    let tables = bridge.map(|it| bridges.get(it.id).context("the bridge has been deleted"));
    let trace = OfprotoTrace {
        bridge: tables.transpose()?.map(|it| &**it),
        flow: named("flow", arguments.word().context("give a flow")?),
        frame: arguments.word().map(|text| named("packet", text)),
        ct_states,
        shows_names,
    };
    Ok(note.to_owned() + &trace.run(&bridges, control.clock.time())?)
}
