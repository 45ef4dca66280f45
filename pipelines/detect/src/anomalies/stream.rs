//! Holds each TCP segment against the state diagram of RFC 9293.
//!
//! The states are the server's: a FIN from the client leads to CLOSE-WAIT, and one from the server to
//! FIN-WAIT-1. A segment that is at fault changes nothing.

use weir_packet::header::tcp_flag::{ACK, FIN, RST, SYN};
use weir_rules::PacketEvents;

use super::raise;
use super::transport::MAX_WINDOW_SCALE;

/// How many SYNs and SYN-ACKs that differ are no flood yet.
const MAX_SYNS: u8 = 11;
const MAX_SYN_ACKS: u8 = 6;

/// What the diagram asks of a segment.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Segment {
    pub is_from_client: bool,
    pub flags: u8,
    pub seq: u32,
    pub ack: u32,
    pub len: u32,
    pub window: u16,
    pub scale: Option<u8>,
    pub timestamp: Option<u32>,
}

impl Segment {
    fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    fn end(&self) -> u32 {
        self.seq.wrapping_add(self.len)
    }
}

fn is_before(seq: u32, other: u32) -> bool {
    seq.wrapping_sub(other).cast_signed() < 0
}

fn advance(seq: &mut u32, to: u32) {
    if is_before(*seq, to) {
        *seq = to;
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum State {
    #[default]
    Listen,
    SynSent,
    SynReceived,
    Established,
    FinWait1,
    FinWait2,
    Closing,
    TimeWait,
    CloseWait,
    LastAck,
    Closed,
}

/// One end's sequence space.
#[derive(Clone, Copy, Debug, Default)]
struct Sender {
    /// The number after its SYN.
    first: u32,
    next: u32,
    acknowledged: u32,
    /// The latest window that it has been given, and the furthest that any has reached.
    window: Option<(u32, u32)>,
    /// Of the windows that it gives.
    scale: Option<u8>,
    timestamp: Option<u32>,
    /// How many different SYNs it has sent.
    syns: u8,
    has_reset: bool,
}

impl Sender {
    fn at(seq: u32) -> Self {
        Self {
            first: seq,
            next: seq,
            acknowledged: seq,
            scale: Some(MAX_WINDOW_SCALE),
            ..Self::default()
        }
    }

    fn open(&mut self, syn: &Segment) {
        let first = syn.seq.wrapping_add(1);
        let is_new = (first, syn.timestamp) != (self.first, self.timestamp);
        *self = Self {
            next: first.wrapping_add(syn.len),
            scale: syn.scale,
            timestamp: syn.timestamp,
            syns: self.syns.saturating_add(is_new.into()),
            ..Self::at(first)
        };
    }

    fn repeats_syn(&self, syn: &Segment) -> bool {
        syn.seq.wrapping_add(1) == self.first
    }

    /// Whether `ack` answers its SYN, with or without the data on that.
    fn is_answered_by(&self, ack: u32) -> bool {
        ack == self.first || ack == self.next
    }

    /// Whether `seq` is more than it has sent, and more than it may.
    fn is_beyond(&self, seq: u32) -> bool {
        is_before(self.next, seq) && self.window.is_some_and(|(_, edge)| is_before(edge, seq))
    }
}

/// One connection.
#[derive(Debug, Default)]
pub(crate) struct TcpWatch {
    state: State,
    /// The client, and the server.
    senders: [Sender; 2],
    /// Both ends have sent a SYN without an ACK.
    is_simultaneous: bool,
}

impl TcpWatch {
    /// Takes in the connection's next segment. Inline, none has been missed.
    pub fn check(&mut self, segment: &Segment, is_inline: bool, events: &mut PacketEvents) {
        raise!(
            events,
            "stream.pkt_broken_ack",
            !segment.has(ACK) && segment.ack != 0
        );
        raise!(
            events,
            "stream.rst_with_data",
            segment.has(RST) && segment.len > 0
        );
        match self.state {
            _ if segment.has(SYN) && segment.has(FIN) => raise!(events, "stream.fin_syn"),
            State::Listen => self.start(segment, events),
            State::Closed => {
                let goes_on = self.ends(segment).0.has_reset && !segment.has(RST | SYN);
                raise!(events, "stream.suspected_rst_inject", goes_on);
            }
            _ if segment.has(RST) => self.reset(segment, events),
            State::SynSent => self.syn_sent(segment, events),
            State::SynReceived if segment.has(SYN) => self.repeated_syn(segment, events),
            State::SynReceived => self.end_handshake(segment, is_inline, events),
            _ if segment.has(SYN) => self.late_syn(segment, events),
            _ => self.transfer(segment, events),
        }
    }

    /// The segment's sender, and its receiver.
    fn ends(&mut self, segment: &Segment) -> (&mut Sender, &mut Sender) {
        let [client, server] = &mut self.senders;
        match segment.is_from_client {
            true => (client, server),
            false => (server, client),
        }
    }

    fn start(&mut self, segment: &Segment, events: &mut PacketEvents) {
        let (own, peer) = self.ends(segment);
        match segment.flags & (SYN | ACK | FIN | RST) {
            _ if segment.has(RST) => raise!(events, "stream.rst_but_no_session"),
            _ if segment.has(FIN) => raise!(events, "stream.fin_but_no_session"),
            SYN => {
                own.open(segment);
                self.state = State::SynSent;
            }
            ACK => {
                (*own, *peer) = (Sender::at(segment.seq), Sender::at(segment.ack));
                self.state = State::Established;
                self.accept(segment);
            }
            0 => {}
            _ => {
                *peer = Sender::at(segment.ack);
                self.answer_syn(segment);
            }
        }
    }

    fn syn_sent(&mut self, segment: &Segment, events: &mut PacketEvents) {
        let is_simultaneous = self.is_simultaneous;
        let (own, peer) = self.ends(segment);
        let answers = peer.is_answered_by(segment.ack);
        match (segment.flags & (SYN | ACK), segment.is_from_client) {
            (SYN, _) => {
                own.open(segment);
                raise!(events, "stream.3whs_syn_flood", own.syns > MAX_SYNS);
                self.is_simultaneous |= !segment.is_from_client;
            }
            // Only one direction is seen.
            (ACK, true) if segment.seq == own.next => {
                *peer = Sender::at(segment.ack);
                self.state = State::Established;
                self.transfer(segment, events);
            }
            (ACK, true) => raise!(events, "stream.3whs_async_wrong_seq"),
            (0 | ACK, _) => {}
            (_, true) if !is_simultaneous => {
                raise!(events, "stream.3whs_synack_in_wrong_direction")
            }
            (_, true) if !answers => raise!(events, "stream.4whs_synack_with_wrong_ack"),
            (_, true) if !own.repeats_syn(segment) => {
                raise!(events, "stream.4whs_synack_with_wrong_syn")
            }
            // It may answer any of several SYNs.
            (_, false) if !answers && peer.syns < 2 => {
                raise!(events, "stream.3whs_synack_with_wrong_ack")
            }
            _ => {
                let ignores_data = answers && segment.ack != peer.next;
                raise!(events, "stream.3whs_synack_tfo_data_ignored", ignores_data);
                if !answers {
                    (peer.first, peer.timestamp) = (segment.ack, None);
                }
                (peer.next, peer.acknowledged) = (segment.ack, segment.ack);
                self.answer_syn(segment);
            }
        }
    }

    fn answer_syn(&mut self, syn_ack: &Segment) {
        let (own, peer) = self.ends(syn_ack);
        own.open(syn_ack);
        if own.scale.is_none() || peer.scale.is_none() {
            (own.scale, peer.scale) = (None, None);
        }
        let window = syn_ack.window.into();
        peer.window = Some((window, syn_ack.ack.wrapping_add(window)));
        self.state = State::SynReceived;
    }

    fn repeated_syn(&mut self, syn: &Segment, events: &mut PacketEvents) {
        let is_simultaneous = self.is_simultaneous;
        let (own, peer) = self.ends(syn);
        match (syn.has(ACK), syn.is_from_client) {
            _ if is_simultaneous => {}
            (false, false) => raise!(events, "stream.3whs_syn_toclient_on_syn_recv"),
            (false, true) => {
                raise!(
                    events,
                    "stream.3whs_syn_resend_diff_seq_on_syn_recv",
                    !own.repeats_syn(syn)
                )
            }
            (true, true) => raise!(events, "stream.3whs_synack_toserver_on_syn_recv"),
            (true, false) if !peer.is_answered_by(syn.ack) => {
                raise!(events, "stream.3whs_synack_resend_with_diff_ack")
            }
            (true, false) if own.repeats_syn(syn) => {}
            (true, false) => {
                own.syns = own.syns.saturating_add(1);
                raise!(events, "stream.3whs_synack_flood", own.syns > MAX_SYN_ACKS);
            }
        }
    }

    fn end_handshake(&mut self, segment: &Segment, is_inline: bool, events: &mut PacketEvents) {
        let is_simultaneous = self.is_simultaneous;
        let (own, peer) = self.ends(segment);
        let (is_next, answers) = (segment.seq == own.next, segment.ack == peer.next);
        // Segments in between may have been missed.
        let fits = !is_before(segment.seq, own.first) && !own.is_beyond(segment.seq);
        match segment.is_from_client {
            _ if !segment.has(ACK) => return,
            _ if is_simultaneous && !is_next => return raise!(events, "stream.4whs_wrong_seq"),
            _ if is_simultaneous && !answers => return raise!(events, "stream.4whs_invalid_ack"),
            _ if is_simultaneous => {}
            // With Fast Open, a server need not wait.
            false if peer.next != peer.first => {}
            false if is_inline && segment.len > 0 && is_next && answers => {
                return raise!(events, "stream.3whs_ack_data_inject");
            }
            false
                if is_next
                    && !is_before(segment.ack, peer.next)
                    && !peer.is_beyond(segment.ack) => {}
            false => return raise!(events, "stream.3whs_ack_in_wrong_dir"),
            true if fits && answers => {}
            // It answers another of the SYN-ACKs.
            true if is_next && peer.syns > 1 => {
                *peer = Sender {
                    scale: peer.scale,
                    ..Sender::at(segment.ack)
                }
            }
            true if is_next && segment.ack.wrapping_sub(peer.next) < u16::MAX.into() => {}
            true if is_next => return raise!(events, "stream.3whs_right_seq_wrong_ack_evasion"),
            true => return raise!(events, "stream.3whs_wrong_seq_wrong_ack"),
        }
        self.state = State::Established;
        self.transfer(segment, events);
    }

    fn late_syn(&mut self, syn: &Segment, events: &mut PacketEvents) {
        let is_closing = self.state != State::Established;
        let (own, peer) = self.ends(syn);
        match (syn.has(ACK), syn.is_from_client) {
            _ if is_closing => raise!(events, "stream.shutdown_syn_resend"),
            (false, false) => raise!(events, "stream.est_syn_toclient"),
            (false, true) if own.repeats_syn(syn) => raise!(events, "stream.est_syn_resend"),
            (false, true) => raise!(events, "stream.est_syn_resend_diff_seq"),
            (true, true) => raise!(events, "stream.est_synack_toserver"),
            (true, false) if syn.ack != peer.acknowledged => {
                raise!(events, "stream.est_synack_resend_with_diff_ack")
            }
            (true, false) if !own.repeats_syn(syn) => {
                raise!(events, "stream.est_synack_resend_with_diff_seq")
            }
            // Until the server has sent more, it may only have missed the handshake's last ACK.
            (true, false) => raise!(events, "stream.est_synack_resend", own.next != own.first),
        }
    }

    fn reset(&mut self, segment: &Segment, events: &mut PacketEvents) {
        let is_opening = self.state == State::SynSent;
        let (own, peer) = self.ends(segment);
        if segment.has(ACK) && segment.ack != 0 && peer.is_beyond(segment.ack) {
            raise!(events, "stream.pkt_invalid_ack");
            raise!(events, "stream.rst_invalid_ack");
        } else if is_opening
            || !is_before(segment.end(), own.acknowledged) && !own.is_beyond(segment.seq)
        {
            own.has_reset = true;
            self.state = State::Closed;
        }
    }

    fn transfer(&mut self, segment: &Segment, events: &mut PacketEvents) {
        let (state, is_fin) = (self.state, segment.has(FIN));
        let (own, peer) = self.ends(segment);
        let is_early = is_before(segment.seq, own.acknowledged);
        let is_probe = segment.len <= 1 && !is_fin;
        if is_probe && is_early && segment.seq.wrapping_add(1) == own.acknowledged {
            return;
        }
        let shrinks = (peer.window)
            .is_some_and(|(window, _)| scaled(segment, own).saturating_add(segment.len) < window);
        match () {
            () if segment.len > 0 && !is_before(own.acknowledged, segment.end()) && !is_fin => {
                raise!(events, "stream.pkt_spurious_retransmission")
            }
            () if shrinks
                && is_before(peer.next, segment.ack)
                && is_before(own.next, segment.seq)
                && segment.len == 0
                && !is_fin =>
            {
                raise!(events, "stream.pkt_bad_window_update")
            }
            () if (segment.timestamp.zip(own.timestamp))
                .is_some_and(|(new, old)| is_before(new.wrapping_add(1), old))
                && segment.seq == own.next =>
            {
                raise!(events, "stream.pkt_invalid_timestamp")
            }
            () if segment.has(ACK) && peer.is_beyond(segment.ack) => {
                invalid_ack(state, is_fin, events)
            }
            () if is_early && is_before(own.acknowledged, segment.end()) => {
                raise!(
                    events,
                    "stream.pkt_retransmission",
                    state != State::Established
                );
                self.accept(segment);
            }
            // A FIN may come again after it has been acknowledged.
            () if is_early && is_fin && segment.end().wrapping_add(1) == own.next => {}
            () if is_early => wrong_seq(state, is_fin, true, events),
            () if own.is_beyond(segment.end()) && !(is_probe && segment.seq == own.next) => {
                wrong_seq(state, is_fin, false, events)
            }
            () => self.accept(segment),
        }
    }

    fn accept(&mut self, segment: &Segment) {
        let (own, peer) = self.ends(segment);
        if !is_before(own.next, segment.seq) {
            own.timestamp = segment.timestamp.or(own.timestamp);
        }
        advance(
            &mut own.next,
            segment.end().wrapping_add(segment.has(FIN).into()),
        );
        if segment.has(ACK) {
            advance(&mut peer.acknowledged, segment.ack);
            let window = scaled(segment, own);
            let mut edge = peer.acknowledged.wrapping_add(window);
            peer.window.inspect(|old| advance(&mut edge, old.1));
            peer.window = Some((window, edge));
        }
        let acknowledges_all = segment.has(ACK) && !is_before(segment.ack, peer.next);
        self.state = match (self.state, segment.is_from_client, segment.has(FIN)) {
            (State::Established, true, true) => State::CloseWait,
            (State::Established, false, true) => State::FinWait1,
            (State::CloseWait, false, true) => State::LastAck,
            (State::FinWait1, true, true) if !acknowledges_all => State::Closing,
            (State::FinWait1 | State::FinWait2, true, true) => State::TimeWait,
            (State::FinWait1, true, false) if acknowledges_all => State::FinWait2,
            (State::Closing, true, _) if acknowledges_all => State::TimeWait,
            (State::LastAck, true, _) | (State::TimeWait, false, _) if acknowledges_all => {
                State::Closed
            }
            (state, ..) => state,
        };
    }
}

fn scaled(segment: &Segment, sender: &Sender) -> u32 {
    u32::from(segment.window) << sender.scale.unwrap_or(0).min(MAX_WINDOW_SCALE)
}

fn invalid_ack(state: State, is_fin: bool, events: &mut PacketEvents) {
    raise!(events, "stream.pkt_invalid_ack");
    match state {
        State::FinWait1 => raise!(events, "stream.fin1_invalid_ack"),
        State::FinWait2 => raise!(events, "stream.fin2_invalid_ack"),
        State::Closing => raise!(events, "stream.closing_invalid_ack"),
        State::TimeWait => raise!(events, "stream.timewait_invalid_ack"),
        State::CloseWait => raise!(events, "stream.closewait_invalid_ack"),
        State::LastAck => raise!(events, "stream.lastack_invalid_ack"),
        _ if is_fin => raise!(events, "stream.fin_invalid_ack"),
        _ => raise!(events, "stream.est_invalid_ack"),
    }
}

/// The segment lies before what has been acknowledged, or else beyond the window.
fn wrong_seq(state: State, is_fin: bool, is_early: bool, events: &mut PacketEvents) {
    match state {
        State::FinWait1 if is_fin => raise!(events, "stream.fin1_fin_wrong_seq"),
        State::FinWait1 => raise!(events, "stream.fin1_ack_wrong_seq"),
        State::FinWait2 if is_fin => raise!(events, "stream.fin2_fin_wrong_seq"),
        State::FinWait2 => raise!(events, "stream.fin2_ack_wrong_seq"),
        State::Closing => raise!(events, "stream.closing_ack_wrong_seq"),
        State::TimeWait => raise!(events, "stream.timewait_ack_wrong_seq"),
        State::LastAck => raise!(events, "stream.lastack_ack_wrong_seq"),
        State::CloseWait if is_fin => raise!(events, "stream.closewait_fin_out_of_window"),
        State::CloseWait if is_early => raise!(events, "stream.closewait_pkt_before_last_ack"),
        State::CloseWait => raise!(events, "stream.closewait_ack_out_of_window"),
        _ if is_fin => raise!(events, "stream.fin_out_of_window"),
        _ if is_early => raise!(events, "stream.est_pkt_before_last_ack"),
        _ => raise!(events, "stream.est_packet_out_of_window"),
    }
}
