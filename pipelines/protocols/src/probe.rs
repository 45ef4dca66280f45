//! What protocols use to tell whether a connection's first bytes are theirs.

use weir_stream::{Direction, Tuple};

use crate::AppProto;

pub(crate) const CLIENT: Option<Direction> = Some(Direction::ToServer);
pub(crate) const SERVER: Option<Direction> = Some(Direction::ToClient);

/// Judges the first bytes that the source of a tuple has sent.
pub(crate) type Probe = fn(&[u8], &Tuple) -> ProbeResult;

/// What some first bytes say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ProbeResult {
    /// They are this protocol's, and are sent in this direction if that can be told.
    Is(AppProto, Option<Direction>),
    /// More are needed.
    Short,
    /// They are not what was looked for.
    None,
}

impl ProbeResult {
    /// The better of this result and that of `next`, which is not called after a match.
    #[inline]
    pub(crate) fn or_else(self, next: impl FnOnce() -> Self) -> Self {
        match self {
            Self::Is(..) => self,
            _ => match next() {
                Self::None => self,
                better => better,
            },
        }
    }
}

/// Looks for one of `openings`, in any case, at the start of `bytes`. Each comes with who sends it.
#[inline]
pub(crate) fn opens_with(
    bytes: &[u8],
    protocol: AppProto,
    openings: &[(&[u8], Option<Direction>)],
) -> ProbeResult {
    let mut result = ProbeResult::None;
    for &(opening, sender) in openings {
        if bytes
            .iter()
            .zip(opening)
            .all(|(a, b)| a.eq_ignore_ascii_case(b))
        {
            if bytes.len() >= opening.len() {
                return ProbeResult::Is(protocol, sender);
            }
            result = ProbeResult::Short;
        }
    }
    result
}

/// Judges a protocol whose signature is too weak to count away from its server's `port`. `fits` gives `None`
/// if it needs more bytes.
#[inline]
pub(crate) fn on_port(
    protocol: AppProto,
    port: u16,
    tuple: &Tuple,
    fits: impl FnOnce() -> Option<bool>,
) -> ProbeResult {
    let sender = match (tuple.src_port == port, tuple.dst_port == port) {
        (false, false) => return ProbeResult::None,
        (false, true) => CLIENT,
        (true, false) => SERVER,
        (true, true) => None,
    };
    match fits() {
        Some(true) => ProbeResult::Is(protocol, sender),
        Some(false) => ProbeResult::None,
        None => ProbeResult::Short,
    }
}

/// Whether either end has one of `ports`.
#[inline]
pub(crate) fn uses_any<const N: usize>(ports: [u16; N], tuple: &Tuple) -> bool {
    (ports.into_iter()).any(|port| port == tuple.src_port || port == tuple.dst_port)
}
