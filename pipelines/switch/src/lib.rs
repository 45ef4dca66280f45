//! The switch: OpenFlow tables with Open vSwitch's meaning, and two caches in front of them.
//!
//! ```text
//! frame -> key -> microflow cache -miss-> megaflow cache -miss-> upcall: the flow tables
//!                       |                      |                        |
//!                       +------------------ Decision -------------------+
//!                                              |
//!                                           execute -> Egress
//! ```
//!
//! [`Tables`] is one bridge, as a persistent value. The control thread changes a clone, which costs little more
//! than the change itself, and hands it to the workers among the other [`Bridges`]. Each worker has a [`Switch`], which owns
//! the caches. Workers share the flows' counters, the learnt MAC addresses, and a queue of the flows that
//! `learn` has made.

mod action;
mod bits;
mod bridges;
mod cache;
mod classifier;
mod decision;
mod deprecated;
mod entry;
mod execute;
mod extract;
mod field;
mod flow;
mod flow_mod;
mod frame;
mod group;
mod guest;
mod ids;
mod learning;
mod location;
mod metadata;
mod meter;
pub mod metrics;
mod mirror;
mod nsh;
mod packet_in;
mod pattern;
mod port;
mod port_config;
mod port_settings;
mod port_table;
mod prerequisite;
mod preview;
mod program;
mod recirculation;
mod record;
mod remainder;
mod replay;
mod request;
mod rewrite;
mod slice;
mod split;
mod switch;
mod syntax;
mod tables;
mod trace;
mod tunnel;
mod upcall;
mod vlan_mode;

pub use action::{
    Action, ActionError, Bundle, BundleAlgorithm, Conjunction, ControllerOptions, Ct, CtZone,
    Encap, HashFields, Learn, LearnSource, LearnSpec, Multipath, MultipathAlgorithm, NshOption,
    Sample, SampleDirection, check_actions,
};
pub use bridges::{BridgeId, Bridges};
pub use cache::{Limits, MicroflowCache};
pub use decision::{Decision, Fate, MAX_BURST};
pub use execute::{Sampled, TunnelTraffic};
pub use field::{Field, NO_ETHERNET, VLAN_PRESENT};
pub use flow::{Counters, Flow, FlowEntry, FlowFlags, Origin, RemovalReason};
pub use frame::{Egress, Frame, OwnedFrame, PacketIn, PacketInReason, WithMetadata};
pub use group::{Bucket, BucketChoice, Group, GroupEntry, GroupKind, Selection, SelectionMethod};
pub use guest::{GuestSettings, Policy, PolicyError};
pub use ids::{GroupId, LAST_TABLE, MeterId};
pub use learning::Station;
pub use metadata::{Arrival, Metadata, Translation};
pub use meter::{Band, Meter, MeterEntry, MeterUnit};
pub use mirror::{Mirror, MirrorOutput, TooManyMirrors};
pub use packet_in::{Continuation, ControllerOp, PacketInDetails, PacketOut};
pub use pattern::Pattern;
pub use port::{OfPort, PortId};
pub use port_config::PortConfig;
pub use port_settings::{PortKind, PortSettings};
pub use port_table::{NormalSettings, PortError, Ports};
pub use preview::TaggedFlow;
pub use replay::ReplayTimeouts;
pub use request::{Change, FragmentMode, GroupCommand, Removal, Selector, TableError};
pub use slice::Slice;
pub use split::Split;
pub use switch::{Carried, Egresses, Switch};
pub use syntax::{parse_change, parse_selector};
pub use tables::{Learnt, Tables};
pub use trace::{Megaflow, OfprotoTrace, Trace};
pub use tunnel::{
    Endpoint, NextHop, OrFlow, Path, TlvError, TlvMap, TlvMapping, TunnelPort, Underlay,
};
pub use vlan_mode::{PriorityTags, VlanMode, VlanSet};
pub use weir_conntrack::{Alg, Checksum, DatagramId, Nat, NatRange, PortChoice, Waiting};
pub use weir_packet::DropReason;
pub use weir_squid::Regulator;

/// Property tests draw the same cases on every run.
#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        cases,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}
