//! weir in the place of `ovs-vswitchd`, under stock OVN.
//!
//! Each test builds an OVN of its own, from real daemons in private namespaces. With `OVN_SWITCH=ovs`
//! in the environment every chassis runs Open vSwitch, which shows whether a test asks what is right.

mod central;
mod chassis;
mod guest;
mod traffic;

mod basics;
mod failover;
mod inspection;
mod ipv6;
mod migration;
mod mirrors;
mod restarts;
