//! One OpenFlow connection: moves bytes between its socket and its session, and never waits.

use std::io::{self, ErrorKind};
use std::os::fd::AsFd;

use nix::poll::{PollFd, PollFlags};
use weir_measure::Timestamp;
use weir_openflow::SessionId;

use super::stream::Stream;
use crate::control::switching::Agent;

pub struct Channel {
    stream: Stream,
    pub session: SessionId,
}

impl Channel {
    pub fn new(stream: Stream, session: SessionId) -> Self {
        Self { stream, session }
    }

    /// What would let this connection make progress.
    pub fn interest(&self, agent: &Agent) -> PollFd<'_> {
        let mut events = PollFlags::empty();
        events.set(
            PollFlags::POLLIN,
            agent.wants_input(self.session) && !self.stream.is_half_closed,
        );
        events.set(PollFlags::POLLOUT, self.has_unsent(agent));
        PollFd::new(self.stream.as_fd(), events)
    }

    fn has_unsent(&self, agent: &Agent) -> bool {
        !agent.output(self.session).is_empty() || self.stream.has_unsent()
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
            let mut bytes = Vec::new();
            self.stream.receive(&mut bytes)?;
            if !bytes.is_empty() {
                agent.receive(self.session, &bytes, now);
            }
        }
        if let count @ 1.. = self.stream.send(agent.output(self.session))? {
            agent.sent(self.session, count, now);
        }
        match agent.ending(self.session) {
            Some(ending) => Err(io::Error::other(ending)),
            None if self.stream.is_half_closed && !self.has_unsent(agent) => Err(io::Error::new(
                ErrorKind::UnexpectedEof,
                "the peer closed the connection",
            )),
            None => Ok(()),
        }
    }
}
