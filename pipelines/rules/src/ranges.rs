//! Sets of addresses and of ports.
//!
//! Both are sorted ranges that neither overlap nor touch. IPv4 addresses take their IPv4-mapped
//! place among the IPv6 ones, so one set holds both families.

use std::hash::{Hash, Hasher};
use std::net::IpAddr;
use std::sync::Arc;

use crate::error::{Parsed, fail};
use crate::value::number;

/// An inclusive range.
pub(crate) type Span = (u128, u128);

/// The numbers up to `MAX`, or some of them. Clones share their storage.
#[derive(Clone, Debug, Eq)]
pub struct Ranges<const MAX: u128> {
    spans: Arc<[Span]>,
    has_negation: bool,
}

/// Sets are equal however they were written.
impl<const MAX: u128> PartialEq for Ranges<MAX> {
    fn eq(&self, other: &Self) -> bool {
        self.spans == other.spans
    }
}

impl<const MAX: u128> Hash for Ranges<MAX> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.spans.hash(state);
    }
}

/// A set of IPv4 and IPv6 addresses, each as its [`address_number`].
pub type Addresses = Ranges<{ u128::MAX }>;
/// A set of ports.
pub type Ports = Ranges<65535>;

/// The number that stands for `address` in [`Addresses`].
#[inline]
pub fn address_number(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(v4) => v4.to_ipv6_mapped().to_bits(),
        IpAddr::V6(v6) => v6.to_bits(),
    }
}

impl<const MAX: u128> Ranges<MAX> {
    /// Whether `value` is in the set.
    #[inline]
    pub fn contains(&self, value: impl Into<u128>) -> bool {
        let value = value.into();
        let first_not_below = self.spans.partition_point(|span| span.1 < value);
        self.spans
            .get(first_not_below)
            .is_some_and(|s| s.0 <= value)
    }

    /// Whether nothing is left out.
    pub fn is_any(&self) -> bool {
        *self.spans == [(0, MAX)]
    }

    /// How many values the set holds, or `u128::MAX` if it holds more.
    pub fn size(&self) -> u128 {
        let sizes = self.spans.iter().map(|s| (s.1 - s.0).saturating_add(1));
        sizes.fold(0, u128::saturating_add)
    }

    /// The first and last value of each range, in order.
    pub fn spans(&self) -> &[(u128, u128)] {
        &self.spans
    }

    /// Whether it was written with a `!`, which changes when a rule on addresses alone is tried.
    pub fn has_negation(&self) -> bool {
        self.has_negation
    }

    pub(crate) fn written_with_negation(self, has_negation: bool) -> Self {
        Self {
            has_negation,
            ..self
        }
    }

    fn of(spans: Vec<Span>) -> Self {
        Self {
            spans: spans.into(),
            has_negation: false,
        }
    }

    pub(crate) fn from_spans(mut spans: Vec<Span>) -> Self {
        spans.sort_unstable();
        spans.dedup_by(|next, kept| {
            let joins = next.0 <= kept.1.saturating_add(1);
            if joins {
                kept.1 = kept.1.max(next.1);
            }
            joins
        });
        Self::of(spans)
    }

    pub(crate) fn complement(&self) -> Self {
        let (mut gaps, mut from) = (Vec::new(), Some(0));
        for &(first, last) in self.spans() {
            gaps.extend(
                from.filter(|&from| from < first)
                    .map(|from| (from, first - 1)),
            );
            from = (last < MAX).then(|| last + 1);
        }
        gaps.extend(from.map(|from| (from, MAX)));
        Self::of(gaps)
    }

    pub(crate) fn without(&self, removed: &[Span]) -> Self {
        Self::from_spans([self.complement().spans(), removed].concat()).complement()
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Family {
    Ipv4,
    Ipv6,
}

pub(crate) const FAMILIES: &[(&str, Family)] = &[
    ("ipv4", Family::Ipv4),
    ("ip4", Family::Ipv4),
    ("ipv6", Family::Ipv6),
    ("ip6", Family::Ipv6),
];

/// The place of the IPv4 addresses.
const IPV4: Span = (0xffff << 32, (1 << 48) - 1);

impl Addresses {
    /// The IPv6 addresses of the set, or the IPv4 ones.
    pub(crate) fn of_family(&self, family: Family) -> Self {
        let ipv4 = Self::from_spans(vec![IPV4]);
        let other = match family {
            Family::Ipv4 => ipv4.complement(),
            Family::Ipv6 => ipv4,
        };
        self.without(other.spans())
            .written_with_negation(self.has_negation)
    }
}

/// What an item of an address list names. An IPv6 network such as `::/0` holds no IPv4 address.
pub(crate) fn address_spans<'a>(text: &'a str, spans: &mut Vec<Span>) -> Parsed<'a> {
    match address_span(text)? {
        (first, last) if first < IPV4.0 && IPV4.1 <= last => {
            spans.push((first, IPV4.0 - 1));
            spans.extend((IPV4.1 < last).then_some((IPV4.1 + 1, last)));
        }
        span => spans.push(span),
    }
    Ok(())
}

/// An address, a network with a prefix length or a mask, or `FIRST-LAST`.
fn address_span(text: &str) -> Parsed<'_, Span> {
    let address = |part: &str| part.trim().parse::<IpAddr>().ok();
    let span = if let Some((network, size)) = text.split_once('/') {
        address(network).and_then(|network| {
            let width: u32 = if network.is_ipv4() { 32 } else { 128 };
            let host_bits = match address(size) {
                Some(IpAddr::V4(mask)) if network.is_ipv4() => Some(mask.to_bits())
                    .filter(|mask| mask.leading_ones() + mask.trailing_zeros() == 32)?
                    .trailing_zeros(),
                _ => width.checked_sub(size.parse().ok()?)?,
            };
            let hosts = u128::MAX.checked_shr(128 - host_bits).unwrap_or(0);
            let network = address_number(network);
            Some((network & !hosts, network | hosts))
        })
    } else {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        (address(first).zip(address(last)))
            .filter(|(first, last)| first.is_ipv4() == last.is_ipv4() && first <= last)
            .map(|(first, last)| (address_number(first), address_number(last)))
    };
    span.map_or_else(
        || fail(text, format!("`{text}` is not an address or a network")),
        Ok,
    )
}

/// A port, or `FIRST:LAST` with either end left open.
pub(crate) fn port_spans<'a>(text: &'a str, spans: &mut Vec<Span>) -> Parsed<'a> {
    let (first, last) = match text.split_once(':') {
        Some(("", "")) => (0, u16::MAX),
        Some(("", last)) => (0, number::<u16>(last)?),
        Some((first, "")) => (number(first)?, u16::MAX),
        Some((first, last)) => (number(first)?, number(last)?),
        None => (number(text)?, number(text)?),
    };
    if first > last {
        return fail(text, "the first port is above the last");
    }
    spans.push((first.into(), last.into()));
    Ok(())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn spans() -> impl Strategy<Value = Vec<Span>> {
        let span = (0..=40u128, 0..6u128).prop_map(|(first, more)| (first, (first + more).min(40)));
        prop::collection::vec(span, 0..8)
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_difference_holds_what_a_plain_scan_finds(kept in spans(), removed in spans()) {
            let set = Ranges::<40>::from_spans(kept.clone()).without(&removed);
            let among = |spans: &[Span], n| spans.iter().any(|s| (s.0..=s.1).contains(&n));
            for n in 0..=40 {
                prop_assert_eq!(set.contains(n), among(&kept, n) && !among(&removed, n));
            }
        }
    }

    #[test]
    fn networks_masks_and_ranges_name_the_same_addresses() {
        let network = address_span("10.1.2.3/24").unwrap();
        assert_eq!(address_span("10.1.2.0/255.255.255.0").unwrap(), network);
        assert_eq!(address_span("10.1.2.0-10.1.2.255").unwrap(), network);
        assert_eq!(address_span("::/0").unwrap(), (0, u128::MAX));
        assert_eq!(address_span("::1/128").unwrap(), (1, 1));
        for bad in [
            "10.0.0.0/33",
            "10.0.0.0/255.0.255.0",
            "10.0.0.2-10.0.0.1",
            "10.0.0",
        ] {
            assert!(address_span(bad).is_err(), "{bad}");
        }
    }
}
