//! `weir run --ovsdb`, with a real `ovsdb-server` and the stock `ovs-vsctl` and `ovs-ofctl`.

mod bridges;
mod features;
mod interfaces;
mod ports;
mod sessions;

use crate::harness::{Namespace, Ovsdb};

/// The hosts 10.0.0.1 and 10.0.0.2, behind the ports `a` and `b` of `br0`. No switch is waited for.
fn two_hosts(database: &Ovsdb) -> [Namespace; 2] {
    let hosts = [database.neighbour("a", 1), database.neighbour("b", 2)];
    database.vsctl("--no-wait add-br br0 \n add-port br0 a \n add-port br0 b");
    hosts
}

fn is_unreachable(from: &Namespace, address: &str) -> bool {
    !from.succeeds(&format!("ping -c 1 -W 0.3 {address}"))
}
