//! A rule while its options are being read.
//!
//! Keywords depend on those before them: a modifier changes the latest `content`, and a sticky buffer
//! holds until the next one. The builder remembers that much, and checks the whole at the end.

mod finish;
mod steps;
mod sticky;
mod values;

use weir_protocols::{AppProto, Buffer};
use weir_stream::Direction;

use self::sticky::Sticky;
use crate::error::{Parsed, fail};
use crate::ranges::Family;
use crate::{Check, Effect, Scope, Search, Signature, Threshold};

/// A step's search, and its place in that search.
type StepIndex = (usize, usize);

#[derive(Default)]
pub(crate) struct RuleBuilder<'a> {
    pub signature: Signature,
    pub classtype: Option<&'a str>,
    pub scope: Scope,
    pub checks: Vec<Check>,
    pub effects: Vec<Effect>,
    pub thresholds: Vec<Threshold>,
    pub silent: bool,
    /// What `l3_proto` narrows the header to.
    pub family: Option<Family>,
    /// The arrow is `=>`, so the rule reads both a request and its response.
    pub is_transactional: bool,
    /// The direction that the keyword at hand names for its buffer.
    pub half: Option<Direction>,
    searches: Vec<Search>,
    /// Every step, in the order written.
    order: Vec<StepIndex>,
    sticky: Option<Sticky<'a>>,
    /// The names that `byte_extract` and `byte_math` have given, and the searches that they are in.
    values: Vec<(&'a str, usize)>,
}

impl<'a> RuleBuilder<'a> {
    /// Narrows the rule to one direction.
    pub fn only(&mut self, keyword: &'a str, direction: Direction) -> Parsed<'a> {
        if self.is_transactional {
            self.half = Some(direction);
            return Ok(());
        }
        match self.scope.direction.replace(direction) {
            Some(other) if other != direction => fail(
                keyword,
                format!("`{keyword}` is for the other direction than the rest of the rule"),
            ),
            _ => Ok(()),
        }
    }

    /// Narrows the rule to these application protocols.
    pub fn only_among(&mut self, keyword: &'a str, protocols: &[AppProto]) -> Parsed<'a> {
        let applications = &mut self.scope.applications;
        if applications.is_empty() {
            applications.extend(protocols);
        }
        applications.retain(|protocol| protocols.contains(protocol));
        match applications.is_empty() {
            true => fail(
                keyword,
                format!("`{keyword}` is for another protocol than the rest of the rule"),
            ),
            false => Ok(()),
        }
    }

    fn use_buffer(&mut self, keyword: &'a str, buffer: Buffer) -> Parsed<'a> {
        self.only_among(keyword, buffer.protocols())?;
        match *buffer.directions() {
            [direction] if self.half.is_some_and(|half| half != direction) => {
                fail(keyword, format!("`{keyword}` is for the other direction"))
            }
            [direction] => self.only(keyword, direction),
            _ if self.is_transactional && self.half.is_none() => fail(
                keyword,
                format!("with `=>`, write `{keyword}: to_server` or `{keyword}: to_client`"),
            ),
            _ => Ok(()),
        }
    }
}
