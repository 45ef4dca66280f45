//! Names from earlier releases, kept so that programs written against them still build.

use std::ops::Range;

use crate::{Diagnostic, Line};

impl Line<'_> {
    #[deprecated(note = "renamed to `error`")]
    #[doc(hidden)]
    pub fn mistake(&self, span: Range<usize>, cause: impl Into<String>) -> Diagnostic {
        self.error(span, cause)
    }
}
