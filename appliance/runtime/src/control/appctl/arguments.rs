//! The words after a command. A command takes those that it knows, and any that are left are an error.

use std::str::FromStr;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use weir_text::Printable;

use crate::control::Control;
use crate::control::bridges::Bridge;

/// One datapath serves every bridge, whatever its `datapath_type`. It is shown by the first name.
pub const DATAPATH_NAMES: [&str; 4] = [
    "netdev@ovs-netdev",
    "ovs-netdev",
    "system@ovs-system",
    "ovs-system",
];

pub struct Arguments<'a>(pub Vec<&'a str>);

impl<'a> Arguments<'a> {
    /// Takes every word that is one of these, and tells whether there was any.
    pub fn flag(&mut self, spellings: &[&str]) -> bool {
        let before = self.0.len();
        self.0.retain(|word| !spellings.contains(word));
        self.0.len() < before
    }

    /// Takes the first word that is `KEY=VALUE`.
    pub fn text(&mut self, key: &str) -> Option<&'a str> {
        let value = |word: &'a str| word.strip_prefix(key)?.strip_prefix('=');
        let place = self.0.iter().position(|word| value(word).is_some())?;
        value(self.0.remove(place))
    }

    /// The same for a value that is parsed.
    pub fn value<T: FromStr>(&mut self, key: &str) -> Result<Option<T>> {
        self.text(key).map(|text| parse(key, text)).transpose()
    }

    /// Takes the first `NAME VALUE` or `NAME=VALUE`.
    pub fn option(&mut self, name: &str) -> Result<Option<&'a str>> {
        let Some(place) = self.0.iter().position(|word| *word == name) else {
            return Ok(self.text(name));
        };
        let value = self.0.drain(place..self.0.len().min(place + 2)).nth(1);
        value
            .map(Some)
            .with_context(|| format!("{name} needs a value"))
    }

    /// For when every option has been taken, so that no other is taken for an operand.
    pub fn refuse_options(&self) -> Result<()> {
        Self(Vec::from_iter(
            self.0.iter().copied().filter(|word| word.starts_with('-')),
        ))
        .finish()
    }

    /// Takes the first word.
    pub fn word(&mut self) -> Option<&'a str> {
        (!self.0.is_empty()).then(|| self.0.remove(0))
    }

    /// Takes the first word, which is a bridge's name.
    pub fn bridge(&mut self, control: &Control) -> Result<Arc<Bridge>> {
        control.bridge_named(self.word().context("name a bridge")?)
    }

    /// That bridge or, without a word, all.
    pub fn bridges(&mut self, control: &Control) -> Result<Vec<Arc<Bridge>>> {
        match self.0.is_empty() {
            true => Ok(control.bridges_in_use()),
            false => Ok(vec![self.bridge(control)?]),
        }
    }

    /// Takes the datapath's name, if that is there.
    pub fn datapath(&mut self) -> &mut Self {
        self.flag(&DATAPATH_NAMES);
        self
    }

    /// A command that changes anything calls this first.
    pub fn finish(&self) -> Result<()> {
        match self.0.first() {
            Some(word) => bail!("unexpected argument \"{}\"", Printable(word)),
            None => Ok(()),
        }
    }
}

pub fn parse<T: FromStr>(what: &str, text: &str) -> Result<T> {
    let invalid = || format!("\"{}\" is not a valid {what}", Printable(text));
    text.parse().ok().with_context(invalid)
}
