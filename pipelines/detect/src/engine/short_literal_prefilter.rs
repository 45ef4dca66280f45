//! Finds which of a few hundred weak literals, such as two bytes or a run of zeros, are worth looking
//! for, without trying each.
//!
//! For every value of a port's two bytes, of the payload's length and of the protocol, a bitmap
//! holds the literals whose prechecks allow it. Two more tables say which literals a pair of bytes at
//! the head of a payload could be part of. For literals that may lie further in, one pass looks for
//! all their [pairs](Pairs). What passes may be too much, never too little.

use std::iter;
use std::ops::ControlFlow;

use weir_protocols::{AppProto, Recognition};
use weir_rules::{Header, Ports};

use super::literal::{Literal, TAIL, last};
use super::pairs::Pairs;
use super::precheck::{Precheck, Traffic};
use super::unseen::Unseen;

/// How many new bytes are read at most.
const HEAD: usize = 32;
/// Fewer literals than this are found sooner one by one than by their pairs.
const MIN_PAIRS: u32 = 3;
/// The search for pairs gives up on a text in which more places than this pass.
const MAX_PLACES: usize = 32;

/// A bit for each literal of a page.
type LiteralMask = u128;
const PAGE_LITERALS: usize = LiteralMask::BITS as usize;

/// By the value of one byte.
type Table = [LiteralMask; 256];

struct PortTables {
    high: Table,
    low: Table,
}

impl PortTables {
    const EMPTY: Self = Self {
        high: [0; 256],
        low: [0; 256],
    };

    fn insert(&mut self, member: LiteralMask, ports: &Ports) {
        for &(first, last) in ports.spans() {
            for high in first >> 8..=last >> 8 {
                self.high[high as usize] |= member;
            }
            for port in (first..=last).take(self.low.len()) {
                self.low[usize::from(port as u8)] |= member;
            }
        }
    }

    #[inline]
    fn find(&self, port: u16) -> LiteralMask {
        let [high, low] = port.to_be_bytes().map(usize::from);
        self.high[high] & self.low[low]
    }
}

struct Page {
    source: PortTables,
    destination: PortTables,
    /// The last entry is for all longer payloads too.
    by_len: Table,
    by_protocol: [LiteralMask; AppProto::ALL.len()],
    /// Those that are wanted in traffic of no known protocol.
    unrecognised: LiteralMask,
    /// By the first and the second byte of a pair.
    by_pair: [Table; 2],
    /// Those that have one byte.
    lone: LiteralMask,
    /// Those that may end beyond the head.
    far: LiteralMask,
    /// Each member's pair.
    pairs: Vec<Pairs>,
    /// Each member's number.
    numbers: Vec<u16>,
}

impl Page {
    const EMPTY: Self = Self {
        source: PortTables::EMPTY,
        destination: PortTables::EMPTY,
        by_len: [0; _],
        by_protocol: [0; _],
        unrecognised: 0,
        by_pair: [[0; _]; 2],
        lone: 0,
        far: 0,
        pairs: Vec::new(),
        numbers: Vec::new(),
    };

    fn insert(
        &mut self,
        number: u16,
        literal: &Literal,
        precheck: &Precheck,
        [source, destination]: [&Ports; 2],
    ) {
        let member = 1 << self.numbers.len();
        self.numbers.push(number);
        self.source.insert(member, source);
        self.destination.insert(member, destination);
        let (shortest, longest) = precheck.payload_lens().into_inner();
        for len in len_index(shortest.into())..=len_index(longest.into()) {
            self.by_len[len] |= member;
        }
        for (members, &protocol) in self.by_protocol.iter_mut().zip(AppProto::ALL) {
            if precheck.admits_protocol(Recognition::Known(protocol)) {
                *members |= member;
            }
        }
        if precheck.admits_protocol(Recognition::Failed) {
            self.unrecognised |= member;
        }
        if literal.depth.is_none_or(|depth| usize::from(depth) > HEAD) {
            self.far |= member;
        }
        let Literal { bytes, nocase, .. } = literal;
        if bytes.len() == 1 {
            self.lone |= member;
        }
        let telling = |pair: &&[u8]| pair.iter().filter(|&&byte| byte != 0).count();
        let tail = last(bytes, TAIL);
        let pair = tail.windows(2).max_by_key(telling).unwrap_or(tail);
        let whole = pair.first_chunk().map(|&pair| Pairs::one(pair, *nocase));
        self.pairs.push(whole.unwrap_or_default());
        for (at, table) in self.by_pair.iter_mut().enumerate() {
            for (members, seen) in table.iter_mut().zip(0..=u8::MAX) {
                let fits = |byte: &u8| *byte == seen || *nocase && byte.eq_ignore_ascii_case(&seen);
                if pair.get(at).is_none_or(fits) {
                    *members |= member;
                }
            }
        }
    }

    #[inline]
    fn admitting(&self, traffic: &Traffic) -> LiteralMask {
        let by_protocol = match traffic.recognition {
            Recognition::Known(protocol) => self.by_protocol[protocol as usize],
            Recognition::Pending => LiteralMask::MAX,
            Recognition::Failed => self.unrecognised,
        };
        by_protocol
            & self.source.find(traffic.tuple.src_port)
            & self.destination.find(traffic.tuple.dst_port)
            & self.by_len[len_index(traffic.payload_len)]
    }

    /// Those of `members` that could end in the new bytes, and within their depth.
    #[inline]
    fn occurring(&self, members: LiteralMask, unseen: Unseen<'_>) -> LiteralMask {
        let ([firsts, seconds], end) = (&self.by_pair, unseen.end_of(HEAD));
        let far = match end < unseen.bytes.len() {
            true => members & self.far,
            false => 0,
        };
        let members = members & !self.absent(far & !self.lone, unseen);
        let (mut found, mut begun) = (far, 0);
        if members & !found == 0 {
            return members;
        }
        for &byte in &unseen.bytes[unseen.start_of(TAIL)..end] {
            found |= begun & seconds[usize::from(byte)];
            begun = firsts[usize::from(byte)];
        }
        members & (found | begun & self.lone)
    }

    /// Some of `members` whose pairs are nowhere near the new bytes.
    #[inline]
    fn absent(&self, mut members: LiteralMask, unseen: Unseen<'_>) -> LiteralMask {
        if members.count_ones() < MIN_PAIRS {
            return 0;
        }
        let pairs = Pairs::union(places_in(members).map(|place| &self.pairs[place]));
        let ([firsts, seconds], mut places) = (&self.by_pair, 0);
        let search = pairs.find(&unseen.bytes[unseen.start_of(TAIL)..], |[first, second]| {
            members &= !(firsts[usize::from(first)] & seconds[usize::from(second)]);
            places += 1;
            match places > MAX_PLACES {
                true => ControlFlow::Break(()),
                false => ControlFlow::Continue(()),
            }
        });
        if search.is_break() { 0 } else { members }
    }
}

/// The places of a page's members.
#[inline]
fn places_in(mut members: LiteralMask) -> impl Iterator<Item = usize> {
    iter::from_fn(move || {
        let first = (members != 0).then(|| members.trailing_zeros() as usize);
        members &= members.wrapping_sub(1);
        first
    })
}

/// Numbered literals.
#[derive(Default)]
pub(super) struct ShortLiteralPrefilter {
    pages: Vec<Page>,
}

impl ShortLiteralPrefilter {
    /// The precheck is that of a rule with this `header`.
    pub fn insert(&mut self, number: u16, literal: &Literal, precheck: &Precheck, header: &Header) {
        let (source, destination) = (&header.source.ports, &header.destination.ports);
        let back = (header.both_ways && source != destination).then_some([destination, source]);
        for ports in [[source, destination]].into_iter().chain(back) {
            let has_room = |page: &mut Page| page.numbers.len() < PAGE_LITERALS;
            let mut page = self.pages.pop_if(has_room).unwrap_or(Page::EMPTY);
            page.insert(number, literal, precheck, ports);
            self.pages.push(page);
        }
    }

    /// Calls `found`, perhaps twice, with each literal that could be wanted in `unseen`, and be there.
    #[inline]
    pub fn find(&self, unseen: Unseen<'_>, traffic: &Traffic, mut found: impl FnMut(u16)) {
        for page in &self.pages {
            let members = page.occurring(page.admitting(traffic), unseen);
            places_in(members).for_each(|place| found(page.numbers[place]));
        }
    }
}

fn len_index(len: usize) -> usize {
    len.min(u8::MAX.into())
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use proptest::prelude::*;
    use proptest::sample::select;
    use proptest::test_runner::RngSeed;
    use weir_rules::{RuleSet, Variables};
    use weir_stream::{Direction, Tuple};
    use weir_text::Source;

    use super::*;
    use crate::engine::{Compiled, is_between};

    const PORTS: &[&str] = &["any", "80", "[80,8080]", "250:260", "1024:", "!80"];
    const VALUES: &[u16] = &[0, 79, 80, 255, 256, 261, 336, 1023, 1024, 8080];

    fn rule() -> impl Strategy<Value = String> {
        let kinds = ["tcp", "http", "ftp"];
        let sizes = ["", "dsize:80;", "dsize:>255;", "dsize:<300;"];
        let ends = (select(PORTS), select(&["->", "<>"]), select(PORTS));
        (select(kinds.to_vec()), ends, select(sizes.to_vec())).prop_map(
            |(kind, (from, arrow, to), size)| {
                format!("alert {kind} any {from} {arrow} any {to} ({size}sid:1;)")
            },
        )
    }

    fn traffic() -> impl Strategy<Value = Traffic> {
        let recognitions = vec![
            Recognition::Pending,
            Recognition::Failed,
            Recognition::Known(AppProto::Http1),
            Recognition::Known(AppProto::Ftp),
        ];
        let value = || select(VALUES);
        (value(), value(), value(), select(recognitions)).prop_map(
            |(src_port, dst_port, len, recognition)| Traffic {
                tuple: Tuple {
                    src: [10, 0, 0, 1].into(),
                    dst: [10, 0, 0, 2].into(),
                    src_port,
                    dst_port,
                    protocol: 6,
                    vlans: [0; 2],
                },
                direction: Direction::ToServer,
                recognition,
                tcp_flags: 0,
                payload_len: len.into(),
            },
        )
    }

    fn text(size: Range<usize>) -> impl Strategy<Value = Vec<u8>> {
        prop::collection::vec(select(&b"aAbcdefg\0"[..]), size)
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 16, ..Default::default() })]

        #[test]
        fn passes_all_that_a_plain_search_finds_and_not_everything(
            literals in prop::collection::vec((rule(), prop_oneof![text(1..4), text(9..12)], any::<bool>(), prop::option::of(1..2 * HEAD as u16)), 200),
            samples in prop::collection::vec((traffic(), text(0..3 * HEAD), 0..32usize), 50),
        ) {
            let (mut prefilter, mut model) = (ShortLiteralPrefilter::default(), Vec::new());
            for ((line, bytes, nocase, depth), number) in literals.into_iter().zip(0..) {
                let mut set = RuleSet::parse(&Source::decode("test.rules", line), &Variables::default());
                let compiled = Compiled::new(set.rules.remove(0));
                let (precheck, literal) = (Precheck::new(&compiled), Literal { depth, ..Literal::new(&bytes, nocase) });
                prefilter.insert(number, &literal, &precheck, &compiled.rule.header);
                model.push((precheck, compiled.rule.header, literal));
            }
            for ((traffic, mut bytes, seen), (.., planted)) in samples.into_iter().zip(&model) {
                // A literal of which only the last byte is new.
                let at = (seen + 1).saturating_sub(planted.bytes.len()).min(bytes.len());
                bytes.splice(at..at, planted.bytes.iter().copied());
                let unseen = Unseen::after(seen, &bytes);
                let mut passed = vec![false; model.len()];
                prefilter.find(unseen, &traffic, |number| passed[usize::from(number)] = true);
                prop_assert!(passed.contains(&false));
                for ((precheck, header, literal), passed) in model.iter().zip(passed) {
                    let is_wanted = precheck.admits(&traffic) && is_between(header, &traffic.tuple);
                    prop_assert!(passed || !(is_wanted && literal.is_in(unseen)));
                }
            }
        }
    }
}
