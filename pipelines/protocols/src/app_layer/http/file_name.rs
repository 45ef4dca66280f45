//! The name of a file in a body, whether a header, the URI or a form gives it.

use crate::transaction::Half;
use crate::{Buffer, Event};

/// No file system takes a longer path.
const LONG_NAME: usize = 4 << 10;

pub(super) fn name_file(half: &mut Half, name: &[u8]) {
    half.put(Buffer::FileName, name);
    if name.len() > LONG_NAME {
        half.raise(Event::FileNameTooLong);
    }
}
