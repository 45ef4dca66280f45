//! Tells when a program would not treat all the segments of a large frame alike.

use weir_measure::Timestamp;

use crate::Frame;
use crate::extract::ether;
use crate::program::Op;

/// How to cut a frame before it is [executed](crate::Switch::execute), so that each part has one fate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Split {
    /// Its last segment is cut off.
    Last,
    /// It is cut into its segments.
    Each,
}

impl Split {
    pub(crate) fn of<'p>(
        program: impl Iterator<Item = &'p Op>,
        frame: &impl Frame,
        now: Timestamp,
    ) -> Option<Self> {
        let (packets, bytes) = (frame.packets(), frame.wire_len());
        let lengths = || {
            let longest = frame.longest_packet();
            (longest, bytes.saturating_sub(longest * (packets - 1)))
        };
        let (mut split, mut growth) = (None, 0);
        for op in program {
            match *op {
                Op::Segment { .. } => return Some(Self::Each),
                Op::PushTag { .. } => growth += ether::TAG,
                Op::Meter(ref entry) => {
                    let admits = |packets: usize, bytes: usize| {
                        entry.has_room(packets as u32, bytes as u64, now)
                    };
                    if !admits(packets, bytes + packets * growth) && admits(1, lengths().1) {
                        return Some(Self::Each);
                    }
                }
                Op::RecirculateByLength { len, .. } => {
                    let (longest, last) = lengths();
                    if last < longest && longest + growth > len as usize {
                        split = Some(Self::Last);
                    }
                }
                _ => {}
            }
        }
        split
    }
}
