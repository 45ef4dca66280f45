//! The two rings between a cache and whoever answers its misses. Neither end waits for the other.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use crossbeam::queue::ArrayQueue;

use crate::Address;

/// The most lookups that one channel has under way.
pub const MAX_LOOKUPS: usize = 256;

/// Why a lookup says nothing about its address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failure {
    /// No answer came in time.
    Timeout,
    /// SERVFAIL, REFUSED or the like, or the server could not be reached.
    Server,
    /// A list answered with something that is not a listing.
    List,
}

/// What the DNS says about an address.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply<T> {
    /// The record, or that there is none.
    pub found: Result<Option<T>, Failure>,
    /// For how long, if it says.
    pub ttl: Option<Duration>,
}

impl<T> From<Failure> for Reply<T> {
    fn from(failure: Failure) -> Self {
        Self {
            found: Err(failure),
            ttl: None,
        }
    }
}

struct Rings<T> {
    questions: ArrayQueue<IpAddr>,
    replies: ArrayQueue<(Address, Reply<T>)>,
}

/// The end that asks for records of type `T`.
pub struct Channel<T>(Arc<Rings<T>>);

/// The end that answers.
pub struct Responder<T>(Arc<Rings<T>>);

impl<T> Channel<T> {
    /// Both ends of a new channel.
    pub fn open() -> (Self, Responder<T>) {
        let rings = Arc::new(Rings {
            questions: ArrayQueue::new(MAX_LOOKUPS),
            replies: ArrayQueue::new(2 * MAX_LOOKUPS),
        });
        (Self(rings.clone()), Responder(rings))
    }

    /// Tells whether there was room for the question.
    pub(crate) fn ask(&self, address: Address) -> bool {
        self.0.questions.push(address.into()).is_ok()
    }

    #[inline]
    pub(crate) fn next_reply(&self) -> Option<(Address, Reply<T>)> {
        self.0.replies.pop()
    }
}

impl<T> Responder<T> {
    /// The oldest question that has not been taken.
    pub fn next_question(&self) -> Option<IpAddr> {
        self.0.questions.pop()
    }

    /// Whether the other end is gone, and no answer is on its way.
    pub(crate) fn is_abandoned(&self) -> bool {
        Arc::strong_count(&self.0) == 1
    }

    /// Answers a question. A reply that finds no room is lost, and its lookup times out.
    pub fn reply(&self, address: IpAddr, reply: Reply<T>) {
        self.0.replies.push((address.into(), reply)).ok();
    }
}

impl<T> Clone for Responder<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}
