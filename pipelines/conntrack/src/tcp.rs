//! Follows the two ends of a TCP connection, and says which segments fit it.
//!
//! The bounds are those of van Rooij's "Real Stateful TCP Packet Filtering in IP Filter". A segment
//! must end within what its receiver has granted, begin no more than a window before what was
//! already sent, and acknowledge something near what the other end has sent. A connection may be
//! picked up in mid-stream. Then the window scale is unknown, and is taken to be the largest.
//! One that is restored from a checkpoint has moved on since, so each end may once say where it is.

use std::ops::Range;

use weir_packet::header::Tcp;
use weir_packet::header::tcp_flag::{ACK, FIN, PSH, RST, SYN, URG};

use crate::Phase;

/// How far an acknowledgement may be from the data seen: a whole unscaled window and a segment.
const SLACK: u32 = 0xffff + 1500;
const MAX_SHIFT: u8 = 14;
const WINDOW_SCALE: u8 = 3;

/// What tracking reads of a segment.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Segment {
    pub seq: u32,
    pub ack: u32,
    /// Of the data.
    pub len: u32,
    pub window: u16,
    pub flags: u8,
    scale: Scale,
}

impl Segment {
    /// `len` is that of the header and the data.
    #[inline(always)]
    pub fn new(tcp: &Tcp, len: usize) -> Self {
        Self {
            seq: tcp.seq(),
            ack: tcp.ack(),
            len: len.saturating_sub(tcp.header_len()) as u32,
            window: tcp.window(),
            flags: tcp.flags(),
            scale: match tcp.flags() & SYN {
                0 => Scale::UNKNOWN,
                _ => Scale::offered(tcp.options()),
            },
        }
    }

    #[inline(always)]
    fn has(&self, flags: u8) -> bool {
        self.flags & flags != 0
    }

    #[inline(always)]
    fn end(&self) -> u32 {
        let controls = u32::from(self.has(SYN)) + u32::from(self.has(FIN));
        self.seq.wrapping_add(self.len + controls)
    }

    fn has_legal_flags(&self) -> bool {
        let may_go_alone = self.has(SYN | RST) && !self.has(FIN | PSH | URG);
        !(self.has(SYN) && self.has(RST | FIN)) && (self.has(ACK) || may_go_alone)
    }

    /// Whether a connection can begin with it.
    pub fn can_open(&self) -> bool {
        self.has_legal_flags() && !(self.has(SYN) && self.has(ACK))
    }
}

/// The kind of each option, and where its value is. They end at the first malformed one.
pub(crate) fn options(bytes: &[u8]) -> impl Iterator<Item = (u8, Range<usize>)> {
    let mut at = 0;
    std::iter::from_fn(move || {
        at += bytes
            .get(at..)?
            .iter()
            .take_while(|&&kind| kind == 1)
            .count();
        let &[kind @ 2..=u8::MAX, len @ 2..=u8::MAX] = bytes.get(at..)?.first_chunk()? else {
            return None;
        };
        let value = at + 2..at + usize::from(len);
        at = value.end;
        (at <= bytes.len()).then_some((kind, value))
    })
}

/// What is known of an end's window scale.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Scale(u8);

impl Scale {
    const NONE: Self = Self(0);
    const UNKNOWN: Self = Self(0x40 | MAX_SHIFT);
    const OFFERED: u8 = 0x80;
    /// Beside any scale: the end's numbers are from a checkpoint.
    const STALE: u8 = 0x10;

    #[inline(never)]
    fn offered(bytes: &[u8]) -> Self {
        let scales =
            options(bytes).filter(|(kind, value)| *kind == WINDOW_SCALE && value.len() == 1);
        scales.last().map_or(Self::NONE, |(_, value)| {
            Self(Self::OFFERED | bytes[value.start].min(MAX_SHIFT))
        })
    }

    fn is_offered(self) -> bool {
        self.0 & Self::OFFERED != 0
    }

    fn is_stale(self) -> bool {
        self.0 & Self::STALE != 0
    }

    #[inline(always)]
    fn shift(self) -> u32 {
        u32::from(self.0 & 0xf)
    }

    /// A SYN's window is not scaled. This gives it in the units of those that follow.
    fn units(self, window: u16) -> u16 {
        match self.is_offered() {
            true => u32::from(window).div_ceil(1 << self.shift()) as u16,
            false => window,
        }
    }
}

/// How far one end has come. The order matters.
mod progress {
    pub const SILENT: u8 = 0;
    pub const SPOKEN: u8 = 1;
    pub const ACKNOWLEDGED: u8 = 2;
    pub const FIN_SENT: u8 = 3;
    pub const FINISHED: u8 = 4;
}
use progress::*;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Peer {
    /// The end of what it has sent.
    sent: u32,
    /// The end of what it lets the other send.
    granted: u32,
    /// The largest window that it has announced, unscaled.
    max_window: u16,
    scale: Scale,
    progress: u8,
}

/// What a segment is to its connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fit {
    Valid,
    /// A SYN, while the connection is still opening.
    Opening,
    /// A SYN after the connection has closed, which starts another.
    Reopens,
    Invalid,
}

/// Both ends, as seen from the sender of a segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Peers {
    sender: Peer,
    receiver: Peer,
}

/// [`Peers`] as stored: the numbers that the initiator's segments move, those that the
/// responder's move, and what seldom changes. So the two directions write different words.
pub(crate) type Words = [u64; 3];

#[inline(always)]
fn at_or_after(a: u32, b: u32) -> bool {
    a.wrapping_sub(b) as i32 >= 0
}

impl Peers {
    /// After the first segment of a connection.
    pub fn open(segment: &Segment) -> Self {
        let sender = Peer {
            sent: segment.seq,
            granted: 1,
            max_window: segment.scale.units(segment.window.max(1)),
            scale: segment.scale,
            progress: SPOKEN,
        };
        let receiver = Peer {
            sent: 0,
            granted: segment.end().wrapping_add(1),
            max_window: 1,
            scale: match segment.has(SYN) {
                true => Scale::NONE,
                false => Scale::UNKNOWN,
            },
            progress: SILENT,
        };
        Self { sender, receiver }
    }

    #[inline(always)]
    pub fn unpack(words: Words, is_reply: bool) -> Self {
        let peer = |side: bool| {
            let (numbers, rest) = (words[usize::from(side)], words[2] >> (32 * u32::from(side)));
            Peer {
                sent: numbers as u32,
                granted: (numbers >> 32) as u32,
                max_window: rest as u16,
                scale: Scale((rest >> 16) as u8),
                progress: (rest >> 24) as u8,
            }
        };
        Self {
            sender: peer(is_reply),
            receiver: peer(!is_reply),
        }
    }

    #[inline(always)]
    pub fn pack(&self, is_reply: bool) -> Words {
        let numbers = |peer: &Peer| u64::from(peer.sent) | u64::from(peer.granted) << 32;
        let rest = |peer: &Peer| {
            u64::from(peer.max_window)
                | u64::from(peer.scale.0) << 16
                | u64::from(peer.progress) << 24
        };
        let (first, second) = match is_reply {
            false => (&self.sender, &self.receiver),
            true => (&self.receiver, &self.sender),
        };
        [
            numbers(first),
            numbers(second),
            rest(first) | rest(second) << 32,
        ]
    }

    /// As a checkpoint has them. The answer to a SYN may be missed, and with it the scales.
    pub fn into_stale(mut self) -> Self {
        let is_unanswered = self.phase() == Phase::TcpSynSent;
        for peer in [&mut self.sender, &mut self.receiver] {
            let scale = if is_unanswered {
                Scale::UNKNOWN
            } else {
                peer.scale
            };
            peer.scale = Scale(scale.0 | Scale::STALE);
        }
        self
    }

    pub fn phase(&self) -> Phase {
        let (a, b) = (self.sender.progress, self.receiver.progress);
        match (a.min(b), a.max(b)) {
            (FINISHED.., _) => Phase::TcpClose,
            (FIN_SENT, _) => Phase::TcpTimeWait,
            (SILENT, _) => Phase::TcpSynSent,
            (SPOKEN, _) => Phase::TcpSynRecv,
            (_, FIN_SENT..) => Phase::TcpFinWait,
            _ => Phase::TcpEstablished,
        }
    }

    /// Judges a segment whose flags alone decide.
    pub fn fit_by_flags(&self, segment: &Segment) -> Option<Fit> {
        let opens = segment.flags & (SYN | ACK) == SYN;
        if !segment.has_legal_flags() {
            Some(Fit::Invalid)
        } else if opens && (self.phase() == Phase::TcpClose || self.may_have_closed()) {
            Some(Fit::Reopens)
        } else {
            (opens && self.sender.progress <= SPOKEN).then_some(Fit::Opening)
        }
    }

    /// Its end may lie between a checkpoint and a crash.
    fn may_have_closed(&self) -> bool {
        self.sender.scale.is_stale() && self.receiver.scale.is_stale()
    }

    /// Judges a segment, and takes it in if it fits.
    pub fn update(&mut self, segment: &Segment) -> Fit {
        if let Some(fit) = self.fit_by_flags(segment) {
            if fit == Fit::Opening {
                self.sender.progress = SPOKEN;
            }
            return fit;
        }
        let mut next = *self;
        let mut segment = *segment;
        let is_first = next.sender.progress == SILENT;
        let mut shifts = next.shifts(&segment);
        if is_first {
            next.meet_sender(&mut segment, &mut shifts);
        }
        // A reset in answer to a SYN may have the flag set and the field empty.
        if !segment.has(ACK) || segment.ack == 0 && segment.has(RST) {
            segment.ack = next.receiver.sent;
        }

        if next.sender.scale.is_stale() && !segment.has(SYN | RST) {
            next.resynchronise(&segment, shifts);
        }

        let is_near = segment.seq.wrapping_sub(next.sender.sent).wrapping_add(1) <= 2;
        let is_exact = next.is_in_window(&segment, shifts)
            && (is_first || next.acknowledges_sanely(&segment, shifts))
            && (is_near || !segment.has(RST));
        if !is_exact && !next.is_straggler(&segment) {
            return Fit::Invalid;
        }
        next.advance(&segment, shifts);
        next.make_progress(&segment, is_exact);
        *self = next;
        Fit::Valid
    }

    /// [`Self::update`] for an established connection, and a segment with ACK and without SYN, FIN or RST.
    #[inline(always)]
    pub fn update_established(&mut self, segment: &Segment) -> bool {
        let shifts = self.shifts(segment);
        let fits = self.is_in_window(segment, shifts)
            && self.acknowledges_sanely(segment, shifts)
            && !self.sender.scale.is_stale();
        if fits {
            self.advance(segment, shifts);
        }
        fits
    }

    /// The window scales of the sender and the receiver. They hold only if both ends agree.
    #[inline(always)]
    fn shifts(&self, segment: &Segment) -> [u32; 2] {
        let scales = [self.sender.scale, self.receiver.scale];
        match (scales[0].0 & scales[1].0) >> 6 != 0 && !segment.has(SYN) {
            true => scales.map(Scale::shift),
            false => [0, 0],
        }
    }

    /// Learns the responder's numbers from its first segment.
    fn meet_sender(&mut self, segment: &mut Segment, shifts: &mut [u32; 2]) {
        let Self { sender, receiver } = self;
        if segment.has(SYN) && receiver.scale.is_offered() {
            sender.scale = segment.scale;
            if sender.scale.is_offered() {
                segment.window = sender.scale.units(segment.window);
                *shifts = [sender.scale.shift(), receiver.scale.shift()];
            } else {
                let bytes = u32::from(receiver.max_window) << receiver.scale.shift();
                receiver.max_window = u16::try_from(bytes).unwrap_or(u16::MAX);
                receiver.scale = Scale::NONE;
            }
        }
        sender.sent = segment.seq;
        sender.progress = SPOKEN;
        let window = (u32::from(receiver.max_window) << shifts[1]).max(1);
        let granted = segment.end().wrapping_add(window);
        if receiver.granted == 1 || at_or_after(granted, receiver.granted) {
            receiver.granted = granted;
        }
    }

    /// Takes a stale sender's word for both ends' numbers. What the other has said since can only be added to.
    #[cold]
    fn resynchronise(&mut self, segment: &Segment, shifts: [u32; 2]) {
        let Self { sender, receiver } = self;
        let (is_first, window) = (
            receiver.scale.is_stale(),
            u32::from(receiver.max_window) << shifts[1],
        );
        for (known, said) in [
            (&mut sender.sent, segment.seq),
            (&mut sender.granted, segment.ack),
            (&mut receiver.sent, segment.ack),
            (&mut receiver.granted, segment.end().wrapping_add(window)),
        ] {
            if is_first || at_or_after(said, *known) {
                *known = said;
            }
        }
        sender.scale.0 &= !Scale::STALE;
    }

    /// The sequence numbers that a segment takes up. One that takes none is held to no bound.
    #[inline(always)]
    fn span(&self, segment: &Segment) -> (u32, u32) {
        match segment.end() == segment.seq {
            true => (self.sender.sent, self.sender.sent),
            false => (segment.seq, segment.end()),
        }
    }

    #[inline(always)]
    fn is_in_window(&self, segment: &Segment, shifts: [u32; 2]) -> bool {
        let (start, end) = self.span(segment);
        let window = u32::from(self.receiver.max_window) << shifts[1];
        at_or_after(self.receiver.granted, end)
            && at_or_after(start, self.sender.sent.wrapping_sub(window))
    }

    #[inline(always)]
    fn acknowledges_sanely(&self, segment: &Segment, shifts: [u32; 2]) -> bool {
        let behind = i64::from(self.receiver.sent.wrapping_sub(segment.ack) as i32);
        (-i64::from(SLACK)..=i64::from(SLACK) << shifts[0]).contains(&behind)
    }

    /// Before the other end has spoken, and after either has finished, the bounds are looser.
    fn is_straggler(&self, segment: &Segment) -> bool {
        let (start, end) = self.span(segment);
        let is_loose = self.receiver.progress == SILENT
            || self.receiver.progress.max(self.sender.progress) >= FINISHED;
        is_loose
            && at_or_after(self.receiver.granted.wrapping_add(SLACK), end)
            && at_or_after(start, self.sender.sent.wrapping_sub(SLACK))
    }

    #[inline(always)]
    fn advance(&mut self, segment: &Segment, shifts: [u32; 2]) {
        let (_, end) = self.span(segment);
        let sender = &mut self.sender;
        sender.max_window = sender.max_window.max(segment.window);
        if at_or_after(end, sender.sent) {
            sender.sent = end;
        }
        let window = u32::from(segment.window) << shifts[0];
        if at_or_after(segment.ack.wrapping_add(window), sender.granted) {
            // A closed window still lets a probe through.
            sender.granted = segment.ack.wrapping_add(window.max(1));
        }
    }

    fn make_progress(&mut self, segment: &Segment, is_exact: bool) {
        if segment.has(FIN) {
            self.sender.progress = self.sender.progress.max(FIN_SENT);
        }
        match self.receiver.progress {
            SPOKEN if is_exact && segment.has(ACK) => self.receiver.progress = ACKNOWLEDGED,
            FIN_SENT if is_exact && segment.has(ACK) => self.receiver.progress = FINISHED,
            _ => {}
        }
        if segment.has(RST) {
            (self.sender.progress, self.receiver.progress) = (FINISHED, FINISHED);
        }
    }
}
