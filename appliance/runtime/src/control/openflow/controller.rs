//! Keeps a connection to one controller, for as long as weir runs.

use std::io;
use std::time::Duration;

use nix::errno::Errno;
use tracing::{info, warn};
use weir_measure::Timestamp;
use weir_openflow::Peer;

use super::address::Address;
use super::channel::Channel;
use super::stream::Stream;
use super::tls::Tls;
use crate::control::switching::Agent;

/// The pause after a failure doubles from the first of these to the second.
const SHORTEST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(4);

pub struct Controller {
    pub address: Address,
    pub channel: Option<Channel>,
    /// What the log last said. An outage is reported once, however many attempts it takes.
    is_connected: Option<bool>,
    next_attempt: Timestamp,
    pause: Duration,
}

impl Controller {
    pub fn new(address: Address) -> Self {
        Self {
            address,
            channel: None,
            is_connected: None,
            next_attempt: Timestamp::default(),
            pause: SHORTEST_PAUSE,
        }
    }

    pub fn serve(
        &mut self,
        is_ready: bool,
        tls: Option<&mut Tls>,
        agent: &mut Agent,
        now: Timestamp,
    ) {
        let outcome = match &mut self.channel {
            Some(channel) => channel.serve(is_ready, agent, now),
            None if now >= self.next_attempt => self.connect(tls, agent, now),
            None => Ok(()),
        };
        let is_greeted =
            (self.channel.as_ref()).is_some_and(|channel| agent.is_greeted(channel.session));
        if let Err(cause) = outcome {
            if self.is_connected.replace(false) != Some(false) {
                let address = &self.address;
                warn!(
                    "no controller at {address}: {cause}; the flows stay in force, and weir keeps trying"
                );
            }
            (self.channel, self.next_attempt) = (None, now + self.pause);
            self.pause = LONGEST_PAUSE.min(self.pause * 2);
        } else if is_greeted && self.is_connected.replace(true) != Some(true) {
            info!("connected to the controller at {}", self.address);
            self.pause = SHORTEST_PAUSE;
        }
    }

    /// The session starts at once. If the connection then fails, its first read or write says so.
    fn connect(
        &mut self,
        tls: Option<&mut Tls>,
        agent: &mut Agent,
        now: Timestamp,
    ) -> io::Result<()> {
        let (socket, address) = self.address.socket()?;
        if let Err(e) = socket.connect(&address)
            && e.raw_os_error() != Some(Errno::EINPROGRESS as i32)
        {
            return Err(e);
        }
        let tls = match self.address {
            Address::Tls(to) => Some(tls.ok_or(io::ErrorKind::Unsupported)?.connect(to)?),
            Address::Tcp(_) | Address::Unix(_) => None,
        };
        let stream = Stream::new(socket, tls);
        self.channel = Some(Channel::new(stream, Peer::Controller, agent, now));
        Ok(())
    }
}
