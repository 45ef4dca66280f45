//! Runs regular expressions so that an evaluation can stop at a deadline, and go on later.
//!
//! An evaluation goes on by starting again. Its buffers have not changed, so it makes the same
//! searches in the same order, and a bookmark for each says what that has already found out.

use weir_measure::{CycleCounter, Cycles};
use weir_rules::{Effort, LimitReached, Regex, Slice};

/// A regex on no more than this, such as a packet or a stream's window, goes on in one piece. Slices
/// lose PCRE2's shortcuts, which makes some searches of ordinary text hundreds of times slower.
pub(crate) const SHORT_SUBJECT: usize = 4096;

/// How far each regex search of an evaluation has come.
#[derive(Debug, Default)]
pub(crate) struct Bookmarks(Vec<Bookmark>);

#[derive(Clone, Copy, Debug)]
struct Bookmark {
    /// The regex's address, since a reload may change the rule between two instalments.
    regex: usize,
    reached: Result<Slice, LimitReached>,
}

impl Bookmarks {
    pub fn heap_bytes(&self) -> usize {
        self.0.capacity() * size_of::<Bookmark>()
    }
}

/// A value of a cycle counter at which to stop.
#[derive(Clone, Copy)]
pub(crate) struct Deadline(pub CycleCounter, pub Cycles);

impl Deadline {
    #[inline]
    fn has_passed(self) -> bool {
        self.0.now() > self.1
    }
}

/// When an evaluation has to stop. By default it never does.
#[derive(Default)]
pub(crate) struct TimeLimit {
    deadline: Option<Deadline>,
    /// A trial keeps none, so that an ordinary packet allocates nothing.
    bookmarks: Option<Bookmarks>,
    searches: usize,
    /// It has done something that no earlier instalment had, so stopping now is progress.
    advanced: bool,
    interrupted: bool,
}

impl TimeLimit {
    /// Stops at `deadline` or at the first sign of heavy backtracking, and keeps nothing.
    pub fn trial(deadline: Deadline) -> Self {
        Self {
            deadline: Some(deadline),
            advanced: true,
            ..Self::default()
        }
    }

    /// Goes on from `bookmarks` until `deadline`, and at least a little.
    pub fn resumed(deadline: Deadline, bookmarks: Bookmarks) -> Self {
        Self {
            deadline: Some(deadline),
            bookmarks: Some(bookmarks),
            ..Self::default()
        }
    }

    /// Whether it has stopped. The evaluation's findings then mean nothing.
    #[inline]
    pub fn is_interrupted(&self) -> bool {
        self.interrupted
    }

    pub fn into_bookmarks(self) -> Bookmarks {
        self.bookmarks.unwrap_or_default()
    }

    /// Whether there is time to go on.
    #[inline]
    pub fn is_in_time(&mut self) -> bool {
        self.interrupted |= self.advanced && self.deadline.is_some_and(Deadline::has_passed);
        !self.interrupted
    }

    /// As [`Regex::find`]. An interrupted search finds nothing.
    #[inline]
    pub fn find(
        &mut self,
        regex: &Regex,
        subject: &[u8],
        from: usize,
    ) -> Result<Option<(usize, usize)>, LimitReached> {
        let reached = match (self.deadline, &self.bookmarks) {
            (None, _) => return regex.find(subject, from),
            (_, None) => self.try_briefly(regex, subject, from),
            (_, Some(_)) => self.go_on(regex, subject, from)?,
        };
        Ok(match reached {
            Slice::Decided(found) => found,
            Slice::Continue(_) => None,
        })
    }

    fn try_briefly(&mut self, regex: &Regex, subject: &[u8], from: usize) -> Slice {
        let reached = self.advance(regex, subject, Ok(Slice::Continue(from)), Effort::Brief);
        self.interrupted |= reached.is_err();
        reached.unwrap_or(Slice::Continue(from))
    }

    fn go_on(&mut self, regex: &Regex, subject: &[u8], from: usize) -> Result<Slice, LimitReached> {
        let (nth, address) = (self.searches, std::ptr::from_ref(regex).addr());
        self.searches += 1;
        let Bookmarks(mut marks) = self.bookmarks.take().unwrap_or_default();
        if marks.get(nth).is_none_or(|mark| mark.regex != address) {
            marks.truncate(nth);
            marks.push(Bookmark {
                regex: address,
                reached: Ok(Slice::Continue(from)),
            });
        }
        let reached = self.advance(regex, subject, marks[nth].reached, Effort::Full);
        marks[nth].reached = reached;
        self.bookmarks = Some(Bookmarks(marks));
        reached
    }

    fn advance(
        &mut self,
        regex: &Regex,
        subject: &[u8],
        mut reached: Result<Slice, LimitReached>,
        effort: Effort,
    ) -> Result<Slice, LimitReached> {
        while let Ok(Slice::Continue(from)) = reached
            && self.is_in_time()
        {
            reached = match effort {
                Effort::Full if subject.len() <= SHORT_SUBJECT => {
                    regex.find(subject, from).map(Slice::Decided)
                }
                _ => regex.find_in_slice(subject, from, effort),
            };
            self.advanced = true;
        }
        reached
    }
}
