//! A rule while its options are being read.
//!
//! Keywords depend on those before them: a modifier changes the latest `content`, and a sticky buffer
//! holds until the next one. The builder remembers that much, and checks the whole at the end.

use weir_protocols::{AppProto, Buffer};
use weir_stream::Direction;

use crate::error::{ParseError, Parsed, fail};
use crate::ranges::Family;
use crate::value::{number, octal};
use crate::*;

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

/// The buffer that steps go to until further notice.
struct Sticky<'a> {
    keyword: &'a str,
    subject: Subject,
    transforms: Vec<Transform>,
    /// Known from the first step on, since transforms come before that.
    search: Option<usize>,
    /// Whose buffer it is, in a transactional rule.
    half: Option<Direction>,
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

    /// Sends the steps that follow to `subject`.
    pub fn select(&mut self, keyword: &'a str, subject: Subject) -> Parsed<'a> {
        self.end_sticky()?;
        if let Subject::Buffer(buffer) = subject {
            self.use_buffer(keyword, buffer)?;
        }
        self.sticky = (subject != Subject::Payload).then_some(Sticky {
            keyword,
            subject,
            transforms: Vec::new(),
            search: None,
            half: self.half.filter(|_| matches!(subject, Subject::Buffer(_))),
        });
        Ok(())
    }

    fn end_sticky(&mut self) -> Parsed<'a> {
        match self.sticky.take() {
            Some(Sticky {
                keyword,
                subject,
                search: None,
                transforms,
                ..
            }) if !transforms.is_empty()
                && self.searches.iter().any(|it| it.subject == subject) =>
            {
                fail(
                    keyword,
                    format!(
                        "`{keyword}` must directly follow a sticky buffer, or come before a `content`"
                    ),
                )
            }
            Some(Sticky {
                keyword,
                search: None,
                ..
            }) => Err(
                ParseError::new(keyword, format!("nothing is looked for in `{keyword}`"))
                    .with_help("a sticky buffer comes before its `content` or `pcre`"),
            ),
            _ => Ok(()),
        }
    }

    /// After a step, a transform starts anew from the sticky buffer as it was.
    pub fn transform(&mut self, keyword: &'a str, transform: Transform) -> Parsed<'a> {
        match &mut self.sticky {
            Some(sticky) if !sticky.keyword.eq_ignore_ascii_case("base64_data") => {
                if sticky.search.take().is_some() {
                    sticky.keyword = keyword;
                }
                sticky.transforms.push(transform);
                Ok(())
            }
            _ => fail(
                keyword,
                format!("`{keyword}` must directly follow a sticky buffer"),
            ),
        }
    }

    /// What the next step will search.
    pub fn subject(&self) -> Subject {
        (self.sticky.as_ref()).map_or(Subject::Payload, |sticky| sticky.subject)
    }

    /// Fails unless steps go to a sticky buffer.
    pub fn need_sticky(&self, keyword: &'a str) -> Parsed<'a> {
        match self.sticky {
            Some(_) => Ok(()),
            None => fail(keyword, format!("`{keyword}` must follow a sticky buffer")),
        }
    }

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

    /// `base64_data`: the steps that follow continue the search that `base64_decode` has just ended.
    pub fn select_decoded(&mut self, keyword: &'a str) -> Parsed<'a> {
        let Some(Step::Base64 { .. }) = self.last_step() else {
            return fail(
                keyword,
                format!("`{keyword}` must directly follow `base64_decode`"),
            );
        };
        self.sticky = self.order.last().map(|&(search, _)| Sticky {
            keyword,
            subject: self.searches[search].subject,
            transforms: Vec::new(),
            search: Some(search),
            half: None,
        });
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

    /// A number that fits in `T`, or the name of an extracted value.
    pub fn operand<T: TryFrom<i128> + Into<i128>>(&self, text: &'a str) -> Parsed<'a, Operand> {
        if !text.starts_with(|c: char| c.is_alphabetic() || c == '_') {
            return Ok(Operand::Fixed(number::<T>(text)?.into() as i64));
        }
        match self.values.iter().rposition(|value| value.0 == text) {
            Some(slot) => Ok(Operand::Value(slot as u8)),
            None => fail(
                text,
                format!("no `byte_extract` or `byte_math` before this names `{text}`"),
            ),
        }
    }

    /// The same where Suricata reads a number as C does, so that a leading zero makes it octal.
    pub fn c_operand<T: TryFrom<i128> + Into<i128>>(&self, text: &'a str) -> Parsed<'a, Operand> {
        match octal(text).filter(|&value| T::try_from(value.into()).is_ok()) {
            Some(value) => Ok(Operand::Fixed(value)),
            None => self.operand::<T>(text),
        }
    }

    /// Adds a step that extracts a value and calls it `name`.
    pub fn extract(
        &mut self,
        name: &'a str,
        read: Read,
        compute: Option<(Arithmetic, Operand)>,
    ) -> Parsed<'a> {
        if self.values.len() == MAX_VALUES {
            return fail(
                name,
                format!("a rule can extract at most {MAX_VALUES} values"),
            );
        }
        let slot = self.values.len() as u8;
        self.push_dependent(
            Step::Extract {
                read,
                compute,
                slot,
            },
            compute.map(|c| c.1),
        );
        self.values
            .extend(self.order.last().map(|index| (name, index.0)));
        Ok(())
    }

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
