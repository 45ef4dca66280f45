//! End-to-end tests: the `weir` binary, with real ports and real peers.
//!
//! They are modules of one program, so that they are linked once and share a harness.

mod harness;

mod appctl;
mod blocking;
mod bonds;
mod cache_sim;
mod captures;
mod datasets;
mod deployment;
mod doctor;
mod fairness;
mod faults;
mod flow_language;
mod harmless;
mod inline;
mod inspection;
mod interfaces;
mod ipfix;
mod large_frames;
mod learning;
mod lifecycle;
mod links;
mod lookups;
mod many_ports;
mod mirrors;
mod nat;
mod offload;
mod open_vswitch;
mod openflow;
mod outputs;
mod ovn;
mod ovsdb;
mod owners;
mod passive;
mod peers;
mod persistence;
mod port_changes;
mod reloads;
mod replay;
mod saved_flows;
mod service;
mod signals;
mod surge;
mod suricata_config;
mod switching;
mod top;
mod tunnels;
mod vlans;
