//! One OpenFlow connection: moves bytes between its socket and its session, and never waits.

use std::io::{self, ErrorKind, Read};
use std::os::fd::AsFd;

use nix::poll::{PollFd, PollFlags};
use socket2::Socket;
use weir_measure::Timestamp;
use weir_openflow::{Peer, SessionId};

use crate::control::switching::Agent;

/// What one connection may have handled before the others get a turn.
const READ_BYTES: usize = 32 << 10;

pub struct Channel {
    socket: Socket,
    pub session: SessionId,
    /// The peer has sent all that it will, and may still wait for answers.
    is_half_closed: bool,
}

impl Channel {
    pub fn new(socket: Socket, peer: Peer, agent: &mut Agent, now: Timestamp) -> Self {
        Self {
            socket,
            session: agent.open(peer, now),
            is_half_closed: false,
        }
    }

    /// What would let this connection make progress.
    pub fn interest(&self, agent: &Agent) -> PollFd<'_> {
        let mut events = PollFlags::empty();
        events.set(
            PollFlags::POLLIN,
            agent.wants_input(self.session) && !self.is_half_closed,
        );
        events.set(PollFlags::POLLOUT, !agent.output(self.session).is_empty());
        PollFd::new(self.socket.as_fd(), events)
    }

    /// Reads once if `is_ready`, and writes once. An error ends the session.
    pub fn serve(&mut self, is_ready: bool, agent: &mut Agent, now: Timestamp) -> io::Result<()> {
        // A peer that is refused may leave before it is told, and the refusal is still the cause.
        let outcome = (self.exchange(is_ready, agent, now))
            .map_err(|error| agent.ending(self.session).map_or(error, io::Error::other));
        if outcome.is_err() {
            agent.close(self.session);
        }
        outcome
    }

    fn exchange(&mut self, is_ready: bool, agent: &mut Agent, now: Timestamp) -> io::Result<()> {
        if is_ready && agent.wants_input(self.session) {
            let mut bytes = [0; READ_BYTES];
            match unless_blocked(self.socket.read(&mut bytes))? {
                Some(0) => self.is_half_closed = true,
                Some(count) => agent.receive(self.session, &bytes[..count], now),
                None => {}
            }
        }
        if let output @ [_, ..] = agent.output(self.session)
            && let Some(count) = unless_blocked(self.socket.send(output))?
        {
            agent.sent(self.session, count, now);
        }
        match agent.ending(self.session) {
            Some(ending) => Err(io::Error::other(ending)),
            None if self.is_half_closed && agent.output(self.session).is_empty() => Err(
                io::Error::new(ErrorKind::UnexpectedEof, "the peer closed the connection"),
            ),
            None => Ok(()),
        }
    }
}

fn unless_blocked(outcome: io::Result<usize>) -> io::Result<Option<usize>> {
    match outcome {
        Err(e) if matches!(e.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => Ok(None),
        _ => outcome.map(Some),
    }
}
