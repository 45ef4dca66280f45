//! A guest: a network namespace, whose `eth0` is one end of a veth pair.

use std::cell::RefCell;
use std::ops::Deref;

use crate::harness::Namespace;

pub struct Guest {
    /// Of its logical port, and of the pair's other end.
    pub name: String,
    pub mac: String,
    pub address: String,
    pub network: Namespace,
    /// The namespace that has the other end.
    hypervisor: RefCell<String>,
}

impl Guest {
    pub fn new(name: &str, mac: &str, address: &str) -> Self {
        let network = Namespace::new();
        network.run(&format!(
            "ip link add eth0 address {mac} up type veth peer name {name}"
        ));
        Self {
            name: name.to_owned(),
            mac: mac.to_owned(),
            address: address.to_owned(),
            hypervisor: RefCell::new(network.name().to_owned()),
            network,
        }
    }

    /// Moves the other end to `hypervisor`. The guest keeps its addresses and sockets.
    pub(super) fn attach(&self, hypervisor: &Namespace) {
        let (name, new) = (&self.name, hypervisor.name());
        let old = self.hypervisor.replace(new.to_owned());
        hypervisor.run(&format!("ip -n {old} link set {name} netns {new}"));
        hypervisor.run(&format!("ip link set {name} up"));
    }
}

impl Deref for Guest {
    type Target = Namespace;

    fn deref(&self) -> &Namespace {
        &self.network
    }
}
