//! The sticky buffer, and the transforms that follow it.

use weir_stream::Direction;

use super::RuleBuilder;
use crate::error::{ParseError, Parsed, fail};
use crate::{Step, Subject, Transform};

/// The buffer that steps go to until further notice.
pub(super) struct Sticky<'a> {
    pub keyword: &'a str,
    pub subject: Subject,
    pub transforms: Vec<Transform>,
    /// Known from the first step on, since transforms come before that.
    pub search: Option<usize>,
    /// Whose buffer it is, in a transactional rule.
    pub half: Option<Direction>,
}

impl<'a> RuleBuilder<'a> {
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

    pub(super) fn end_sticky(&mut self) -> Parsed<'a> {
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
}
