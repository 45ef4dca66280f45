//! How many bytes of a stream a rule has to see at once.

use weir_rules::{Operand, Search, Step};

/// What every rule sees before a segment. Suricata inspects streams in chunks of this size.
pub(crate) const LOOKBACK: u32 = 2560;
/// What a rule sees at the most, whatever distances it names.
const MAX_LOOKBACK: u32 = 64 << 10;
/// The longest number that a step reads.
const NUMBER_LEN: u64 = 23;

/// A distance that is read from the packet counts as none.
fn fixed(operand: Option<Operand>) -> u64 {
    match operand {
        Some(Operand::Fixed(bytes)) => bytes.clamp(0, MAX_LOOKBACK.into()).cast_unsigned(),
        _ => 0,
    }
}

/// The furthest that `steps` look by the distances that they name.
fn extent(steps: &[Step]) -> u64 {
    let (mut cursor, mut furthest) = (0, 0);
    for step in steps {
        let len = match step {
            Step::Content(it) => fixed(it.skip) + fixed(it.span).max(it.bytes.len() as u64),
            _ => (step.position()).map_or(0, |at| fixed(Some(at.offset)) + NUMBER_LEN),
        };
        let end = len + if step.is_relative() { cursor } else { 0 };
        furthest = end.max(furthest);
        if step.moves_cursor() {
            cursor = end;
        }
    }
    furthest
}

pub(super) fn needed_by<'a>(searches: impl Iterator<Item = &'a Search>) -> u32 {
    let extent = searches.map(|search| extent(&search.steps)).max();
    (extent.unwrap_or(0)).clamp(LOOKBACK.into(), MAX_LOOKBACK.into()) as u32
}
