//! Checks a rule as a whole, once all its options have been read.

use weir_stream::Direction;

use super::RuleBuilder;
use crate::error::{ParseError, Parsed, fail};
use crate::{Action, Check, Form, Header, Rule, Step, Subject};

impl<'a> RuleBuilder<'a> {
    fn check_absences(&self, options: &'a str) -> Parsed<'a> {
        for search in &self.searches {
            let is_alone = matches!(search.steps.last(), Some(Step::Absent { .. }));
            match search.if_absent() {
                Some(true) if is_alone => {
                    return fail(options, "nothing follows `absent: or_else`");
                }
                Some(false) if !is_alone => {
                    return fail(
                        options,
                        "only `absent: or_else` can be followed by a condition",
                    );
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// A rule on frames is tried on one at a time, with no packet or transaction at hand.
    fn check_frames(&self, options: &'a str) -> Parsed<'a> {
        let subjects = || self.searches.iter().map(|search| search.subject);
        let Some(frame) = subjects().find(|it| matches!(it, Subject::Frame(_))) else {
            return Ok(());
        };
        let reads_more = subjects().any(|it| it != frame && !matches!(it, Subject::Address(_)));
        let asks_more = (self.checks.iter()).any(|it| it.needs_packet() || it.needs_transaction());
        match reads_more || asks_more {
            true => fail(
                options,
                "a rule on a frame cannot also read another frame, a packet or a transaction",
            ),
            false => Ok(()),
        }
    }

    /// A transactional rule is tried on the response, by when the request is there too.
    fn turn_to_response(&mut self, options: &'a str, header: &mut Header) -> Parsed<'a> {
        let reads =
            |half| (self.searches.iter()).any(|it| it.steps.first() == Some(&Step::Half(half)));
        if !Direction::BOTH.into_iter().all(reads) {
            return fail(options, "a rule with `=>` reads a buffer of each direction");
        }
        self.scope.direction = Some(Direction::ToClient);
        std::mem::swap(&mut header.source, &mut header.destination);
        for search in &mut self.searches {
            if let Subject::Address(end) = &mut search.subject {
                *end = end.other();
            }
        }
        for check in &mut self.checks {
            if let Check::Reputation(test) = check {
                test.ends = test.ends.reversed();
            }
        }
        Ok(())
    }

    /// The rule, once all of `options` have been read.
    pub fn finish(
        mut self,
        options: &'a str,
        action: Action,
        mut header: Header,
    ) -> Parsed<'a, Rule> {
        self.end_sticky()?;
        if self.signature.sid == 0 {
            return Err(ParseError::new(options, "the rule has no `sid`")
                .with_help("add one that no other rule has, such as `sid:1000001;`"));
        }
        self.searches.retain(|search| !search.steps.is_empty());
        self.check_absences(options)?;
        self.check_frames(options)?;
        if self.is_transactional {
            self.turn_to_response(options, &mut header)?;
        }
        self.searches.shrink_to_fit();
        self.searches
            .iter_mut()
            .for_each(|search| search.steps.shrink_to_fit());
        self.checks.shrink_to_fit();
        let mut rule = Rule {
            signature: self.signature.into(),
            action,
            header,
            scope: self.scope,
            checks: self.checks,
            searches: self.searches,
            effects: self.effects,
            thresholds: self.thresholds,
            silent: self.silent,
        };
        let reads_header = rule
            .searches
            .iter()
            .any(|s| matches!(s.subject, Subject::Header(_)));
        if reads_header || rule.checks.iter().any(Check::needs_packet) {
            if rule.scope.form == Form::Stream {
                return fail(
                    options,
                    "a rule for streams only cannot ask about a single packet",
                );
            }
            rule.scope.form = Form::Packet;
        }
        Ok(rule)
    }
}
