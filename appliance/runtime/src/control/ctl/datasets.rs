//! `weir ctl dataset` and `weir ctl iprep`. The workers share what these change, and see it at once.

use std::fmt::Write;
use std::net::IpAddr;

use anyhow::{Context, Error, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use weir_datasets::Dataset;
use weir_rules::Datasets;
use weir_text::Printable;

use super::warnings::warning_lines;
use crate::control::Control;

const UNTIL_RELOAD: &str = "this lasts until the next reload, which reads the file again";

/// What to do with a set.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DatasetCommand {
    /// Adds values, with a reputation.
    Add(Values, u16),
    /// Removes values.
    Remove(Values),
    /// Tells whether each value is there.
    Lookup(Values),
    /// Lists its values, as its file would.
    Dump,
    /// Removes every value.
    Clear,
    /// Writes the file in which it is saved.
    Save,
}

/// Some values for a set.
#[derive(Clone, Serialize, Deserialize)]
pub struct Values {
    /// As they were typed.
    pub texts: Vec<String>,
    /// Strings are in base64, as in a file.
    pub are_encoded: bool,
}

/// What to do about a score in one category.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum IprepCommand {
    /// Gives an address or a network this score.
    Set(String, u8),
    /// Takes it away.
    Remove(String),
    /// Tells the score that rules find for an address.
    Lookup(IpAddr),
}

fn in_force(control: &Control) -> Datasets {
    control.reloads.history.lock().tally.datasets.clone()
}

pub fn list(control: &Control) -> Result<String> {
    let mut text = String::new();
    for set in in_force(control).sets() {
        let declaration = set.declaration();
        writeln!(
            text,
            "name={}, type={}, entries={}, memory={}, memcap={}, refused={}",
            Printable(&declaration.name),
            declaration.kind.name(),
            set.count(),
            set.bytes(),
            declaration.memcap,
            set.refused(),
        )?;
    }
    Ok(text)
}

impl Values {
    /// All of them, so that one that is wrong changes nothing.
    fn for_set(&self, set: &Dataset) -> Result<Vec<Vec<u8>>> {
        let kind = set.declaration().kind;
        let read = |text: &String| {
            let value = match self.are_encoded {
                true => kind.decode(text),
                false => kind.parse(text),
            };
            let value = value.map(|it| it.into_owned()).map_err(Error::msg);
            value.with_context(|| format!("`{}`", Printable(text)))
        };
        self.texts.iter().map(read).collect()
    }
}

pub fn answer(control: &Control, name: &str, command: &DatasetCommand) -> Result<String> {
    let (datasets, shown) = (in_force(control), Printable(name));
    let Some(set) = datasets.set(name) else {
        bail!("no rule names a set `{shown}`; `weir ctl dataset list` shows those there are");
    };
    let changed = |what: String| match set.declaration().follows_file() {
        true => warning_lines(&[UNTIL_RELOAD.into()]) + &what,
        false => what,
    };
    Ok(match command {
        DatasetCommand::Add(values, score) => {
            let mut added = 0;
            for value in values.for_set(set)? {
                let is_new = set.assign(&value, *score);
                added += usize::from(is_new.with_context(|| format!("added only {added}"))?);
            }
            changed(format!("added {added}\n"))
        }
        DatasetCommand::Remove(values) => {
            let values = values.for_set(set)?;
            let removed = values.iter().filter(|value| set.remove(value)).count();
            changed(format!("removed {removed}\n"))
        }
        DatasetCommand::Lookup(values) => {
            let line = |(value, text): (Vec<u8>, &String)| match set.score(&value) {
                Some(0) => format!("{}: set\n", Printable(text)),
                Some(score) => format!("{}: set, reputation {score}\n", Printable(text)),
                None => format!("{}: not set\n", Printable(text)),
            };
            String::from_iter(
                values
                    .for_set(set)?
                    .into_iter()
                    .zip(&values.texts)
                    .map(line),
            )
        }
        DatasetCommand::Dump => {
            let mut text = Vec::new();
            set.write(&mut text)?;
            String::from_utf8(text)?
        }
        DatasetCommand::Clear => {
            set.clear();
            changed("cleared\n".into())
        }
        DatasetCommand::Save => {
            let is_saved = set.declaration().save.is_some();
            ensure!(is_saved, "no rule gives `{shown}` a `save` or `state` file");
            set.save()?;
            "saved\n".into()
        }
    })
}

pub fn iprep(control: &Control, category: &str, command: &IprepCommand) -> Result<String> {
    let datasets = in_force(control);
    let scores = datasets.reputation().context("no rule uses `iprep`")?;
    let category = (scores.category(category))
        .with_context(|| format!("no category is named `{}`", Printable(category)))?;
    let changed = |what: &str| warning_lines(&[UNTIL_RELOAD.into()]) + what;
    match command {
        IprepCommand::Set(network, score) => {
            (scores.set(network, category, *score)).map_err(Error::msg)?;
            Ok(changed("set\n"))
        }
        IprepCommand::Remove(network) => {
            let had_one = scores.remove(network, category).map_err(Error::msg)?;
            ensure!(had_one, "{} has no score of its own", Printable(network));
            Ok(changed("removed\n"))
        }
        IprepCommand::Lookup(address) => Ok(match scores.score(*address, category) {
            Some(score) => format!("{score}\n"),
            None => "no score\n".into(),
        }),
    }
}
