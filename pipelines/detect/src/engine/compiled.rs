//! A rule, with what can be worked out about it before any traffic arrives.

use weir_protocols::{Buffer, FrameType, Progress};
use weir_rules::{Action, Check, Effect, Field, Rule, Search, SetCommand, Step, Subject};

use super::fingerprint::Fingerprint;
use super::lookback;
use crate::{Disposition, Mode};

/// What a rule asks about, which decides when it is tried.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RuleType {
    /// It asks only about the endpoints: on a connection's first packet in each direction, or as in
    /// Suricata on every packet if it negates an address.
    IpOnly,
    /// It asks only about the protocol: once in each direction, when that is known.
    ProtocolOnly,
    /// It only names an application protocol in its header: on every packet of that.
    AppLayer,
    /// It reads no payload: on every packet.
    Packet,
    /// On payloads, as packets or as a stream.
    Payload,
    /// It asks about an event of the decoder or the stream: on the packets that have that.
    Event,
}

/// How much a payload search cares where its bytes start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Anchoring {
    /// A match stays a match whatever comes before it.
    Floating,
    /// Earlier bytes could spoil a match, since something must be absent.
    Exclusive,
    /// Something counts from the start.
    Loose,
    /// A content has a `depth`, so the search makes sense only from the start of a message.
    Strict,
}

#[derive(Debug)]
pub(crate) struct Compiled {
    pub rule: Rule,
    /// When the part of the rule that reads packets or streams is tried, if there is such a part.
    pub rule_type: Option<RuleType>,
    /// It has a part that reads transactions. With both parts, the other one must match first.
    pub reads_transaction: bool,
    /// The kind of frame that it reads, in which case it has no other part.
    pub frame: Option<FrameType>,
    /// It searches `ip.src` or `ip.dst`.
    pub reads_addresses: bool,
    /// A `pcre` of it sets a variable.
    pub captures: bool,
    pub anchoring: Anchoring,
    /// See [`Matcher`](crate::matching::Matcher).
    pub forward_only: bool,
    /// How far before a stream's new bytes a match may begin.
    pub lookback: u32,
    /// It has one if it can decide about a connection.
    pub fingerprint: Option<Fingerprint>,
}

fn buffer_progress(search: &Search) -> Option<Progress> {
    match search.subject {
        Subject::Buffer(buffer) => Some(buffer.final_at()),
        _ => None,
    }
}

fn anchoring(steps: &[Step]) -> Anchoring {
    let mut at_start = true;
    let of_step = |step: &Step| {
        let from_start = at_start || !step.is_relative();
        at_start &= !step.moves_cursor();
        match step {
            Step::Content(content) if from_start && content.span.is_some() && !content.negated => {
                Anchoring::Strict
            }
            Step::Content(content) if from_start && content.skip.or(content.span).is_some() => {
                Anchoring::Loose
            }
            Step::Regex { regex, .. } if from_start && regex.is_anchored() => Anchoring::Loose,
            Step::Size(_) | Step::Entropy { .. } => Anchoring::Loose,
            _ if from_start && step.position().is_some() => Anchoring::Loose,
            Step::Content(_) | Step::Regex { .. } if from_start && !step.moves_cursor() => {
                Anchoring::Exclusive
            }
            _ => Anchoring::Floating,
        }
    };
    steps
        .iter()
        .map(of_step)
        .max()
        .unwrap_or(Anchoring::Floating)
}

impl Compiled {
    pub fn new(mut rule: Rule) -> Self {
        let steps = || rule.searches.iter().flat_map(|search| &search.steps);
        let extracts = steps().any(|step| matches!(step, Step::Extract { .. }));
        let forward_only = !extracts && !steps().any(|step| matches!(step, Step::Jump { .. }));
        if !extracts {
            // Early buffers are short, and can rule a transaction out before its body is read.
            rule.searches.sort_by_key(buffer_progress);
        }
        // Only these take a lock.
        rule.checks
            .sort_by_key(|check| matches!(check, Check::Xbit(..)));

        let reads_transaction = rule
            .searches
            .iter()
            .any(|search| buffer_progress(search).is_some())
            || rule.checks.iter().any(Check::needs_transaction);
        let payloads = || {
            rule.searches
                .iter()
                .filter(|search| search.subject == Subject::Payload)
        };
        let reads_packet = rule.checks.iter().any(Check::needs_packet)
            || rule
                .searches
                .iter()
                .any(|search| matches!(search.subject, Subject::Header(_)));
        let only_protocol = rule.checks.iter().all(|check| match check {
            Check::Protocol(test) => !test.lists_unknown(),
            _ => matches!(check, Check::Application { .. }),
        });
        let only_ip_proto = (rule.checks.iter()).all(|check| {
            matches!(
                check,
                Check::Field(Field::IpProto, _) | Check::Reputation(_)
            )
        });
        let counts = rule
            .effects
            .iter()
            .any(|effect| matches!(effect, Effect::Flowint(..)));
        let only_header = rule.searches.is_empty() && rule.scope.direction.is_none() && !counts;
        let names_application = !rule.scope.applications.is_empty();
        let frame = (rule.searches.iter()).find_map(|search| match search.subject {
            Subject::Frame(kind) => Some(kind),
            _ => None,
        });
        let rule_type = match () {
            () if frame.is_some() => None,
            () if !rule.packet_events().is_empty() => Some(RuleType::Event),
            () if payloads().next().is_some() => Some(RuleType::Payload),
            () if only_header && only_ip_proto && !names_application => Some(RuleType::IpOnly),
            () if reads_packet => Some(RuleType::Packet),
            () if reads_transaction => None,
            () if only_header && rule.checks.is_empty() => Some(RuleType::AppLayer),
            () if !rule.checks.is_empty() && only_protocol && rule.searches.is_empty() => {
                Some(RuleType::ProtocolOnly)
            }
            () => Some(RuleType::Packet),
        };
        Self {
            rule_type,
            reads_transaction,
            frame,
            reads_addresses: (rule.searches.iter())
                .any(|it| matches!(it.subject, Subject::Address(_))),
            anchoring: payloads()
                .map(|search| anchoring(&search.steps))
                .max()
                .unwrap_or(Anchoring::Floating),
            captures: rule.captures(),
            forward_only,
            lookback: lookback::needed_by(payloads()),
            fingerprint: Fingerprint::of(&rule),
            rule,
        }
    }

    /// Rules are tried in the order of this key: `pass` first, and those that change state before
    /// those that read it.
    pub fn precedence(&self) -> impl Ord + use<> {
        let Rule {
            action,
            checks,
            effects,
            signature,
            ..
        } = &self.rule;
        (
            *action != Action::Pass,
            effects.is_empty() && !self.captures,
            checks.iter().any(Check::reads_state),
            *action,
            signature.severity,
        )
    }

    /// The buffers that parsers must fill for it.
    pub fn buffers(&self) -> impl Iterator<Item = Buffer> {
        let searched = self
            .rule
            .searches
            .iter()
            .filter_map(|search| match search.subject {
                Subject::Buffer(buffer) => Some(buffer),
                _ => None,
            });
        let stored = self
            .rule
            .effects
            .contains(&Effect::StoreCertificates)
            .then_some(Buffer::TlsCerts);
        searched
            .chain(stored)
            .chain(self.rule.checks.iter().filter_map(|check| match check {
                Check::Event(event) => event.needs(),
                _ => None,
            }))
    }

    /// Whether it asks about a file as such, and not only about content.
    pub fn matches_each_file(&self) -> bool {
        let is_about_file = |buffer: Buffer| buffer.is_of_files() && buffer != Buffer::FileData;
        let mut subjects = self.rule.searches.iter().map(|search| search.subject);
        subjects.any(|subject| matches!(subject, Subject::Buffer(buffer) if is_about_file(buffer)))
    }

    /// Whether it is tried only once in each direction of a connection.
    pub fn is_tried_once(&self) -> bool {
        matches!(
            self.rule_type,
            Some(RuleType::IpOnly | RuleType::ProtocolOnly)
        )
    }

    /// Whether it asks only about the endpoints or the protocol, and so acts on the whole connection.
    pub fn is_about_connection(&self) -> bool {
        self.is_tried_once() || self.rule_type == Some(RuleType::AppLayer)
    }

    /// Whether a match can keep traffic from being forwarded inline.
    pub fn blocks(&self) -> bool {
        self.rule.actions().any(Action::blocks)
    }

    /// What its action makes of a connection to which it applies.
    pub fn disposition(&self, mode: Mode) -> Disposition {
        match self.rule.action {
            Action::Pass => Disposition::Bypass,
            action if action.blocks() && mode == Mode::Ips => Disposition::Drop,
            _ => Disposition::Inspect,
        }
    }

    /// Whether a match can change what is forwarded, by itself or through what it sets.
    pub fn affects_verdicts(&self) -> bool {
        self.rule.actions().any(|action| action != Action::Alert)
            || !self.rule.effects.is_empty()
            || self.changes_sets()
            || self.captures
    }

    fn changes_sets(&self) -> bool {
        self.rule.steps().any(|step| {
            matches!(step, Step::Lookup(it) if matches!(it.command, SetCommand::Set | SetCommand::Unset))
        })
    }

    /// Stays the same across reloads. Two rules rarely share one, and then one is merely tried in vain.
    pub fn key(&self) -> u32 {
        self.rule.signature.sid ^ self.rule.signature.gid.reverse_bits()
    }
}
