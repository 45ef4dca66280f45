//! What the database is told of a bridge's controllers.

use std::time::Duration;

use weir_openflow::Role;

use super::Address;

/// The state of the connection to a controller, or of those to a listener.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ControllerStatus {
    pub address: Address,
    /// The peer's, if one is connected.
    pub role: Option<Role>,
    pub is_connecting: bool,
    pub last_error: Option<String>,
    pub since_connect: Option<Duration>,
    pub since_disconnect: Option<Duration>,
}

impl ControllerStatus {
    pub(super) fn new(address: &Address, role: Option<Role>) -> Self {
        Self {
            address: address.clone(),
            role,
            is_connecting: false,
            last_error: None,
            since_connect: None,
            since_disconnect: None,
        }
    }
}
