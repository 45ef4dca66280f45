//! Puts each step into the search that it belongs to.

use weir_protocols::Buffer;
use weir_stream::Direction;

use super::{RuleBuilder, StepIndex, Sticky};
use crate::error::{ParseError, Parsed, fail};
use crate::{Content, Operand, Search, Step, Subject, Transform};

impl<'a> RuleBuilder<'a> {
    /// Adds a step that has to be the first on an application's sticky buffer.
    pub fn push_first(&mut self, keyword: &'a str, step: Step) -> Parsed<'a> {
        let Some(Sticky {
            subject: subject @ Subject::Buffer(_),
            transforms,
            search: search @ None,
            half,
            ..
        }) = &mut self.sticky
        else {
            return fail(
                keyword,
                format!("`{keyword}` must directly follow a protocol's sticky buffer"),
            );
        };
        *search = Some(self.searches.len());
        let (subject, transforms, half) = (*subject, std::mem::take(transforms), *half);
        let search = self.new_search(subject, transforms, half);
        self.push_to(search, step);
        Ok(())
    }

    fn new_search(
        &mut self,
        subject: Subject,
        transforms: Vec<Transform>,
        half: Option<Direction>,
    ) -> usize {
        self.searches.push(Search {
            subject,
            transforms,
            steps: Vec::from_iter(half.filter(|_| self.is_transactional).map(Step::Half)),
        });
        self.searches.len() - 1
    }

    /// The search that new steps on `subject` join. Each mention of a buffer that a transaction has
    /// several of is a search of its own, since each may be met by another of them.
    fn search_for(
        &mut self,
        subject: Subject,
        transforms: Vec<Transform>,
        half: Option<Direction>,
    ) -> usize {
        let several =
            matches!(subject, Subject::Buffer(buffer) if buffer.is_multiple() && !buffer.grows());
        let continues = |search: &Search| {
            let decoded = search
                .steps
                .iter()
                .any(|step| matches!(step, Step::Base64 { .. }));
            let is_apart = decoded
                || several
                || self.is_transactional
                    && half.is_some_and(|half| search.steps.first() != Some(&Step::Half(half)));
            search.subject == subject
                && search.transforms == transforms
                && !is_apart
                && search.if_absent().is_none()
        };
        let known = self.searches.iter().position(continues);
        known.unwrap_or_else(|| self.new_search(subject, transforms, half))
    }

    /// The search of the sticky buffer, or else of the payload.
    fn current(&mut self) -> usize {
        let Some(mut sticky) = self.sticky.take() else {
            return self.search_for(Subject::Payload, Vec::new(), None);
        };
        let transforms = std::mem::take(&mut sticky.transforms);
        let search = (sticky.search)
            .unwrap_or_else(|| self.search_for(sticky.subject, transforms, sticky.half));
        sticky.search = Some(search);
        self.sticky = Some(sticky);
        search
    }

    fn push_to(&mut self, search: usize, step: Step) {
        let steps = &mut self.searches[search].steps;
        self.order.push((search, steps.len()));
        steps.push(step);
    }

    /// Adds a step to the sticky buffer, or else to the payload.
    pub fn push(&mut self, step: Step) {
        let search = self.current();
        self.push_to(search, step);
    }

    /// Adds a step that names no buffer but builds on another step: without a sticky buffer, it goes
    /// where that one went.
    pub fn push_dependent(&mut self, step: Step, uses: Option<Operand>) {
        let followed = match uses {
            _ if self.sticky.is_some() => None,
            _ if step.is_relative() => self.order.last().map(|index| index.0),
            Some(Operand::Value(slot)) => Some(self.values[usize::from(slot)].1),
            _ => None,
        };
        let search = followed.unwrap_or_else(|| self.current());
        self.push_to(search, step);
    }

    /// Adds a step that names its own buffer.
    pub fn push_in(&mut self, keyword: &'a str, buffer: Buffer, step: Step) -> Parsed<'a> {
        let subject = Subject::Buffer(buffer);
        let sticky = self.sticky.as_ref().filter(|it| it.subject == subject);
        self.half = self.half.or(sticky.and_then(|it| it.half));
        self.use_buffer(keyword, buffer)?;
        let search = match &self.sticky {
            Some(sticky)
                if sticky.subject == subject
                    && (!self.is_transactional || sticky.half == self.half) =>
            {
                self.current()
            }
            _ => self.search_for(subject, Vec::new(), self.half),
        };
        self.push_to(search, step);
        Ok(())
    }

    /// Adds a search of its own, so that another keyword can match another instance of the buffer.
    pub fn push_apart(&mut self, keyword: &'a str, buffer: Buffer, steps: Vec<Step>) -> Parsed<'a> {
        self.use_buffer(keyword, buffer)?;
        let search = self.new_search(Subject::Buffer(buffer), Vec::new(), self.half);
        (steps.into_iter()).for_each(|step| self.push_to(search, step));
        Ok(())
    }

    pub fn last_step(&mut self) -> Option<&mut Step> {
        let &(search, step) = self.order.last()?;
        Some(&mut self.searches[search].steps[step])
    }

    /// The latest `content`, for `keyword` to modify.
    pub fn content(&mut self, keyword: &'a str) -> Parsed<'a, &mut Content> {
        let is_content = |&&(search, step): &&StepIndex| {
            matches!(self.searches[search].steps[step], Step::Content(_))
        };
        let latest = self.order.iter().rfind(is_content);
        match latest.map(|&(search, step)| &mut self.searches[search].steps[step]) {
            Some(Step::Content(content)) => Ok(content),
            _ => fail(keyword, format!("`{keyword}` must follow a `content`")),
        }
    }

    /// An older buffer keyword: moves the latest `content` from the payload to `buffer`.
    pub fn move_content(&mut self, keyword: &'a str, buffer: Buffer) -> Parsed<'a> {
        if self.sticky.is_some() {
            return Err(ParseError::new(
                keyword,
                format!("`{keyword}` cannot be used in a sticky buffer"),
            )
            .with_help("write `pkt_data` before the `content`"));
        }
        let in_payload = |&(search, step): &StepIndex| {
            let Search { subject, steps, .. } = &self.searches[search];
            *subject == Subject::Payload && matches!(steps[step], Step::Content(_))
        };
        let Some(at) = self.order.iter().rposition(in_payload) else {
            return fail(keyword, format!("`{keyword}` must follow a `content`"));
        };
        let (search, step) = self.order.remove(at);
        for later in self.order[at..]
            .iter_mut()
            .filter(|later| later.0 == search)
        {
            later.1 -= 1;
        }
        let content = self.searches[search].steps.remove(step);
        self.push_in(keyword, buffer, content)
    }
}
