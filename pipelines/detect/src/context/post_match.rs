//! What follows from a match: changes of state, [thresholds](super::thresholds), the [action](super::actions) and the alert.

use weir_packet::Link;
use weir_packet::header::ip_proto;
use weir_protocols::json::printable;
use weir_protocols::{EveFormat, Log, Transaction};
use weir_rules::{Action, BitChange, Effect, NumberChange, TagLimit, VariableScope};
use weir_stream::{Direction, Side};

use super::DetectionContext;
use super::actions::ActionScope;
use super::thresholds::{ThresholdResult, after};
use crate::decision::Kind;
use crate::engine::{Compiled, Forms, RuleId};
use crate::event::{Body, frame_fields};
use crate::hosts::{Entry, HostTable};
use crate::matching::Matcher;
use crate::pending::Target;
use crate::state::TagUnit;

/// A tag that counts packets or bytes ends after this long all the same.
const TAG_SECONDS: u32 = 600;

impl DetectionContext<'_> {
    /// The part of a rule that reads packets or streams has matched.
    pub(super) fn matched_raw(
        &mut self,
        id: RuleId,
        sender: Side,
        action_scope: ActionScope,
        target: Target,
        matcher: &Matcher,
    ) {
        if !self.engine.rules[id.index()].reads_transaction {
            return self.matched(id, sender, action_scope, target, matcher);
        }
        // Its other part may be tried when these bytes are gone.
        self.keep_captures(matcher);
        let stream = &mut self.state.detail().streams[sender.index()];
        (stream.stream_matches).set(self.engine.reference(id), Some(()));
    }

    /// The whole rule has matched.
    pub(super) fn matched(
        &mut self,
        id: RuleId,
        sender: Side,
        action_scope: ActionScope,
        target: Target,
        matcher: &Matcher,
    ) {
        if !matcher.lookups.commit() {
            return;
        }
        let compiled = &self.engine.rules[id.index()];
        let rule = &compiled.rule;
        self.worker.profiles[id.index()].matches += 1;
        self.keep_captures(matcher);
        rule.effects
            .iter()
            .for_each(|effect| self.apply_effect(effect, compiled, sender, target.transaction()));

        let (outcome, action) = self.apply_thresholds(compiled, sender);
        let acts = outcome != ThresholdResult::Ignored;
        let blocked = acts && action.blocks() && self.can_block();
        if acts && action == Action::Pass {
            self.pass(compiled, action_scope);
        } else if blocked {
            self.block(compiled, action, sender, action_scope);
        }
        let is_silent = rule.silent || action == Action::Pass;
        let alerts = !is_silent && outcome == ThresholdResult::Alert;
        self.worker.counts.suppressed += u64::from(!is_silent && !alerts);
        // What the other side sent earlier has arrived, whatever becomes of this packet.
        let says_blocked = alerts && blocked && sender == self.packet.side;
        if alerts {
            self.alert(id, sender, action_scope, target, says_blocked, matcher);
        }
        if blocked && (!says_blocked || self.worker.logs.contains(Log::Drop)) {
            self.log_block(compiled, action_scope, says_blocked);
        }
        self.state.has_drop_event |= says_blocked;
    }

    fn alert(
        &mut self,
        id: RuleId,
        sender: Side,
        action_scope: ActionScope,
        target: Target,
        blocked: bool,
        matcher: &Matcher,
    ) {
        let compiled = &self.engine.rules[id.index()];
        let rule = &compiled.rule;
        self.state.alerted = true;
        self.worker.counts.alert(rule.signature.severity, blocked);
        let is_tcp = self.packet.tuple.protocol == ip_proto::TCP;
        let reads_stream = self.engine.prechecks[id.index()].forms.meets(Forms::STREAM);
        let (place, app_frame) = (target.transaction(), self.app_frame(target));
        let is_parsed = place.is_some() || app_frame.is_some();
        let in_stream =
            is_tcp && (is_parsed || reads_stream && action_scope == ActionScope::Connection);
        let mut details = self.alert_details(sender, in_stream);
        let mut transactions = self.state.session.transactions();
        let transaction = match (place, app_frame) {
            (Some(place), _) => transactions.nth(place),
            (_, Some(frame)) => transactions.find(|it| Some(it.id()) == frame.transaction),
            _ => self.guess_transaction(compiled, sender),
        };
        drop(transactions);
        if let Some(frame) = app_frame {
            details.get_or_insert_default().app_frame = Some(frame_fields(frame, is_tcp));
        }
        if let Some((details, transaction)) = details.as_mut().zip(transaction)
            && transaction.format() == EveFormat::V8
        {
            details.progress = Some(Direction::BOTH.map(|way| transaction.progress_name(way)));
            details.is_transaction_guessed = is_tcp && !is_parsed;
        }
        let mut entries = matcher.lookups.contexts();
        if self.worker.options.parsing.format == EveFormat::V8 {
            let captured = matcher
                .variables
                .iter()
                .flat_map(|it| it.of(VariableScope::Alert));
            let json = |value: &[u8]| serde_json::Value::from(printable(value)).to_string().into();
            entries.extend(captured.map(|(name, value)| (name.clone(), json(value))));
        }
        if !entries.is_empty() {
            details.get_or_insert_default().alert_context = entries;
        }
        let alert = Body::Alert {
            signature: rule.signature.clone(),
            blocked,
            transaction: transaction.map(|transaction| transaction.id()),
            context: transaction
                .and_then(|it| it.context_with_files(self.packet.direction(sender))),
        };
        self.emit_with(sender, alert, details);
    }

    /// The transaction to describe for a rule that reads none. Suricata 8 names one only if it is sure,
    /// or has been told to guess and has no choice.
    fn guess_transaction(&self, compiled: &Compiled, sender: Side) -> Option<&Transaction> {
        let (options, direction) = (&self.worker.options, self.packet.direction(sender));
        let mut open = (self.state.session.transactions()).filter(|it| it.carries(direction));
        let latest = open.next_back();
        let is_its_datagram = self.packet.tuple.protocol == ip_proto::UDP
            && !compiled.rule.scope.applications.is_empty();
        latest.filter(|_| {
            options.parsing.format == EveFormat::V7
                || is_its_datagram
                || options.guesses_transactions && open.next().is_none()
        })
    }

    fn apply_effect(
        &mut self,
        effect: &Effect,
        compiled: &Compiled,
        sender: Side,
        place: Option<usize>,
    ) {
        let now = self.packet.time;
        let becomes_set = |change, is_set: bool| {
            change == BitChange::Set || change == BitChange::Toggle && !is_set
        };
        match *effect {
            Effect::Flowbit(ref name, change) => {
                let bits = &mut self.state.detail().bits;
                let removed = bits
                    .iter()
                    .position(|&bit| bit == name.id)
                    .map(|at| bits.swap_remove(at));
                bits.extend(becomes_set(change, removed.is_some()).then_some(name.id));
            }
            Effect::Xbit(ref xbit, change, seconds) => {
                let key = self.key_of(xbit, sender, place);
                self.worker
                    .settings
                    .hosts
                    .update(HostTable::Xbits, key, now, |bit| {
                        *bit = becomes_set(change, bit.is_some()).then_some(Entry {
                            until: after(now, seconds),
                            count: 1,
                        });
                    });
            }
            Effect::Flowint(ref name, change, ref amount) => {
                let (old, amount) = (self.flowint(name).unwrap_or(0), self.amount(amount));
                let numbers = &mut self.state.detail().numbers;
                numbers.retain(|number| number.0 != name.id);
                numbers.push((
                    name.id,
                    match change {
                        NumberChange::Set => amount,
                        NumberChange::Add => old.wrapping_add(amount),
                        NumberChange::Subtract => old.wrapping_sub(amount),
                    },
                ));
            }
            Effect::Tag(track, limit) => {
                let (unit, count, seconds) = match limit {
                    TagLimit::Packets(count) => (TagUnit::Packets, count, TAG_SECONDS),
                    TagLimit::Bytes(count) => (TagUnit::Bytes, count, TAG_SECONDS),
                    TagLimit::Seconds(seconds) => (TagUnit::Packets, u32::MAX, seconds),
                };
                let tag = Entry {
                    until: after(now, seconds),
                    count,
                };
                match self.tracked(track, sender) {
                    [Some((host, _)), None] => self.worker.settings.hosts.update(
                        HostTable::Tags,
                        (unit, host),
                        now,
                        |slot| *slot = Some(tag),
                    ),
                    _ => (self.state.detail().tag, self.state.tagged) = (Some((unit, tag)), true),
                }
            }
            Effect::StoreFiles {
                directions,
                of_connection,
            } => self.store_files(directions, of_connection, sender, place),
            Effect::StoreCertificates => self.state.rare_mut().stores_certificates = true,
            Effect::DisableLogging => self.disable_logging(place),
            Effect::Bypass => self.state.decision.add(Kind::Bypass, compiled.fingerprint),
        }
    }

    /// Logs the packet if an earlier match has tagged its connection or one of its hosts.
    pub(super) fn log_if_tagged(&mut self) {
        let (Some(frame), now) = (self.frame, self.packet.time) else {
            return;
        };
        let own = self
            .state
            .detail
            .as_mut()
            .and_then(|detail| detail.tag.as_mut());
        let mut tagged = own.is_some_and(|(unit, tag)| unit.spend(tag, frame.bytes.len(), now));
        if self.engine.tags_hosts {
            for host in self.hosts_from(self.packet.side) {
                for unit in [TagUnit::Packets, TagUnit::Bytes] {
                    let spend = |tag: &mut Option<Entry>| {
                        tag.as_mut()
                            .is_some_and(|tag| unit.spend(tag, frame.bytes.len(), now))
                    };
                    tagged |= self.worker.settings.hosts.update(
                        HostTable::Tags,
                        (unit, host),
                        now,
                        spend,
                    );
                }
            }
        }
        if let Some(ip) = frame.layers.ip.filter(|_| tagged) {
            let ethernet = frame.link == Link::Ethernet;
            let bytes = frame.bytes[if ethernet {
                0
            } else {
                ip.header.start as usize
            }..]
                .to_vec();
            self.emit(self.packet.side, Body::Packet { bytes, ethernet });
        }
    }
}
