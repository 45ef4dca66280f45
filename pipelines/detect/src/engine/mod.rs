//! A rule set in the form that workers read. It never changes once it is made.

mod anchors;
mod cache;
mod compiled;
mod endpoints;
mod error;
mod fingerprint;
mod grams;
mod groups;
mod index;
mod literal;
mod literal_prefilter;
mod lookback;
mod packet_group;
mod pairs;
mod precheck;
mod prefilter;
mod rule_id;
mod short_literal_prefilter;
mod unseen;

use std::fmt;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use ahash::AHashMap;
use hyperscan::Scratch;
use weir_protocols::{BufferSet, EventSet, FrameSet, ProtocolSet};
use weir_rules::{Action, Check, Datasets, Effect, ProtocolMode, Rate, Rule, Step, Track};

use self::cache::Cache;
pub(crate) use self::compiled::{Anchoring, Compiled, RuleType};
pub use self::error::CompileError;
pub(crate) use self::fingerprint::Fingerprint;
use self::groups::Groups;
pub(crate) use self::lookback::LOOKBACK;
pub(crate) use self::precheck::{Forms, Precheck, Traffic, is_between, names_ports};
use self::prefilter::Prefilter;
pub(crate) use self::rule_id::{RuleId, RuleRef};
pub(crate) use self::unseen::Unseen;

/// Compiled rules, to be shared by all workers.
pub struct Engine {
    pub(crate) rules: Vec<Compiled>,
    pub(crate) prechecks: Vec<Precheck>,
    pub(crate) groups: Groups,
    /// Every buffer that some rule reads.
    pub(crate) wanted: BufferSet,
    /// Every frame that some rule reads.
    pub(crate) frames: FrameSet,
    /// The protocols in which some rule reads a buffer.
    pub(crate) parsed: ProtocolSet,
    /// The protocols to which some rule is confined.
    pub(crate) named: ProtocolSet,
    /// The protocols of the events that some rule asks about, and the costly ones among `parsed`.
    pub(crate) watched: ProtocolSet,
    pub(crate) events: EventSet,
    /// The names of the flowbits and flowints that rules change, by their ids.
    pub(crate) variable_names: AHashMap<u64, Arc<str>>,
    /// Some rule drops or rejects.
    pub(crate) blocks: bool,
    /// Some rule reads the raw bytes of TCP.
    pub(crate) reads_streams: bool,
    /// Some rule captures a variable or measures an entropy.
    pub(crate) sets_variables: bool,
    /// What makes a connection an elephant, if some rule asks.
    pub(crate) elephant_rate: Option<Rate>,
    /// Some rule tags a host.
    pub(crate) tags_hosts: bool,
    /// A rule asks which protocol a connection had before it changed.
    pub(crate) reads_original_protocol: bool,
    /// How many `pass` rules there are. They come first.
    passing: usize,
    by_key: AHashMap<u32, RuleId>,
    /// All but the rules on endpoints alone, of which thousands are alike.
    by_fingerprint: AHashMap<Fingerprint, Vec<RuleId>>,
    /// Large enough for every prefilter. Each worker takes a copy.
    scratch: Mutex<Option<Scratch>>,
}

impl Engine {
    /// Compiles `rules`, with the help of the files in the folder `cache` if one is given.
    /// `progress` is told how much is done, out of how much.
    pub fn compile(
        rules: Vec<Rule>,
        cache: Option<&Path>,
        mut progress: impl FnMut(usize, usize),
    ) -> Result<Self, CompileError> {
        let mut rules: Vec<_> = rules.into_iter().map(Compiled::new).collect();
        rules.sort_by_cached_key(Compiled::precedence);

        let (mut groups, mut cache, mut scratch) = (Groups::new(&rules), Cache::new(cache), None);
        let unbuilt = groups.unbuilt();
        let (mut done, total) = (0, unbuilt.iter().map(|group| group.0.len()).sum());
        for (literals, prefilter) in unbuilt {
            progress(done, total);
            done += literals.len();
            *prefilter = Prefilter::new(literals, &mut cache, &mut scratch)?;
        }
        cache.close();

        let mut by_fingerprint = AHashMap::<_, Vec<_>>::new();
        for (compiled, id) in rules.iter().zip((0..).map(RuleId)) {
            if let Some(fingerprint) = compiled.fingerprint
                && compiled.rule_type != Some(RuleType::IpOnly)
            {
                by_fingerprint.entry(fingerprint).or_default().push(id);
            }
        }
        let wanted: BufferSet = rules.iter().flat_map(Compiled::buffers).collect();
        let parsed = Vec::from_iter(rules.iter().flat_map(|compiled| {
            let named = &compiled.rule.scope.applications;
            (compiled
                .buffers()
                .flat_map(|buffer| buffer.protocols())
                .copied())
            .filter(|protocol| named.is_empty() || named.contains(protocol))
        }));
        let mut frames = FrameSet::default();
        for compiled in &rules {
            if let Some(kind) = compiled.frame {
                frames.insert(kind, &compiled.rule.scope.applications);
            }
        }
        let checks = rules.iter().flat_map(|compiled| &compiled.rule.checks);
        let events = Vec::from_iter(checks.filter_map(|check| match check {
            Check::Event(event) => Some(*event),
            _ => None,
        }));
        Ok(Self {
            prechecks: rules.iter().map(Precheck::new).collect(),
            reads_streams: groups.read_tcp_payloads(),
            tags_hosts: rules
                .iter()
                .flat_map(|compiled| &compiled.rule.effects)
                .any(|effect| matches!(effect, Effect::Tag(track, _) if *track != Track::Flow)),
            reads_original_protocol: (rules.iter().flat_map(|compiled| &compiled.rule.checks)).any(
                |it| matches!(it, Check::Protocol(test) if test.mode() == ProtocolMode::Original),
            ),
            sets_variables: rules.iter().any(|compiled| {
                compiled.captures
                    || compiled
                        .rule
                        .steps()
                        .any(|it| matches!(it, Step::Entropy { .. }))
            }),
            elephant_rate: (rules.iter().flat_map(|compiled| &compiled.rule.checks)).find_map(
                |check| match *check {
                    Check::Elephant(_, rate) => Some(rate),
                    _ => None,
                },
            ),
            passing: rules.partition_point(|compiled| compiled.rule.action == Action::Pass),
            groups,
            wanted,
            frames,
            parsed: parsed.iter().copied().collect(),
            named: (rules.iter())
                .flat_map(|compiled| compiled.rule.scope.applications.iter().copied())
                .collect(),
            events: EventSet::of(&events),
            watched: (events.iter().map(|event| event.protocol()))
                .chain(parsed.into_iter().filter(|protocol| protocol.is_costly()))
                .chain(
                    (rules.iter().map(|compiled| &compiled.rule))
                        .filter(|rule| rule.checks.iter().any(Check::needs_transaction))
                        .flat_map(|rule| rule.scope.applications.iter().copied()),
                )
                .collect(),
            variable_names: (rules.iter().flat_map(|compiled| &compiled.rule.effects))
                .filter_map(|effect| match effect {
                    Effect::Flowbit(name, _) | Effect::Flowint(name, ..) => {
                        Some((name.id, Arc::from(&*name.text)))
                    }
                    _ => None,
                })
                .collect(),
            by_fingerprint,
            blocks: rules.iter().any(Compiled::blocks),
            by_key: rules
                .iter()
                .map(Compiled::key)
                .zip((0..).map(RuleId))
                .collect(),
            scratch: Mutex::new(scratch),
            rules,
        })
    }

    /// How many rules there are.
    pub fn rule_count(&self) -> usize {
        self.rules.len()
    }

    /// What the rules look values up in.
    pub fn datasets(&self) -> Datasets {
        Datasets::of(self.rules.iter().map(|compiled| &compiled.rule))
    }

    /// Makes the machine code of every regular expression, which otherwise falls to the first worker
    /// that needs it. Workers may already be using the engine.
    pub fn prepare_regexes(&self) {
        for step in self.rules.iter().flat_map(|compiled| compiled.rule.steps()) {
            if let Step::Regex { regex, .. } = step {
                regex.prepare();
            }
        }
    }

    pub(crate) fn new_scratch(&self) -> Option<Scratch> {
        self.scratch
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }

    #[inline]
    pub(crate) fn passes(&self, id: RuleId) -> bool {
        id.index() < self.passing
    }

    #[inline]
    pub(crate) fn reference(&self, id: RuleId) -> RuleRef {
        RuleRef {
            hint: id,
            key: self.prechecks[id.index()].key,
        }
    }

    /// The rule that has the same `gid` and `sid` as one of another engine.
    pub(crate) fn counterpart(&self, other: &Compiled) -> Option<RuleId> {
        self.by_key.get(&other.key()).copied()
    }

    /// The rule's place in this engine, unless a reload has removed it.
    #[inline]
    pub(crate) fn resolve(&self, rule: RuleRef) -> Option<RuleId> {
        match self.prechecks.get(rule.hint.index()) {
            Some(precheck) if precheck.key == rule.key => Some(rule.hint),
            _ => self.by_key.get(&rule.key).copied(),
        }
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Engine of {} rules", self.rules.len())
    }
}
