//! Chooses which members of a bond carry traffic, by their links and by LACP (IEEE 802.1AX).
//!
//! A [`Bond`] touches no port and reads no clock. Its owner tells it the time, the state of each link and
//! the frames of the slow protocols that arrive, sends the frames that it gives, and applies its [`Selection`].

#![forbid(unsafe_code)]

mod bond;
mod config;
mod lacp;
mod pdu;
mod reflections;
mod selection;
mod slb;

pub use bond::{Bond, MemberStatus, Negotiation};
pub use config::{Config, LacpConfig, Mode};
pub use lacp::Reception;
pub use pdu::{Participant, Pdu, is_slow_protocol};
pub use reflections::Reflections;
pub use selection::{Members, Selection};
pub use slb::{Buckets, Source};
