//! Bidirectional Forwarding Detection (RFC 5880 and 5881), with Open vSwitch's settings.
//!
//! A [`Monitor`] touches no port and reads no clock. Its owner tells it the time and the control packets
//! that arrive, sends those that it gives, and reads from it whether the port can forward.
//!
//! A session is asynchronous and active. It has neither authentication nor the Echo function.

#![forbid(unsafe_code)]

mod config;
mod frame;
mod monitor;
mod packet;
mod session;

pub use config::{Config, ConfigError};
pub use frame::UDP_PORT;
pub use monitor::{Monitor, Status};
pub use packet::{ControlPacket, Diagnostic, State};
pub use session::Session;
