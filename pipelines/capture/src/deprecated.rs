//! Names from earlier releases, kept so that programs written against them still build.

use crate::CapturedPacket;

#[deprecated(note = "renamed to `CapturedPacket`")]
#[doc(hidden)]
pub type Packet<'a> = CapturedPacket<'a>;
