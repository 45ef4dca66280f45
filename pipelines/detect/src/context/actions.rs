//! Passes, drops and rejects, of a packet or of the rest of its connection.

use weir_packet::Link;
use weir_packet::header::ip_proto;
use weir_protocols::Log;
use weir_rules::Action;
use weir_stream::Side;

use super::DetectionContext;
use crate::decision::Kind;
use crate::engine::{Compiled, Fingerprint};
use crate::event::{Body, header_fields};
use crate::{DropReason, Mode, RejectFrames, Verdict};

/// What an action applies to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ActionScope {
    Packet,
    /// The packet, and all that follow it.
    Connection,
}

impl DetectionContext<'_> {
    /// Whether there is a packet to drop.
    pub(super) fn can_block(&self) -> bool {
        self.worker.settings.mode == Mode::Ips && !self.work.is_too_late
    }

    /// Whether a rule on endpoints alone passes or blocks the connection.
    #[cold]
    pub(super) fn is_decided_by_endpoints(&self) -> bool {
        (self.engine)
            .decide_connection(&self.packet.tuple, self.worker.settings.mode)
            .is_some()
    }

    /// The other `pass` rules are still tried, since the pass may outlive this one.
    pub(super) fn pass(&mut self, compiled: &Compiled, scope: ActionScope) {
        if scope == ActionScope::Connection {
            let is_logged = self
                .worker
                .settings
                .logs
                .iter()
                .any(|log| log.needs_parsers());
            let kind = if is_logged {
                Kind::PassAndLog
            } else {
                Kind::Pass
            };
            self.state.decision.add(kind, compiled.fingerprint);
        }
        self.work.tasks.retain_passes();
        self.work.pending.tasks.retain_passes();
    }

    /// Applies a `drop` or a `reject` to what `sender` sent.
    pub(super) fn block(
        &mut self,
        compiled: &Compiled,
        action: Action,
        sender: Side,
        scope: ActionScope,
    ) {
        match scope {
            ActionScope::Packet => {}
            ActionScope::Connection if compiled.decides_by_endpoints() => {
                self.state.decision.add(Kind::Block, compiled.fingerprint)
            }
            ActionScope::Connection => self.block_connection(compiled.fingerprint),
        }
        let frames = match action {
            // The match may be in bytes that the other side sent earlier.
            Action::Reject {
                sender: back,
                receiver: onward,
            } if sender == self.packet.side => self.reject_frames(back, onward),
            Action::Reject {
                sender: onward,
                receiver: back,
            } => self.reject_frames(back, onward),
            _ => None,
        };
        match frames {
            Some(frames) => self.work.verdict = Verdict::Reject(Box::new(frames)),
            None => self.work.verdict.drop_for(DropReason::Rule),
        }
    }

    /// Blocks it for a reason that its later packets will not show.
    pub(super) fn block_connection(&mut self, rule: Option<Fingerprint>) {
        let kind = match self.packet.tuple.protocol {
            ip_proto::TCP => Kind::PinnedBlock,
            _ => Kind::Block,
        };
        self.state.decision.add(kind, rule);
    }

    fn reject_frames(&self, back: bool, onward: bool) -> Option<RejectFrames> {
        let frame =
            (self.frame).filter(|frame| frame.link == Link::Ethernet && !frame.tunnelled)?;
        let frames = RejectFrames::of(frame.bytes, frame.layers)?;
        Some(RejectFrames {
            to_sender: frames.to_sender.filter(|_| back),
            to_receiver: frames.to_receiver.filter(|_| onward),
        })
    }

    /// Leaves a record of a block: of each connection, or else of the first of its packets.
    pub(super) fn log_block(&mut self, compiled: &Compiled, scope: ActionScope, has_alert: bool) {
        let is_first = !std::mem::replace(&mut self.state.has_drop_event, true);
        if (is_first || scope == ActionScope::Connection)
            && self.worker.counts.rule_drops.admits(self.packet.time)
        {
            let is_logged = self.worker.logs.contains(Log::Drop);
            let body = Body::Drop {
                reason: DropReason::Rule,
                headers: (self.frame.filter(|_| is_logged))
                    .map(|frame| header_fields(frame.bytes, frame.layers))
                    .unwrap_or_default(),
                signature: Some(compiled.rule.signature.clone()),
                has_alert,
            };
            self.emit(self.packet.side, body);
        }
    }
}
